#pragma once

#include <algorithm>
#include <array>
#include <span>
#include <vector>

#include "faiss_falconnpp/search/scan.h"
#include "faiss_falconnpp/search/stop_rule.h"

namespace faiss_falconnpp::core {

/// A query of the calibration, with its exact answer.
struct Question {
    static constexpr uint32_t kNotStored = UINT32_MAX;
    /// Neighbours are listed a little past the last measured rank.
    static constexpr size_t kDepth = 128;

    bool leaves_out(int64_t other) const {
        return std::ranges::find(left_out, other) != left_out.end();
    }

    uint32_t row = kNotStored;       ///< if it is a stored row
    std::vector<uint32_t> left_out;  ///< of its answer and its search
    const float* given = nullptr;
    bool is_recent = false;  ///< drawn from the newest rows alone
    bool is_deep = false;    ///< whether its climbs go on for the ranks above 10

    /// For each measured rank; none if the query could not be answered.
    struct Answer {
        float distance;
        float score;  ///< on RowScorer's scale
        float rounding_loss;
    };
    std::vector<Answer> answers;
    std::vector<float> direction;  ///< as QueryProfile takes it

    // The index may change between the answer and the trials.
    std::vector<uint32_t> neighbors;  ///< best first
    size_t known_rows = 0;            ///< later ones are no part of the answer
};

/// Finds the exact answers of some questions, by one scan.
void answer_exactly(const Collection& collection, std::span<Question> questions);

/// One question's climb of one plan, as it looked after each step, for each measured
/// rank.
struct Trial {
    struct Step {
        StopFeatures features;
        float miss;  ///< the share of the true neighbours that it had not found
    };

    /// Empty for a rank that the climb did not reach.
    std::array<std::vector<Step>, Calibration::kRanks.size()> steps;
};

/// Runs the real search for questions, and watches it. One a thread.
class TrialRunner {
  public:
    explicit TrialRunner(const Collection& collection)
        : collection(collection), costs(collection) {}

    Trial run(const Question& question, const SearchPlan& plan);

  private:
    void count_removed(const Question& question, size_t ranks);
    void count_waiting(const Question& question, size_t ranks);
    void count_found(const Question& question, size_t ranks);

    const Collection& collection;
    Costs costs;
    Query query;
    BeamSearch search;
    std::vector<float> decoded;
    size_t counted = 0;  ///< of the scored rows
    std::array<size_t, Calibration::kRanks.size()> found{};
};

}  // namespace faiss_falconnpp::core
