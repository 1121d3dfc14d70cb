#pragma once

// Sums in double precision, in an order that compilers can vectorise. Each instruction
// set compiles its own copy of them.

#include <cstddef>

namespace faiss_falconnpp::simd {

template <class Term>
static inline double wide_sum(size_t n, Term term) {
    constexpr size_t kPartial = 16;
    double partial[kPartial] = {};
    const size_t whole = n / kPartial * kPartial;
    for (size_t i = 0; i < whole; i += kPartial) {
#pragma omp simd
        for (size_t j = 0; j < kPartial; ++j) {
            partial[j] += term(i + j);
        }
    }
    for (size_t i = whole; i < n; ++i) {
        partial[i - whole] += term(i);
    }
    for (size_t half = kPartial / 2; half > 0; half /= 2) {
        for (size_t j = 0; j < half; ++j) {
            partial[j] += partial[j + half];
        }
    }
    return partial[0];
}

static inline double wide_product(const float* a, const float* b, size_t d) {
    return wide_sum(d, [=](size_t i) { return double{a[i]} * b[i]; });
}

static inline double wide_squared_gap(const float* x, const float* center,
                                      double weight, size_t d) {
    return wide_sum(d, [=](size_t i) {
        const double gap = x[i] - weight * center[i];
        return gap * gap;
    });
}

static inline void scale_gap(const float* x, const float* center, double weight,
                             double scale, size_t d, float* out) {
#pragma omp simd
    for (size_t i = 0; i < d; ++i) {
        out[i] = static_cast<float>((x[i] - weight * center[i]) * scale);
    }
}

}  // namespace faiss_falconnpp::simd
