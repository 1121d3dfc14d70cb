#include <arm_neon.h>

#include "faiss_falconnpp/simd/vector_kernels.h"

namespace faiss_falconnpp::simd {
namespace {

struct Neon {
    using Floats = float __attribute__((vector_size(16)));
    using Ints = int32_t __attribute__((vector_size(16)));
    using Unsigned = uint32_t __attribute__((vector_size(16)));
    using Words = uint16_t __attribute__((vector_size(16)));
    using Bytes = uint8_t __attribute__((vector_size(16)));

    static Bytes zip_low(Bytes a, Bytes b) {
        return Bytes(vzip1q_u8(uint8x16_t(a), uint8x16_t(b)));
    }
    static Bytes zip_high(Bytes a, Bytes b) {
        return Bytes(vzip2q_u8(uint8x16_t(a), uint8x16_t(b)));
    }
    static Bytes look_up(Bytes values, Bytes nibbles) {
        return Bytes(vqtbl1q_u8(uint8x16_t(values), uint8x16_t(nibbles)));
    }
    static Words fold_words(Words v) { return v; }
    static Unsigned multiply_pairs(Words words, const int8_t* bytes) {
        const auto narrow = int16x8_t(words);
        const int16x8_t wide = vmovl_s8(vld1_s8(bytes));
        const int32x4_t low = vmull_s16(vget_low_s16(narrow), vget_low_s16(wide));
        return Unsigned(vmlal_high_s16(low, narrow, wide));
    }
    static uint32_t add_lanes(Unsigned v) { return vaddvq_u32(uint32x4_t(v)); }
    static Floats to_floats(const int8_t* bytes) {
        uint32_t four = 0;
        __builtin_memcpy(&four, bytes, sizeof four);
        return Floats(
            vcvtq_f32_s32(vmovl_s16(vget_low_s16(vmovl_s8(vcreate_s8(four))))));
    }
    static uint64_t mask_at_least(Floats v, float floor) {
        return add_lanes(Unsigned(v >= floor) & Unsigned{1, 2, 4, 8});
    }
};

}  // namespace

constinit const Kernels kNeonKernels = VectorKernels<Neon>::table("ARM_NEON");

}  // namespace faiss_falconnpp::simd
