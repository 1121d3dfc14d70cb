#pragma once

#include <array>
#include <cstdint>
#include <optional>

namespace faiss_falconnpp::core {

/// The gaps that moved runs have left in the tables' pool, by size. One bucket grows
/// out of a size as another grows into it, so most gaps are soon filled, while in
/// cache.
///
/// It needs no memory: a gap's first entry leads to the next gap of its size. Those
/// that are too long or too far for that stay until the pool is packed.
class FreeRuns {
  public:
    FreeRuns() { newest.fill(kNone); }

    void add(uint32_t* pool, size_t start, size_t size) noexcept {
        if (size > 0 && size < newest.size() && start < kNone) {
            pool[start] = newest[size];
            newest[size] = static_cast<uint32_t>(start);
        }
    }
    /// The start of a gap of just this size, which is then no longer free.
    std::optional<size_t> take(const uint32_t* pool, size_t size) noexcept {
        if (size >= newest.size() || newest[size] == kNone) {
            return {};
        }
        const uint32_t start = newest[size];
        newest[size] = pool[start];
        return start;
    }

  private:
    static constexpr uint32_t kNone = UINT32_MAX;

    std::array<uint32_t, 256> newest{};
};

}  // namespace faiss_falconnpp::core
