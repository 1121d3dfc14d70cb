#include "faiss_falconnpp/storage/sampling.h"

#include "faiss_falconnpp/utils/random.h"
#include "faiss_falconnpp/utils/statistics.h"
#include "faiss_falconnpp/utils/vector_math.h"

namespace faiss_falconnpp::core {
namespace {

constexpr size_t kSampleRows = 16384;
/// Keeps the sample small beside the index, and the time to learn from it short.
constexpr size_t kSampleValues = size_t{12} << 20;
/// A row this many times the median distance away is left out of the centre.
constexpr double kOutlierDistance = 30;

}  // namespace

std::vector<size_t> draw_sample(size_t first, size_t end, size_t count, uint64_t seed) {
    Random random(seed, Random::Stream::Sample);
    const size_t n = end - first;
    std::vector<size_t> sample(std::min(n, count));
    for (size_t i = 0; i < sample.size(); ++i) {
        const size_t start = i * n / sample.size();
        sample[i] = first + start + random.below((i + 1) * n / sample.size() - start);
        std::swap(sample[i], sample[random.below(i + 1)]);
    }
    return sample;
}

size_t sample_size(const Rows& rows) {
    return std::min({rows.size(), kSampleRows, kSampleValues / rows.dimension()});
}

std::vector<size_t> draw_sample(const Rows& rows, uint64_t seed) {
    return draw_sample(0, rows.size(), sample_size(rows), seed);
}

std::vector<double> squared_distances(const Rows& rows,
                                      const std::vector<size_t>& sample,
                                      const std::vector<float>& point) {
    return measure_each(rows, sample, [&](const float* x) {
        return squared_distance(x, point.data(), point.size());
    });
}

std::vector<float> mean_of(const Rows& rows, const std::vector<size_t>& sample) {
    std::vector<float> mean(rows.dimension());
    std::vector<double> sum(rows.dimension());
    for (const size_t row : sample) {
        const float* x = rows.row(row, mean.data());
        for (size_t i = 0; i < sum.size(); ++i) {
            sum[i] += x[i];
        }
    }
    for (size_t i = 0; i < sum.size(); ++i) {
        mean[i] = static_cast<float>(sum[i] / static_cast<double>(sample.size()));
    }
    return mean;
}

std::vector<float> robust_center(const Rows& rows, uint64_t seed) {
    constexpr int kMaxPasses = 5;
    std::vector<size_t> sample = draw_sample(rows, seed);
    for (int pass = 1;; ++pass) {
        std::vector<float> mean = mean_of(rows, sample);
        const std::vector<double> gaps = squared_distances(rows, sample, mean);
        const double limit = kOutlierDistance * kOutlierDistance * quantile(gaps, 0.5);
        size_t kept = 0;
        for (size_t i = 0; i < sample.size(); ++i) {
            if (gaps[i] <= limit) {
                sample[kept++] = sample[i];
            }
        }
        if (kept == sample.size() || pass == kMaxPasses) {
            return mean;
        }
        sample.resize(kept);
    }
}

}  // namespace faiss_falconnpp::core
