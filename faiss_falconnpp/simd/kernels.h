#pragma once

#include <cstddef>
#include <cstdint>

namespace faiss_falconnpp::simd {

inline constexpr size_t kCacheLine = 64;
/// Hash functions that are evaluated side by side; float sums use as many partial sums.
inline constexpr size_t kLanes = 16;
inline constexpr size_t kHadamardBlock = 64;
/// The most keys that one call of `strongest` returns for a lane.
inline constexpr size_t kMaxStrongest = 16;
inline constexpr size_t kMaxShortSort = 64;
/// 16 lookups must add up in one byte.
inline constexpr int kMaxLookupValue = 15;
/// Below every real key.
inline constexpr int32_t kNoKey = -1;

/// The last bytes of a code, after its sign bits.
struct CodeFactors {
    float scale;
    float bias;
};

/// A query as `bound_codes` needs it. A code whose nibbles look up to `sum` gets
/// scale * (gain * sum + offset) + bias_weight * bias.
struct CodeQuery {
    const uint8_t* lookup;  ///< 16 values for each nibble, placed by lookup_offset
    size_t lines;           ///< cache lines a code
    float gain;
    float offset;
    float bias_weight;
};

/// Where the 16 values for the low (0) or high (1) nibble of a code's byte start.
/// Bytes that lie 16 apart share a register, so their values stand side by side.
constexpr size_t lookup_offset(size_t byte, size_t nibble) {
    const size_t line = byte / kCacheLine;
    return ((line * 16 + byte % 16) * 2 + nibble) * kCacheLine +
           byte % kCacheLine / 16 * 16;
}

/// The hot loops. Every instruction set gives the same bits as the scalar twin.
struct Kernels {
    const char* name;

    float (*inner_product)(const float* a, const float* b, size_t d);
    float (*squared_distance)(const float* a, const float* b, size_t d);

    /// out[i] = query . rows[i], modulo 2^32.
    void (*dot_bytes)(const int16_t* query, const int8_t* const* rows, size_t n,
                      size_t d, int32_t* out);

    /// Unnormalised Hadamard transform of each block of 64, in place.
    void (*hadamard_blocks)(float* x, size_t size);

    /// For each lane: multiplies x by signs[width][lane], folds it to `block` values
    /// (a power of two from 64 that divides width) and takes their Hadamard transform.
    void (*project)(const float* x, size_t width, const int8_t* signs, size_t block,
                    float* out);

    /// For each lane: the `count` (a power of two) largest keys under below[lane], in
    /// falling order, as keys[count][lane]. The key of values[j][lane] is its
    /// magnitude's bits, with those in `index_mask` replaced by 2 j + sign bit.
    void (*strongest)(const float* values, size_t nproj, int32_t index_mask,
                      const int32_t* below, size_t count, int32_t* keys);

    /// Lists, rising, the positions j * kLanes + lane of the values[j][lane] whose
    /// magnitude reaches floors[lane]; returns how many.
    size_t (*find_strong)(const float* values, size_t nproj, const float* floors,
                          uint16_t* positions);

    /// Scores the codes of `rows`. NaN comes out as +infinity.
    void (*bound_codes)(const CodeQuery& query, const uint8_t* codes,
                        const uint32_t* rows, size_t n, float* bounds);

    /// Keeps the pairs whose value reaches `floor`, in order; returns how many.
    size_t (*keep_above)(float floor, float* values, uint32_t* rows, size_t n);

    /// Sorts at most kMaxShortSort distinct values into falling order.
    void (*sort_short)(uint32_t* values, size_t n);
};

extern const Kernels kScalarKernels;
extern const Kernels kAvx2Kernels;
extern const Kernels kAvx512Kernels;
extern const Kernels kNeonKernels;

/// The best that this CPU runs, but no higher than the FAISS_SIMD_LEVEL `ceiling`.
const Kernels& choose_kernels(const char* ceiling);

/// The choice for this process.
const Kernels& kernels();

}  // namespace faiss_falconnpp::simd
