#include "faiss_falconnpp/update/updater.h"

#include <algorithm>
#include <exception>

#include "faiss_falconnpp/calibration/calibrator.h"
#include "faiss_falconnpp/update/staleness.h"

namespace faiss_falconnpp::core {
namespace {

/// The weight of long work that each changed row pays for: several times its own.
constexpr double kWorkPerChanged = 700;
/// It pays for more where the work would else outlast a change of one in so many rows,
/// and so might meet a compaction, which ends a calibration.
constexpr double kRowsPerAwaited = 10;
/// Rows that came during a rebuild are then added to it, so many for each changed one.
constexpr size_t kCaughtUpPerChanged = 3;
/// A change of one in so many rows does a rebuild that is due all at once.
constexpr size_t kRowsPerLargeChange = 50;
/// A smaller one builds for no more than one in so many, as it cannot be interrupted.
constexpr size_t kRowsPerPaid = 128;

bool is_large(size_t changed, const Collection& collection) {
    return changed >= kHashBatch &&
           changed * kRowsPerLargeChange >= collection.ids.live();
}

void pay(Job& job, size_t changed, const Collection& collection, Workers& workers) {
    const double least =
        kRowsPerAwaited * job.weight() / static_cast<double>(collection.ids.live() + 1);
    job.advance(std::max(kWorkPerChanged, least) * static_cast<double>(changed),
                workers);
}

/// Gives a rebuilt collection at most so many of the rows that came meanwhile. False if
/// it cannot take them, and must be built again.
bool catch_up(Collection& next, const Collection& served, size_t most,
              Workers& workers) {
    extend_unserved(
        next, std::min(served.ids.rows(), next.ids.rows() + most),
        [&](RowStore& store, size_t row, float* scratch) {
            store.take_row(row, served.store, scratch);
        },
        workers);
    return !must_rebuild(next, {});
}

/// Once it has them all: the removals, and the ids.
void take_over(Collection& next, const Collection& served) {
    std::vector<uint32_t> dead;
    for (uint32_t row = 0; row < served.ids.rows() && served.ids.has_dead(); ++row) {
        if (!served.ids.is_live(row)) {
            dead.push_back(row);
        }
    }
    ServingLock unshared;
    bury(next, unshared, dead, true);
    next.ids = RowIds(served.ids);
    next.sample = served.sample;
}

/// Stores the added rows under the numbers from `first` on.
auto setter_of(NewRows added, size_t first) {
    return [=](RowStore& store, size_t row, float* scratch) {
        store.set_row(row, added.values + (row - first) * store.dimension(), scratch);
    };
}

}  // namespace

void Updater::add(NewRows added, const int64_t* ids, Workers& workers) {
    own_memory();
    const bool is_stale = rebuild != nullptr || should_rebuild(served, added);
    // Adding costs about three times as much a row as building does.
    const bool rebuilds = must_rebuild(served, added) ||
                          (served.model && added.count > served.ids.live() / 2 &&
                           added.count >= kHashBatch) ||
                          (is_stale && is_large(added.count, served));
    if (rebuilds) {
        compact(workers);
    }
    if (rebuilds || added.count > longest_extension(served)) {
        add_beside(added, ids, rebuilds, workers);
    } else {
        reserve_ids(added.count, ids != nullptr);
        extend(served, lock, added.count, setter_of(added, served.ids.rows()), ids,
               workers);
    }
    maintain(added.count, is_stale && !rebuilds);
}

void Updater::add_beside(NewRows added, const int64_t* ids, bool rebuilds,
                         Workers& workers) {
    rebuild.reset();
    const size_t first = served.ids.rows();
    Collection next(served.config);
    try {
        {
            const auto exclusive = lock.exclude();
            served.store.grow_floats(first + added.count);
        }
        if (rebuilds) {
            Job job;
            queue_building(job, served, added, Keep::Format, next);
            job.finish(workers);
        } else {
            next = served.sharing_floats();
            extend_unserved(next, first + added.count, setter_of(added, first),
                            workers);
        }
        next.ids = served.ids.enlarged(first + added.count, ids != nullptr);
        next.ids.append(added.count, ids);
    } catch (...) {
        const auto exclusive = lock.exclude();
        served.store.truncate(first);
        throw;
    }
    swap_in(next);
}

/// `next` gets the old contents, to free once searches go on.
void Updater::swap_in(Collection& next) {
    recalibration.reset();
    sample_tags.reset();
    const auto exclusive = lock.exclude();
    served.swap_contents(next);
}

void Updater::remove(std::span<const uint32_t> rows) {
    if (rows.size() == served.ids.live()) {
        Collection empty(served.config);
        replace(empty);
        return;
    }
    own_memory();
    if (!sample_tags) {
        sample_tags.emplace(served);
    }
    std::optional<QuerySample> sample = sample_tags->without(served, rows);
    if (rebuild != nullptr &&
        holds_origin(served, rows, rebuild->next.store.format())) {
        rebuild.reset();
    }
    if (holds_origin(served, rows, served.store.format())) {
        rebuild_without(rows, sample.value_or(served.sample));
        return;
    }
    const bool shrinks =
        served.model && is_far_smaller(served.ids.live() - rows.size(), *served.model);
    bury(served, lock, rows, !shrinks);
    if (sample) {
        recalibration.reset();
        sample_tags.reset();
        const auto exclusive = lock.exclude();
        std::swap(served.sample, *sample);
    }
    maintain(rows.size(), false);
}

/// Moves the origin. Unlike maintenance this cannot wait: a file would hold the vector.
void Updater::rebuild_without(std::span<const uint32_t> rows, QuerySample sample) {
    RowIds ids = served.ids;
    ids.remove(rows);
    const Renumbering renumbering = ids.renumbering();
    Collection rest(served.config, ids.compacted(renumbering),
                    served.store.compacted(renumbering));
    rest.sample = std::move(sample);
    const Monitor unwatched;
    Workers workers(unwatched);
    Collection next(served.config);
    Job job;
    queue_building(job, rest, {}, Keep::Nothing, next);
    job.finish(workers);
    next.ids = std::move(rest.ids);
    replace(next);
}

void Updater::replace(Collection& next) noexcept {
    rebuild.reset();
    swap_in(next);
}

void Updater::calibrate(QuerySample sample, Workers& workers) {
    // Its calibration is for the old sample, and to start it again might never end it.
    std::unique_ptr<Rebuild> rebuilt = std::move(rebuild);
    if (rebuilt != nullptr) {
        rebuilt->job.finish(workers);
        if (catch_up(rebuilt->next, served, served.ids.rows(), workers)) {
            take_over(rebuilt->next, served);
        } else {
            rebuilt.reset();
        }
    }
    Calibration result;
    Job job;
    queue_calibration(job, rebuilt != nullptr ? rebuilt->next : served, sample, result);
    job.finish(workers);
    recalibration.reset();
    sample_tags.reset();
    const auto exclusive = lock.exclude();
    if (rebuilt != nullptr) {
        served.swap_contents(rebuilt->next);
    }
    std::swap(served.calibration, result);
    std::swap(served.sample, sample);
}

/// Copies the arrays that are still in a mapped file.
void Updater::own_memory() {
    if (!served.store.is_mapped()) {
        return;
    }
    Collection copy = served;
    copy.store.make_writable();
    if (copy.model) {
        copy.model->make_writable();
    }
    swap_in(copy);
}

void Updater::reserve_ids(size_t more, bool own) {
    if (!served.ids.has_room(served.ids.rows() + more, own)) {
        RowIds larger = served.ids.enlarged(served.ids.rows() + more, own);
        const auto exclusive = lock.exclude();
        std::swap(served.ids, larger);
    }
}

void Updater::compact(Workers& workers) {
    if (!served.ids.has_dead()) {
        return;
    }
    rebuild.reset();  // its row numbers would go stale
    Collection compacted = served.compacted(workers);
    swap_in(compacted);
}

/// The change itself is made, so this must not fail. What lacks memory is tried again
/// later.
void Updater::maintain(size_t changed, bool was_stale) noexcept {
    try {
        const Monitor unwatched;
        Workers workers(unwatched);
        if (rebuild == nullptr && (was_stale || should_rebuild(served, {}))) {
            compact(workers);
            recalibration.reset();
            rebuild = std::make_unique<Rebuild>(served.config);
            queue_building(
                rebuild->job, served, {},
                has_sound_links(served) ? Keep::FormatAndLinks : Keep::Format,
                rebuild->next);
        }
        if (rebuild != nullptr) {
            advance_rebuild(changed, workers);
        }
        if (rebuild != nullptr) {
            return;
        }
        if (should_compact(served)) {
            compact(workers);
        } else if (auto& model = served.model; model && model->tables.has_many_gaps()) {
            Tables packed =
                model->tables.packed(model->shape().ntables, nullptr, workers);
            const auto exclusive = lock.exclude();
            std::swap(model->tables, packed);
        }
        if (should_recalibrate(served)) {
            advance_recalibration(changed, workers);
        }
    } catch (const std::exception&) {
        rebuild.reset();
        recalibration.reset();
    }
}

void Updater::advance_rebuild(size_t changed, Workers& workers) {
    auto& [next, job] = *rebuild;
    size_t caught_up = served.ids.rows();
    if (is_large(changed, served)) {
        job.finish(workers);
    } else {
        const size_t most = std::max(kHashBatch, served.ids.live() / kRowsPerPaid);
        pay(job, std::min(changed, most), served, workers);
        caught_up = std::max(kHashBatch, kCaughtUpPerChanged * changed);
    }
    if (!job.is_done()) {
        return;
    }
    if (!catch_up(next, served, caught_up, workers)) {
        rebuild.reset();
    } else if (next.ids.rows() == served.ids.rows()) {
        take_over(next, served);
        swap_in(next);
        rebuild.reset();
    }
}

void Updater::advance_recalibration(size_t changed, Workers& workers) {
    if (recalibration == nullptr) {
        recalibration = std::make_unique<Recalibration>();
        recalibration->earlier_changes = served.calibration.summary.changes;
        queue_calibration(recalibration->job, served, served.sample,
                          recalibration->result);
    }
    pay(recalibration->job, changed, served, workers);
    if (recalibration->job.is_done()) {
        recalibration->result.summary.changes =
            served.calibration.summary.changes - recalibration->earlier_changes;
        {
            const auto exclusive = lock.exclude();
            std::swap(served.calibration, recalibration->result);
        }
        recalibration.reset();
    }
}

}  // namespace faiss_falconnpp::core
