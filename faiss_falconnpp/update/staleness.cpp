#include "faiss_falconnpp/update/staleness.h"

namespace faiss_falconnpp::core {
namespace {

/// A rebuild waits until the added rows are this share of the settled ones that are
/// left. All rebuilds together then cost 1.7 times the last, or twice if the data
/// drifts.
constexpr double kRebuildGrowth = 1.4;
constexpr double kDriftedRebuildGrowth = 1;
/// Tables made for this many times the rows that are left are mostly empty.
constexpr size_t kRebuildShrinkage = 4;
/// One in so many rows may change before the search is measured again, or be dead.
constexpr size_t kRowsPerChanged = 5;
constexpr size_t kRowsPerDead = 8;
/// Links made by adds search as fast as a build's, but bridges over removed rows do
/// not. One in so many rows may be removed between builds that keep the links.
constexpr size_t kRowsPerBridged = 8;

}  // namespace

bool must_rebuild(const Collection& collection, NewRows added) {
    const size_t rows = collection.ids.rows() + added.count;
    const auto& model = collection.model;
    if (!model) {
        return collection.ids.rows() == 0 ||
               collection.ids.live() + added.count >= kHashBatch;
    }
    return rows > model->shape().row_capacity() ||
           model->counts.norm_violations +
                   model->transform.count_norm_violations(added.count, added.values) >
               kMaxNormViolations;
}

bool is_far_smaller(size_t rows, const Model& model) {
    return rows * kRebuildShrinkage < model.counts.built;
}

bool should_rebuild(const Collection& collection, NewRows added) {
    const auto& model = collection.model;
    if (!model) {
        return false;
    }
    const Model::Counts& counts = model->counts;
    if (is_far_smaller(collection.ids.live() + added.count, *model)) {
        return true;
    }
    const double growth =
        static_cast<double>(counts.added + added.count) /
        static_cast<double>(collection.ids.position_of(counts.settled) + 1);
    if (counts.added + added.count < kHashBatch || growth < kDriftedRebuildGrowth) {
        return false;
    }
    // Looking for drift takes a sample, so it is done only when rows are hashed.
    const size_t waiting = collection.ids.rows() + added.count - counts.hashed;
    return growth >= kRebuildGrowth ||
           (waiting >= kHashBatch &&
            model->transform.has_drifted(
                model->view(collection.store).followed_by(added.count, added.values),
                counts.settled));
}

bool has_sound_links(const Collection& collection) {
    const auto& model = collection.model;
    return model && model->links && model->counts.hashed >= kHashBatch &&
           (model->counts.built + model->counts.added - collection.ids.live()) *
                   kRowsPerBridged <=
               collection.ids.live();
}

bool should_recalibrate(const Collection& collection) {
    const Calibration::Summary& summary = collection.calibration.summary;
    return collection.model && summary.changes * kRowsPerChanged > summary.rows;
}

bool should_compact(const Collection& collection) {
    const RowIds& ids = collection.ids;
    return (ids.rows() - ids.live()) * kRowsPerDead > ids.rows();
}

}  // namespace faiss_falconnpp::core
