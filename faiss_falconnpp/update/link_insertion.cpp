#include "faiss_falconnpp/update/link_insertion.h"

#include "faiss_falconnpp/graph/back_links.h"
#include "faiss_falconnpp/graph/joining.h"
#include "faiss_falconnpp/graph/pruning.h"
#include "faiss_falconnpp/search/beam_search.h"
#include "faiss_falconnpp/utils/check.h"
#include "faiss_falconnpp/utils/spare.h"

namespace faiss_falconnpp::core {
namespace {

constexpr size_t kNewMates = 16;
/// The search ends with the step whose beam is this wide.
constexpr size_t kSearchWidth = 33;

bool is_dead(const Collection& collection, uint32_t row) {
    return row < collection.ids.rows() && !collection.ids.is_live(row);
}

void join_new_rows(const Collection& collection, std::span<const Tables::Plan> plans,
                   NeighborLists& mates, Workers& workers) {
    const Model& model = present(collection.model);
    workers.run(plans.size(), 1, [&](size_t table, size_t /*end*/) {
        Joiner joiner(collection.store, model.transform.spread(), mates);
        std::vector<uint32_t> group;
        const uint32_t* entries = plans[table].entries.data();
        for (const BucketChange& change : plans[table].changes.view()) {
            // The filter has put the entries that it takes first, and left the others
            // in disorder.
            group.clear();
            for (const uint32_t entry :
                 std::span(entries, change.taken > 1 ? change.taken : 0)) {
                if (const uint32_t row = model.tables.row_of(entry);
                    !is_dead(collection, row)) {
                    group.push_back(row);
                }
            }
            joiner.join(group);
            entries += change.offered;
        }
    });
}

SearchPlan linking_plan(const Calibration& calibration) {
    const auto& measured = calibration.plans;
    return {.probes_per_effort = 2,
            .margin = 0.3F,
            .ntables = 2 * kGroupTables,
            .bucket_cap = 16,
            .walks = 1,
            .screens = measured.empty() ? uint8_t{0} : measured.front().plan.screens};
}

void choose_links(const Collection& collection, size_t first, size_t end,
                  NeighborLists& mates, BeamSearch& search, Links& links) {
    const SearchPlan plan = linking_plan(collection.calibration);
    Query query;
    Pruner pruner(collection.store, present(collection.model).transform.spread());
    std::vector<float> decoded(collection.config.d);
    std::vector<uint32_t> rows;
    for (auto row = static_cast<uint32_t>(first); row < end; ++row) {
        rows.clear();
        query.start(collection, collection.store.row(row, decoded.data()));
        if (!is_dead(collection, row) && search.start(query, plan)) {
            while (search.beam().width() < kSearchWidth) {
                search.step();
            }
            for (size_t rank = 0; rank < search.beam().size(); ++rank) {
                rows.push_back(search.beam().row(rank));
            }
        }
        const NeighborLists::List list(mates, row);
        for (size_t i = 0, count = list.size(); i < count; ++i) {
            rows.push_back(list[i].row);
        }
        const std::span<const Near> chosen =
            pruner.choose(row, rows, links.own_places());
        rows.resize(chosen.size());
        std::ranges::transform(chosen, rows.begin(), &Near::row);
        links.set(row, rows);
    }
}

}  // namespace

std::vector<Links::Change> link_new_rows(const Collection& collection, size_t end,
                                         std::span<const Tables::Plan> plans,
                                         Links& links, Workers& workers) {
    const Model& model = present(collection.model);
    const auto first = static_cast<uint32_t>(model.counts.hashed);
    NeighborLists mates(first, end - first, kNewMates);
    for (uint32_t row = first; row < end; ++row) {
        mates.clear(row);
    }
    join_new_rows(collection,
                  plans.first(std::min<size_t>(plans.size(), 2 * kGroupTables)), mates,
                  workers);
    workers.run(end - first, divide_up(end - first, 2 * Workers::count()),
                [&](size_t from, size_t to) {
                    // A new one would clear a byte for every row of the index.
                    with_spare<BeamSearch>([&](BeamSearch& search) {
                        choose_links(collection, first + from, first + to, mates,
                                     search, links);
                        return true;
                    });
                });
    std::function<bool(uint32_t)> dead;
    if (collection.ids.has_dead()) {
        dead = [&](uint32_t row) { return is_dead(collection, row); };
    }
    return plan_back_links(links, collection.store, model.transform.spread(), first,
                           dead, workers);
}

}  // namespace faiss_falconnpp::core
