#include "faiss_falconnpp/lsf/tables.h"

#include <bit>
#include <numeric>
#include <stdexcept>

#include "faiss_falconnpp/utils/limits.h"

namespace faiss_falconnpp::core {
namespace {

constexpr size_t kMaxPool = (size_t{1} << 35) - 1;
/// Gaps may make up one part in this many of the pool.
constexpr size_t kGapShare = 5;
constexpr size_t kAhead = 16;

Tables::Slot make_slot(size_t start, size_t size) {
    return std::bit_cast<Tables::Slot>(uint64_t{start} | uint64_t{size} << 35);
}

/// Leaves in `run` the largest `size` of its first `held` entries and the new ones.
void merge_into(uint32_t* run, size_t held, const uint32_t* added, size_t taken,
                size_t size) {
    while (taken > 0) {
        const size_t place = held + taken - 1;
        const uint32_t smallest =
            held > 0 && run[held - 1] < added[taken - 1] ? run[--held] : added[--taken];
        if (place < size) {
            run[place] = smallest;
        }
    }
}

}  // namespace

Tables::Tables(const Shape& shape, const Filter& filter)
    : sizes(shape), filter(filter), slots(shape.buckets()), offered(shape.buckets()) {}

Tables::Tables(const Shape& shape, const Filter& filter, Workers& workers)
    : Tables(shape, filter) {
    workers.run(shape.buckets(), size_t{1} << 18, [this](size_t begin, size_t end) {
        std::fill(slots.writable() + begin, slots.writable() + end, Slot{});
        std::fill(offered.writable() + begin, offered.writable() + end, 0U);
    });
}

void Tables::locate(std::span<const uint32_t> buckets, size_t most,
                    std::vector<Slot>& found) const {
    const Slot* all = slots.data();
    found.resize(buckets.size());
    for (const uint32_t number : buckets) {
        __builtin_prefetch(all + number, 0, simd::kReadOnce);
    }
    size_t filled = 0;
    for (const uint32_t number : buckets) {
        const Slot slot = all[number];
        found[filled] = make_slot(slot.start, std::min<size_t>(slot.size, most));
        filled += slot.size > 0 ? 1 : 0;
    }
    found.resize(filled);
}

void Tables::gather(std::span<const Slot> found, uint32_t* rows) const {
    const uint32_t* entries = pool.data();
    const uint32_t mask = filter.row_mask();
    const size_t pool_size = pool.size();
    size_t requested = 0;
    for (size_t i = 0; i < found.size(); ++i) {
        for (; requested < std::min(found.size(), i + kAhead); ++requested) {
            prefetch(found[requested]);
        }
        const Slot slot = found[i];
        const uint32_t* run = entries + slot.start;
        // A copy of fixed length has no branch to mispredict; the surplus is
        // overwritten.
        if (slot.size <= kGatherSlack && slot.start + kGatherSlack <= pool_size) {
#pragma omp simd
            for (size_t j = 0; j < kGatherSlack; ++j) {
                rows[j] = run[j] & mask;
            }
        } else {
#pragma omp simd
            for (size_t j = 0; j < slot.size; ++j) {
                rows[j] = run[j] & mask;
            }
        }
        rows += slot.size;
    }
}

void Tables::plan_bucket(std::span<uint32_t> arrived, BucketChange& change) const {
    const std::span<const uint32_t> held = bucket(change.bucket);
    const auto count_guaranteed = [this](std::span<const uint32_t> entries) {
        return static_cast<size_t>(std::count_if(
            entries.begin(), entries.end(),
            [this](uint32_t entry) { return filter.is_guaranteed(entry); }));
    };
    const size_t all = held.size() + arrived.size();
    size_t size =
        std::max(held.size(), filter.quota(offered[change.bucket] + arrived.size()));
    if (size < all) {
        const size_t guaranteed = count_guaranteed(arrived);
        size =
            guaranteed > 0 ? std::max(size, guaranteed + count_guaranteed(held)) : size;
    }
    change.size = static_cast<uint32_t>(std::min(size, all));
    change.taken = std::min(change.size, change.offered);
    sort_largest(arrived, change.taken);
}

Tables::Plan Tables::plan(size_t table, std::span<const PendingEntry> pending,
                          EntrySorter& sorter) const {
    Plan plan;
    sorter.sort(pending, sizes.buckets_per_table(), plan.changes, plan.entries);
    const auto first = static_cast<uint32_t>(table * sizes.buckets_per_table());
    const std::span changes(plan.changes.writable(), plan.changes.size());
    uint32_t* arrived = plan.entries.writable();
    for (size_t i = 0; i < changes.size(); ++i) {
        const size_t ahead =
            first + changes[std::min(i + kAhead, changes.size() - 1)].bucket;
        __builtin_prefetch(&slots[ahead]);
        __builtin_prefetch(&offered[ahead]);
        BucketChange& change = changes[i];
        change.bucket += first;
        plan_bucket({arrived, change.offered}, change);
        arrived += change.offered;
        const size_t held = slots[change.bucket].size;
        plan.moved += change.size > held ? change.size : 0;
        plan.grown += change.size - held;
    }
    return plan;
}

void Tables::reserve(std::span<const Plan> plans) {
    make_writable();
    size_t end = pool.size();
    for (const Plan& plan : plans) {
        end += plan.moved;
    }
    if (end > kMaxPool) {
        throw std::invalid_argument(
            "the tables would hold more than 2^35 entries: lower ntables or iprobes");
    }
    pool.reserve(end);
}

void Tables::fill(std::span<const Plan> plans, Workers& workers) {
    reserve(plans);
    std::vector<size_t> starts = {pool.size()};
    for (const Plan& plan : plans) {
        starts.push_back(starts.back() + plan.grown);
        live += plan.grown;
    }
    pool.resize(starts.back());
    workers.run(plans.size(), 1, [&](size_t nth, size_t /*end*/) {
        size_t end = starts[nth];
        const uint32_t* added = plans[nth].entries.data();
        for (const BucketChange& change : plans[nth].changes.view()) {
            std::copy_n(added, change.size, pool.writable() + end);
            slots.writable()[change.bucket] = make_slot(end, change.size);
            offered.writable()[change.bucket] = change.offered;
            end += change.size;
            added += change.offered;
        }
    });
}

bool Tables::apply_some(Plan& plan, size_t buckets) noexcept {
    Slot* all = slots.writable();
    uint32_t* counts = offered.writable();
    uint32_t* entries = pool.writable();
    const uint32_t* added = plan.entries.data() + plan.applied_entries;
    const std::span<const BucketChange> changes = plan.changes.view().subspan(
        plan.applied, std::min(buckets, plan.changes.size() - plan.applied));
    size_t end = pool.size();
    for (size_t i = 0; i < changes.size(); ++i) {
        const size_t far = changes[std::min(i + 2 * kAhead, changes.size() - 1)].bucket;
        const Slot near = all[changes[std::min(i + kAhead, changes.size() - 1)].bucket];
        __builtin_prefetch(all + far);
        __builtin_prefetch(counts + far);
        __builtin_prefetch(entries + near.start);
        __builtin_prefetch(entries + near.start + near.size);

        const BucketChange& change = changes[i];
        const Slot held = all[change.bucket];
        if (change.size > held.size) {
            const size_t start = gaps.take(entries, change.size).value_or(end);
            end += start == end ? change.size : 0;
            std::copy_n(entries + held.start, size_t{held.size}, entries + start);
            gaps.add(entries, held.start, held.size);
            all[change.bucket] = make_slot(start, change.size);
        }
        merge_into(entries + all[change.bucket].start, held.size, added, change.taken,
                   change.size);
        added += change.offered;
        counts[change.bucket] += change.offered;
    }
    pool.resize(end);  // within what was reserved
    live += std::exchange(plan.grown, 0);
    plan.applied += changes.size();
    plan.applied_entries = static_cast<size_t>(added - plan.entries.data());
    return plan.applied == plan.changes.size();
}

bool Tables::has_many_gaps() const {
    return pool.size() - live > pool.size() / kGapShare;
}

Tables Tables::packed(size_t ntables, const Renumbering* renumbering,
                      Workers& workers) const {
    Shape fewer = sizes;
    fewer.ntables = static_cast<uint32_t>(ntables);
    Tables copy(fewer, filter);
    const uint32_t mask = filter.row_mask();
    const auto renumbered = [&](uint32_t entry) {
        return renumbering != nullptr ? (*renumbering)[entry & mask] : entry & mask;
    };
    const size_t per_table = sizes.buckets_per_table();
    std::vector<size_t> starts(ntables + 1);
    workers.run(ntables, 1, [&](size_t table, size_t /*end*/) {
        size_t total = 0;
        for (size_t i = table * per_table; i < (table + 1) * per_table; ++i) {
            total += renumbering == nullptr
                         ? slots[i].size
                         : static_cast<size_t>(
                               std::ranges::count_if(bucket(i), [&](uint32_t entry) {
                                   return renumbered(entry) != Renumbering::kRemoved;
                               }));
        }
        starts[table + 1] = total;
    });
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    copy.live = starts.back();
    copy.pool.resize(copy.live);
    workers.run(ntables, 1, [&](size_t table, size_t /*end*/) {
        uint32_t* to = copy.pool.writable();
        size_t end = starts[table];
        for (size_t i = table * per_table; i < (table + 1) * per_table; ++i) {
            __builtin_prefetch(bucket(std::min(i + kAhead, slots.size() - 1)).data());
            const size_t start = end;
            for (const uint32_t entry : bucket(i)) {
                if (const uint32_t row = renumbered(entry);
                    row != Renumbering::kRemoved) {
                    to[end++] = (entry & ~mask) | row;
                }
            }
            copy.slots.writable()[i] = make_slot(start, end - start);
            // The filtered rows are taken to have left at the same rate.
            copy.offered.writable()[i] =
                end - start == slots[i].size
                    ? offered[i]
                    : static_cast<uint32_t>(offered[i] * (end - start) / slots[i].size);
        }
    });
    return copy;
}

size_t Tables::bytes_of_first(size_t ntables) const {
    return bytes() / sizes.ntables * ntables;
}

void Tables::make_writable() {
    slots.writable();
    offered.writable();
    pool.writable();
}

void Tables::write(Writer& writer) const {
    writer.record(uint64_t{pool.size()});
    writer.array(slots.view());
    writer.array(offered.view());
    writer.array(pool.view());
}

Tables::Tables(Reader& reader, const Shape& shape, const Filter& filter, size_t rows)
    : sizes(shape), filter(filter) {
    const auto pool_size = reader.record<uint64_t>("tables");
    Reader::require(pool_size <= kMaxPool, "tables");
    slots = reader.buffer<Slot>(shape.buckets(), "tables");
    offered = reader.buffer<uint32_t>(shape.buckets(), "tables");
    pool = reader.buffer<uint32_t>(pool_size, "tables");
    // Runs that overlapped would corrupt each other at the next change.
    std::vector<uint64_t> used(pool_size / 64 + 1);
    const uint32_t mask = filter.row_mask();
    for (const Slot slot : slots.view()) {
        const size_t end = size_t{slot.start} + slot.size;
        Reader::require(end <= pool_size && slot.size <= rows, "tables");
        for (size_t at = slot.start; at < end; at += 64 - at % 64) {
            const size_t length = std::min(end - at, 64 - at % 64);
            const uint64_t bits = ~uint64_t{0} >> (64 - length) << (at % 64);
            Reader::require((used[at / 64] & bits) == 0, "tables");
            used[at / 64] |= bits;
        }
        bool known_rows = true;
        for (const uint32_t entry : pool.view().subspan(slot.start, slot.size)) {
            known_rows &= (entry & mask) < rows;
        }
        Reader::require(known_rows, "tables");
        live += slot.size;
    }
}

}  // namespace faiss_falconnpp::core
