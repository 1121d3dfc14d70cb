#include "faiss_falconnpp/lsf/probe_sequence.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <numbers>

namespace faiss_falconnpp::lsf {
namespace {

using simd::kLanes;

/// A list is made for this many times the buckets needed now, and for no fewer than a
/// typical query ends up reading.
constexpr double kListAhead = 1.8;
constexpr double kLeastListed = 300;
/// Covers the bits of a projection that its key replaces, and rounding.
constexpr float kKeySlack = 0.01F;

}  // namespace

void ProbeSequence::start(const CrossPolytopes& hash_functions,
                          const Shape& table_shape, const int8_t* sketch) {
    functions = &hash_functions;
    shape = table_shape;
    homes_taken = 0;
    waiting = 0;
    listed_down_to = std::numeric_limits<float>::infinity();
    widened.resize(functions->sketch_size());
    projections.resize(functions->groups() * functions->projections_size());
    best_keys.resize(functions->groups() * kLanes);
    positions.resize(kLanes * shape.nproj);
    vertices.resize(kLanes * 2 * shape.nproj);
    functions->widen(sketch, widened.data());
    for (size_t group = 0; group < functions->groups(); ++group) {
        float* out = projections.writable() + group * functions->projections_size();
        functions->project(widened.data(), group, out);
        functions->strongest(out, nullptr, 1, &best_keys[group * kLanes]);
    }
}

/// Projections are standard normal, which tells the threshold for a count.
float ProbeSequence::threshold_for(double count) const {
    const double share = count / static_cast<double>(shape.buckets());
    return share < 0.5 ? static_cast<float>(std::numbers::sqrt2 * normal_deviate(share))
                       : -FLT_MAX;
}

uint32_t ProbeSequence::home(size_t table) const {
    const int32_t* best =
        &best_keys[table / kGroupTables * kLanes + table % kGroupTables];
    return static_cast<uint32_t>(table * shape.buckets_per_table()) +
           functions->bucket(best[0], best[kGroupTables]);
}

void ProbeSequence::take_homes(size_t tables, std::vector<uint32_t>& buckets) {
    homes_taken = tables;
    for (size_t table = 0; table < tables; ++table) {
        buckets.push_back(home(table));
    }
}

/// A vertex counts if it reaches the floor together with the other function's best.
void ProbeSequence::collect_vertices(size_t group, float floor) {
    std::array<float, kLanes> floors{};
    for (size_t lane = 0; lane < kLanes; ++lane) {
        const int32_t partner = best_keys[group * kLanes + (lane ^ kGroupTables)];
        floors[lane] = floor - CrossPolytopes::projection(partner) - kKeySlack;
    }
    const float* values = projections.data() + group * functions->projections_size();
    const size_t found = simd::kernels().find_strong(values, shape.nproj, floors.data(),
                                                     positions.data());
    vertex_counts.fill(0);
    for (size_t i = 0; i < found; ++i) {
        const size_t lane = positions[i] % kLanes;
        const float size = std::abs(values[positions[i]]);
        const auto number = static_cast<uint32_t>(
            positions[i] / kLanes * 2 + (std::signbit(values[positions[i]]) ? 1 : 0));
        Vertex* list = &vertices[lane * 2 * shape.nproj];
        list[vertex_counts[lane]++] = {size, number};
        if (-size >= floors[lane]) {
            list[vertex_counts[lane]++] = {-size, number ^ 1};
        }
    }
}

void ProbeSequence::pair_vertices(size_t table, float floor) {
    const auto list_of = [this](size_t lane) {
        return std::span(&vertices[lane * 2 * shape.nproj], vertex_counts[lane]);
    };
    const auto firsts = list_of(table % kGroupTables);
    const auto seconds = list_of(table % kGroupTables + kGroupTables);
    if (const size_t most = waiting + firsts.size() * seconds.size();
        most > sums.size()) {
        sums.resize(most);
        numbers.resize(most);
    }
    const auto base = static_cast<uint32_t>(table * shape.buckets_per_table());
    const uint32_t taken = table < homes_taken ? home(table) : UINT32_MAX;
    const float ceiling = listed_down_to;
    float* sum_at = sums.data();
    uint32_t* number_at = numbers.data();
    size_t count = waiting;
    for (const Vertex first : firsts) {
        const uint32_t row = base + first.number * 2 * shape.nproj;
        for (const Vertex second : seconds) {
            const float sum = first.projection + second.projection;
            const uint32_t number = row + second.number;
            sum_at[count] = sum;
            number_at[count] = number;
            count += static_cast<size_t>(sum >= floor) &
                     static_cast<size_t>(sum < ceiling) &
                     static_cast<size_t>(number != taken);
        }
    }
    waiting = count;
}

void ProbeSequence::list_down_to(float floor) {
    for (size_t table = 0; table < shape.ntables; ++table) {
        if (table % kGroupTables == 0) {
            collect_vertices(table / kGroupTables, floor);
        }
        pair_vertices(table, floor);
    }
    listed_down_to = std::min(listed_down_to, floor);
}

void ProbeSequence::advance(double count, std::vector<uint32_t>& buckets) {
    const float floor = threshold_for(count);
    if (floor < listed_down_to) {
        list_down_to(threshold_for(std::max(kListAhead * count, kLeastListed)));
    }
    size_t taken = buckets.size();
    size_t left = 0;
    buckets.resize(taken + waiting);
    for (size_t i = 0; i < waiting; ++i) {
        const float sum = sums[i];
        const uint32_t number = numbers[i];
        buckets[taken] = number;
        sums[left] = sum;
        numbers[left] = number;
        const auto is_due = static_cast<size_t>(sum >= floor);
        taken += is_due;
        left += 1 - is_due;
    }
    buckets.resize(taken);
    waiting = left;
}

void ProbeSequence::take_best(size_t count, std::vector<uint32_t>& buckets) {
    count = std::min(count, shape.buckets());
    for (auto expected = static_cast<double>(count); waiting < count;) {
        expected *= 1.25;
        list_down_to(threshold_for(expected));
    }
    std::vector<std::pair<float, uint32_t>> ranked(waiting);
    for (size_t i = 0; i < waiting; ++i) {
        ranked[i] = {sums[i], numbers[i]};
    }
    const auto end = ranked.begin() + static_cast<ptrdiff_t>(count);
    std::nth_element(ranked.begin(), end, ranked.end(), std::greater<>());
    std::for_each(ranked.begin(), end,
                  [&](const auto& probe) { buckets.push_back(probe.second); });
}

}  // namespace faiss_falconnpp::lsf
