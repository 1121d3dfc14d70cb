#include "faiss_falconnpp/update/removal.h"

#include <algorithm>

#include "faiss_falconnpp/graph/link_repair.h"
#include "faiss_falconnpp/index/exact_copies.h"

namespace faiss_falconnpp::core {

void bury(Collection& collection, ServingLock& lock, std::span<const uint32_t> rows,
          bool bridges_links) {
    constexpr size_t kBridgesPerSlice = 4096;
    Model* model = collection.model ? &*collection.model : nullptr;
    Links* links =
        bridges_links && model != nullptr && model->links ? &*model->links : nullptr;
    std::vector<Bridge> bridges;
    if (links != nullptr) {
        const Monitor unwatched;
        Workers workers(unwatched);
        const auto stays = [&](uint32_t row) {
            return collection.ids.is_live(row) &&
                   !std::ranges::binary_search(rows, row);
        };
        bridges = plan_bridges(*links, collection.store, model->transform.spread(),
                               rows, stays, workers);
    }
    SlicedWrite slices(lock, kBridgesPerSlice);
    for (const auto [row, removed, target] : bridges) {
        slices.spend(1);
        links->replace(row, removed, target);
    }
    collection.ids.remove(rows);
    collection.calibration.summary.changes += collection.model ? rows.size() : 0;
}

bool holds_origin(const Collection& collection, std::span<const uint32_t> rows,
                  const RowFormat& format) {
    const RowStore& store = collection.store;
    const size_t d = store.dimension();
    std::vector<float> scratch(2 * d);
    const auto is_origin = [&](uint32_t row) {
        const float* x =
            format.without_wide(store.row(row, scratch.data()), &scratch[d]);
        return std::equal(x, x + d, format.origin.begin()) && dot(x, x, d) > 0;
    };
    if (std::ranges::none_of(rows, is_origin)) {
        return false;
    }
    for (uint32_t row = 0; row < collection.ids.rows(); ++row) {
        if (collection.ids.is_live(row) && is_origin(row) &&
            !std::ranges::binary_search(rows, row)) {
            return false;
        }
    }
    return true;
}

SampleTags::SampleTags(const Collection& collection) {
    const size_t d = collection.config.d;
    std::vector<float> scratch;
    for (uint32_t query = 0; query * d < collection.sample.size(); ++query) {
        sorted.emplace_back(
            copy_tag(collection.store, &collection.sample[query * d], scratch), query);
    }
    std::ranges::sort(sorted);
}

std::optional<QuerySample> SampleTags::without(const Collection& collection,
                                               std::span<const uint32_t> rows) const {
    if (sorted.empty()) {
        return {};
    }
    std::vector<bool> leaves;
    for (const uint32_t row : rows) {
        const uint32_t tag = copy_tag(collection.store, row);
        for (auto at = std::ranges::lower_bound(sorted, std::pair(tag, 0U));
             at != sorted.end() && at->first == tag; ++at) {
            leaves.resize(sorted.size());
            leaves[at->second] = true;
        }
    }
    if (leaves.empty()) {
        return {};
    }
    const size_t d = collection.config.d;
    QuerySample rest;
    for (size_t query = 0; query < leaves.size(); ++query) {
        if (!leaves[query]) {
            const float* x = &collection.sample[query * d];
            rest.insert(rest.end(), x, x + d);
        }
    }
    return rest;
}

}  // namespace faiss_falconnpp::core
