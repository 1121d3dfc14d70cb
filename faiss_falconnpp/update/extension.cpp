#include "faiss_falconnpp/update/extension.h"

#include "faiss_falconnpp/index/exact_copies.h"
#include "faiss_falconnpp/lsf/table_builder.h"
#include "faiss_falconnpp/update/link_insertion.h"
#include "faiss_falconnpp/utils/check.h"

namespace faiss_falconnpp::core {
namespace {

/// Buckets or links changed while searches wait: about a millisecond.
constexpr size_t kChangesPerSlice = 16384;

class Extension {
  public:
    Extension(Collection& collection, ServingLock& lock, size_t n)
        : collection(collection),
          lock(lock),
          model(collection.model ? &*collection.model : nullptr),
          first(collection.ids.rows()),
          end(first + n),
          hashes(model != nullptr && end - model->counts.hashed >= kHashBatch) {}

    void store(const RowWriter& write, Workers& workers);
    void plan(Workers& workers);
    void abandon() noexcept;
    void apply(const int64_t* ids) noexcept;

  private:
    Collection& collection;
    ServingLock& lock;
    Model* model;
    size_t first;
    size_t end;
    bool hashes;
    size_t norm_violations = 0;
    NormOutliers outliers;
    std::vector<Tables::Plan> plans;
    std::vector<uint32_t> copy_tags;
    std::vector<Links::Change> links_back;
};

void Extension::store(const RowWriter& write, Workers& workers) {
    {
        const auto exclusive = lock.exclude();
        collection.store.resize(end);
        if (model != nullptr && model->codes) {
            model->codes->resize(end);
        }
        if (hashes && model->links) {
            model->links->resize(end);
        }
    }
    const size_t d = collection.config.d;
    workers.run(end - first, Rows(collection.store).grain(),
                [&](size_t from, size_t to) {
                    std::vector<float> scratch(3 * d);
                    for (size_t row = first + from; row < first + to; ++row) {
                        write(collection.store, row, scratch.data());
                    }
                });
    if (model == nullptr) {
        return;
    }
    const Rows rows = model->view(collection.store);
    if (model->codes) {
        model->codes->encode(model->transform, rows, first, end, workers);
    }
    std::vector<float> scratch(d);
    for (size_t row = first; row < end; ++row) {
        norm_violations +=
            model->transform.count_norm_violations(1, rows.row(row, scratch.data()));
    }
}

void Extension::plan(Workers& workers) {
    if (!hashes) {
        return;
    }
    const size_t hashed = model->counts.hashed;
    const size_t n = end - hashed;
    Sketches sketches = model->room_for_sketches(hashed, end);
    outliers = model->outliers;
    model->sketch(collection.store, hashed, end, sketches, outliers, workers);
    plans = TableBuilder(model->functions, model->shape(), model->tables.entry_filter(),
                         hashed, n)
                .plan(sketches, model->tables, workers);
    if (model->links) {
        links_back = link_new_rows(collection, end, plans, *model->links, workers);
    }
    for (size_t row = hashed; row < end; ++row) {
        copy_tags.push_back(copy_tag(collection.store, row));
    }
    if (!model->copies.has_room(end)) {
        RowChains larger = model->copies.enlarged(end);
        const auto exclusive = lock.exclude();
        std::swap(model->copies, larger);
    }
    const auto exclusive = lock.exclude();
    model->tables.reserve(plans);
}

void Extension::abandon() noexcept {
    const auto exclusive = lock.exclude();
    collection.store.truncate(first);
    if (model != nullptr && model->codes) {
        model->codes->truncate(first);
    }
    if (model != nullptr && model->links) {
        model->links->truncate(model->counts.hashed);
    }
}

void Extension::apply(const int64_t* ids) noexcept {
    SlicedWrite slices(lock, kChangesPerSlice);
    collection.is_half_extended = true;
    for (Tables::Plan& plan : plans) {
        for (bool is_done = false; !is_done;) {
            slices.spend(
                std::min(plan.changes.size() - plan.applied, kChangesPerSlice));
            is_done = model->tables.apply_some(plan, kChangesPerSlice);
        }
    }
    for (const Links::Change change : links_back) {
        slices.spend(1);
        present(model->links).apply(change);
    }
    for (const uint32_t tag : copy_tags) {
        slices.spend(1);
        model->copies.append(tag);
    }
    slices.spend(end - first);
    collection.ids.append(end - first, ids);
    collection.is_half_extended = false;
    collection.calibration.summary.changes += model != nullptr ? end - first : 0;
    if (model != nullptr) {
        model->counts.added += end - first;
        model->counts.norm_violations += norm_violations;
    }
    if (hashes) {
        std::swap(model->outliers, outliers);
        model->counts.hashed = end;
    }
}

}  // namespace

size_t longest_extension(const Collection& collection) {
    return std::max<size_t>(4096, collection.ids.rows() / 32);
}

void extend(Collection& collection, ServingLock& lock, size_t n, const RowWriter& write,
            const int64_t* ids, Workers& workers) {
    Extension extension(collection, lock, n);
    try {
        extension.store(write, workers);
        extension.plan(workers);
    } catch (...) {
        extension.abandon();
        throw;
    }
    extension.apply(ids);
}

void extend_unserved(Collection& collection, size_t end, const RowWriter& write,
                     Workers& workers) {
    ServingLock unshared;
    RowIds& ids = collection.ids;
    ids = ids.enlarged(end, false);
    for (const size_t first = ids.rows(); ids.rows() < end;) {
        workers.report("hashing", ids.rows() - first, end - first);
        Extension extension(collection, unshared,
                            std::min(end - ids.rows(), longest_extension(collection)));
        extension.store(write, workers);
        extension.plan(workers);
        extension.apply(nullptr);
        if (auto& model = collection.model; model && model->tables.has_many_gaps()) {
            model->tables =
                model->tables.packed(model->shape().ntables, nullptr, workers);
        }
    }
}

}  // namespace faiss_falconnpp::core
