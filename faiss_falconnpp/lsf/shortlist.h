#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "faiss_falconnpp/lsf/collection.h"
#include "faiss_falconnpp/lsf/number_map.h"
#include "faiss_falconnpp/lsf/work.h"

namespace faiss_falconnpp::lsf {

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

    struct Leader {
        double score;
        uint32_t candidate;
        uint32_t row;
        uint32_t hits;
        bool is_wanted;
    };

    struct Standings {
        /// In no order: the wanted rows, and runners-up whose hits are still counted.
        std::span<const Leader> leaders;
        size_t asked;  ///< how many there would be, given enough runners-up
    };

    void start(const Collection& collection, const float* query, const Goal& goal);
    void set_margin(double deviations) { code_query.set_margin(deviations); }

    /// Overwrites `rows`.
    void offer(std::span<uint32_t> rows, Origin origin, Work& work);
    /// Rescores the long shots that can still be wanted.
    void settle(const Selector* selector, Work& work);

    /// Before all rows are offered again, lest one be rescored twice.
    void forget_long_shots();

    bool is_full() const { return best.size() == goal.k; }

    /// `per_wanted` leaders for each wanted row, and at least `least`.
    Standings standings(size_t least, size_t per_wanted);
    /// The best few of the last standings.
    std::span<const Leader> front_runners(size_t count);

    /// Exact scores of the rows that may be wanted, best first.
    void finish(std::vector<Neighbor>& results, Work& work);

  private:
    struct Candidate {
        ScoreRange range;
        float bound;  ///< from its code
        uint32_t row;
        uint32_t hits;
    };

    /// Rows side by side with the bounds from their codes.
    struct Batch {
        std::vector<uint32_t> rows;
        std::vector<float> bounds;
    };

    /// The score under which no row matters any more.
    double floor() const;
    float code_floor() const;
    float eager_floor() const;
    size_t postpone_long_shots(uint32_t* rows, float* bounds, size_t n);
    void rescore_best_first(uint32_t* rows, float* bounds, size_t n, Origin origin,
                            bool postpone, Work& work);
    size_t take_most_promising(const uint32_t* rows, float* bounds, size_t n,
                               size_t count);
    void rescore(const uint32_t* rows, const float* bounds, size_t n, Origin origin,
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
    std::vector<Leader> leaders;
    double leader_floor = 0;  ///< the score that a new leader must reach
    float least_wanted_bound =
        0;  ///< a wanted row is no long shot: its hits must count
    Batch long_shots;
    Batch promising;
    std::vector<float> offered_bounds;
    std::vector<float> column_maxima;
    std::vector<uint32_t> fresh;
    std::vector<ScoreRange> ranges;
};

}  // namespace faiss_falconnpp::lsf
