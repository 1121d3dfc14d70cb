#pragma once

#include <cstdint>
#include <vector>

#include "faiss_falconnpp/io/format.h"
#include "faiss_falconnpp/utils/vector_math.h"

namespace faiss_falconnpp::core {

/// The leading principal subspace, in which HashTransform hashes. Its axes are rounded
/// to bytes, since no score depends on them.
class Subspace {
  public:
    static constexpr size_t kMaxRank = 256;

    /// The whole space.
    Subspace() = default;
    /// Rounds the rows of `axes`.
    Subspace(const std::vector<float>& axes, size_t d, size_t rank);
    Subspace(Reader& reader, size_t d, size_t rank);

    /// 0 for the whole space.
    size_t rank() const { return steps.size(); }

    /// The coordinates of up to kMaxCount directions that to_words has rounded.
    void reduce(const int16_t* words, size_t count, float* out) const;
    static constexpr size_t kMaxCount = 8;
    /// The mean squared length that unit rows keep in the subspace.
    double energy(const int16_t* rows, size_t n) const;

    void write(Writer& writer) const;

  private:
    size_t d = 0;
    std::vector<float> steps;
    Buffer<int8_t> axes;  ///< rank x d
};

}  // namespace faiss_falconnpp::core
