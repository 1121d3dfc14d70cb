#pragma once

#include <cstddef>
#include <cstdint>

#include "faiss_falconnpp/Options.h"

namespace faiss_falconnpp::lsf {

/// The sizes of the tables, with nothing left to choose.
struct Shape {
    uint32_t ntables = 0;
    uint32_t nproj = 0;
    uint32_t iprobes = 0;
    uint32_t row_bits = 0;  ///< of a table entry; the rest hold its filter score

    /// Two functions, each with a bucket for both signs of every direction.
    size_t buckets_per_table() const { return size_t{4} * nproj * nproj; }
    size_t buckets() const { return ntables * buckets_per_table(); }
    size_t row_capacity() const { return size_t{1} << row_bits; }
    bool is_valid() const;
};

/// Throws std::invalid_argument, naming the option, if one is out of range.
void check_options(int64_t d, const Options& options);

/// Fills in what the options leave open, for so many rows.
Shape choose_shape(size_t rows, size_t d, const Options& options);

}  // namespace faiss_falconnpp::lsf
