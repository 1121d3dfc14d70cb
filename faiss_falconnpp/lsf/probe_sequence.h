#pragma once

#include <cfloat>
#include <cstdint>
#include <vector>

#include "faiss_falconnpp/lsf/buffer.h"
#include "faiss_falconnpp/lsf/cross_polytope.h"

namespace faiss_falconnpp::lsf {

/// A query's buckets, ranked across all tables by the sum of their two projections.
/// It needs no heap: each round takes every bucket above a falling threshold.
class ProbeSequence {
  public:
    /// Hashes a sketch, and starts from the top.
    void start(const CrossPolytopes& functions, const Shape& shape,
               const int8_t* sketch);

    /// Appends the best bucket of each of the first `tables`, ahead of its turn.
    void take_homes(size_t tables, std::vector<uint32_t>& buckets);

    /// Appends the buckets that bring the total to about `count`.
    void advance(double count, std::vector<uint32_t>& buckets);
    /// Appends exactly the best `count`, on a sequence that has not advanced.
    void take_best(size_t count, std::vector<uint32_t>& buckets);
    bool is_exhausted() const { return threshold == -FLT_MAX; }

  private:
    /// keys[rank][lane] for a group, strongest first.
    int32_t* keys_of(size_t group) { return keys.data() + group * group_stride; }
    void deepen(size_t group);
    bool is_deep_enough(size_t group, float floor);
    template <class Visit>
    void lower_threshold(double count, Visit visit);

    const CrossPolytopes* functions = nullptr;
    Shape shape;
    float threshold = 0;
    size_t homes_taken = 0;
    size_t group_stride = 0;
    std::vector<float> widened;
    Buffer<float> projections;
    std::vector<int32_t> keys;
    std::vector<size_t> depths;  ///< ranks known, for each group
};

}  // namespace faiss_falconnpp::lsf
