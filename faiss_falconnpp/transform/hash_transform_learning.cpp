// Learns the HashTransform from the rows, and notices when new rows outgrow it.

#include "faiss_falconnpp/transform/hash_transform.h"

#include <cmath>

#include "faiss_falconnpp/storage/sampling.h"
#include "faiss_falconnpp/utils/statistics.h"

namespace faiss_falconnpp::core {
namespace {

constexpr size_t kDriftSampleRows = 128;
/// Drift: the mean moves by this share of the variance (sampling alone gives 1/128),
/// or the subspace keeps only this share of the energy that it did.
constexpr double kDriftShift = 0.06;
constexpr double kDriftEnergy = 0.85;

}  // namespace

HashTransform::HashTransform(const Rows& rows, Metric metric, const Options& options)
    : metric(metric),
      centering(options.center ? 1 : 0),
      mean(robust_center(rows, options.seed)) {
    const std::vector<size_t> sample = draw_sample(rows, options.seed);
    learn_scales(rows, sample);
    if (metric == Metric::InnerProduct) {
        learn_radius(rows, sample);
    }
}

SubspaceLearner HashTransform::subspace_learner(const Rows& rows, uint64_t seed) const {
    return {directions(rows, draw_sample(rows, seed)), mean.size(),
            Random(seed, Random::Stream::Subspace)};
}

void HashTransform::use_subspace(const SubspaceLearner& learner) {
    subspace = Subspace(learner.subspace());
    scales.rank = subspace.rank();
    scales.energy = learner.energy();
}

void HashTransform::learn_scales(const Rows& rows, const std::vector<size_t>& sample) {
    const auto length_at = [](const std::vector<double>& squares, double share) {
        const double typical = quantile(squares, share);
        const double nonzero = typical > 0 ? typical : quantile(squares, 1);
        return nonzero > 0 ? std::sqrt(nonzero) : 1;
    };
    std::vector<double> squares = squared_distances(rows, sample, mean);
    scales.spread = length_at(squares, 0.5);
    if (centering == 0) {
        squares = squared_distances(rows, sample, std::vector<float>(mean.size()));
    }
    scales.long_length = length_at(squares, 0.9);
}

void HashTransform::learn_radius(const Rows& rows, const std::vector<size_t>& sample) {
    const size_t d = mean.size();
    const std::vector<double> squares =
        measure_each(rows, sample, [=](const float* x) { return dot(x, x, d); });
    const double median = quantile(squares, 0.5);
    if (median - quantile(squares, 0.1) <= kEqualNorms * spread() * spread()) {
        scales.radius = std::sqrt(median);
    }
}

Buffer<int16_t> HashTransform::directions(const Rows& rows,
                                          const std::vector<size_t>& sample) const {
    const size_t d = mean.size();
    Buffer<int16_t> words(sample.size() * d);
    std::vector<float> scratch(d);
    for (size_t i = 0; i < sample.size(); ++i) {
        // Uncentred queries lean towards the centre, so the subspace must hold it too.
        const double weight = weighs_lengths() && i % 16 == 0 ? 0 : centering;
        direction(rows.row(sample[i], scratch.data()), mean.data(), weight, d,
                  scratch.data());
        to_words(scratch.data(), d, words.writable() + i * d);
    }
    return words;
}

bool HashTransform::has_drifted(const Rows& rows, size_t first) const {
    const std::vector<size_t> sample =
        draw_sample(first, rows.size(), kDriftSampleRows, 0);
    const std::vector<float> new_mean = mean_of(rows, sample);
    const double shift = squared_distance(new_mean.data(), mean.data(), mean.size());
    return shift > kDriftShift * spread() * spread() ||
           (subspace.rank() > 0 &&
            subspace.energy(directions(rows, sample).data(), sample.size()) <
                kDriftEnergy * scales.energy);
}

}  // namespace faiss_falconnpp::core
