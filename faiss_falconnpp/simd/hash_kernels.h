#pragma once

#include "faiss_falconnpp/simd/kernels.h"
#include "faiss_falconnpp/simd/registers.h"

namespace faiss_falconnpp::simd {

/// From a sketch to its buckets, for 16 hash functions side by side.
template <class Isa>
class HashKernels {
  public:
    static void project(const int16_t* x, size_t width, const int8_t* signs,
                        size_t block, int16_t* out) {
        constexpr size_t kRadix = 8;
        for (size_t start = 0; start < block; start += kRadix) {
            for (size_t lane = 0; lane < kLanes; lane += kShortWidth) {
                const auto term = [=](size_t j) {
                    return static_cast<uint16_t>(x[j]) *
                           Wrapping(Isa::to_shorts(signs + j * kLanes + lane));
                };
                Wrapping v[kRadix];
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

    static void strongest(const int16_t* values, size_t nproj, const int32_t* below,
                          size_t count, int32_t* keys) {
        (count == 1   ? strongest_of<1>
         : count == 2 ? strongest_of<2>
         : count == 4 ? strongest_of<4>
         : count == 8 ? strongest_of<8>
                      : strongest_of<16>)(values, nproj, below, keys);
    }

    static void largest(const int16_t* values, size_t nproj, int16_t* magnitudes) {
        for (size_t lane = 0; lane < kLanes; lane += kShortWidth) {
            Shorts most = {};
#pragma GCC unroll 4
            for (size_t j = 0; j < nproj; ++j) {
                const Shorts size = Isa::abs(load<Shorts>(values + j * kLanes + lane));
                most = most > size ? most : size;
            }
            store(magnitudes + lane, most);
        }
    }

    static size_t find_strong(const int16_t* values, size_t nproj,
                              const int16_t* floors, uint16_t* positions) {
        constexpr size_t kSpan = 64;
        // Listing four whether or not there are so many spares a mispredicted branch.
        constexpr size_t kBlind = 4;
        const Shorts lane_floors[] = {load<Shorts>(floors),
                                      load<Shorts>(floors + kShortWidth % kLanes)};
        const size_t end = nproj * kLanes;
        uint16_t* next = positions;
        for (size_t first = 0; first < end; first += kSpan) {
            uint64_t weak = end - first < kSpan ? ~uint64_t{0} << (end - first) : 0;
#pragma GCC unroll 4
            for (size_t i = 0; i < kSpan; i += 2 * kShortWidth) {
                const int16_t* at = values + first + i;
                weak |= Isa::mask_of(
                            lane_floors[0] > Isa::abs(load<Shorts>(at)),
                            lane_floors[1] > Isa::abs(load<Shorts>(at + kShortWidth)))
                        << i;
            }
            uint64_t strong = ~weak;
            uint16_t* at = next;
            next += __builtin_popcountll(strong);
            do {
#pragma GCC unroll 4
                for (size_t i = 0; i < kBlind; ++i, strong &= strong - 1) {
                    *at++ = static_cast<uint16_t>(first + Isa::lowest_bit(strong));
                }
            } while (strong != 0);
        }
        return static_cast<size_t>(next - positions);
    }

    static size_t pair_vertices(const Pairing& shared, float* sums, uint32_t* buckets) {
        const Pairing pairing = shared;  // which no store can alias
        const auto places = counting<Ints>();
        size_t found = 0;
        for (size_t i = 0; i < pairing.first_count; ++i) {
            const int32_t first = pairing.firsts[i];
            const uint32_t table = first >> kVertexBits & (kLanes - 1);
            const uint32_t row = table * pairing.vertices + (first & kVertexMask);
            const uint32_t row_start = pairing.first_bucket + row * pairing.vertices;
            const int32_t* seconds = pairing.seconds[table];
            auto left = static_cast<int32_t>(pairing.second_counts[table]);
            for (; left > 0; left -= int32_t{kWidth}, seconds += kWidth) {
                const auto second = load<Ints>(seconds);
                const Ints sum =
                    (second >> kProjectionShift) + (first >> kProjectionShift);
                const uint32_t mask = Isa::mask_of(
                    (places < left) & (sum >= pairing.floor) & (sum < pairing.ceiling));
                const auto numbers = Ints(Unsigned(second & kVertexMask) + row_start);
                store(sums + found,
                      __builtin_convertvector(Isa::compress(sum, mask), Floats));
                store(buckets + found, Isa::compress(numbers, mask));
                found += static_cast<size_t>(__builtin_popcount(mask));
            }
        }
        return found;
    }

  private:
    using Floats = typename Isa::Floats;
    using Ints = typename Isa::Ints;
    using Unsigned = typename Isa::Unsigned;
    using Shorts = typename Isa::Shorts;
    using Wrapping = typename Isa::UnsignedShorts;

    static constexpr size_t kWidth = sizeof(Ints) / sizeof(int32_t);
    static constexpr size_t kShortWidth = sizeof(Shorts) / sizeof(int16_t);

    /// The stages of gaps `gap` up to Radix * gap, in one pass over memory.
    template <size_t Radix>
    static void butterfly_pass(int16_t* x, size_t size, size_t gap) {
        for (size_t start = 0; start < size; start += Radix * gap) {
            for (int16_t* at = x + start; at < x + start + gap; at += kShortWidth) {
                Wrapping v[Radix];
#pragma GCC unroll 16
                for (size_t i = 0; i < Radix; ++i) {
                    v[i] = load<Wrapping>(at + i * gap);
                }
                butterflies<Radix>(v);
#pragma GCC unroll 16
                for (size_t i = 0; i < Radix; ++i) {
                    store(at + i * gap, v[i]);
                }
            }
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
    static void strongest_of(const int16_t* values, size_t nproj, const int32_t* below,
                             int32_t* keys) {
        const Ints none = Ints{} + kNoKey;
        for (size_t lane = 0; lane < kLanes; lane += kWidth) {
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
                        const Ints value =
                            Isa::to_ints(values + (first + i) * kLanes + lane);
                        next[i] = (value < 0 ? -value : value) << kProjectionShift |
                                  index | Ints(Unsigned(value) >> 31);
                    }
                }
                if (below != nullptr) [[unlikely]] {
                    for (Ints& key : next) {
                        key |= key >= load<Ints>(below + lane);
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
};

}  // namespace faiss_falconnpp::simd
