#include "faiss_falconnpp/transform/subspace_learner.h"

#include <array>
#include <cmath>

#include "faiss_falconnpp/simd/kernels.h"

namespace faiss_falconnpp::core {
namespace {

/// 128 dimensions needed the fewest candidates on 384-d and 768-d embeddings; 256 are
/// for spectra too flat for that.
constexpr std::array<size_t, 2> kRanks = {128, Subspace::kMaxRank};
/// A subspace must keep this share of the energy, and beat a random one by this factor.
constexpr double kMinEnergy = 0.35;
constexpr double kMinGain = 1.3;
static_assert(SubspaceLearner::kMostSteps ==
              kRanks.size() * SubspaceLearner::kIterations);
/// The first rows of the sample judge the subspace and take no part in learning it.
constexpr size_t kHeldOut = 256;
constexpr size_t kMinRowsPerAxis = 24;
constexpr size_t kRowGrain = 256;
/// So many columns stay in cache while all the coordinates pass by.
constexpr size_t kColumnGrain = 16;

/// Modified Gram-Schmidt. An axis that the data does not span becomes zero.
void orthonormalise(std::vector<float>& axes, size_t d, Workers& workers) {
    const auto inner_product = simd::kernels().inner_product;
    for (float* axis = axes.data(); axis < axes.data() + axes.size(); axis += d) {
        workers.poll();
        direction(axis, axis, 0, d, axis);
        for (const float* earlier = axes.data(); earlier < axis; earlier += d) {
            const float overlap = inner_product(axis, earlier, d);
            for (size_t i = 0; i < d; ++i) {
                axis[i] -= overlap * earlier[i];
            }
        }
        if (direction(axis, axis, 0, d, axis) < 1e-4) {
            std::fill_n(axis, d, 0.0F);
        }
    }
}

}  // namespace

SubspaceLearner::SubspaceLearner(Buffer<int16_t> rows, size_t d, Random random)
    : sample(std::move(rows)),
      d(d),
      n(std::max(sample.size() / d, kHeldOut) - kHeldOut),
      random(random) {}

void SubspaceLearner::step(Workers& workers) {
    if (learnt.rank() > 0 || steps == kMostSteps) {
        return;
    }
    const size_t rank = kRanks[steps / kIterations];
    const double random_energy = static_cast<double>(rank) / static_cast<double>(d);
    if (kMinGain * random_energy >= 1 || n < kMinRowsPerAxis * rank) {
        return;
    }
    if (steps == 0) {
        transpose(workers);
    }
    if (steps % kIterations == 0) {
        axes.resize(rank * d);
        for (float& value : axes) {
            value =
                static_cast<float>(random.sign() / std::sqrt(static_cast<double>(d)));
        }
    }
    project_rows(rank, workers);
    sum_rows(rank, workers);
    orthonormalise(axes, d, workers);
    if (++steps % kIterations == 0) {
        Subspace found(axes, d, rank);
        const double energy = found.energy(sample.data(), kHeldOut);
        if (energy >= std::max(kMinEnergy, kMinGain * random_energy)) {
            learnt = std::move(found);
            kept_energy = energy;
        }
    }
}

void SubspaceLearner::transpose(Workers& workers) {
    columns.resize(d * n);
    column_steps.resize(d);
    workers.run(d, kColumnGrain, [&](size_t begin, size_t end) {
        std::vector<float> column(n);
        for (size_t j = begin; j < end; ++j) {
            for (size_t i = 0; i < n; ++i) {
                column[i] = sample[(kHeldOut + i) * d + j];
            }
            column_steps[j] = to_bytes(column.data(), n, columns.writable() + j * n);
        }
    });
}

void SubspaceLearner::project_rows(size_t rank, Workers& workers) {
    constexpr size_t kTogether = Subspace::kMaxCount;
    coordinates.resize(rank * n);
    int16_t* const all = coordinates.writable();
    const Subspace current(axes, d, rank);
    workers.run(n, kRowGrain, [&](size_t begin, size_t end) {
        std::array<float, kTogether * Subspace::kMaxRank> reduced{};
        std::array<int16_t, kTogether * Subspace::kMaxRank> rounded{};
        for (size_t first = begin; first < end; first += kTogether) {
            const size_t count = std::min(kTogether, end - first);
            current.reduce(&sample[(kHeldOut + first) * d], count, reduced.data());
            to_words(reduced.data(), count * rank, rounded.data());
            for (size_t axis = 0; axis < rank; ++axis) {
                for (size_t i = 0; i < count; ++i) {
                    all[axis * n + first + i] = rounded[i * rank + axis];
                }
            }
        }
    });
    workers.run(rank, 1, [&](size_t axis, size_t /*end*/) {
        std::vector<float> along(all + axis * n, all + (axis + 1) * n);
        direction(along.data(), along.data(), 0, n, along.data());
        to_words(along.data(), n, all + axis * n);
    });
}

/// Each axis becomes the sum of the rows, weighted by their coordinates on it.
void SubspaceLearner::sum_rows(size_t rank, Workers& workers) {
    workers.run(d, kColumnGrain, [&](size_t begin, size_t end) {
        std::array<const int8_t*, kColumnGrain> starts{};
        for (size_t j = begin; j < end; ++j) {
            starts[j - begin] = &columns[j * n];
        }
        std::vector<int32_t> dots(rank * (end - begin));
        simd::kernels().dot_tiles(coordinates.data(), rank, starts.data(), end - begin,
                                  n, dots.data());
        const int32_t* next = dots.data();
        for (size_t axis = 0; axis < rank; ++axis) {
            for (size_t j = begin; j < end; ++j) {
                axes[axis * d + j] = static_cast<float>(*next++) * column_steps[j];
            }
        }
    });
}

}  // namespace faiss_falconnpp::core
