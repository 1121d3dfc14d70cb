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
}

double Shortlist::floor() const {
    return is_full() ? std::min(best.front(), goal.bar) : kNoFloor;
}

float Shortlist::code_floor() const {
    return codes != nullptr ? code_query.floor_for(floor()) : 0;
}

void Shortlist::offer(std::span<uint32_t> rows, Origin origin, Work& work) {
    work.candidates += rows.size();
    bounds.resize(std::max(bounds.size(), rows.size()));
    if (codes == nullptr) {
        std::fill_n(bounds.begin(), rows.size(), 0.0F);
        rescore(rows, bounds.data(), origin, work);
        return;
    }
    codes->bound(code_query, rows.data(), rows.size(), bounds.data());
    for (size_t batch = std::max(kRescoreBatch, 3 * goal.k / 2);; batch *= 2) {
        rows = rows.first(simd::kernels().keep_above(code_floor(), bounds.data(),
                                                     rows.data(), rows.size()));
        if (rows.size() <= 2 * batch) {
            rescore(rows, bounds.data(), origin, work);
            return;
        }
        take_most_promising(rows, batch);
        rescore(promising, promising_bounds.data(), origin, work);
    }
}

/// Moves about `count` rows with the highest bounds to `promising`.
void Shortlist::take_most_promising(std::span<const uint32_t> rows, size_t count) {
    // The cut comes from a sample that holds a few of those rows.
    constexpr size_t kSampled = 6;
    const size_t step = count / kSampled;
    sample.clear();
    for (size_t i = 0; i < rows.size(); i += step) {
        sample.push_back(bounds[i]);
    }
    std::partial_sort(sample.begin(), sample.begin() + kSampled, sample.end(),
                      std::greater<>());
    const float cut = sample[kSampled - 1];
    promising.clear();
    promising_bounds.clear();
    for (size_t i = 0; i < rows.size(); ++i) {
        if (bounds[i] >= cut) {
            promising.push_back(rows[i]);
            promising_bounds.push_back(bounds[i]);
            bounds[i] =
                std::numeric_limits<float>::quiet_NaN();  // passes no floor again
        }
    }
}

void Shortlist::rescore(std::span<const uint32_t> rows, const float* row_bounds,
                        Origin origin, Work& work) {
    const size_t first = candidates.size();
    fresh.clear();
    for (size_t i = 0; i < rows.size(); ++i) {
        const uint32_t row = rows[i];
        if (const uint32_t known = candidate_of_row.find(row);
            known != NumberMap::kAbsent) {
            ++candidates[known].hits;
        } else if (origin.selector == nullptr || (*origin.selector)(row)) {
            if (origin.may_repeat) {
                candidate_of_row.insert(row, static_cast<uint32_t>(candidates.size()));
            }
            candidates.push_back({{}, row_bounds[i], row, 1});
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
            candidates[kept++].range = ranges[i];
            raise_floor(ranges[i].low);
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
    const float least_bound = code_floor();
    ranked.resize(candidates.size() + 1);
    size_t counted = 0;
    size_t wanted = 0;
    for (const Candidate& candidate : candidates) {
        const size_t is_wanted = candidate.range.low >= least_score ? 1 : 0;
        ranked[counted] = {candidate.range.low, candidate.row, candidate.hits};
        counted += is_wanted | (candidate.bound >= least_bound ? 1 : 0);
        wanted += is_wanted;
    }
    const auto is_better = [](const Leader& a, const Leader& b) {
        return a.score != b.score ? a.score > b.score : a.row < b.row;
    };
    const std::span all(ranked.data(), counted);
    const size_t asked = std::max(least, per_wanted * wanted);
    const std::span leaders = all.first(std::min(counted, asked));
    std::nth_element(all.begin(), leaders.end(), all.end(), is_better);
    std::sort(leaders.begin(), leaders.end(), is_better);
    return {leaders, wanted, asked};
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
