#include "faiss_falconnpp/lsf/shape.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <stdexcept>
#include <string>

#include "faiss_falconnpp/lsf/codes.h"
#include "faiss_falconnpp/lsf/cross_polytope.h"
#include "faiss_falconnpp/lsf/limits.h"

namespace faiss_falconnpp::lsf {
namespace {

/// The paper's heuristic: rows * iprobes / (4 nproj^2) is about bucket_min's default.
constexpr double kMeanArrivals = 20;
constexpr double kPreferredIndexProbes = 4;
/// A table takes up to this many bytes a row, at those two figures.
constexpr double kTableBytes = 14.6;
/// The stop rule was checked over this range; more tables measured no faster.
constexpr double kMinTables = 32;
constexpr double kMaxChosenTables = 64;
/// Hashing pays for a power of two of directions, so up to this many times one are cut
/// back to it, and more tables fill the memory.
constexpr double kSpareDirections = 1.3;

/// The bytes a row that are left for tables, of 1.5 times those of FAISS's HNSW32.
double table_budget(size_t d) {
    constexpr double kHnswLinks = 272;
    const auto floats = static_cast<double>(d * sizeof(float));
    const size_t estimates =
        byte_row_size(d) + Codes::size_for(d) + simd::kThumbnailSize;
    return 1.5 * (floats + kHnswLinks) - floats - static_cast<double>(estimates);
}

void check_range(const char* name, int64_t value, int64_t low, int64_t high) {
    if (value < low || value > high) {
        throw std::invalid_argument(
            std::string(name) + " must be between " + std::to_string(low) + " and " +
            std::to_string(high) + ", not " + std::to_string(value));
    }
}

}  // namespace

bool Shape::is_valid() const {
    return ntables >= 1 && ntables <= kMaxTables && nproj >= 1 &&
           nproj <= kMaxProjections && iprobes >= 1 && iprobes <= kMaxIndexProbes &&
           iprobes <= nproj && buckets() <= kMaxBuckets && row_bits < 32 &&
           row_capacity() <= kMaxRows;
}

void check_options(int64_t d, const Options& options) {
    check_range("the dimension d", d, 1, kMaxDimension);
    check_range("ntables", options.ntables, 0, kMaxTables);
    check_range("nproj", options.nproj, 0, kMaxProjections);
    check_range("iprobes", options.iprobes, 0, kMaxIndexProbes);
    check_range("bucket_min", options.bucket_min, 0, kMaxBucketMin);
    if (options.nproj > 0) {
        check_range("iprobes, which cannot exceed nproj,", options.iprobes, 0,
                    options.nproj);
    }
    check_range("the number of buckets, ntables * 4 * nproj^2,",
                int64_t{4} * options.ntables * options.nproj * options.nproj, 0,
                kMaxBuckets);
    if (std::isnan(options.alpha) || options.alpha <= 0 || options.alpha > 1) {
        throw std::invalid_argument("alpha must be above 0 and at most 1, not " +
                                    std::to_string(options.alpha));
    }
    if (options.storage != Storage::Flat && options.storage != Storage::SQ8) {
        throw std::invalid_argument("storage must be Flat or SQ8");
    }
}

Shape choose_shape(size_t rows, size_t d, const Options& options) {
    const auto n = static_cast<double>(rows);
    const double iprobes =
        options.iprobes > 0 ? options.iprobes : kPreferredIndexProbes;
    const double ideal =
        std::max(iprobes, std::sqrt(n * iprobes / (4 * kMeanArrivals)));
    const double power = std::bit_floor(static_cast<uint32_t>(ideal));
    const bool cut_back = options.nproj == 0 && power >= std::max(iprobes, 64.0) &&
                          ideal <= kSpareDirections * power;
    const double tables =
        table_budget(d) / kTableBytes * (cut_back ? ideal / power * 1.05 : 1);

    Shape shape;
    shape.nproj = options.nproj;
    shape.ntables = options.ntables;
    if (shape.ntables == 0) {
        const double wanted = std::clamp(tables, kMinTables, kMaxChosenTables);
        shape.ntables = static_cast<uint32_t>(wanted) / kGroupTables * kGroupTables;
    }
    if (shape.nproj == 0) {
        const double most = std::min<double>(
            kMaxProjections,
            std::sqrt(static_cast<double>(kMaxBuckets) / 4 / shape.ntables));
        shape.nproj =
            static_cast<uint32_t>(std::min(most, cut_back ? power : std::round(ideal)));
    }
    shape.iprobes = options.iprobes;
    if (shape.iprobes == 0) {
        const double wanted =
            cut_back
                ? iprobes
                : kMeanArrivals * static_cast<double>(shape.buckets_per_table()) / n;
        shape.iprobes = static_cast<uint32_t>(std::clamp<double>(
            std::round(wanted), 1, std::min<uint32_t>(shape.nproj, 16)));
    }
    // Room for the rows that may arrive before the next rebuild.
    shape.row_bits = std::bit_width(std::min<size_t>(3 * rows, kMaxRows - 1));
    return shape;
}

}  // namespace faiss_falconnpp::lsf
