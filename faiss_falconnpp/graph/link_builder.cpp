#include "faiss_falconnpp/graph/link_builder.h"

#include <atomic>
#include <memory>
#include <optional>

#include "faiss_falconnpp/graph/joining.h"
#include "faiss_falconnpp/graph/pruning.h"
#include "faiss_falconnpp/utils/check.h"
#include "faiss_falconnpp/utils/integers.h"

namespace faiss_falconnpp::core {
namespace {

constexpr const char* kStage = "linking";
/// Tables are joined until a row has been in so many buckets, on average. Dense data,
/// of which the filter keeps less, so takes more tables.
constexpr size_t kBucketsPerRow = 96;
constexpr size_t kMostTables = 32;
constexpr size_t kLeastListed = 32;
/// A row's group has so many of its nearest, and as many places for rows that list it.
constexpr size_t kHalfGroup = 16;
constexpr size_t kGrain = 256;
constexpr size_t kBucketGrain = 512;

class LinkBuilder {
  public:
    void start(const LinkSite& where, size_t rows) {
        site = where;
        lists.emplace(0, rows, std::max(kLeastListed, site.links->degree()));
        nearest.resize(rows);
        referrers.resize(rows * kHalfGroup);
    }
    void clear(size_t begin, size_t end) {
        for (auto row = static_cast<uint32_t>(begin); row < end; ++row) {
            present(lists).clear(row);
        }
    }
    /// A stretch is kBucketGrain of the table's buckets.
    void join_stretches(size_t table, size_t first, size_t end, Workers& workers);
    void clear_groups(size_t begin, size_t end);
    void note_groups(size_t begin, size_t end);
    void join_groups(size_t begin, size_t end);
    void prune(size_t begin, size_t end);
    void link_back(size_t begin, size_t end);
    void store_links(size_t begin, size_t end);

    LinkSite site{};
    std::optional<NeighborLists> lists;
    /// A row's nearest as they were before the neighbours were joined.
    Links nearest{kHalfGroup};
    /// Some of the rows that have it among their nearest, each plus 1; 0 for none.
    Buffer<uint32_t> referrers;

  private:
    void join_buckets(const Tables& tables, size_t begin, size_t end);
    void add_referrers(uint32_t row, std::vector<uint32_t>& group) const;
};

void LinkBuilder::join_stretches(size_t table, size_t first, size_t end,
                                 Workers& workers) {
    const Tables& tables = *site.tables;
    if (table >= kGuaranteePeriod &&
        table * tables.entries() >=
            kBucketsPerRow * nearest.size() * tables.shape().ntables) {
        return;
    }
    const size_t buckets = tables.shape().buckets_per_table();
    const size_t start = table * buckets + first * kBucketGrain;
    workers.run(std::min(end * kBucketGrain, buckets) - first * kBucketGrain,
                kBucketGrain, [&](size_t from, size_t to) {
                    join_buckets(tables, start + from, start + to);
                });
}

void LinkBuilder::join_buckets(const Tables& tables, size_t begin, size_t end) {
    Joiner joiner(*site.store, site.length, present(lists));
    std::vector<uint32_t> group;
    std::vector<uint32_t> next;
    for (size_t bucket = begin; bucket <= end; ++bucket) {
        next.clear();
        if (bucket < end) {
            for (const uint32_t entry : tables.bucket(bucket)) {
                next.push_back(tables.row_of(entry));
            }
        }
        joiner.prefetch(next);
        joiner.join(group);
        group.swap(next);
    }
}

void LinkBuilder::clear_groups(size_t begin, size_t end) {
    std::fill(referrers.writable() + begin * kHalfGroup,
              referrers.writable() + end * kHalfGroup, 0);
}

void LinkBuilder::note_groups(size_t begin, size_t end) {
    std::vector<uint32_t> group;
    for (auto row = static_cast<uint32_t>(begin); row < end; ++row) {
        const NeighborLists::List list(present(lists), row);
        group.resize(std::min(list.size(), kHalfGroup));
        for (size_t i = 0; i < group.size(); ++i) {
            group[i] = list[i].row;
            __builtin_prefetch(&referrers[group[i] * kHalfGroup], 1);
        }
        nearest.set(row, group);
        for (const uint32_t other : group) {
            // The highest row wins its place, whichever thread comes first.
            const size_t place = scramble(uint64_t{other} << 32 | row) % kHalfGroup;
            std::atomic_ref held(referrers.writable()[other * kHalfGroup + place]);
            for (uint32_t seen = held.load(std::memory_order_relaxed); seen <= row;) {
                held.compare_exchange_weak(seen, row + 1, std::memory_order_relaxed);
            }
        }
    }
}

void LinkBuilder::add_referrers(uint32_t row, std::vector<uint32_t>& group) const {
    const size_t listed = group.size();
    for (const uint32_t held : referrers.view().subspan(row * kHalfGroup, kHalfGroup)) {
        uint32_t known = held == 0 ? 1 : 0;
        for (size_t i = 0; i < listed; ++i) {
            known += group[i] == held - 1 ? 1 : 0;
        }
        if (known == 0) {
            group.push_back(held - 1);
        }
    }
}

void LinkBuilder::join_groups(size_t begin, size_t end) {
    Joiner joiner(*site.store, site.length, present(lists));
    std::vector<uint32_t> group;
    std::vector<uint32_t> next;
    for (auto row = static_cast<uint32_t>(begin); row <= end; ++row) {
        next.clear();
        if (row < end) {
            next.assign(nearest.of(row).begin(), nearest.of(row).end());
            std::erase(next, row);
            add_referrers(row, next);
            next.push_back(row);
        }
        joiner.prefetch(next);
        joiner.join(group);
        group.swap(next);
    }
}

void LinkBuilder::prune(size_t begin, size_t end) {
    Pruner pruner(*site.store, site.length);
    std::vector<uint32_t> candidates;
    for (auto row = static_cast<uint32_t>(begin); row < end; ++row) {
        NeighborLists::List list(present(lists), row);
        candidates.resize(list.size());
        for (size_t i = 0; i < candidates.size(); ++i) {
            candidates[i] = list[i].row;
        }
        add_referrers(row, candidates);
        list.pin(pruner.choose(row, candidates, site.links->own_places()));
    }
}

void LinkBuilder::link_back(size_t begin, size_t end) {
    std::vector<Near> targets;
    for (auto row = static_cast<uint32_t>(begin); row < end; ++row) {
        targets.clear();
        {
            const NeighborLists::List list(present(lists), row);
            for (size_t i = 0, n = list.size(); i < n && list.is_pinned(i); ++i) {
                targets.push_back(list[i]);
                present(lists).prefetch(list[i].row);
            }
        }
        for (const Near target : targets) {
            NeighborLists::List(present(lists), target.row)
                .offer_beside_pinned({target.distance, row});
        }
    }
}

void LinkBuilder::store_links(size_t begin, size_t end) {
    std::vector<uint32_t> targets;
    for (auto row = static_cast<uint32_t>(begin); row < end; ++row) {
        const NeighborLists::List list(present(lists), row);
        targets.resize(std::min(list.size(), site.links->degree()));
        for (size_t i = 0; i < targets.size(); ++i) {
            targets[i] = list[i].row;
        }
        site.links->set(row, targets);
    }
}

}  // namespace

void queue_link_building(Job& job, double weight, size_t rows, const Shape& shape,
                         const std::function<LinkSite()>& site) {
    const auto builder = std::make_shared<LinkBuilder>();
    const auto for_all_rows = [&](double share, auto pass) {
        job.add_slices(kStage, share * weight, rows,
                       [=](size_t first, size_t end, Workers& workers) {
                           workers.run(end - first, kGrain,
                                       [&](size_t from, size_t to) {
                                           (*builder.*pass)(first + from, first + to);
                                       });
                       });
    };
    job.add(kStage, 0, [=](Workers&) { builder->start(site(), rows); });
    for_all_rows(0.01, &LinkBuilder::clear);
    const size_t ntables = std::min<size_t>(shape.ntables, kMostTables);
    for (size_t table = 0; table < ntables; ++table) {
        job.add_slices(kStage, 0.45 * weight / static_cast<double>(ntables),
                       divide_up(shape.buckets_per_table(), kBucketGrain),
                       [=](size_t first, size_t end, Workers& workers) {
                           builder->join_stretches(table, first, end, workers);
                       });
    }
    const auto note_groups = [&] {
        for_all_rows(0.005, &LinkBuilder::clear_groups);
        for_all_rows(0.025, &LinkBuilder::note_groups);
    };
    note_groups();
    for_all_rows(0.3, &LinkBuilder::join_groups);
    note_groups();
    job.add(kStage, 0, [=](Workers&) { builder->nearest.truncate(0); });
    for_all_rows(0.14, &LinkBuilder::prune);
    job.add(kStage, 0, [=](Workers&) {
        builder->referrers.truncate(0);
        builder->site.links->resize(rows);
    });
    for_all_rows(0.03, &LinkBuilder::link_back);
    for_all_rows(0.01, &LinkBuilder::store_links);
}

}  // namespace faiss_falconnpp::core
