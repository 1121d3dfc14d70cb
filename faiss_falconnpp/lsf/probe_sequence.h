#pragma once

#include <array>
#include <cfloat>
#include <cstdint>
#include <vector>

#include "faiss_falconnpp/lsf/buffer.h"
#include "faiss_falconnpp/lsf/cross_polytope.h"

namespace faiss_falconnpp::lsf {

/// A query's buckets, ranked across all tables by the sum of their two projections.
/// It needs no heap and no sorting: each round takes all buckets above a falling
/// threshold, from a list that is made for several rounds at once.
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
    bool is_exhausted() const { return listed_down_to == -FLT_MAX && waiting == 0; }

  private:
    struct Vertex {
        float projection;
        uint32_t number;
    };

    float threshold_for(double count) const;
    uint32_t home(size_t table) const;
    void list_down_to(float floor);
    void collect_vertices(size_t group, float floor);
    void pair_vertices(size_t table, float floor);

    const CrossPolytopes* functions = nullptr;
    Shape shape;
    size_t homes_taken = 0;
    float listed_down_to = 0;
    std::vector<float> widened;
    Buffer<float> projections;       ///< groups x directions x lanes
    std::vector<int32_t> best_keys;  ///< groups x lanes

    // One group's vertices that can be part of a listed bucket.
    std::vector<uint16_t> positions;
    std::vector<Vertex> vertices;  ///< lanes x 2 nproj
    std::array<uint32_t, simd::kLanes> vertex_counts{};

    // The listed buckets that are not taken yet.
    size_t waiting = 0;
    std::vector<float> sums;
    std::vector<uint32_t> numbers;
};

}  // namespace faiss_falconnpp::lsf
