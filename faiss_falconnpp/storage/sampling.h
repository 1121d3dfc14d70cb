#pragma once

// Estimates from a sample of the rows. The same seed draws the same sample.

#include <cstdint>
#include <vector>

#include "faiss_falconnpp/storage/rows.h"

namespace faiss_falconnpp::core {

/// One random row from each of `count` equal stretches of [first, end), in random
/// order.
std::vector<size_t> draw_sample(size_t first, size_t end, size_t count, uint64_t seed);
/// How many are needed to learn where the rows lie.
size_t sample_size(const Rows& rows);
/// That many.
std::vector<size_t> draw_sample(const Rows& rows, uint64_t seed);

/// `measure(x)` for each row x of the sample.
template <class Measure>
std::vector<double> measure_each(const Rows& rows, const std::vector<size_t>& sample,
                                 Measure measure) {
    std::vector<float> scratch(rows.dimension());
    std::vector<double> values;
    values.reserve(sample.size());
    for (const size_t row : sample) {
        values.push_back(measure(rows.row(row, scratch.data())));
    }
    return values;
}

std::vector<double> squared_distances(const Rows& rows,
                                      const std::vector<size_t>& sample,
                                      const std::vector<float>& point);
std::vector<float> mean_of(const Rows& rows, const std::vector<size_t>& sample);

/// The mean of a sample of the rows, leaving out the few that would drag it far away.
std::vector<float> robust_center(const Rows& rows, uint64_t seed);

}  // namespace faiss_falconnpp::core
