// A call that runs out of memory or is stopped, at whatever point, changes nothing.

#include <omp.h>

#include <new>

#include "check.h"
#include "failing_new.h"
#include "support.h"

namespace faiss_falconnpp::tests {
namespace {

constexpr size_t kWidth = 6;
/// Just enough dimensions for a subspace to be learnt.
constexpr size_t kWide = 171;
/// A call with more points of failure than this is tried at evenly spread ones.
#ifdef __SANITIZE_ADDRESS__
constexpr int64_t kMostPoints = 16;
#else
constexpr int64_t kMostPoints = 120;
#endif

using Change = std::function<void(Engine&, const core::Monitor&)>;
using Figures = std::map<std::string, double>;

/// One way through a call that changes the index.
struct Path {
    const char* name;
    Options options;
    int64_t held;
    Change change;
    /// Statistics after the change, which prove that it goes this way.
    Figures leaves;
    /// Before it. Unfinished work is not saved, so each attempt does this anew.
    std::function<void(Engine&)> prepare = [](Engine&) {};
    int64_t most_points = kMostPoints;
};

Change adding(size_t n, float shift = 0) {
    return [rows = random_rows(n, kWidth, 2, shift)](Engine& engine, auto& monitor) {
        add_from_id(engine, rows, 100000, monitor);
    };
}

Change removing(int64_t n) {
    return [n](Engine& engine, auto&) { remove_range(engine, 0, n); };
}

void calibrate(Engine& engine, const core::Monitor& monitor) {
    engine.calibrate(8, random_rows(8, kWidth, 1).data(), monitor);
}

void bury_some(Engine& engine) {
    remove_range(engine, 20, 40);
}

/// Adds rows two at a time, up to the add that would finish a rebuild.
void almost_rebuild(Engine& engine) {
    const auto step = [](Engine& stepped, int64_t nth) {
        add_from_id(stepped, random_rows(2, kWidth, nth), 1000 + 2 * nth);
    };
    add_from_id(engine, random_rows(140, kWidth, 4), 500);
    add_from_id(engine, random_rows(210, kWidth, 5), 700);
    static const int64_t steps = [&] {
        Engine ahead(engine);
        int64_t count = 0;
        for (; ahead.statistics()["built_for"] == 300; ++count) {
            step(ahead, count);
        }
        return count;
    }();
    for (int64_t nth = 0; nth < steps - 1; ++nth) {
        step(engine, nth);
    }
}

std::vector<Path> paths() {
    const Options plain{.ntables = 9};
    const Options linked{.ntables = 2, .links = 4};
    const Options bare{.ntables = 2, .use_codes = false};
    const Options sq8{.ntables = 2, .storage = Storage::SQ8};
    const Options least{.ntables = 1, .iprobes = 1, .links = 2};
    const auto built = [](double rows) { return Figures{{"built_for", rows}}; };
    return {
        {"first rows", plain, 0, adding(20), built(0)},
        {"more rows before any tables", plain, 20, adding(20), built(0)},
        {"first build", linked, 0, adding(300), built(300)},
        {"first build over waiting rows", plain, 200, adding(100), built(300)},
        {"rows that wait", linked, 300, adding(10), built(300)},
        {"batch in place", plain, 600, adding(300), built(600)},
        {"batch with links", linked, 620, adding(280), built(620), bury_some},
        {"batch without codes", bare, 600, adding(300), built(600)},
        {"rebuild over dead rows", linked, 300, adding(600), built(880), bury_some},
        {"SQ8 moves its origin", sq8, 300, adding(600, 50), built(900)},
        {"long add in stretches", least, 8400, adding(4100), built(8400), bury_some,
         kMostPoints / 8},
        {"add that ends a rebuild", linked, 300, adding(2), built(650), almost_rebuild},
        {"removal that ends a rebuild", linked, 300, removing(2), built(650),
         almost_rebuild},
        {"calibration that ends a rebuild", linked, 300, calibrate, built(650),
         almost_rebuild},
        {"removal", linked, 300, removing(10), {{"dead", 10}}},
        {"removal of sampled queries",
         linked,
         300,
         removing(3),
         {{"bytes_queries", 5 * kWidth * sizeof(float)}},
         [](Engine& engine) { calibrate(engine, {}); }},
        {"compaction", linked, 300, removing(100), {{"dead", 0}, {"built_for", 300}}},
        {"removal that rebuilds", linked, 1200, removing(920), built(280)},
        {"removal of the origin",
         sq8,
         1,
         removing(1),
         {{"dead", 0}},
         [](Engine& engine) { adding(30)(engine, {}); }},
        {"removal of all", linked, 300, removing(300), {{"bytes", 0}}},
        {"calibration",
         least,
         4200,
         calibrate,
         {{"bytes_queries", 8 * kWidth * sizeof(float)}},
         bury_some,
         kMostPoints / 4},
        {"reset",
         plain,
         300,
         [](Engine& engine, auto&) { engine.reset(); },
         {{"bytes", 0}}}};
}

/// The ids, and the exact neighbours of the last rows.
std::pair<std::vector<int64_t>, Results> contents(const Engine& engine) {
    const std::vector<int64_t> ids = engine.ids();
    Floats rows(ids.size() * kWidth);
    engine.reconstruct(std::ssize(ids), ids.data(), rows.data());
    rows.erase(rows.begin(),
               rows.end() - std::min<ptrdiff_t>(4, std::ssize(ids)) * kWidth);
    return {ids, search(engine, rows, 5, at_recall(1))};
}

struct Stopped {};

/// `attempt(engine, change, point)` fails at its point-th chance, and returns how many
/// chances it met. Every other attempt starts from a mapped file.
template <class Attempt>
void fail_at_every_point(const Attempt& attempt) {
    for (const Path& path : paths()) {
        current_case = path.name;
        Engine start(kWidth, Metric::L2, path.options);
        add_from_id(start, random_rows(path.held, kWidth, 1), 0);
        const auto prepared = [file = save(start), &path](bool mapped) {
            auto engine = load(file, mapped);
            path.prepare(*engine);
            return engine;
        };
        const auto clean = prepared(true);
        const std::string before = save(*clean);
        const int64_t points = attempt(*clean, path.change, INT32_MAX).chances;
        for (const auto& [name, value] : path.leaves) {
            current_case = path.name + (", " + name + " is ") +
                           std::to_string(clean->statistics().at(name));
            CHECK(clean->statistics().at(name) == value);
        }
        const auto after = contents(*clean);

        for (int64_t nth = 0; nth < std::min(points, path.most_points); ++nth) {
            const int64_t point = std::max(nth, nth * points / path.most_points);
            current_case = path.name + (", point " + std::to_string(point));
            const auto engine = prepared(nth % 2 == 1);
            if (attempt(*engine, path.change, point).threw) {
                CHECK(save(*engine) == before);
                path.change(*engine, {});
            }
            // Maintenance is optional, so the bytes may differ.
            CHECK(contents(*engine) == after);
            CHECK(contents(*load(save(*engine))) == after);
        }
    }
}

struct Outcome {
    int64_t chances;
    bool threw;
};

TEST(a_change_without_memory_changes_nothing) {
    omp_set_num_threads(2);
    fail_at_every_point([](Engine& engine, const Change& change, int64_t point) {
        const AllocationBudget budget(point);
        try {
            change(engine, {});
        } catch (const std::bad_alloc&) {
            return Outcome{point, true};
        }
        return Outcome{point - budget.left(), false};
    });
}

TEST(an_interrupted_change_changes_nothing) {
    // Only the calling thread polls, so alone it meets every point.
    omp_set_num_threads(1);
    fail_at_every_point([](Engine& engine, const Change& change, int64_t point) {
        int64_t chances = 0;
        const auto chance = [&] {
            if (chances++ == point) {
                throw Stopped();
            }
        };
        try {
            change(engine,
                   {chance, [&](const char*, size_t, size_t) { chance(); }, {}});
        } catch (const Stopped&) {
            return Outcome{chances, true};
        }
        CHECK(chances <= point);
        return Outcome{chances, false};
    });
}

TEST(a_merge_without_memory_changes_neither_index) {
    Engine target(kWidth, Metric::L2, {.ntables = 2});
    Engine source(target);
    add_from_id(target, random_rows(200, kWidth, 1), 0);
    add_from_id(source, random_rows(100, kWidth, 2), 0);
    const std::string before = save(target) + save(source);
    for (int64_t point = 0; source.size() > 0; ++point) {
        try {
            const AllocationBudget budget(point);
            target.take_from(source, 200);
        } catch (const std::bad_alloc&) {
            CHECK(save(target) + save(source) == before);
        }
    }
    CHECK(target.size() == 300 && target.ids().back() == 299);
}

TEST(learning_a_subspace_without_memory_changes_nothing) {
    omp_set_num_threads(2);
    const Floats rows = skewed_rows(3400, kWide, 1);
    Engine engine(kWide, Metric::InnerProduct, {.ntables = 1});
    const std::string before = save(engine);
    for (int64_t point = 16;; point *= 3) {
        try {
            const AllocationBudget budget(point);
            add(engine, rows);
            break;
        } catch (const std::bad_alloc&) {
            CHECK(save(engine) == before);
        }
    }
    CHECK(engine.statistics()["hash_dimensions"] < kWide);
}

TEST(other_calls_without_memory_change_nothing) {
    omp_set_num_threads(2);
    Engine start(kWidth, Metric::InnerProduct, {.ntables = 3});
    add(start, random_rows(400, kWidth, 1));
    const std::string before = save(start);
    const Floats queries = random_rows(4, kWidth, 2);
    const Results answers = search(start, queries, 5, with_probes(20));
    const std::function<void(Engine&)> calls[] = {
        [](Engine& engine) { const Engine copy(engine); },
        [](Engine& engine) { load(save(engine)); },
        [&](Engine& engine) { search(engine, queries, 200, with_probes(50)); },
        [&](Engine& engine) { engine.range_search(4, queries.data(), 0, {}); }};
    for (const auto& call : calls) {
        current_case = "call " + std::to_string(&call - calls);
        for (int64_t point = 0;; ++point) {
            const auto engine = load(before, true);
            try {
                const AllocationBudget budget(point);
                call(*engine);
                CHECK(point > 0);
                break;
            } catch (const std::bad_alloc&) {
                CHECK(save(*engine) == before);
                CHECK(search(*engine, queries, 5, with_probes(20)) == answers);
            }
        }
    }
}

TEST(a_selectors_exception_leaves_the_threads_and_changes_nothing) {
    omp_set_num_threads(3);
    Engine engine(kWidth, Metric::L2, {.ntables = 3});
    const Floats rows = random_rows(3000, kWidth, 1);
    add(engine, rows);
    const std::string before = save(engine);
    core::SearchSettings settings = with_probes(20);
    settings.selector = [](int64_t row) {
        return row == 1234 ? throw std::domain_error("1234") : true;
    };
    CHECK(message_of<std::domain_error>([&] { search(engine, rows, 1, settings); }) ==
          "1234");
    CHECK(message_of<std::domain_error>([&] { engine.remove(settings.selector); }) ==
          "1234");
    CHECK(save(engine) == before);
}

}  // namespace
}  // namespace faiss_falconnpp::tests
