#include "faiss_falconnpp/update/learning.h"

#include <atomic>
#include <memory>

#include "faiss_falconnpp/calibration/subspace_check.h"
#include "faiss_falconnpp/storage/sampling.h"
#include "faiss_falconnpp/utils/check.h"

namespace faiss_falconnpp::core {
namespace {

constexpr const char* kStage = "learning";

class Learner {
  public:
    Learner(const Collection& collection, std::span<const ColumnWeight> column_weights,
            std::optional<HashTransform>& result)
        : config(collection.config),
          rows(Rows(collection.store).weighted_by(column_weights)),
          result(result),
          check(collection) {}

    void start() { result.emplace(rows, config.metric, config.options); }
    void check_lengths(size_t first, size_t end, Workers& workers);
    void start_subspace() {
        subspace.emplace(present(result).subspace_learner(rows, config.options.seed));
    }
    void improve_subspace(size_t steps, Workers& workers);
    void check_subspace(size_t first, size_t end, Workers& workers);

  private:
    const Config& config;
    const Rows rows;
    std::optional<HashTransform>& result;
    std::atomic<size_t> norm_violations{0};
    std::optional<SubspaceLearner> subspace;
    SubspaceCheck check;
};

void Learner::check_lengths(size_t first, size_t end, Workers& workers) {
    HashTransform& transform = present(result);
    if (!transform.expects_equal_lengths()) {
        return;
    }
    workers.run(end - first, rows.grain(), [&](size_t from, size_t to) {
        std::vector<float> scratch(config.d);
        for (size_t row = first + from; row < first + to; ++row) {
            if (transform.count_norm_violations(1, rows.row(row, scratch.data())) > 0) {
                ++norm_violations;
            }
        }
    });
    if (norm_violations > kMaxNormViolations) {
        transform.expect_any_length();
    }
}

void Learner::improve_subspace(size_t steps, Workers& workers) {
    for (size_t i = 0; i < steps; ++i) {
        present(subspace).step(workers);
    }
}

void Learner::check_subspace(size_t first, size_t end, Workers& workers) {
    if (present(subspace).subspace().rank() == 0) {
        return;
    }
    check.find_neighbors(first, end, workers);
    if (end == SubspaceCheck::kGroups) {
        HashTransform reduced = present(result);
        reduced.use_subspace(present(subspace));
        if (check.prefers(reduced, present(result), rows)) {
            result = std::move(reduced);
        }
    }
}

}  // namespace

void queue_learning(Job& job, const Collection& collection,
                    std::span<const ColumnWeight> column_weights,
                    std::optional<HashTransform>& result) {
    const auto learner = std::make_shared<Learner>(collection, column_weights, result);
    const auto rows = static_cast<double>(collection.store.size());
    const auto sampled = static_cast<double>(sample_size(Rows(collection.store)));
    job.add(kStage, sampled, [=](Workers&) { learner->start(); });
    job.add_slices(kStage, 0.2 * rows, collection.store.size(),
                   [=](size_t first, size_t end, Workers& workers) {
                       learner->check_lengths(first, end, workers);
                   });
    if (!collection.config.options.pca) {
        return;
    }
    job.add(kStage, sampled, [=](Workers&) { learner->start_subspace(); });
    job.add_slices(kStage, 30 * sampled, SubspaceLearner::kMostSteps,
                   [=](size_t first, size_t end, Workers& workers) {
                       learner->improve_subspace(end - first, workers);
                   });
    job.add_slices(kStage, 0.6 * rows, SubspaceCheck::kGroups,
                   [=](size_t first, size_t end, Workers& workers) {
                       learner->check_subspace(first, end, workers);
                   });
}

}  // namespace faiss_falconnpp::core
