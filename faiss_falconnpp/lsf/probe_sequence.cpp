#include "faiss_falconnpp/lsf/probe_sequence.h"

#include <algorithm>
#include <cfloat>
#include <cmath>
#include <functional>
#include <limits>
#include <numbers>

namespace faiss_falconnpp::lsf {
namespace {

using simd::kLanes;

constexpr float kInfinity = std::numeric_limits<float>::infinity();
/// Ends each lane's list.
constexpr int32_t kEndKey = std::bit_cast<int32_t>(-kInfinity);

float value(int32_t key) {
    return CrossPolytopes::projection(key);
}

}  // namespace

void ProbeSequence::start(const CrossPolytopes& hash_functions,
                          const Shape& table_shape, const int8_t* sketch) {
    functions = &hash_functions;
    shape = table_shape;
    threshold = kInfinity;
    homes_taken = 0;
    group_stride = (size_t{2} * shape.nproj + simd::kMaxStrongest + 1) * kLanes;
    widened.resize(functions->sketch_size());
    projections.resize(functions->groups() * functions->projections_size());
    keys.resize(functions->groups() * group_stride);
    depths.assign(functions->groups(), 0);
    functions->widen(sketch, widened.data());
    for (size_t group = 0; group < depths.size(); ++group) {
        functions->project(
            widened.data(), group,
            projections.writable() + group * functions->projections_size());
        deepen(group);
    }
}

void ProbeSequence::deepen(size_t group) {
    int32_t* ranked = keys_of(group);
    size_t& depth = depths[group];
    functions->strongest(projections.data() + group * functions->projections_size(),
                         depth > 0 ? ranked + (depth - 1) * kLanes : nullptr,
                         simd::kMaxStrongest, ranked + depth * kLanes);
    depth += simd::kMaxStrongest;
    if (depth >= shape.nproj) {
        // The opposite vertices follow, the weakest direction's first.
        depth = size_t{2} * shape.nproj;
        for (size_t rank = 0; rank < shape.nproj; ++rank) {
            for (size_t lane = 0; lane < kLanes; ++lane) {
                ranked[(depth - 1 - rank) * kLanes + lane] =
                    ranked[rank * kLanes + lane] ^ (INT32_MIN | 1);
            }
        }
    }
    std::fill_n(ranked + depth * kLanes, kLanes, kEndKey);
}

bool ProbeSequence::is_deep_enough(size_t group, float floor) {
    const int32_t* first = keys_of(group);
    const int32_t* last = first + (depths[group] - 1) * kLanes;
    bool enough = true;
    for (size_t lane = 0; lane < kLanes; ++lane) {
        enough &= value(last[lane]) + value(first[lane ^ kGroupTables]) < floor;
    }
    return enough || depths[group] == size_t{2} * shape.nproj;
}

void ProbeSequence::take_homes(size_t tables, std::vector<uint32_t>& buckets) {
    homes_taken = tables;
    for (size_t table = 0; table < tables; ++table) {
        const int32_t* best = keys_of(table / kGroupTables) + table % kGroupTables;
        buckets.push_back(static_cast<uint32_t>(table * shape.buckets_per_table()) +
                          functions->bucket(best[0], best[kGroupTables]));
    }
}

template <class Visit>
void ProbeSequence::lower_threshold(double count, Visit visit) {
    // Projections are standard normal, which tells the threshold for a count.
    const double share = count / static_cast<double>(shape.buckets());
    const float ceiling = threshold;
    const float floor =
        share < 0.5 ? static_cast<float>(std::numbers::sqrt2 * normal_deviate(share))
                    : -FLT_MAX;
    threshold = std::min(ceiling, floor);
    for (size_t table = 0; table < shape.ntables; ++table) {
        const size_t group = table / kGroupTables;
        while (table % kGroupTables == 0 && !is_deep_enough(group, floor)) {
            deepen(group);
        }
        const auto base = static_cast<uint32_t>(table * shape.buckets_per_table());
        const int32_t* firsts = keys_of(group) + table % kGroupTables;
        const int32_t* seconds = firsts + kGroupTables;
        for (const int32_t* a = firsts; value(*a) + value(*seconds) >= floor;
             a += kLanes) {
            const bool skip_home = a == firsts && table < homes_taken;
            const int32_t* b = skip_home ? seconds + kLanes : seconds;
            for (; value(*a) + value(*b) >= floor; b += kLanes) {
                if (const float sum = value(*a) + value(*b); sum < ceiling) {
                    visit(sum, base + functions->bucket(*a, *b));
                }
            }
        }
    }
}

void ProbeSequence::advance(double count, std::vector<uint32_t>& buckets) {
    lower_threshold(count,
                    [&](float /*sum*/, uint32_t bucket) { buckets.push_back(bucket); });
}

void ProbeSequence::take_best(size_t count, std::vector<uint32_t>& buckets) {
    count = std::min(count, shape.buckets());
    std::vector<std::pair<float, uint32_t>> ranked;
    ranked.reserve(2 * count);
    auto expected = static_cast<double>(count);
    while (ranked.size() < count) {
        expected *= 1.25;
        lower_threshold(expected, [&](float sum, uint32_t bucket) {
            ranked.emplace_back(sum, bucket);
        });
    }
    const auto end = ranked.begin() + static_cast<ptrdiff_t>(count);
    std::nth_element(ranked.begin(), end, ranked.end(), std::greater<>());
    std::for_each(ranked.begin(), end,
                  [&](const auto& probe) { buckets.push_back(probe.second); });
}

}  // namespace faiss_falconnpp::lsf
