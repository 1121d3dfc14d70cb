#pragma once

#include <span>
#include <vector>

#include "faiss_falconnpp/storage/row_store.h"

namespace faiss_falconnpp::core {

/// Squared distances within a small group of stored rows, from their 8-bit form. Links
/// are made by these under either metric. One a thread.
class PairDistances {
  public:
    /// Distances are in units of `length` squared: any length typical of the data.
    PairDistances(const RowStore& store, double length);

    void prefetch(uint32_t row) const;
    /// Sets the group.
    void load(std::span<const uint32_t> rows);

    /// Narrows it to these members, in this order.
    void keep(std::span<const uint32_t> members);

    // A distance is the same in either direction, and neither negative nor NaN.

    /// From one member to all. They last until the next call.
    const float* measure_from(size_t member);
    /// Between all members, row after row.
    const float* measure_all();

  private:
    int8_t* spare_row(size_t member);
    const int8_t* rounded_around_origin(uint32_t row, size_t member);

    /// For the distances from so many members.
    void make_room(size_t members);
    const float* finish(size_t first, size_t count);

    const RowStore& store;
    double inverse_length;
    size_t d;
    size_t width;  ///< shorter rows are padded with zeros, to fill a register
    std::vector<const int8_t*> starts;
    std::vector<float> steps;
    std::vector<float> squares;
    std::vector<float> wide_values;  ///< columns x members
    std::vector<int32_t> dots;
    std::vector<float> distances;
    std::vector<int8_t> spare_rows;
    std::vector<float> scratch;
    std::vector<const int8_t*> kept_starts;
};

}  // namespace faiss_falconnpp::core
