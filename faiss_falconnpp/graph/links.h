#pragma once

#include <cstdint>
#include <span>

#include "faiss_falconnpp/io/format.h"
#include "faiss_falconnpp/utils/buffer.h"
#include "faiss_falconnpp/utils/renumbering.h"

namespace faiss_falconnpp::core {

/// The neighbour graph that a query walks: `degree` row numbers for each row. A row's
/// own number fills its free places, so that a walk needs no branch for them.
class Links {
  public:
    /// A new target for one of a row's places.
    struct Change {
        uint32_t row;
        uint32_t place;
        uint32_t target;
    };

    explicit Links(size_t degree) : places(degree) {}
    Links(Reader& reader, size_t degree, size_t rows);

    size_t degree() const { return places; }
    /// A row chooses at most so many; the rest are for rows that chose it.
    size_t own_places() const { return places - places / 4; }
    size_t size() const { return targets.size() / places; }
    size_t bytes() const { return targets.bytes(); }

    std::span<const uint32_t> of(size_t row) const {
        return {targets.data() + row * places, places};
    }
    void prefetch(size_t row) const {
        constexpr size_t kPerLine = 16;
        for (size_t i = 0; i < places; i += kPerLine) {
            __builtin_prefetch(targets.data() + row * places + i);
        }
    }
    /// Takes at most `degree` rows. Threads may set different rows.
    void set(size_t row, std::span<const uint32_t> linked) noexcept;

    void apply(Change change) noexcept {
        targets.writable()[change.row * places + change.place] = change.target;
    }
    /// Puts `target` in place of `old`, unless `row` links to it already.
    void replace(uint32_t row, uint32_t old, uint32_t target) noexcept;

    /// New rows must be set before they are read.
    void resize(size_t rows) { targets.resize(rows * places); }
    void truncate(size_t rows) noexcept { targets.truncate(rows * places); }
    void make_writable() { targets.writable(); }
    Links compacted(const Renumbering& renumbering) const;

    void write(Writer& writer) const { writer.array(targets.view()); }

  private:
    size_t places;
    Buffer<uint32_t> targets;
};

}  // namespace faiss_falconnpp::core
