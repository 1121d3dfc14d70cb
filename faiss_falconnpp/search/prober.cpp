#include "faiss_falconnpp/search/prober.h"

#include <algorithm>
#include <cmath>

#include "faiss_falconnpp/utils/check.h"

namespace faiss_falconnpp::core {

bool Prober::start(Query& query, size_t ntables, size_t bucket_cap) {
    collection = &query.collection();
    const Model& model = present(collection->model);
    shape = model.shape();
    shape.ntables = std::min(shape.ntables, static_cast<uint32_t>(ntables));
    cap = bucket_cap;
    is_expanded = false;
    probed.clear();
    const int8_t* sketch = query.sketch();
    if (sketch != nullptr) {
        sequence.start(model.functions, shape, sketch);
    }
    return sketch != nullptr;
}

void Prober::queue_best(size_t count, SearchStats& stats) {
    buckets.clear();
    sequence.take_best(count, buckets);
    locate(stats);
}

void Prober::queue_up_to(double count, SearchStats& stats) {
    buckets.clear();
    sequence.advance(count, buckets);
    if (is_expanded) {
        visited.keep_new(buckets);
    } else {
        probed.insert(probed.end(), buckets.begin(), buckets.end());
    }
    locate(stats);
}

void Prober::locate(SearchStats& stats) {
    stats.buckets += buckets.size();
    // Dead rows must not use up the cap, or compaction would change the results.
    present(collection->model)
        .tables.locate(buckets, collection->hides_rows() ? SIZE_MAX : cap, slots);
    next_slot = 0;
}

std::span<const uint32_t> Prober::next_rows() {
    // Row numbers and their bounds stay in the first-level cache.
    constexpr size_t kRowsAtOnce = 2048;
    const Tables& tables = present(collection->model).tables;
    size_t count = 0;
    if (!collection->hides_rows()) {
        const size_t first = next_slot;
        for (; next_slot < slots.size() && count < kRowsAtOnce; ++next_slot) {
            count += slots[next_slot].size;
        }
        rows.resize(std::max(rows.size(), count + Tables::kGatherSlack));
        tables.gather({slots.data() + first, next_slot - first}, rows.data());
        return {rows.data(), count};
    }
    constexpr size_t kAhead = 32;
    for (size_t requested = next_slot; next_slot < slots.size() && count < kRowsAtOnce;
         ++next_slot) {
        for (; requested < std::min(slots.size(), next_slot + kAhead); ++requested) {
            tables.prefetch(slots[requested]);
        }
        std::span<const uint32_t> entries = tables.entries_of(slots[next_slot]);
        const size_t end = count + std::min(cap, entries.size());
        if (rows.size() < end) {
            rows.resize(2 * end);
        }
        while (count < end && !entries.empty()) {
            const size_t read = std::min(end - count, entries.size());
            count += collection->ids.copy_live(
                entries.first(read), tables.entry_filter().row_mask(), &rows[count]);
            entries = entries.subspan(read);
        }
    }
    return {rows.data(), count};
}

void Prober::expand(Query& query, const Beam& beam, const HitCounts& hits) {
    constexpr size_t kBestRows = 20;
    // The rows that are still missing resemble the rarely hit ones.
    const auto weight_of = [&](size_t rank) {
        return 1 / std::sqrt(static_cast<double>(hits[beam.row(rank)]));
    };
    const size_t count = std::min(kBestRows, beam.size());
    double total = 0;
    for (size_t rank = 0; rank < count; ++rank) {
        total += weight_of(rank);
    }
    double mean_score = 0;
    shares.clear();
    for (size_t rank = 0; rank < count; ++rank) {
        const double weight = weight_of(rank) / total;
        shares.push_back({beam.row(rank), static_cast<float>(weight)});
        mean_score += weight * query.scorer().from_scale(beam.score(rank));
    }
    const int8_t* sketch =
        count > 0 ? query.expanded_sketch(shares, mean_score) : nullptr;
    if (sketch == nullptr) {
        return;
    }
    if (!std::exchange(is_expanded, true)) {
        visited.clear();
        visited.keep_new(probed);
    }
    sequence.start(present(collection->model).functions, shape, sketch);
}

}  // namespace faiss_falconnpp::core
