#pragma once

#include <cstdint>
#include <vector>

#include "faiss_falconnpp/transform/subspace.h"
#include "faiss_falconnpp/utils/random.h"
#include "faiss_falconnpp/utils/workers.h"

namespace faiss_falconnpp::core {

/// Learns the principal subspace of a sample of unit rows, a step at a time. It
/// iterates on the sample itself: a covariance matrix would cost d^2 a row.
class SubspaceLearner {
  public:
    static constexpr size_t kIterations = 5;
    /// It is done after so many steps, at the latest.
    static constexpr size_t kMostSteps = 2 * kIterations;

    SubspaceLearner(Buffer<int16_t> sample, size_t d, Random random);

    void step(Workers& workers);

    /// Once done. The whole space, if a subspace would not help.
    const Subspace& subspace() const { return learnt; }
    /// The mean squared length that other rows like the sample's keep in it.
    double energy() const { return kept_energy; }

  private:
    void transpose(Workers& workers);
    void project_rows(size_t rank, Workers& workers);
    void sum_rows(size_t rank, Workers& workers);

    Buffer<int16_t> sample;
    size_t d;
    size_t n;  ///< of its rows, the last so many are learnt from
    Random random;
    size_t steps = 0;
    /// Those rows, transposed and rounded to bytes.
    Buffer<int8_t> columns;
    std::vector<float> column_steps;
    std::vector<float> axes;
    Buffer<int16_t> coordinates;  ///< for each axis, the rows'
    Subspace learnt;
    double kept_energy = 0;
};

}  // namespace faiss_falconnpp::core
