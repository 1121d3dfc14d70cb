#pragma once

// The kernels' logic, written once on the compiler's vector types. `Isa` gives the
// register types and the few operations that have no portable spelling.

#include "faiss_falconnpp/simd/code_kernel.h"
#include "faiss_falconnpp/simd/kernels.h"
#include "faiss_falconnpp/simd/registers.h"

namespace faiss_falconnpp::simd {

template <class Isa>
class VectorKernels {
  public:
    static constexpr Kernels table(const char* name) noexcept {
        return {name,       inner_product,   squared_distance,
                dot_bytes,  hadamard_blocks, project,
                strongest,  find_strong,     CodeKernel<Isa>::bound_codes,
                keep_above, sort_short};
    }

  private:
    using Floats = typename Isa::Floats;
    using Ints = typename Isa::Ints;
    using Words = typename Isa::Words;
    using Bytes = typename Isa::Bytes;

    static constexpr size_t kBytes = sizeof(Bytes);
    static constexpr size_t kWidth = kBytes / sizeof(float);

    template <class Term>
    static float sum_in_lanes(const float* a, const float* b, size_t d, Term term) {
        Floats partial[kLanes / kWidth] = {};
        size_t i = 0;
        for (; i + kLanes <= d; i += kLanes) {
            for (size_t part = 0; part < kLanes / kWidth; ++part) {
                const size_t at = i + part * kWidth;
                partial[part] += term(load<Floats>(a + at), load<Floats>(b + at));
            }
        }
        float sums[kLanes];
        __builtin_memcpy(sums, partial, sizeof sums);
        for (; i < d; ++i) {
            sums[i % kLanes] += term(a[i], b[i]);
        }
        for (size_t half = kLanes / 2; half > 0; half /= 2) {
            for (size_t lane = 0; lane < half; ++lane) {
                sums[lane] += sums[lane + half];
            }
        }
        return sums[0];
    }

    static float inner_product(const float* a, const float* b, size_t d) {
        return sum_in_lanes(a, b, d, [](auto x, auto y) { return x * y; });
    }

    static float squared_distance(const float* a, const float* b, size_t d) {
        return sum_in_lanes(a, b, d, [](auto x, auto y) { return (x - y) * (x - y); });
    }

    static void dot_bytes(const int16_t* query, const int8_t* const* rows, size_t n,
                          size_t d, int32_t* out) {
        constexpr size_t kRows = 4;
        constexpr size_t kStep = kBytes / sizeof(int16_t);
        const size_t whole = d / kStep * kStep;
        for (size_t first = 0; first < n; first += kRows) {
            const int8_t* row[kRows];
            for (size_t r = 0; r < kRows; ++r) {
                row[r] = rows[at_most(first + r, n - 1)];
            }
            typename Isa::Unsigned sums[kRows] = {};
            for (size_t j = 0; j < whole; j += kStep) {
                const auto words = load<Words>(query + j);
                for (size_t r = 0; r < kRows; ++r) {
                    sums[r] += Isa::multiply_pairs(words, row[r] + j);
                }
            }
            for (size_t r = 0; r < kRows; ++r) {
                uint32_t sum = Isa::add_lanes(sums[r]);
                for (size_t j = whole; j < d; ++j) {
                    sum += static_cast<uint32_t>(query[j] * row[r][j]);
                }
                out[at_most(first + r, n - 1)] = static_cast<int32_t>(sum);
            }
        }
    }

    /// The Hadamard transform across `Count` registers.
    template <size_t Count>
    [[gnu::always_inline]] static void butterflies(Floats* v) {
#pragma GCC unroll 4
        for (size_t gap = 1; gap < Count; gap *= 2) {
#pragma GCC unroll 16
            for (size_t i = 0; i < Count; ++i) {
                if ((i & gap) == 0) {
                    const Floats difference = v[i] - v[i + gap];
                    v[i] += v[i + gap];
                    v[i + gap] = difference;
                }
            }
        }
    }

    /// The Hadamard transform within one register.
    [[gnu::always_inline]] static Floats butterflies_within(Floats v) {
#pragma GCC unroll 4
        for (size_t gap = 1; gap < kWidth; gap *= 2) {
            Ints partner = {};
            Floats sign = {};
#pragma GCC unroll 16
            for (size_t i = 0; i < kWidth; ++i) {
                partner[i] = static_cast<int32_t>(i ^ gap);
                sign[i] = (i & gap) != 0 ? -1.0F : 1.0F;
            }
#ifdef __clang__
            v = __builtin_shufflevector(v, partner) + v * sign;
#else
            v = __builtin_shuffle(v, partner) + v * sign;
#endif
        }
        return v;
    }

    static void hadamard_blocks(float* x, size_t size) {
        constexpr size_t kCount = kHadamardBlock / kWidth;
        for (float* block = x; block < x + size; block += kHadamardBlock) {
            Floats v[kCount];
            for (size_t i = 0; i < kCount; ++i) {
                v[i] = butterflies_within(load<Floats>(block + i * kWidth));
            }
            butterflies<kCount>(v);
            for (size_t i = 0; i < kCount; ++i) {
                store(block + i * kWidth, v[i]);
            }
        }
    }

    /// The stages of gaps `gap` up to Radix * gap, in one pass over memory.
    template <size_t Radix>
    static void butterfly_pass(float* x, size_t size, size_t gap) {
        for (size_t start = 0; start < size; start += Radix * gap) {
            for (float* at = x + start; at < x + start + gap; at += kWidth) {
                Floats v[Radix];
#pragma GCC unroll 16
                for (size_t i = 0; i < Radix; ++i) {
                    v[i] = load<Floats>(at + i * gap);
                }
                butterflies<Radix>(v);
#pragma GCC unroll 16
                for (size_t i = 0; i < Radix; ++i) {
                    store(at + i * gap, v[i]);
                }
            }
        }
    }

    static void project(const float* x, size_t width, const int8_t* signs, size_t block,
                        float* out) {
        constexpr size_t kRadix = 8;
        for (size_t start = 0; start < block; start += kRadix) {
            for (size_t lane = 0; lane < kLanes; lane += kWidth) {
                const auto term = [=](size_t j) {
                    return x[j] * Isa::to_floats(signs + j * kLanes + lane);
                };
                Floats v[kRadix];
                for (size_t i = 0; i < kRadix; ++i) {
                    v[i] = term(start + i);
                }
                for (size_t fold = start + block; fold < width; fold += block) {
                    for (size_t i = 0; i < kRadix; ++i) {
                        v[i] += term(fold + i);
                    }
                }
                butterflies<kRadix>(v);
                for (size_t i = 0; i < kRadix; ++i) {
                    store(out + (start + i) * kLanes + lane, v[i]);
                }
            }
        }
        const size_t size = block * kLanes;
        for (size_t gap = kRadix * kLanes; gap < size;) {
            const size_t radix = size / gap == 16 ? 16 : at_most(size / gap, 8);
            (radix == 16  ? butterfly_pass<16>
             : radix == 8 ? butterfly_pass<8>
             : radix == 4 ? butterfly_pass<4>
                          : butterfly_pass<2>)(out, size, gap);
            gap *= radix;
        }
    }

    /// One layer of a bitonic network: orders each register with its partner.
    template <size_t Count, size_t Partner>
    [[gnu::always_inline]] static void order_pairs(Ints* v) {
#pragma GCC unroll 16
        for (size_t i = 0; i < Count; ++i) {
            if (i < (i ^ Partner)) {
                const Ints a = v[i];
                const Ints b = v[i ^ Partner];
                v[i] = a > b ? a : b;
                v[i ^ Partner] = a > b ? b : a;
            }
        }
    }

    template <size_t Count, size_t Gap>
    [[gnu::always_inline]] static void merge_bitonic(Ints* v) {
        if constexpr (Gap > 0) {
            order_pairs<Count, Gap>(v);
            merge_bitonic<Count, Gap / 2>(v);
        }
    }

    template <size_t Count, size_t Run = Count>
    [[gnu::always_inline]] static void sort_falling(Ints* v) {
        if constexpr (Run > 1) {
            sort_falling<Count, Run / 2>(v);
            order_pairs<Count, Run - 1>(v);
            merge_bitonic<Count, Run / 4>(v);
        }
    }

    template <size_t Count>
    static void strongest_of(const float* values, size_t nproj, int32_t index_mask,
                             const int32_t* below, int32_t* keys) {
        const Ints none = Ints{} + kNoKey;
        const Ints magnitude = Ints{} + (INT32_MAX & ~index_mask);
        for (size_t lane = 0; lane < kLanes; lane += kWidth) {
            const auto ceiling = load<Ints>(below + lane);
            Ints index = {};
            Ints best[Count];
            for (Ints& key : best) {
                key = none;
            }
            for (size_t first = 0; first < nproj; first += Count) {
                Ints next[Count];
#pragma GCC unroll 16
                for (size_t i = 0; i < Count; ++i, index += 2) {
                    next[i] = none;
                    if (first + i < nproj) [[likely]] {
                        const auto bits =
                            load<Ints>(values + (first + i) * kLanes + lane);
                        const Ints key = (bits & magnitude) | (index - (bits >> 31));
                        next[i] = key | (key >= ceiling);
                    }
                }
                sort_falling<Count>(next);
#pragma GCC unroll 16
                for (size_t i = 0; i < Count; ++i) {
                    const Ints rival = next[Count - 1 - i];
                    best[i] = best[i] > rival ? best[i] : rival;
                }
                merge_bitonic<Count, Count / 2>(best);
            }
            for (size_t i = 0; i < Count; ++i) {
                store(keys + i * kLanes + lane, best[i]);
            }
        }
    }

    static void strongest(const float* values, size_t nproj, int32_t index_mask,
                          const int32_t* below, size_t count, int32_t* keys) {
        (count == 1   ? strongest_of<1>
         : count == 2 ? strongest_of<2>
         : count == 4 ? strongest_of<4>
         : count == 8 ? strongest_of<8>
                      : strongest_of<16>)(values, nproj, index_mask, below, keys);
    }

    static size_t find_strong(const float* values, size_t nproj, const float* floors,
                              uint16_t* positions) {
        constexpr size_t kSpan = 64;
        size_t found = 0;
        for (size_t first = 0; first < nproj * kLanes; first += kSpan) {
            uint64_t passing = 0;
#pragma GCC unroll 16
            for (size_t i = 0; i < kSpan; i += kWidth) {
                if (first + i / kLanes * kLanes < nproj * kLanes) [[likely]] {
                    const auto size =
                        Floats(load<Ints>(values + first + i) & INT32_MAX);
                    passing |=
                        Isa::mask_at_least(size, load<Floats>(floors + i % kLanes))
                        << i;
                }
            }
            for (; passing != 0; passing &= passing - 1) {
                positions[found++] =
                    static_cast<uint16_t>(first + __builtin_ctzll(passing));
            }
        }
        return found;
    }

    static size_t keep_above(float floor, float* values, uint32_t* rows, size_t n) {
        constexpr size_t kSpan = 64;
        size_t kept = 0;
        for (size_t first = 0; first < n; first += kSpan) {
            const size_t span = at_most(n - first, kSpan);
            uint64_t passing = 0;
            size_t i = 0;
            for (; i + kWidth <= span; i += kWidth) {
                passing |= Isa::mask_at_least(load<Floats>(values + first + i),
                                              Floats{} + floor)
                           << i;
            }
            for (; i < span; ++i) {
                passing |= static_cast<uint64_t>(values[first + i] >= floor) << i;
            }
            for (; passing != 0; passing &= passing - 1) {
                const size_t at = first + static_cast<size_t>(__builtin_ctzll(passing));
                values[kept] = values[at];
                rows[kept++] = rows[at];
            }
        }
        return kept;
    }

    /// A value's place is the number of larger ones: counting them needs no branch.
    static void sort_short(uint32_t* values, size_t n) {
        constexpr uint32_t kSignFlip = 0x80000000U;
        constexpr size_t kParts = kLanes / kWidth;
        uint32_t keys[kMaxShortSort] = {};
        for (size_t i = 0; i < n; ++i) {
            keys[i] = values[i] ^ kSignFlip;
        }
        int32_t places[kMaxShortSort];
        for (size_t first = 0; first < n; first += kLanes) {
            Ints larger[kParts] = {};
            for (size_t j = 0; j < n; ++j) {
                for (size_t part = 0; part < kParts; ++part) {
                    larger[part] -= load<Ints>(keys + first + part * kWidth) <
                                    static_cast<int32_t>(keys[j]);
                }
            }
            __builtin_memcpy(places + first, larger, sizeof larger);
        }
        for (size_t i = 0; i < n; ++i) {
            values[places[i]] = keys[i] ^ kSignFlip;
        }
    }
};

}  // namespace faiss_falconnpp::simd
