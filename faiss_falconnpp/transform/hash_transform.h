#pragma once

#include <span>
#include <vector>

#include "faiss_falconnpp/storage/rows.h"
#include "faiss_falconnpp/transform/subspace_learner.h"

namespace faiss_falconnpp::core {

/// Turns a row or a query into the direction that is hashed: subtracts the centre,
/// normalises, and projects on the principal subspace. The first step of every add and
/// every query; learnt from a sample of the rows.
class HashTransform {
  public:
    /// What the direction leaves out of a row.
    struct RowFactors {
        float norm_ratio;  ///< norm / typical norm, or its inverse; see NormOutliers
        float weight;      ///< multiplies its filter scores
    };

    /// Working memory of one thread.
    struct Scratch {
        std::vector<float> floats;
        std::vector<float> moved;
        std::vector<int16_t> words;
    };

    /// Learns all but the subspace, from a sample.
    HashTransform(const Rows& rows, Metric metric, const Options& options);
    HashTransform(Reader& reader, size_t d, Metric metric, const Options& options);

    bool expects_equal_lengths() const { return scales.radius > 0; }
    /// For when the rows outside the sample have too many norm violations.
    void expect_any_length() { scales.radius = 0; }
    SubspaceLearner subspace_learner(const Rows& rows, uint64_t seed) const;
    /// Goes on to hash in the subspace that the learner found.
    void use_subspace(const SubspaceLearner& learner);

    const std::vector<float>& center() const { return mean; }
    /// The typical distance of a row from the centre; never 0.
    double spread() const { return scales.spread; }
    bool has_subspace() const { return subspace.rank() > 0; }
    size_t hash_dimensions() const {
        return subspace.rank() > 0 ? subspace.rank() : mean.size();
    }

    /// So many vectors are projected together, reading the subspace's axes once.
    static constexpr size_t kMaxGroup = Subspace::kMaxCount;
    using Group = std::span<const float* const>;

    // These write hash_dimensions() values for each vector, of length up to 1.
    void transform_rows(Group rows, Scratch& scratch, float* out,
                        RowFactors* factors) const;
    void transform_queries(Group queries, Scratch& scratch, float* out) const;
    RowFactors transform_row(const float* x, Scratch& scratch, float* out) const {
        RowFactors factors{};
        transform_rows({&x, 1}, scratch, out, &factors);
        return factors;
    }
    void transform_query(const float* x, Scratch& scratch, float* out) const {
        transform_queries({&x, 1}, scratch, out);
    }
    /// For a point between a query and `towards`.
    void transform_expanded(const float* x, const float* towards, Scratch& scratch,
                            float* out) const;

    /// For rows with this mean and mean score: the share of their squared distance from
    /// the query that is scatter around their own mean. About 1/2 for neighbours, 0 for
    /// copies.
    double scatter_share(const float* query, const float* rows_mean,
                         double mean_score) const;

    /// True under inner product with varying norms, where long rows score highest.
    bool weighs_lengths() const {
        return metric == Metric::InnerProduct && scales.radius == 0;
    }

    /// Whether the rows share a norm under inner product, and x has it too.
    bool has_row_length(const float* x) const;

    /// Counts the rows that are too long for a transform that takes all lengths as
    /// equal.
    size_t count_norm_violations(size_t n, const float* x) const;
    /// Whether the rows from `first` on lie elsewhere than the transform expects.
    bool has_drifted(const Rows& rows, size_t first) const;

    void write(Writer& writer) const;

  private:
    /// Squared norms count as equal within this share of the data's variance.
    static constexpr double kEqualNorms = 0.05;

    struct Scales {
        double spread = 1;
        double long_length = 1;  ///< the 90th percentile of the hashed lengths
        double radius = 0;  ///< under inner product, the rows' norm if they share one
        double energy = 1;  ///< the share that the subspace kept when it was learnt
        uint64_t rank = 0;
    };

    /// Makes x the nth of a group; returns its distance from the weighted centre.
    double add_direction(const float* x, double center_weight, size_t nth,
                         Scratch& scratch, float* out) const;
    void project(size_t count, const Scratch& scratch, float* out) const;
    float norm_ratio(const float* x, double length) const;
    double length_ratio(const float* x) const;
    void learn_scales(const Rows& rows, const std::vector<size_t>& sample);
    void learn_radius(const Rows& rows, const std::vector<size_t>& sample);
    Buffer<int16_t> directions(const Rows& rows,
                               const std::vector<size_t>& sample) const;

    Metric metric;
    double centering;  ///< 1 or 0: the option `center`
    Scales scales;
    std::vector<float> mean;
    Subspace subspace;
};

/// More norm violations than this, and the transform must be learnt anew. All fit among
/// the norm outliers.
inline constexpr size_t kMaxNormViolations = 64;

}  // namespace faiss_falconnpp::core
