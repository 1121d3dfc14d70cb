#pragma once

#include <vector>

#include "faiss_falconnpp/index/search_plan.h"
#include "faiss_falconnpp/search/beam.h"
#include "faiss_falconnpp/search/hit_counts.h"
#include "faiss_falconnpp/search/prober.h"
#include "faiss_falconnpp/search/query.h"
#include "faiss_falconnpp/search/search_stats.h"

namespace faiss_falconnpp::core {

/// Takes one query up the steps of a SearchPlan. A step widens the beam, probes more
/// buckets, and walks the links until the beam's best rows are all opened.
///
/// It knows nothing of k, selectors or targets: those only decide at which step a query
/// stops. So one climb tells the calibration about them all.
class BeamSearch {
  public:
    /// The beam's width at the first steps, whose effort is less.
    static constexpr size_t kLeastWidth = 10;

    /// Every row that got an 8-bit score, in the order of scoring.
    struct Scored {
        std::span<const uint32_t> rows;
        const float* scores;
        const float* errors;
    };

    /// Starts before the first step. False if the query cannot be hashed.
    bool start(Query& query, const SearchPlan& plan);
    /// Before the first step: the climb will act as if these rows did not exist.
    void leave_out(std::span<const uint32_t> rows) { hit_counts.add(rows); }
    void step();
    /// Whether every bucket has been probed.
    bool is_exhausted() const { return prober.is_exhausted(); }

    /// After the last step: leaves hits only on the rows that have a score.
    void forget_unscored();

    const Beam& beam() const { return best; }
    const HitCounts& hits() const { return hit_counts; }
    Scored scored() const {
        return {scored_rows.view(), scored_rows.values(), errors.data()};
    }
    /// Since the start.
    const SearchStats& work() const { return stats; }

  private:
    void probe(double buckets);
    void meet_outliers();
    void walk();
    void meet(std::span<const uint32_t> fresh_rows);
    void screen_and_score();
    void score_best_first(RankedList& rows);
    void score(RankedList& rows);

    Query* query = nullptr;
    SearchPlan plan;
    SearchStats stats;
    size_t effort = 0;
    float extra_margin = 0;
    double probes = 0;
    double next_expansion = 0;
    Beam best;
    HitCounts hit_counts;
    Prober prober;
    RankedList fresh;
    RankedList promising;
    RankedList deferred;  ///< too low by their codes, until the beam is wider
    RankedList scored_rows;
    std::vector<float> errors;
};

}  // namespace faiss_falconnpp::core
