#include "faiss_falconnpp/search/beam_search.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "faiss_falconnpp/utils/check.h"

namespace faiss_falconnpp::core {
namespace {

/// Fewer buckets than this are not worth a round of waiting for memory.
constexpr double kLeastProbes = 12;
/// The best rows of fewer buckets are too few and too alike to expand towards.
constexpr double kExpandAfterProbes = 100;
/// Rows are opened a few at a time, so that their neighbours are fetched together.
constexpr size_t kEffortPerOpened = 3;
constexpr size_t kMostOpened = 16;
/// A plan's margin grows with each step, for dense clusters whose rows the codes cannot
/// tell apart.
constexpr float kMarginPerStep = 0.04F;

/// 2, 4, 6, 8, 10, 13, 16, 20, 26 and so on.
size_t next_effort(size_t effort) {
    return std::max(effort + 2, effort * 13 / 10);
}

}  // namespace

bool BeamSearch::start(Query& searched, const SearchPlan& search_plan) {
    query = &searched;
    plan = search_plan;
    stats = {};
    effort = 0;
    probes = 0;
    extra_margin = 0;
    next_expansion = kExpandAfterProbes;
    best.clear();
    fresh.clear();
    deferred.clear();
    scored_rows.clear();
    hit_counts.start(query->collection().store.size());
    return prober.start(searched, plan.ntables, plan.bucket_cap);
}

void BeamSearch::step() {
    const bool is_first = effort == 0;
    effort = next_effort(effort);
    ++stats.steps;
    extra_margin += effort > kLeastWidth ? kMarginPerStep : 0;
    const bool widens = effort > best.width();
    best.widen(std::max(effort, kLeastWidth));
    const double due =
        std::max(static_cast<double>(effort) * plan.probes_per_effort, kLeastProbes);
    if (due >= probes + kLeastProbes) {
        probe(due);
    }
    if (is_first && query->collection().config.ablations.outliers) {
        meet_outliers();
    }
    if (widens && deferred.size() > 0) {
        deferred.pick_above(query->bound_floor(best.floor(), extra_margin), fresh);
        score_best_first(fresh);
    }
    if (plan.walks != 0) {
        walk();
    }
}

void BeamSearch::forget_unscored() {
    deferred.keep_above(-HUGE_VALF);
    for (const uint32_t row : deferred.view()) {
        hit_counts.forget(row);
    }
    deferred.clear();
}

void BeamSearch::meet_outliers() {
    std::array<uint32_t, NormOutliers::kCapacity> rows{};
    const auto outliers = present(query->collection().model).outliers.all();
    std::ranges::transform(outliers, rows.begin(), &NormOutliers::Outlier::row);
    meet(hit_counts.add({rows.data(), outliers.size()}));
    screen_and_score();
}

void BeamSearch::probe(double buckets) {
    if (plan.expands != 0 && probes >= next_expansion) {
        next_expansion = 2 * probes;
        prober.expand(*query, best, hit_counts);
    }
    probes = buckets;
    prober.queue_up_to(probes, stats);
    for (auto rows = prober.next_rows(); !rows.empty(); rows = prober.next_rows()) {
        meet(hit_counts.add(rows));
        screen_and_score();
    }
}

void BeamSearch::walk() {
    const Links& links = present(present(query->collection().model).links);
    const size_t at_once =
        std::clamp<size_t>(effort / kEffortPerOpened, 2, kMostOpened);
    const RaBitQCodes* codes = plan.screens != 0 ? query->codes() : nullptr;
    std::array<uint32_t, kMostOpened> rows{};
    while (const size_t count = best.open(effort, at_once, rows.data())) {
        for (const uint32_t row : std::span(rows.data(), count)) {
            links.prefetch(row);
        }
        for (const uint32_t row : std::span(rows.data(), count)) {
            if (codes != nullptr) {
                // For all links, so that these loads overlap those of the hit counts.
                codes->prefetch(links.of(row));
            }
            meet(plan.counts_links != 0 ? hit_counts.add_links(row, links.of(row))
                                        : hit_counts.add(links.of(row), 1));
        }
        stats.opened += count;
        for (const uint32_t row :
             std::span(rows.data(), best.peek(at_once, rows.data()))) {
            links.prefetch(row);
        }
        screen_and_score();
    }
}

void BeamSearch::meet(std::span<const uint32_t> rows) {
    if (!query->collection().hides_rows()) {
        fresh.append(rows);
        return;
    }
    fresh.make_room(rows.size());
    fresh.grow(query->collection().ids.copy_live(rows, UINT32_MAX,
                                                 fresh.numbers() + fresh.size()));
}

void BeamSearch::screen_and_score() {
    stats.candidates += fresh.size();
    if (plan.screens == 0) {
        score(fresh);
    } else if (fresh.size() > 0) {
        stats.coded += fresh.size();
        query->bound(fresh, plan.margin);
        score_best_first(fresh);
    }
}

void BeamSearch::score_best_first(RankedList& rows) {
    rescore_best_first(
        rows, best.width() + 6, promising, deferred,
        [this] { return query->bound_floor(best.floor(), extra_margin); },
        [this](RankedList& passed) { score(passed); });
}

void BeamSearch::score(RankedList& rows) {
    const size_t first = scored_rows.size();
    scored_rows.append(rows.view());
    if (errors.size() < scored_rows.size()) {
        errors.resize(2 * scored_rows.size());
    }
    float* scores = scored_rows.values() + first;
    query->scorer().score(rows.view(), false, scores, errors.data() + first);
    best.insert(rows.view(), scores);
    stats.rescored += rows.size();
    rows.clear();
}

}  // namespace faiss_falconnpp::core
