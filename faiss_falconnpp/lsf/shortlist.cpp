#include "faiss_falconnpp/lsf/shortlist.h"

#include <algorithm>
#include <functional>
#include <limits>

namespace faiss_falconnpp::lsf {
namespace {

constexpr double kNoFloor = -std::numeric_limits<double>::infinity();
/// So many rows are rescored together; of more, the most promising go first, which
/// raises the floor for the rest.
constexpr size_t kRescoreBatch = 24;

constexpr auto is_better = [](const Shortlist::Leader& a, const Shortlist::Leader& b) {
    return a.score > b.score;
};

}  // namespace

void Shortlist::start(const Collection& searched, const float* query,
                      const Goal& wanted) {
    collection = &searched;
    goal = wanted;
    const auto& model = searched.model;
    codes = nullptr;
    if (model && model->codes && !goal.certain) {
        codes = &*model->codes;
        codes->prepare(model->frame, query, code_query);
    }
    searched.store.prepare(query, goal.certain, store_query);
    candidates.clear();
    candidate_of_row.clear();
    best.clear();
    leaders.clear();
    least_wanted_bound = std::numeric_limits<float>::infinity();
    leader_floor = kNoFloor;
    forget_long_shots();
}

double Shortlist::floor() const {
    return is_full() ? std::min(best.front(), goal.bar) : kNoFloor;
}

float Shortlist::code_floor() const {
    return codes != nullptr ? code_query.floor_for(floor()) : 0;
}

float Shortlist::eager_floor() const {
    const float range = codes != nullptr ? code_query.long_shot_range() : 0;
    return std::min(code_floor() + range, least_wanted_bound);
}

void Shortlist::offer(std::span<uint32_t> rows, Origin origin, Work& work) {
    work.candidates += rows.size();
    offered_bounds.resize(std::max(offered_bounds.size(), rows.size()));
    float* bounds = offered_bounds.data();
    if (codes == nullptr) {
        std::fill_n(bounds, rows.size(), 0.0F);
        rescore(rows.data(), bounds, rows.size(), origin, work);
        return;
    }
    codes->bound(code_query, rows.data(), rows.size(), bounds);
    rescore_best_first(rows.data(), bounds, rows.size(), origin, true, work);
}

void Shortlist::settle(const Selector* selector, Work& work) {
    rescore_best_first(long_shots.rows.data(), long_shots.bounds.data(),
                       long_shots.rows.size(), {selector, true}, false, work);
    forget_long_shots();
}

void Shortlist::forget_long_shots() {
    long_shots.rows.clear();
    long_shots.bounds.clear();
}

void Shortlist::rescore_best_first(uint32_t* rows, float* bounds, size_t n,
                                   Origin origin, bool postpone, Work& work) {
    const size_t first_batch = std::max(kRescoreBatch, 3 * goal.k / 2);
    for (size_t batch = first_batch;; batch *= 2) {
        if (is_full() || batch > first_batch) {
            n = simd::kernels().keep_above(code_floor(), bounds, rows, n);
        }
        if (postpone && is_full()) {
            n = postpone_long_shots(rows, bounds, n);
        }
        if (n <= 2 * batch) {
            rescore(rows, bounds, n, origin, work);
            return;
        }
        const size_t taken = take_most_promising(rows, bounds, n, batch);
        rescore(promising.rows.data(), promising.bounds.data(), taken, origin, work);
    }
}

/// Rows that pass only by most of the margin wait: by the end the floor has risen past
/// many of them. Returns how many others are left.
size_t Shortlist::postpone_long_shots(uint32_t* rows, float* bounds, size_t n) {
    const float least = eager_floor();
    size_t waiting = long_shots.rows.size();
    long_shots.rows.resize(waiting + n);
    long_shots.bounds.resize(waiting + n);
    size_t left = 0;
    for (size_t i = 0; i < n; ++i) {
        const uint32_t row = rows[i];
        const float bound = bounds[i];
        rows[left] = long_shots.rows[waiting] = row;
        bounds[left] = long_shots.bounds[waiting] = bound;
        const auto is_eager = static_cast<size_t>(bound >= least);
        left += is_eager;
        waiting += 1 - is_eager;
    }
    long_shots.rows.resize(waiting);
    long_shots.bounds.resize(waiting);
    return left;
}

/// Moves about `count` rows with the highest bounds to `promising`; returns how many.
size_t Shortlist::take_most_promising(const uint32_t* rows, float* bounds, size_t n,
                                      size_t count) {
    // Dealt into columns, about 0.7 rows a column reach the median of their maxima.
    const size_t columns = count * 4 / 3;
    column_maxima.assign(bounds, bounds + columns);
    float* maxima = column_maxima.data();
    for (size_t first = columns; first + columns <= n; first += columns) {
#pragma omp simd
        for (size_t i = 0; i < columns; ++i) {
            maxima[i] = maxima[i] > bounds[first + i] ? maxima[i] : bounds[first + i];
        }
    }
    std::nth_element(maxima, maxima + columns / 2, maxima + columns);
    const float cut = maxima[columns / 2];
    promising.rows.assign(rows, rows + n);
    promising.bounds.assign(bounds, bounds + n);
    for (size_t i = 0; i < n; ++i) {
        // A NaN passes no floor again.
        bounds[i] =
            bounds[i] >= cut ? std::numeric_limits<float>::quiet_NaN() : bounds[i];
    }
    return simd::kernels().keep_above(cut, promising.bounds.data(),
                                      promising.rows.data(), n);
}

void Shortlist::rescore(const uint32_t* rows, const float* bounds, size_t n,
                        Origin origin, Work& work) {
    const size_t first = candidates.size();
    fresh.clear();
    for (size_t i = 0; i < n; ++i) {
        const uint32_t row = rows[i];
        if (const uint32_t known = candidate_of_row.find(row);
            known != NumberMap::kAbsent) {
            ++candidates[known].hits;
        } else if (origin.selector == nullptr || (*origin.selector)(row)) {
            if (origin.may_repeat) {
                candidate_of_row.insert(row, static_cast<uint32_t>(candidates.size()));
            }
            candidates.push_back({{}, bounds[i], row, 1});
            fresh.push_back(row);
        }
    }
    ranges.resize(fresh.size());
    collection->store.bracket(store_query, fresh, ranges.data());
    work.rescored += fresh.size();
    size_t kept = first;
    for (size_t i = 0; i < fresh.size(); ++i) {
        if (origin.may_repeat || ranges[i].high >= floor()) {
            candidates[kept] = candidates[first + i];
            candidates[kept].range = ranges[i];
            raise_floor(ranges[i].low);
            if (origin.may_repeat &&
                ranges[i].low >= std::min(leader_floor, goal.bar)) {
                leaders.push_back(
                    {ranges[i].low, static_cast<uint32_t>(kept), fresh[i], 0, false});
            }
            ++kept;
        }
    }
    candidates.resize(kept);
}

void Shortlist::raise_floor(double low) {
    if (is_full()) {
        if (low <= best.front()) {
            return;
        }
        std::pop_heap(best.begin(), best.end(), std::greater<>());
        best.pop_back();
    }
    best.push_back(low);
    std::push_heap(best.begin(), best.end(), std::greater<>());
}

Shortlist::Standings Shortlist::standings(size_t least, size_t per_wanted) {
    const double least_score = floor();
    const float least_bound = eager_floor();
    size_t counted = 0;
    size_t wanted = 0;
    least_wanted_bound = std::numeric_limits<float>::infinity();
    for (Leader leader : leaders) {
        const Candidate& candidate = candidates[leader.candidate];
        leader.hits = candidate.hits;
        leader.is_wanted = leader.score >= least_score;
        leaders[counted] = leader;
        counted += static_cast<size_t>(leader.is_wanted) |
                   static_cast<size_t>(candidate.bound >= least_bound);
        wanted += static_cast<size_t>(leader.is_wanted);
        least_wanted_bound =
            std::min(least_wanted_bound,
                     leader.is_wanted ? candidate.bound : least_wanted_bound);
    }
    leaders.resize(counted);
    const size_t asked = std::max(least, per_wanted * wanted);
    if (counted > asked) {
        front_runners(asked);
        leader_floor = leaders[asked].score;
        leaders.resize(asked);
    }
    return {leaders, asked};
}

std::span<const Shortlist::Leader> Shortlist::front_runners(size_t count) {
    const std::span front(leaders.data(), std::min(count, leaders.size()));
    std::nth_element(front.data(), front.data() + front.size(),
                     leaders.data() + leaders.size(), is_better);
    return front;
}

void Shortlist::finish(std::vector<Neighbor>& results, Work& work) {
    constexpr size_t kAhead = 4;
    const double least = floor();
    fresh.clear();
    for (const Candidate& candidate : candidates) {
        if (candidate.range.high >= least) {
            fresh.push_back(candidate.row);
        }
    }
    const Store& store = collection->store;
    results.clear();
    size_t requested = 0;
    for (size_t i = 0; i < fresh.size(); ++i) {
        for (; requested < std::min(fresh.size(), i + kAhead); ++requested) {
            store.prefetch(fresh[requested]);
        }
        results.push_back({fresh[i], store.distance(store_query.x, fresh[i],
                                                    store_query.scratch.data())});
    }
    work.exact += fresh.size();
    const float sign = collection->config.metric == Metric::L2 ? 1 : -1;
    std::sort(
        results.begin(), results.end(), [sign](const Neighbor& a, const Neighbor& b) {
            return a.distance != b.distance ? sign * a.distance < sign * b.distance
                                            : a.row < b.row;
        });
}

}  // namespace faiss_falconnpp::lsf
