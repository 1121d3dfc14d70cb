// The parts of a change: work that pauses, links back to new rows, and trials of a
// collection that changes.

#include <set>

#include "check.h"
#include "faiss_falconnpp/calibration/trials.h"
#include "faiss_falconnpp/graph/back_links.h"
#include "faiss_falconnpp/update/updater.h"
#include "support.h"

namespace faiss_falconnpp::tests {
namespace {

using core::Collection;

const core::Monitor kUnwatched;

/// A collection under change, without an Engine around it.
struct Bench {
    Bench(const Floats& rows, size_t d, const Options& options,
          Metric metric = Metric::L2)
        : served(core::Config{d, metric, options, {}}) {
        add(rows);
    }
    void add(const Floats& rows) {
        updater.add({rows.size() / served.config.d, rows.data()}, nullptr, workers);
    }

    Collection served;
    core::ServingLock lock;
    core::Updater updater{served, lock};
    core::Workers workers{kUnwatched};
};

std::string bytes_of(const Collection& collection) {
    StringSink sink;
    collection.write(sink, {});
    return sink.bytes;
}

TEST(a_job_does_what_is_paid_for_and_one_item_more) {
    core::Workers workers(kUnwatched);
    core::Job job;
    size_t done = 0;
    job.add_slices("", 200000, 100000, [&](size_t begin, size_t end, core::Workers&) {
        CHECK(begin == done && end > begin);
        done = end;
    });
    double paid = 0;
    for (const double weight : {0.5, 0.5, 3.0, 1000.0, 7.0, 50000.0}) {
        job.advance(weight, workers);
        paid += weight;
        CHECK(done == static_cast<size_t>(paid / 2) + 1);
    }
    job.finish(workers);
    CHECK(done == 100000 && job.is_done());
}

TEST(a_rebuild_is_the_same_wherever_it_pauses) {
    constexpr size_t kD = 171;  // just enough for a subspace
    Bench bench(skewed_rows(4200, kD, 1), kD, {.ntables = 3, .links = 4},
                Metric::InnerProduct);
    CHECK(bench.served.model->transform.has_subspace());
    for (const core::Keep keep : {core::Keep::Format, core::Keep::FormatAndLinks}) {
        Collection next(bench.served.config);
        core::Job job;
        queue_building(job, bench.served, {}, keep, next);
        size_t pauses = 0;
        for (; !job.is_done(); ++pauses) {
            job.advance(777, bench.workers);
        }
        CHECK(pauses > 500);
        CHECK(bytes_of(next) == bytes_of(bench.served));
    }
}

/// The links of row 0 once the rows from 5 on have linked to it. Rows lie on a line.
std::set<uint32_t> linked_back(const Floats& places, const std::vector<uint32_t>& held,
                               const std::function<bool(uint32_t)>& is_dead = {}) {
    Bench bench(places, 1, {});
    core::Links links(4);
    links.resize(places.size());
    for (size_t row = 0; row < places.size(); ++row) {
        links.set(row, row == 0 ? held : std::vector<uint32_t>{0});
    }
    for (const auto change :
         plan_back_links(links, bench.served.store, 1, 5, is_dead, bench.workers)) {
        links.apply(change);
    }
    return {links.of(0).begin(), links.of(0).end()};
}

TEST(links_back_take_free_places_and_then_those_of_farther_rows) {
    using Rows = std::set<uint32_t>;
    const std::vector<uint32_t> full = {1, 2, 3, 4};
    CHECK(linked_back({0, 2, 8, 4, 6, 9}, {1, 2}) == Rows{0, 1, 2, 5});
    CHECK(linked_back({0, 2, 8, 4, 6, 9}, full) == Rows{1, 2, 3, 4});
    CHECK(linked_back({0, 2, 8, 4, 6, 7}, full) == Rows{1, 3, 4, 5});
    // One add displaces no more than a quarter of them.
    CHECK(linked_back({0, 2, 8, 4, 6, 7, 1, 3}, full) == Rows{1, 3, 4, 6});
    CHECK(linked_back({0, 2, 8, 4, 6, 9}, full,
                      [](uint32_t row) { return row == 1; }) == Rows{2, 3, 4, 5});
    // Copies of the row take only what is free.
    CHECK(linked_back({0, 2, 8, 4, 6, 0, 0}, {1, 2, 3}) == Rows{1, 2, 3, 5});
}

TEST(a_trial_is_not_misled_by_changes_since_its_answer) {
    constexpr size_t kD = 8;
    Bench bench(random_rows(3000, kD, 1), kD, {.ntables = 8, .links = 8});
    const Floats query = random_rows(1, kD, 2);
    core::Question question;
    question.given = query.data();
    answer_exactly(bench.served, {&question, 1});
    const auto misses = [&](const core::SearchPlan& plan) {
        constexpr size_t kTenth = 2;
        return core::TrialRunner(bench.served).run(question, plan).steps[kTenth];
    };
    const core::SearchPlan thorough{12, 1, 8, 1024, 1, 0, 0, 1};
    const core::SearchPlan hasty{0.5F, 0, 1, 2, 0, 0, 0, 0};
    const float hasty_miss = misses(hasty).front().miss;
    CHECK(misses(thorough).back().miss == 0 && hasty_miss > 0);

    Floats copies;
    for (int i = 0; i < 10; ++i) {
        copies.insert(copies.end(), query.begin(), query.end());
    }
    bench.add(copies);
    CHECK(misses(hasty).front().miss == hasty_miss);
    bench.updater.remove(std::span(question.neighbors).first(1));
    CHECK(misses(thorough).back().miss == 0);
}

}  // namespace
}  // namespace faiss_falconnpp::tests
