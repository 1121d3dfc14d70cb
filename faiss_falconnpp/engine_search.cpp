// An Engine's searches: deals a call's queries to threads, and delivers their results.

#include "faiss_falconnpp/engine_state.h"

#include <algorithm>
#include <cfloat>
#include <cmath>
#include <limits>

#include "faiss_falconnpp/search/scan.h"
#include "faiss_falconnpp/search/searcher.h"
#include "faiss_falconnpp/storage/input_checks.h"
#include "faiss_falconnpp/utils/check.h"
#include "faiss_falconnpp/utils/limits.h"
#include "faiss_falconnpp/utils/spare.h"

namespace faiss_falconnpp::core {
namespace {

/// Single queries allocate nothing, but a Searcher that has grown large is not kept.
template <class Use>
void with_searcher(const SearchStats& stats, const Use& use) {
    constexpr uint64_t kManyCandidates = uint64_t{1} << 18;
    with_spare<Searcher>([&](Searcher& searcher) {
        use(searcher);
        return stats.rescored + stats.opened < kManyCandidates;
    });
}

}  // namespace

template <class Deliver>
void Engine::State::search(int64_t n, const float* x, size_t k, double bar,
                           const SearchSettings& settings, const Monitor& monitor,
                           const Deliver& deliver) {
    const size_t d = collection.config.d;
    Workers workers(monitor);
    check_search_settings(settings.target_recall, settings.qprobes);
    check_vectors(n, x, d, "query row", workers);
    const auto lock = lock_to_read(n);
    const SearchTask task(collection, settings, k, bar, static_cast<size_t>(n));
    std::vector<ScanningQuery> scanning;
    const auto tally = [&](const SearchStats& done) {
        const std::lock_guard guard(stats_mutex);
        stats += done;
    };
    // A small batch is dealt out query by query, or threads would idle.
    const size_t group_size = std::clamp<size_t>(
        static_cast<size_t>(n) / (4 * Workers::count()), 1, QueryGroup::kMaxSize);
    workers.run(static_cast<size_t>(n), group_size, [&](size_t begin, size_t end) {
        SearchStats done{.queries = end - begin};
        with_searcher(done, [&](Searcher& searcher) {
            searcher.start(task, x + begin * d, end - begin);
            for (size_t nth = 0; nth < end - begin; ++nth) {
                if (const auto found = searcher.search(nth, done)) {
                    deliver(begin + nth, *found);
                    continue;
                }
                ++done.scans;
                const std::lock_guard guard(stats_mutex);
                scanning.push_back(searcher.left_to_scan(nth));
            }
        });
        tally(done);
    });

    // Sorted, so that the work does not depend on the threads' order.
    std::ranges::sort(scanning, std::less<>(), &ScanningQuery::values);
    const size_t together =
        BatchScan::best_count(collection, scanning.size(), task.goal);
    workers.run(scanning.size(), together, [&](size_t begin, size_t end) {
        const auto number_of = [&](size_t i) {
            return static_cast<size_t>(scanning[i].values - x) / d;
        };
        SearchStats done;
        if (together == 1) {
            with_searcher(done, [&](Searcher& searcher) {
                deliver(number_of(begin),
                        searcher.scan_alone(task, scanning[begin], done));
            });
        } else {
            BatchScan batch;
            batch.run(collection, std::span(scanning).subspan(begin, end - begin),
                      task.goal, task.selection, done);
            for (size_t i = begin; i < end; ++i) {
                deliver(number_of(i), batch.finish(i - begin, done));
            }
        }
        tally(done);
    });
}

void Engine::search(int64_t n, const float* x, int64_t k, float* distances,
                    int64_t* ids, const SearchSettings& settings,
                    const Monitor& monitor, float* vectors) const {
    check(k >= 1 && k <= kMaxK, [=] {
        return "k must be between 1 and " + std::to_string(kMaxK) + ", not " +
               std::to_string(k);
    });
    const auto count = static_cast<size_t>(k);
    const Collection& collection = state->collection;
    const size_t d = collection.config.d;
    const float worst = metric() == Metric::L2 ? FLT_MAX : -FLT_MAX;
    const auto deliver = [&](size_t query, std::span<const Neighbor> found) {
        for (size_t i = 0, at = query * count; i < count; ++i, ++at) {
            const bool exists = i < found.size();
            distances[at] = exists ? found[i].distance : worst;
            ids[at] =
                exists ? collection.ids.id_of(static_cast<size_t>(found[i].row)) : -1;
            if (vectors != nullptr && exists) {
                collection.store.copy_row(static_cast<size_t>(found[i].row),
                                          vectors + at * d);
            } else if (vectors != nullptr) {
                std::fill_n(vectors + at * d, d,
                            std::numeric_limits<float>::quiet_NaN());
            }
        }
    };
    state->search(n, x, count, std::numeric_limits<double>::infinity(), settings,
                  monitor, deliver);
}

RangeResults Engine::range_search(int64_t n, const float* x, float radius,
                                  const SearchSettings& settings,
                                  const Monitor& monitor) const {
    check(!std::isnan(radius), [] { return "the radius is NaN"; });
    const float sign = metric() == Metric::L2 ? -1 : 1;
    RangeResults results(static_cast<size_t>(std::max<int64_t>(n, 0)));
    const auto deliver = [&](size_t query, std::span<const Neighbor> found) {
        for (const auto [row, distance] : found) {
            if (sign * distance > sign * radius) {
                results[query].push_back(
                    {state->collection.ids.id_of(static_cast<size_t>(row)), distance});
            }
        }
    };
    state->search(n, x, 1, sign * radius, settings, monitor, deliver);
    return results;
}

double Engine::reachable_recall(int64_t k) const {
    const auto lock = state->lock_to_read();
    return core::reachable_recall(state->collection.calibration,
                                  static_cast<double>(std::max<int64_t>(k, 1)));
}

}  // namespace faiss_falconnpp::core
