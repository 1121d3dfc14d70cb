#include "faiss_falconnpp/graph/link_repair.h"

#include <algorithm>

#include "faiss_falconnpp/graph/pair_distances.h"

namespace faiss_falconnpp::core {
namespace {

void bridge(const Links& links, uint32_t removed, std::span<const uint32_t> neighbors,
            PairDistances& distances, std::vector<Bridge>& bridges) {
    distances.load(neighbors);
    const float* between = distances.measure_all();
    for (size_t i = 0; i < neighbors.size(); ++i) {
        const std::span<const uint32_t> linked = links.of(neighbors[i]);
        if (std::ranges::count(linked, removed) == 0) {
            continue;
        }
        const float* from = between + i * neighbors.size();
        size_t nearest = i;
        for (size_t j = 0; j < neighbors.size(); ++j) {
            if (j != i && (nearest == i || from[j] < from[nearest]) &&
                std::ranges::count(linked, neighbors[j]) == 0) {
                nearest = j;
            }
        }
        bridges.push_back({neighbors[i], removed, neighbors[nearest]});
    }
}

}  // namespace

std::vector<Bridge> plan_bridges(const Links& links, const RowStore& store,
                                 double length, std::span<const uint32_t> removed,
                                 const std::function<bool(uint32_t row)>& stays,
                                 Workers& workers) {
    constexpr size_t kGrain = 128;
    const auto plan = [&](size_t begin, size_t end, std::vector<Bridge>& bridges) {
        PairDistances distances(store, length);
        std::vector<uint32_t> neighbors;
        for (const uint32_t row : removed.subspan(begin, end - begin)) {
            if (row >= links.size()) {
                continue;
            }
            neighbors.clear();
            for (const uint32_t other : links.of(row)) {
                if (stays(other)) {
                    neighbors.push_back(other);
                    distances.prefetch(other);
                    links.prefetch(other);
                }
            }
            bridge(links, row, neighbors, distances, bridges);
        }
    };
    return workers.collect<Bridge>(removed.size(), kGrain, plan);
}

}  // namespace faiss_falconnpp::core
