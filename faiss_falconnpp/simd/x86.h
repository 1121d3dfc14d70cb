#pragma once

// The 256-bit operations that AVX2 and AVX-512 share. Include the intrinsics first.

#include "faiss_falconnpp/simd/registers.h"

namespace faiss_falconnpp::simd {

/// `Isa` only gives each instruction set a copy of its own.
template <class Isa>
struct X86 {
    // One for each hash function of a group.
    using Shorts = int16_t __attribute__((vector_size(32)));
    using UnsignedShorts = uint16_t __attribute__((vector_size(32)));

    static Shorts to_shorts(const int8_t* bytes) {
        return Shorts(_mm256_cvtepi8_epi16(load<__m128i>(bytes)));
    }
    static Shorts abs(Shorts v) { return Shorts(_mm256_abs_epi16(__m256i(v))); }
    static uint64_t mask_of(Shorts first, Shorts second) {
        const __m256i packed = _mm256_packs_epi16(__m256i(first), __m256i(second));
        return static_cast<uint32_t>(
            _mm256_movemask_epi8(_mm256_permute4x64_epi64(packed, 0xD8)));
    }
    /// The sum of each register's lanes.
    static __m128i add_lanes(__m256i a, __m256i b, __m256i c, __m256i d) {
        const __m256i halves =
            _mm256_hadd_epi32(_mm256_hadd_epi32(a, b), _mm256_hadd_epi32(c, d));
        return _mm_add_epi32(_mm256_castsi256_si128(halves),
                             _mm256_extracti128_si256(halves, 1));
    }

  private:
    X86() = default;
    friend Isa;
};

}  // namespace faiss_falconnpp::simd
