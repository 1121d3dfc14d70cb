// Each kernel against its scalar twin, bit for bit. Arrays have no room to spare, so
// that AddressSanitizer sees a kernel that reaches past one.

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <limits>

#include "check.h"
#include "faiss_falconnpp/lsf/limits.h"
#include "faiss_falconnpp/lsf/numeric.h"
#include "faiss_falconnpp/simd/kernels.h"
#include "support.h"

namespace faiss_falconnpp::simd {
extern const Kernels kEmulatedAvx512Kernels;
}

namespace faiss_falconnpp::tests {
namespace {

using simd::Kernels;
using simd::kLanes;

constexpr float kInfinite = std::numeric_limits<float>::infinity();
constexpr size_t kLengths[] = {0,  1,  2,  3,  4,  7,  8,  9,   15,  16,  17,
                               31, 32, 33, 47, 63, 64, 65, 100, 129, 1000};

std::vector<const Kernels*> vector_kernels() {
    std::vector<const Kernels*> sets = {&simd::choose_kernels("AVX2")};
    if (const Kernels* best = &simd::choose_kernels(nullptr); best != sets[0]) {
        sets.push_back(best);
    }
#ifdef FALCONNPP_TEST_EMULATED_AVX512
    sets.push_back(&simd::kEmulatedAvx512Kernels);
#endif
    return sets;
}

/// `run` takes a set of kernels and returns an array.
template <class Run>
void check_twins(size_t size, const Run& run) {
    const auto expected = run(simd::kScalarKernels);
    for (const Kernels* kernels : vector_kernels()) {
        current_case = kernels->name + (", size " + std::to_string(size));
        const auto found = run(*kernels);
        CHECK(found.size() == expected.size());
        CHECK(found.empty() || std::memcmp(found.data(), expected.data(),
                                           found.size() * sizeof found[0]) == 0);
    }
}

template <class T>
std::vector<T> random_bits(size_t n, uint64_t seed) {
    lsf::Random random(seed, lsf::Random::Stream::Sample);
    std::vector<T> values(n);
    for (T& value : values) {
        value = static_cast<T>(random.next());
    }
    return values;
}

TEST(kernel_choice_follows_faiss_simd_level) {
    const auto chosen = [](const char* level) -> std::string {
        return simd::choose_kernels(level).name;
    };
    CHECK(chosen("NONE") == "NONE");
#ifdef __x86_64__
    CHECK(chosen("AVX2") == (__builtin_cpu_supports("avx2") ? "AVX2" : "NONE"));
    CHECK(chosen(nullptr) ==
          (__builtin_cpu_supports("avx512bw") ? "AVX512" : chosen("AVX2")));
    CHECK(chosen("AVX512") == chosen(nullptr));
    CHECK(chosen("AVX512_SPR") == chosen(nullptr));
#elif defined(__aarch64__)
    for (const char* level :
         {"ARM_NEON", "ARM_SVE", static_cast<const char*>(nullptr)}) {
        CHECK(chosen(level) == "ARM_NEON");
    }
#endif
    for (const Kernels* kernels : vector_kernels()) {
        std::printf("     testing %s\n", kernels->name);
    }
}

TEST(kernel_float_sums) {
    for (const size_t d : kLengths) {
        for (const float scale : {1.0F, 1e-22F, 1e17F}) {
            Floats a = random_rows(1, d, 1);
            Floats b = random_rows(1, d, 2);
            for (size_t i = 0; i < d; ++i) {
                a[i] *= scale;
                b[i] *= scale;
            }
            const auto sums = [&](const Kernels& kernels) {
                return Floats{kernels.inner_product(a.data(), b.data(), d),
                              kernels.squared_distance(a.data(), b.data(), d)};
            };
            check_twins(d, sums);
            const Floats found = sums(simd::kScalarKernels);
            const double l2 = true_distance(Metric::L2, a.data(), b.data(), d);
            const double ip =
                true_distance(Metric::InnerProduct, a.data(), b.data(), d);
            CHECK(std::abs(found[0] - ip) <= 1e-5 * l2 + 1e-41);
            CHECK(std::abs(found[1] - l2) <= 1e-5 * l2 + 1e-41);
        }
    }
}

TEST(kernel_dot_bytes) {
    for (const size_t d : kLengths) {
        for (size_t n = 0; n < 10; ++n) {
            auto query = random_bits<int16_t>(d, n);
            std::vector<std::vector<int8_t>> rows;
            std::vector<const int8_t*> starts;
            for (size_t i = 0; i < n; ++i) {
                starts.push_back(rows.emplace_back(random_bits<int8_t>(d, i)).data());
            }
            if (n == 9) {  // the sums wrap
                std::fill(query.begin(), query.end(), INT16_MIN);
                std::fill(rows[0].begin(), rows[0].end(), INT8_MIN);
            }
            check_twins(d, [&](const Kernels& kernels) {
                std::vector<int32_t> dots(n);
                kernels.dot_bytes(query.data(), starts.data(), n, d, dots.data());
                return dots;
            });
        }
    }
}

TEST(kernel_hadamard_blocks) {
    for (const size_t size : {64, 128, 448}) {
        const Floats x = random_rows(1, size, size);
        const auto transform = [&](const Kernels& kernels) {
            Floats y = x;
            kernels.hadamard_blocks(y.data(), size);
            return y;
        };
        check_twins(size, transform);
        const Floats y = transform(simd::kScalarKernels);
        for (size_t i = 0; i < size; ++i) {
            double sum = 0;
            for (size_t j = 0; j < 64; ++j) {
                sum += (std::popcount(i & j) % 2 == 0 ? 1 : -1) * x[i / 64 * 64 + j];
            }
            CHECK(std::abs(y[i] - sum) < 1e-4);
        }
    }
}

TEST(kernel_project) {
    for (size_t block = 64; block <= lsf::kMaxProjections; block *= 2) {
        for (const size_t width : {block, 3 * block}) {
            auto signs = random_bits<int8_t>(width * kLanes, width);
            for (int8_t& sign : signs) {
                sign = sign < 0 ? -1 : 1;
            }
            // The signs of zeros choose a zero row's buckets.
            for (const Floats& x : {random_rows(1, width, 1), Floats(width)}) {
                check_twins(width, [&](const Kernels& kernels) {
                    Floats out(block * kLanes);
                    kernels.project(x.data(), width, signs.data(), block, out.data());
                    return out;
                });
            }
        }
    }
}

TEST(kernel_strongest) {
    for (const size_t nproj : {1, 2, 5, 16, 17, 64, 100, 2048}) {
        const auto mask = static_cast<int32_t>(2 * std::bit_ceil(nproj + 63) - 1);
        Floats values = random_rows(nproj, kLanes, nproj);
        for (size_t i = 0; i < values.size(); i += 3) {
            values[i] = std::round(values[i]);  // ties, and zeros of both signs
        }
        for (size_t count = 1; count <= simd::kMaxStrongest; count *= 2) {
            check_twins(nproj, [&](const Kernels& kernels) {
                std::vector<int32_t> keys((1 + 3 * count) * kLanes, INT32_MAX);
                for (size_t rank = 0; rank < 3 * count; rank += count) {
                    kernels.strongest(values.data(), nproj, mask, &keys[rank * kLanes],
                                      count, &keys[(rank + 1) * kLanes]);
                }
                return keys;
            });
        }
    }
}

TEST(kernel_bound_codes) {
    constexpr size_t kCodes = 50;
    for (const size_t lines : {1, 2, 3, 129}) {
        const size_t size = lines * simd::kCacheLine;
        auto codes = random_bits<uint8_t>(kCodes * size, lines);
        Floats factors = random_rows(kCodes, 2, 1);
        factors[3] = std::nanf("");
        factors[6] = kInfinite;
        for (size_t row = 0; row < kCodes; ++row) {
            std::memcpy(&codes[(row + 1) * size - 8], &factors[2 * row], 8);
        }
        for (const bool saturated : {false, true}) {
            auto lookup = random_bits<uint8_t>(32 * size, 2);
            for (uint8_t& value : lookup) {
                value = saturated ? simd::kMaxLookupValue
                                  : value % (simd::kMaxLookupValue + 1);
            }
            const simd::CodeQuery query{lookup.data(), lines, 0.013F, -12.5F, 0.7F};
            for (const size_t n : {0, 1, 15, 16, 17, 32, 49, 70}) {
                auto rows = random_bits<uint32_t>(n, n);
                for (uint32_t& row : rows) {
                    row %= kCodes;
                }
                check_twins(size, [&](const Kernels& kernels) {
                    Floats bounds(n);
                    kernels.bound_codes(query, codes.data(), rows.data(), n,
                                        bounds.data());
                    return bounds;
                });
            }
        }
    }
}

TEST(kernel_find_strong) {
    for (const size_t nproj : {1, 3, 4, 37, 128, 2048}) {
        const Floats values = random_rows(nproj, simd::kLanes, nproj);
        Floats floors = random_rows(1, simd::kLanes, 1);
        floors[0] = std::abs(values[0]);
        floors[5] = kInfinite;
        check_twins(nproj, [&](const Kernels& kernels) {
            std::vector<uint16_t> positions(values.size());
            positions.resize(kernels.find_strong(values.data(), nproj, floors.data(),
                                                 positions.data()));
            CHECK(!positions.empty() && positions[0] == 0);
            return positions;
        });
    }
}

TEST(kernel_keep_above) {
    for (const size_t n : kLengths) {
        Floats values = random_rows(1, n, n);
        const float odd[] = {std::nanf(""), kInfinite, -kInfinite, 0.5F};
        for (size_t i = 0; i < n; i += 5) {
            values[i] = odd[i % 4];
        }
        for (const float floor : {-kInfinite, -1.0F, 0.5F, kInfinite}) {
            check_twins(n, [&](const Kernels& kernels) {
                Floats kept = values;
                auto rows = random_bits<uint32_t>(n, 1);
                kept.resize(kernels.keep_above(floor, kept.data(), rows.data(), n));
                rows.resize(kept.size());
                for (const float value : kept) {
                    rows.push_back(std::bit_cast<uint32_t>(value));
                }
                return rows;
            });
        }
    }
}

TEST(kernel_sort_short) {
    for (size_t n = 2; n <= simd::kMaxShortSort; ++n) {
        check_twins(n, [&](const Kernels& kernels) {
            auto values = random_bits<uint32_t>(n, n);
            values[0] = 0;
            values[n / 2] = UINT32_MAX;
            kernels.sort_short(values.data(), n);
            return values;
        });
    }
}

}  // namespace
}  // namespace faiss_falconnpp::tests
