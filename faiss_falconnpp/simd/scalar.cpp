// The plain twins: they define what each kernel computes, rounding included.

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstring>
#include <functional>
#include <limits>

#include "faiss_falconnpp/simd/kernels.h"

namespace faiss_falconnpp::simd {
namespace {

template <class Term>
float sum_in_lanes(size_t d, Term term) {
    std::array<float, kLanes> sums{};
    size_t i = 0;
    for (; i + kLanes <= d; i += kLanes) {
        for (size_t lane = 0; lane < kLanes; ++lane) {
            sums[lane] += term(i + lane);
        }
    }
    for (; i < d; ++i) {
        sums[i % kLanes] += term(i);
    }
    for (size_t half = kLanes / 2; half > 0; half /= 2) {
        for (size_t lane = 0; lane < half; ++lane) {
            sums[lane] += sums[lane + half];
        }
    }
    return sums[0];
}

float inner_product(const float* a, const float* b, size_t d) {
    return sum_in_lanes(d, [=](size_t i) { return a[i] * b[i]; });
}

float squared_distance(const float* a, const float* b, size_t d) {
    return sum_in_lanes(d, [=](size_t i) { return (a[i] - b[i]) * (a[i] - b[i]); });
}

void dot_bytes(const int16_t* query, const int8_t* const* rows, size_t n, size_t d,
               int32_t* out) {
    for (size_t i = 0; i < n; ++i) {
        uint32_t sum = 0;
        for (size_t j = 0; j < d; ++j) {
            sum += static_cast<uint32_t>(query[j] * rows[i][j]);
        }
        out[i] = static_cast<int32_t>(sum);
    }
}

void butterflies(float* x, size_t size, size_t first_gap, size_t end_gap) {
    for (size_t gap = first_gap; gap < end_gap; gap *= 2) {
        for (size_t start = 0; start < size; start += 2 * gap) {
            for (size_t i = start; i < start + gap; ++i) {
                const float difference = x[i] - x[i + gap];
                x[i] += x[i + gap];
                x[i + gap] = difference;
            }
        }
    }
}

void hadamard_blocks(float* x, size_t size) {
    butterflies(x, size, 1, kHadamardBlock);
}

void project(const float* x, size_t width, const int8_t* signs, size_t block,
             float* out) {
    for (size_t j = 0; j < width; ++j) {
        float* folded = out + (j & (block - 1)) * kLanes;
        for (size_t lane = 0; lane < kLanes; ++lane) {
            const float term = x[j] * static_cast<float>(signs[j * kLanes + lane]);
            folded[lane] = j < block ? term : folded[lane] + term;
        }
    }
    butterflies(out, block * kLanes, kLanes, block * kLanes);
}

void strongest(const float* values, size_t nproj, int32_t index_mask,
               const int32_t* below, size_t count, int32_t* keys) {
    std::fill_n(keys, count * kLanes, kNoKey);
    for (size_t j = 0; j < nproj; ++j) {
        for (size_t lane = 0; lane < kLanes; ++lane) {
            const auto bits = std::bit_cast<int32_t>(values[j * kLanes + lane]);
            int32_t key = (bits & INT32_MAX & ~index_mask) |
                          static_cast<int32_t>(2 * j + (bits < 0 ? 1 : 0));
            if (key >= below[lane] || key < keys[(count - 1) * kLanes + lane]) {
                continue;
            }
            for (size_t rank = 0; rank < count; ++rank) {
                if (key > keys[rank * kLanes + lane]) {
                    std::swap(key, keys[rank * kLanes + lane]);
                }
            }
        }
    }
}

size_t find_strong(const float* values, size_t nproj, const float* floors,
                   uint16_t* positions) {
    size_t found = 0;
    for (size_t at = 0; at < nproj * kLanes; ++at) {
        if (std::abs(values[at]) >= floors[at % kLanes]) {
            positions[found++] = static_cast<uint16_t>(at);
        }
    }
    return found;
}

void bound_codes(const CodeQuery& query, const uint8_t* codes, const uint32_t* rows,
                 size_t n, float* bounds) {
    constexpr float kInfinity = std::numeric_limits<float>::infinity();
    const size_t size = query.lines * kCacheLine;
    for (size_t i = 0; i < n; ++i) {
        const uint8_t* code = codes + rows[i] * size;
        int32_t sum = 0;
        for (size_t byte = 0; byte < size; ++byte) {
            sum += query.lookup[lookup_offset(byte, 0) + (code[byte] & 15)];
            sum += query.lookup[lookup_offset(byte, 1) + (code[byte] >> 4)];
        }
        CodeFactors factors{};
        std::memcpy(&factors, code + size - sizeof factors, sizeof factors);
        const float bound =
            factors.scale * (query.gain * static_cast<float>(sum) + query.offset) +
            query.bias_weight * factors.bias;
        bounds[i] = bound < kInfinity ? bound : kInfinity;
    }
}

size_t keep_above(float floor, float* values, uint32_t* rows, size_t n) {
    size_t kept = 0;
    for (size_t i = 0; i < n; ++i) {
        if (values[i] >= floor) {
            values[kept] = values[i];
            rows[kept++] = rows[i];
        }
    }
    return kept;
}

void sort_short(uint32_t* values, size_t n) {
    std::sort(values, values + n, std::greater<>());
}

}  // namespace

const Kernels kScalarKernels = {
    "NONE",    inner_product, squared_distance, dot_bytes,  hadamard_blocks, project,
    strongest, find_strong,   bound_codes,      keep_above, sort_short};

}  // namespace faiss_falconnpp::simd
