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

std::vector<int16_t> random_shorts(size_t n, float spread) {
    std::vector<int16_t> values;
    for (const float value : random_rows(1, n, n)) {
        values.push_back(static_cast<int16_t>(value * spread));
    }
    return values;
}

/// The values' bits, each followed by its number.
std::vector<uint32_t> side_by_side(const Floats& values,
                                   const std::vector<uint32_t>& numbers) {
    std::vector<uint32_t> pairs;
    for (size_t i = 0; i < values.size(); ++i) {
        pairs.insert(pairs.end(), {std::bit_cast<uint32_t>(values[i]), numbers[i]});
    }
    return pairs;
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

TEST(kernel_wide_sums) {
    for (const size_t d : kLengths) {
        Floats a = random_rows(1, d, 1);
        const Floats b = random_rows(1, d, 2);
        for (float& value : a) {
            value *= 1e30F;  // whose square is no float
        }
        const auto sums = [&](const Kernels& kernels) {
            return std::vector{kernels.wide_product(a.data(), b.data(), d),
                               kernels.wide_squared_gap(a.data(), b.data(), 0.3, d)};
        };
        check_twins(d, sums);
        double product = 0;
        double squares = 0;
        for (size_t i = 0; i < d; ++i) {
            product += double{a[i]} * b[i];
            squares += std::pow(a[i] - 0.3 * b[i], 2);
        }
        const std::vector<double> found = sums(simd::kScalarKernels);
        CHECK(std::abs(found[0] - product) <= 1e-10 * std::sqrt(squares));
        CHECK(std::abs(found[1] - squares) <= 1e-10 * squares);
        check_twins(d, [&](const Kernels& kernels) {
            Floats gap = a;
            kernels.scale_gap(gap.data(), b.data(), 1e30, 1e-29, d, gap.data());
            return gap;
        });
    }
}

TEST(kernel_add_bytes) {
    for (const size_t d : kLengths) {
        const auto bytes = random_bits<int8_t>(d, d);
        check_twins(d, [&](const Kernels& kernels) {
            Floats sum = random_rows(1, d, 1);
            kernels.add_bytes(bytes.data(), 0.37F, d, sum.data());
            return sum;
        });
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
                std::vector<int32_t> dots(2 * n);
                kernels.dot_bytes(query.data(), starts.data(), n, d, false,
                                  dots.data());
                kernels.dot_bytes(query.data(), starts.data(), n, d, true,
                                  dots.data() + n);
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
            const std::vector<int16_t> x = random_shorts(width, 10);
            const auto transform = [&](const Kernels& kernels) {
                std::vector<int16_t> out(block * kLanes);
                kernels.project(x.data(), width, signs.data(), block, out.data());
                return out;
            };
            check_twins(width, transform);
            const std::vector<int16_t> out = transform(simd::kScalarKernels);
            for (size_t at = 0; at < out.size(); at += 97) {
                int sum = 0;
                for (size_t j = 0; j < width; ++j) {
                    const int sign = std::popcount(at / kLanes & j) % 2 == 0 ? 1 : -1;
                    sum += sign * x[j] * signs[j * kLanes + at % kLanes];
                }
                CHECK(out[at] == sum);
            }
        }
    }
}

TEST(kernel_strongest_and_largest) {
    for (const size_t nproj : {1, 2, 5, 16, 17, 64, 100, 2048}) {
        for (const float spread : {2.0F, 5000.0F}) {  // the first for ties and zeros
            const std::vector<int16_t> values = random_shorts(nproj * kLanes, spread);
            for (size_t count = 1; count <= simd::kMaxStrongest; count *= 2) {
                check_twins(nproj, [&](const Kernels& kernels) {
                    std::vector<int32_t> keys((1 + 3 * count) * kLanes, INT32_MAX);
                    for (size_t rank = 0; rank < 3 * count; rank += count) {
                        kernels.strongest(values.data(), nproj, &keys[rank * kLanes],
                                          count, &keys[(rank + 1) * kLanes]);
                    }
                    return keys;
                });
            }
            check_twins(nproj, [&](const Kernels& kernels) {
                std::vector<int16_t> magnitudes(kLanes);
                kernels.largest(values.data(), nproj, magnitudes.data());
                return magnitudes;
            });
        }
    }
}

TEST(kernel_pair_vertices) {
    constexpr size_t kTables = kLanes / 2;
    constexpr uint32_t kVertices = 4096;
    const auto keys_of = [](size_t count, size_t lane) {
        std::vector<int32_t> keys;
        for (const int16_t projection : random_shorts(count, 300)) {
            const size_t i = keys.size();
            keys.push_back(simd::vertex_key(projection, lane + i % kTables,
                                            kVertices - 1 - 7 * i));
        }
        return keys;
    };
    const std::vector<int32_t> firsts = keys_of(20, 0);
    simd::Pairing pairing{firsts.data(), firsts.size(), {}, {0, 1, 3, 4, 8, 9, 16, 35},
                          kVertices,     1U << 30,      0,  0};
    std::vector<std::vector<int32_t>> seconds;
    for (const uint32_t count : pairing.second_counts) {
        const size_t table = seconds.size();
        pairing.seconds[table] =
            seconds.emplace_back(keys_of(count + simd::kSlack, kTables)).data();
    }
    for (const auto& [floor, ceiling] :
         {std::pair(-99999, INT32_MAX), {-100, 250}, {5, 5}}) {
        pairing.floor = floor;
        pairing.ceiling = ceiling;
        check_twins(firsts.size(), [&](const Kernels& kernels) {
            Floats sums(firsts.size() * 35 + simd::kSlack);
            std::vector<uint32_t> buckets(sums.size());
            sums.resize(kernels.pair_vertices(pairing, sums.data(), buckets.data()));
            CHECK(sums.empty() == (pairing.floor == pairing.ceiling));
            return side_by_side(sums, buckets);
        });
    }
}

TEST(kernel_thumbnails) {
    constexpr size_t kRows = 5 * simd::kScanBlock;
    auto thumbnails = random_bits<uint8_t>(kRows * simd::kThumbnailSize, 1);
    thumbnails[simd::kThumbnailSize - 1] = simd::kUnknownLength;
    simd::ThumbnailQuery query{{}, {0.009F, 0.05F}, {0.007F, 0.13F}, 0.4F};
    std::memcpy(query.lookup, random_bits<int8_t>(sizeof query.lookup, 2).data(),
                sizeof query.lookup);
    for (const size_t n : kLengths) {
        auto rows = random_bits<uint32_t>(n, n);
        for (uint32_t& row : rows) {
            row %= kRows;
        }
        check_twins(n, [&](const Kernels& kernels) {
            Floats bounds(n);
            kernels.bound_thumbnails(query, thumbnails.data(), rows.data(), n,
                                     bounds.data());
            return bounds;
        });
    }
    for (const size_t first :
         {size_t{0}, size_t{63}, kRows - simd::kScanBlock, kRows}) {
        const size_t n = (kRows - first) / simd::kScanBlock * simd::kScanBlock;
        for (const float floor : {-kInfinite, 0.0F, kInfinite}) {
            check_twins(n, [&](const Kernels& kernels) {
                std::vector<uint32_t> rows(n);
                rows.resize(kernels.scan_thumbnails(query, thumbnails.data(), first,
                                                    first + n, floor, rows.data()));
                CHECK(first > 0 || rows.at(0) == 0);
                return rows;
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
        const auto values = random_shorts(lsf::round_up(nproj, 4) * kLanes, 100);
        auto floors = random_shorts(kLanes, 200);
        floors[0] = static_cast<int16_t>(std::abs(values[0]));
        floors[5] = INT16_MAX;
        check_twins(nproj, [&](const Kernels& kernels) {
            std::vector<uint16_t> positions(nproj * kLanes + simd::kSlack);
            positions.resize(kernels.find_strong(values.data(), nproj, floors.data(),
                                                 positions.data()));
            CHECK(!positions.empty() && positions[0] == 0);
            return positions;
        });
    }
}

TEST(kernel_keep_above_and_split) {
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
                return side_by_side(kept, rows);
            });
            check_twins(n, [&](const Kernels& kernels) {
                Floats high = values;
                Floats low(n);
                auto rows = random_bits<uint32_t>(n, 1);
                std::vector<uint32_t> low_rows(n);
                const size_t kept = kernels.split(floor, high.data(), rows.data(), n,
                                                  low.data(), low_rows.data());
                std::copy_n(low.data(), n - kept, high.data() + kept);
                std::copy_n(low_rows.data(), n - kept, rows.data() + kept);
                return side_by_side(high, rows);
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
