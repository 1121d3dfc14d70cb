#include "faiss_falconnpp/graph/back_links.h"

#include <algorithm>
#include <bit>

#include "faiss_falconnpp/graph/pair_distances.h"
#include "faiss_falconnpp/utils/integers.h"
#include "faiss_falconnpp/utils/random.h"

namespace faiss_falconnpp::core {
namespace {

/// Distances are not stored, and each takes a row from memory. So a newcomer contests
/// only so many places, which leads to nearly as good links as contesting all.
constexpr size_t kRivalsPerNewcomer = 4;

/// Rows and their distances sort as one number.
uint64_t pair_of(uint32_t high, size_t low) {
    return uint64_t{high} << 32 | low;
}
uint32_t high_of(uint64_t pair) {
    return static_cast<uint32_t>(pair >> 32);
}
uint32_t low_of(uint64_t pair) {
    return static_cast<uint32_t>(pair);
}

/// The new rows that want a place among one row's links.
class Contest {
  public:
    /// `requests` pairs the row with each newcomer.
    void open(const Links& links, std::span<const uint64_t> requests,
              const std::function<bool(uint32_t row)>& is_dead);
    void prefetch(const PairDistances& distances) const;
    void decide(PairDistances& distances, std::vector<Links::Change>& changes);

  private:
    static constexpr uint32_t kLost = UINT32_MAX;

    size_t first_newcomer() const { return 1 + rival_places.size(); }
    void drop_farthest(PairDistances& distances);

    std::vector<uint32_t> group;  ///< the row, the rivals and the newcomers
    std::vector<uint32_t> free_places;
    std::vector<uint32_t> rival_places;
    size_t surplus = 0;  ///< of newcomers over free places
    /// Or a crowd of newcomers that are all alike would take every place.
    size_t most_displaced = 0;
    std::vector<uint64_t> ranked;
};

void Contest::open(const Links& links, std::span<const uint64_t> requests,
                   const std::function<bool(uint32_t row)>& is_dead) {
    const uint32_t row = high_of(requests.front());
    const std::span<const uint32_t> held = links.of(row);
    free_places.clear();
    for (uint32_t place = 0; place < held.size(); ++place) {
        if (held[place] == row || (is_dead && is_dead(held[place]))) {
            free_places.push_back(place);
        }
    }
    surplus = requests.size() - std::min(requests.size(), free_places.size());
    most_displaced = divide_up(held.size(), 4);
    group.assign(1, row);
    rival_places.clear();
    // Evenly spread, since a build leaves the nearest first.
    const size_t rivals = std::min(kRivalsPerNewcomer * surplus, held.size());
    const size_t start = scramble(requests.back()) % held.size();
    for (size_t i = 0; i < rivals; ++i) {
        const auto place =
            static_cast<uint32_t>((start + i * held.size() / rivals) % held.size());
        if (!std::ranges::binary_search(free_places, place)) {
            rival_places.push_back(place);
            group.push_back(held[place]);
        }
    }
    for (const uint64_t request : requests) {
        group.push_back(low_of(request));
    }
}

void Contest::prefetch(const PairDistances& distances) const {
    for (size_t i = 0; i < first_newcomer() && surplus > 0; ++i) {
        distances.prefetch(group[i]);
    }
}

void Contest::drop_farthest(PairDistances& distances) {
    distances.load(group);
    const float* from_row = distances.measure_from(0);
    ranked.clear();
    for (size_t i = 1; i < group.size(); ++i) {
        // Copies of the row would displace all its ways out.
        const bool is_new_copy = i >= first_newcomer() && from_row[i] == 0;
        ranked.push_back(
            pair_of(is_new_copy ? kLost : std::bit_cast<uint32_t>(from_row[i]), i));
    }
    std::ranges::sort(ranked);
    size_t displaced = 0;
    for (size_t left = surplus; left > 0; ranked.pop_back()) {
        const size_t member = low_of(ranked.back());
        if (member < first_newcomer()) {
            if (displaced == most_displaced) {
                continue;
            }
            ++displaced;
            free_places.push_back(rival_places[member - 1]);
        }
        group[member] = kLost;
        --left;
    }
}

void Contest::decide(PairDistances& distances, std::vector<Links::Change>& changes) {
    if (surplus > 0) {
        drop_farthest(distances);
    }
    size_t taken = 0;
    for (size_t i = first_newcomer(); i < group.size(); ++i) {
        if (group[i] != kLost) {
            changes.push_back({group.front(), free_places[taken++], group[i]});
        }
    }
}

/// Pairs each link's target with the new row that it starts from, in order.
std::vector<uint64_t> list_requests(const Links& links, uint32_t first) {
    std::vector<uint64_t> requests;
    for (uint32_t row = first; row < links.size(); ++row) {
        for (const uint32_t target : links.of(row)) {
            // A free place holds the row itself, so it counts as mutual.
            if (target < first || std::ranges::count(links.of(target), row) == 0) {
                requests.push_back(pair_of(target, row));
            }
        }
    }
    std::ranges::sort(requests);
    return requests;
}

}  // namespace

std::vector<Links::Change> plan_back_links(
    const Links& links, const RowStore& store, double length, uint32_t first,
    const std::function<bool(uint32_t row)>& is_dead, Workers& workers) {
    constexpr size_t kGrain = 1024;
    constexpr size_t kAhead = 8;
    const std::vector<uint64_t> requests = list_requests(links, first);
    const auto next_row_from = [&](size_t at) {
        while (at > 0 && at < requests.size() &&
               high_of(requests[at]) == high_of(requests[at - 1])) {
            ++at;
        }
        return at;
    };
    return workers.collect<Links::Change>(
        requests.size(), kGrain, [&](size_t begin, size_t end, auto& changes) {
            PairDistances distances(store, length);
            Contest current;
            Contest next;
            for (size_t at = next_row_from(begin), stop = 0; at < end; at = stop) {
                stop = next_row_from(at + 1);
                links.prefetch(high_of(requests[std::min(at + kAhead, end - 1)]));
                next.open(links, std::span(requests).subspan(at, stop - at), is_dead);
                next.prefetch(distances);
                current.decide(distances, changes);
                std::swap(current, next);
            }
            current.decide(distances, changes);
        });
}

}  // namespace faiss_falconnpp::core
