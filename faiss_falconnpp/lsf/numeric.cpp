#include "faiss_falconnpp/lsf/numeric.h"

#include <algorithm>
#include <bit>
#include <cmath>

namespace faiss_falconnpp::lsf {
namespace {

/// Magnitudes order as their bits do, and an integer maximum vectorises.
float largest_magnitude(const float* x, size_t n) {
    int32_t largest = 0;
    for (size_t i = 0; i < n; ++i) {
        largest = std::max(largest, std::bit_cast<int32_t>(x[i]) & INT32_MAX);
    }
    return std::bit_cast<float>(largest);
}

}  // namespace

double dot(const float* a, const float* b, size_t d) {
    return sum_of<double>(d, [=](size_t i) { return double{a[i]} * b[i]; });
}

double squared_distance(const float* a, const float* b, size_t d) {
    return sum_of<double>(d, [=](size_t i) {
        const double gap = double{a[i]} - b[i];
        return gap * gap;
    });
}

double direction(const float* x, const float* center, double weight, size_t d,
                 float* out) {
    const auto gap = [=](size_t i) { return x[i] - weight * center[i]; };
    const double length =
        std::sqrt(sum_of<double>(d, [=](size_t i) { return gap(i) * gap(i); }));
    const double inverse = length > 0 ? 1 / length : 0;
    for (size_t i = 0; i < d; ++i) {
        out[i] = static_cast<float>(gap(i) * inverse);
    }
    return length;
}

float to_bytes(const float* x, size_t d, int8_t* out) {
    const float step = largest_magnitude(x, d) / INT8_MAX;
    const float inverse = std::isnormal(step) ? 1 / step : 0;
    for (size_t i = 0; i < d; ++i) {
        out[i] = static_cast<int8_t>(round_to_int(x[i] * inverse));
    }
    return step;
}

void to_words(const float* direction, size_t d, int16_t* out) {
    for (size_t i = 0; i < d; ++i) {
        out[i] = static_cast<int16_t>(round_to_int(direction[i] * kWordScale));
    }
}

bool all_finite(const float* x, size_t n) {
    return std::isfinite(largest_magnitude(x, n));
}

double normal_deviate(double probability) {
    // Abramowitz and Stegun 26.2.22: within 0.003.
    const double t = std::sqrt(-2 * std::log(probability));
    return t - (2.30753 + 0.27061 * t) / (1 + 0.99229 * t + 0.04481 * t * t);
}

}  // namespace faiss_falconnpp::lsf
