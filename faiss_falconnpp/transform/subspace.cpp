#include "faiss_falconnpp/transform/subspace.h"

#include <array>

#include "faiss_falconnpp/simd/kernels.h"

namespace faiss_falconnpp::core {

Subspace::Subspace(const std::vector<float>& exact, size_t d, size_t rank)
    : d(d), steps(rank), axes(rank * d) {
    for (size_t axis = 0; axis < rank; ++axis) {
        steps[axis] =
            to_bytes(&exact[axis * d], d, axes.writable() + axis * d) / kWordScale;
    }
}

Subspace::Subspace(Reader& reader, size_t d, size_t rank)
    : d(d),
      steps(reader.array<float>(rank, "subspace")),
      axes(reader.buffer<int8_t>(rank * d, "subspace")) {
    axes.writable();  // a copy, so that a changed index needs its file no more
    for (const float step : steps) {
        Reader::require(step >= 0 && step <= 1, "subspace");
    }
}

void Subspace::write(Writer& writer) const {
    writer.array<float>(steps);
    writer.array(axes.view());
}

void Subspace::reduce(const int16_t* words, size_t count, float* out) const {
    // NOLINTBEGIN(*-member-init): hot, and set below
    std::array<const int8_t*, kMaxRank> rows;
    std::array<int32_t, kMaxCount * kMaxRank> dots;
    // NOLINTEND(*-member-init)
    for (size_t axis = 0; axis < rank(); ++axis) {
        rows[axis] = &axes[axis * d];
    }
    simd::kernels().dot_tiles(words, count, rows.data(), rank(), d, dots.data());
    for (size_t first = 0; first < count * rank(); first += rank()) {
        for (size_t axis = 0; axis < rank(); ++axis) {
            out[first + axis] = static_cast<float>(dots[first + axis]) * steps[axis];
        }
    }
}

double Subspace::energy(const int16_t* rows, size_t n) const {
    std::array<float, kMaxRank> reduced{};
    double total = 0;
    for (size_t i = 0; i < n; ++i) {
        reduce(rows + i * d, 1, reduced.data());
        total += dot(reduced.data(), reduced.data(), rank());
    }
    return total / static_cast<double>(n);
}

}  // namespace faiss_falconnpp::core
