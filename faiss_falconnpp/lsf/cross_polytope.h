#pragma once

#include <bit>
#include <cstdint>
#include <vector>

#include "faiss_falconnpp/lsf/rotation.h"
#include "faiss_falconnpp/lsf/shape.h"
#include "faiss_falconnpp/simd/kernels.h"

namespace faiss_falconnpp::lsf {

/// Tables that are hashed together. Lane t holds table t's first function, and lane
/// t + kGroupTables its second.
inline constexpr size_t kGroupTables = simd::kLanes / 2;

/// The hash functions: two shared Hadamard rounds, then one round for each function.
///
/// A vertex is a direction and a sign, 2 j + (negative ? 1 : 0). A key is the size of
/// the projection as a float, whose lowest bits are replaced by the vertex.
class CrossPolytopes {
  public:
    CrossPolytopes(const Shape& shape, size_t dimensions, uint64_t seed);

    size_t groups() const { return divide_up(ntables, kGroupTables); }
    size_t sketch_size() const { return width; }
    /// Floats that `sketch` needs in x.
    size_t room() const { return 2 * rotation.width(); }
    size_t projections_size() const { return block * simd::kLanes; }

    /// The shared rounds. Takes a direction at the start of x, and overwrites x.
    /// Returns false for a zero direction.
    bool sketch(float* x, int8_t* out) const;
    /// Widens a sketch for `project`.
    void widen(const int8_t* sketch, float* out) const;
    /// A group's projections, as out[direction][lane]: standard normal for any sketch.
    void project(const float* widened, size_t group, float* out) const {
        simd::kernels().project(widened, width, &signs[group * width * simd::kLanes],
                                block, out);
    }
    /// The next `count` keys of each lane, under the keys `below` if those are given.
    void strongest(const float* projections, const int32_t* below, size_t count,
                   int32_t* keys) const;

    uint32_t vertex(int32_t key) const {
        return static_cast<uint32_t>(key & vertex_mask);
    }
    uint32_t bucket(int32_t first_key, int32_t second_key) const {
        return vertex(first_key) * 2 * nproj + vertex(second_key);
    }
    static float projection(int32_t key) { return std::bit_cast<float>(key); }

  private:
    uint32_t ntables;
    uint32_t nproj;
    size_t dimensions;
    size_t block;  ///< of a function's own Hadamard round
    int32_t vertex_mask;
    Rotation rotation;
    size_t width;               ///< of a sketch: a multiple of `block`
    float step;                 ///< the value of one unit of a sketch
    std::vector<int8_t> signs;  ///< groups x width x lanes
};

}  // namespace faiss_falconnpp::lsf
