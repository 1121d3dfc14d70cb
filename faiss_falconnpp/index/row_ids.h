#pragma once

#include <bit>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "faiss_falconnpp/index/row_chains.h"
#include "faiss_falconnpp/io/format.h"
#include "faiss_falconnpp/utils/random.h"

namespace faiss_falconnpp::core {

/// Which stored rows a search may see, and what the caller calls them.
///
/// A row keeps its number until a compaction; removing it only marks it dead. Its id is
/// its position among the live rows, as in IndexFlat, or one that the caller gave.
class RowIds {
  public:
    RowIds() = default;
    RowIds(Reader& reader, size_t rows, bool own);

    /// Dead rows count, those of an unfinished add do not.
    size_t rows() const { return count; }
    size_t live() const { return count - dead; }
    bool has_dead() const { return dead > 0; }
    bool are_own() const { return own_ids.size() > 0; }
    size_t bytes() const { return own_ids.bytes() + by_id.bytes(); }

    bool is_live(size_t row) const {
        return row < count && (dead_bits[row / 64] >> row % 64 & 1) == 0;
    }
    /// Copies the live ones of the rows that `values` hold under the mask, in order.
    /// Returns how many; `out` needs room for all.
    size_t copy_live(std::span<const uint32_t> values, uint32_t mask,
                     uint32_t* out) const {
        uint32_t* next = out;
        for (const uint32_t value : values) {
            *next = value & mask;
            next += is_live(value & mask) ? 1 : 0;
        }
        return static_cast<size_t>(next - out);
    }
    /// The number of live rows before this one.
    size_t position_of(size_t row) const;
    uint32_t row_at(size_t position) const;
    /// The same for rising positions, in place.
    void positions_to_rows(std::span<uint32_t> positions) const;
    int64_t id_of(size_t row) const {
        return are_own() ? own_ids[row] : static_cast<int64_t>(position_of(row));
    }
    /// Calls visit(row) for each live row with this id, newest first.
    template <class Visit>
    void find(int64_t id, const Visit& visit) const {
        if (are_own()) {
            by_id.find(tag_of(id), [&](uint32_t row) {
                if (own_ids[row] == id && is_live(row)) {
                    visit(row);
                }
                return true;
            });
        } else if (id >= 0 && static_cast<size_t>(id) < live()) {
            visit(row_at(static_cast<size_t>(id)));
        }
    }
    /// The newest row with this id. Throws std::invalid_argument if there is none.
    uint32_t row_of(int64_t id) const;

    bool has_room(size_t rows, bool own) const;
    /// A copy with room for so many rows, and more.
    RowIds enlarged(size_t rows, bool own) const;
    /// Needs room. `ids` is null for positions.
    void append(size_t n, const int64_t* ids) noexcept;
    /// The rows are live, distinct and rising.
    void remove(std::span<const uint32_t> rows) noexcept;

    Renumbering renumbering() const;
    RowIds compacted(const Renumbering& renumbering) const;
    void write(Writer& writer, const Renumbering& renumbering) const;

  private:
    static uint32_t tag_of(int64_t id) {
        return static_cast<uint32_t>(scramble(static_cast<uint64_t>(id)));
    }

    uint32_t row_in(size_t word, size_t position) const;

    size_t count = 0;
    size_t dead = 0;
    // All four have room for more rows than there are.
    std::vector<uint64_t> dead_bits;
    std::vector<uint32_t> dead_before;  ///< each word of dead_bits
    Buffer<int64_t> own_ids;            ///< empty where ids are positions
    RowChains by_id;
};

}  // namespace faiss_falconnpp::core
