#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "faiss_falconnpp/io/format.h"
#include "faiss_falconnpp/lsf/filter.h"
#include "faiss_falconnpp/lsf/free_runs.h"
#include "faiss_falconnpp/lsf/pending_entries.h"
#include "faiss_falconnpp/simd/kernels.h"
#include "faiss_falconnpp/utils/renumbering.h"
#include "faiss_falconnpp/utils/workers.h"

namespace faiss_falconnpp::core {

/// The L hash tables, which TableBuilder fills and queries read. Each bucket is a
/// falling run of entries in one pool. A run that must grow moves to a gap that another
/// has left, or else to the pool's end.
class Tables {
  public:
    /// Where a bucket's run lies.
    struct Slot {
        uint64_t start : 35;
        uint64_t size : 29;
    };

    /// What pending entries will do to one table. Making it can fail; applying it
    /// cannot.
    struct Plan {
        Buffer<BucketChange> changes;
        Buffer<uint32_t> entries;  ///< as offered to each in turn, the taken first
        size_t moved = 0;          ///< pool entries that the grown runs need
        size_t grown = 0;          ///< how many more entries the table will hold
        size_t applied = 0;        ///< of the changes
        size_t applied_entries = 0;
    };

    Tables(const Shape& shape, const Filter& filter, Workers& workers);
    Tables(Reader& reader, const Shape& shape, const Filter& filter, size_t rows);

    const Shape& shape() const { return sizes; }
    const Filter& entry_filter() const { return filter; }
    uint32_t row_of(uint32_t entry) const { return entry & filter.row_mask(); }
    size_t entries() const { return live; }
    size_t bytes() const { return slots.bytes() + offered.bytes() + pool.bytes(); }

    /// Buckets are numbered through all tables.
    std::span<const uint32_t> bucket(size_t number) const {
        return entries_of(slots[number]);
    }
    std::span<const uint32_t> entries_of(Slot slot) const {
        return {pool.data() + slot.start, slot.size};
    }
    void prefetch(Slot slot) const {
        // GCC drops the calls of a function that does nothing but prefetch.
        asm volatile("");
        const size_t last = std::max<size_t>(slot.size, kGatherSlack) - 1;
        for (const size_t at : {size_t{0}, std::min<size_t>(last, 16), last}) {
            __builtin_prefetch(
                pool.data() + std::min<size_t>(slot.start + at, pool.size()), 0,
                simd::kReadOnce);
        }
    }
    /// Finds the buckets that are not empty, each cut to its `most` best entries.
    void locate(std::span<const uint32_t> buckets, size_t most,
                std::vector<Slot>& found) const;
    /// Copies out the rows of located buckets. `rows` needs kGatherSlack to spare.
    void gather(std::span<const Slot> found, uint32_t* rows) const;
    static constexpr size_t kGatherSlack = 20;

    Plan plan(size_t table, std::span<const PendingEntry> pending,
              EntrySorter& sorter) const;
    /// Applies plans, each for another table that is still empty.
    void fill(std::span<const Plan> plans, Workers& workers);
    /// Makes room for plans, each for another table, that `apply_some` will apply.
    void reserve(std::span<const Plan> plans);
    /// Applies a plan to at most so many more buckets. Returns whether that was all.
    bool apply_some(Plan& plan, size_t buckets) noexcept;

    /// Whether so many gaps are left unfilled that a packed copy is due.
    bool has_many_gaps() const;
    /// A copy of the first `ntables` without gaps, and without the removed rows if a
    /// renumbering is given.
    Tables packed(size_t ntables, const Renumbering* renumbering,
                  Workers& workers) const;
    size_t bytes_of_first(size_t ntables) const;

    void make_writable();

    void write(Writer& writer) const;

  private:
    void plan_bucket(std::span<uint32_t> arrived, BucketChange& change) const;
    Tables(const Shape& shape, const Filter& filter);

    Shape sizes;
    Filter filter;
    size_t live = 0;
    Buffer<Slot> slots;
    Buffer<uint32_t> offered;  ///< the paper's B: a bucket's size without the filter
    Buffer<uint32_t> pool;
    FreeRuns gaps;
};

}  // namespace faiss_falconnpp::core
