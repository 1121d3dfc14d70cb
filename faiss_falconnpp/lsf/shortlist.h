#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "faiss_falconnpp/lsf/collection.h"
#include "faiss_falconnpp/lsf/number_map.h"

namespace faiss_falconnpp::lsf {

/// What searches have done, in rows or buckets.
struct Work {
    uint64_t queries = 0;
    uint64_t buckets = 0;
    uint64_t candidates = 0;  ///< offered, repeats included
    uint64_t rescored = 0;    ///< given an 8-bit score
    uint64_t exact = 0;
    uint64_t scans = 0;  ///< queries that ended in a scan

    void operator+=(const Work& more) {
        queries += more.queries;
        buckets += more.buckets;
        candidates += more.candidates;
        rescored += more.rescored;
        exact += more.exact;
        scans += more.scans;
    }
};

/// The cascade for one query: 1-bit codes, then 8-bit scores, then exact ones. A row
/// moves on while its upper bound reaches the lower bound of the best rows so far.
///
/// Repeats are not removed beforehand: a repeated code is in cache and costs little,
/// and counting the repeats of the leading rows gives the stop rule its hits.
class Shortlist {
  public:
    struct Goal {
        size_t k;      ///< the best so many rows are wanted,
        double bar;    ///< and all that reach this score
        bool certain;  ///< skip the codes, and trust only bounds that always hold
    };

    /// How offered rows came up.
    struct Origin {
        const Selector* selector;  ///< null if all are admitted
        bool may_repeat;           ///< false: no later offer holds them again
    };

    void start(const Collection& collection, const float* query, const Goal& goal);
    void set_margin(double deviations) { code_query.set_margin(deviations); }

    /// Overwrites `rows`.
    void offer(std::span<uint32_t> rows, Origin origin, Work& work);

    bool is_full() const { return best.size() == goal.k; }

    struct Leader {
        double score;
        uint32_t row;
        uint32_t hits;
    };
    struct Standings {
        /// Best first: the wanted rows, then runners-up whose hits are still counted.
        std::span<const Leader> leaders;
        size_t wanted;
        size_t asked;  ///< how many leaders there would be, given enough runners-up
    };
    /// `per_wanted` leaders for each wanted row, and at least `least`.
    Standings standings(size_t least, size_t per_wanted);

    /// Exact scores of the rows that may be wanted, best first.
    void finish(std::vector<Neighbor>& results, Work& work);

  private:
    struct Candidate {
        ScoreRange range;
        float bound;  ///< from its code
        uint32_t row;
        uint32_t hits;
    };

    /// The score under which no row matters any more.
    double floor() const;
    float code_floor() const;
    void take_most_promising(std::span<const uint32_t> rows, size_t count);
    void rescore(std::span<const uint32_t> rows, const float* row_bounds, Origin origin,
                 Work& work);
    void raise_floor(double low);

    const Collection* collection = nullptr;
    const Codes* codes = nullptr;
    Goal goal{};
    Store::Query store_query;
    Codes::Query code_query;
    std::vector<Candidate> candidates;
    NumberMap candidate_of_row;
    std::vector<double> best;  ///< a heap of the k best lower bounds, the least on top
    std::vector<Leader> ranked;
    std::vector<float> bounds;
    std::vector<float> sample;
    std::vector<uint32_t> promising;
    std::vector<float> promising_bounds;
    std::vector<uint32_t> fresh;
    std::vector<ScoreRange> ranges;
};

}  // namespace faiss_falconnpp::lsf
