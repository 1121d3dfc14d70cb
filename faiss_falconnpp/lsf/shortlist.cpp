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
    codes = model && model->codes && !goal.certain ? &*model->codes : nullptr;
    if (codes != nullptr) {
        codes->prepare(model->frame, query, code_query);
    }
    searched.store.prepare(query, goal.certain, store_query);
    candidates.clear();
    candidate_of_row.clear();
    leaders.clear();
}

double Shortlist::floor() const {
    return is_full() ? std::min(leaders.front().first, goal.bar) : kNoFloor;
}

void Shortlist::offer(std::span<uint32_t> rows, Origin origin, Work& work) {
    work.candidates += rows.size();
    if (codes == nullptr) {
        rescore(rows, origin, work);
        return;
    }
    bounds.resize(std::max(bounds.size(), rows.size()));
    codes->bound(code_query, rows.data(), rows.size(), bounds.data());
    for (size_t batch = std::max(kRescoreBatch, 3 * goal.leaders / 2);; batch *= 2) {
        rows = rows.first(simd::kernels().keep_above(
            code_query.floor_for(floor()), bounds.data(), rows.data(), rows.size()));
        if (rows.size() <= 2 * batch) {
            rescore(rows, origin, work);
            return;
        }
        take_most_promising(rows, batch);
        rescore(promising, origin, work);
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
    for (size_t i = 0; i < rows.size(); ++i) {
        if (bounds[i] >= cut) {
            promising.push_back(rows[i]);
            bounds[i] =
                std::numeric_limits<float>::quiet_NaN();  // passes no floor again
        }
    }
}

void Shortlist::rescore(std::span<const uint32_t> rows, Origin origin, Work& work) {
    const auto first = static_cast<uint32_t>(candidates.size());
    fresh.clear();
    for (const uint32_t row : rows) {
        if (const uint32_t known = candidate_of_row.find(row);
            known != NumberMap::kAbsent) {
            ++candidates[known].hits;
        } else if (origin.selector == nullptr || (*origin.selector)(row)) {
            if (origin.may_repeat) {
                candidate_of_row.insert(row, static_cast<uint32_t>(candidates.size()));
            }
            candidates.push_back({{}, row, 1});
            fresh.push_back(row);
        }
    }
    ranges.resize(fresh.size());
    collection->store.bracket(store_query, fresh, ranges.data());
    work.rescored += fresh.size();
    uint32_t next = first;
    for (size_t i = 0; i < fresh.size(); ++i) {
        if (origin.may_repeat || ranges[i].high >= floor()) {
            candidates[next] = {ranges[i], fresh[i], candidates[first + i].hits};
            lead(next++);
        }
    }
    candidates.resize(next);
}

void Shortlist::lead(uint32_t candidate) {
    const double low = candidates[candidate].range.low;
    if (is_full()) {
        if (low <= leaders.front().first) {
            return;
        }
        std::pop_heap(leaders.begin(), leaders.end(), std::greater<>());
        leaders.pop_back();
    }
    leaders.emplace_back(low, candidate);
    std::push_heap(leaders.begin(), leaders.end(), std::greater<>());
}

std::span<const Shortlist::Leader> Shortlist::standings() {
    ranked.clear();
    const auto enter = [this](const Candidate& candidate) {
        ranked.push_back({candidate.range.low, candidate.row, candidate.hits});
    };
    if (is_full() && leaders.front().first > goal.bar) {
        for (const Candidate& candidate : candidates) {
            if (candidate.range.low >= goal.bar) {
                enter(candidate);
            }
        }
    } else {
        for (const auto& leader : leaders) {
            enter(candidates[leader.second]);
        }
    }
    std::sort(ranked.begin(), ranked.end(), [](const Leader& a, const Leader& b) {
        return a.score != b.score ? a.score > b.score : a.row < b.row;
    });
    return ranked;
}

void Shortlist::finish(size_t k, std::vector<Neighbor>& results, Work& work) {
    constexpr size_t kAhead = 4;
    double least = goal.bar;
    if (k > 0) {
        least = k < found() ? standings()[k - 1].score : floor();
    }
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
    if (k > 0 && results.size() > k) {
        results.resize(k);
    }
}

}  // namespace faiss_falconnpp::lsf
