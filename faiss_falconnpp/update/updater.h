#pragma once

#include <memory>
#include <optional>
#include <span>

#include "faiss_falconnpp/index/collection.h"
#include "faiss_falconnpp/update/building.h"
#include "faiss_falconnpp/update/extension.h"
#include "faiss_falconnpp/update/removal.h"
#include "faiss_falconnpp/utils/job.h"
#include "faiss_falconnpp/utils/serving_lock.h"

namespace faiss_falconnpp::core {

/// Changes a collection while it is searched. One call at a time; a call that throws
/// leaves the collection as it was.
///
/// Small changes are made in place. All that takes long (a large add, a rebuild, a
/// calibration, a compaction) is made beside what is served, and then swapped in. There
/// is no background thread: each small change pays for a part of the rebuild or the
/// calibration that is due.
class Updater {
  public:
    Updater(Collection& served, ServingLock& lock) : served(served), lock(lock) {}

    /// `ids` is null where ids are positions.
    void add(NewRows added, const int64_t* ids, Workers& workers);
    /// The rows are live, distinct and rising.
    void remove(std::span<const uint32_t> rows);
    /// Serves `next`, which gets the old contents.
    void replace(Collection& next) noexcept;
    /// Measures the search now. This and all later calibrations use the sample, if it
    /// has queries. A rebuild that is under way is finished first.
    void calibrate(QuerySample sample, Workers& workers);

  private:
    /// Long work that later calls go on with. It is not saved.
    struct Rebuild {
        explicit Rebuild(const Config& config) : next(config) {}
        Collection next;
        Job job;
    };
    struct Recalibration {
        uint64_t earlier_changes = 0;
        Calibration result;
        Job job;
    };

    void own_memory();
    void reserve_ids(size_t more, bool own);
    void compact(Workers& workers);
    void add_beside(NewRows added, const int64_t* ids, bool rebuilds, Workers& workers);
    void rebuild_without(std::span<const uint32_t> rows, QuerySample sample);
    void swap_in(Collection& next);

    void maintain(size_t changed, bool was_stale) noexcept;
    void advance_rebuild(size_t changed, Workers& workers);
    void advance_recalibration(size_t changed, Workers& workers);

    Collection& served;
    ServingLock& lock;
    std::unique_ptr<Rebuild> rebuild;
    std::unique_ptr<Recalibration> recalibration;
    std::optional<SampleTags> sample_tags;  ///< made when a removal needs them
};

}  // namespace faiss_falconnpp::core
