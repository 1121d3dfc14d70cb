#include "faiss_falconnpp/lsf/searcher.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace faiss_falconnpp::lsf {
namespace {

/// Rows offered at a time: their numbers and bounds stay in the first-level cache.
constexpr size_t kOfferRows = 2048;

// Costs, in units of the time that one table entry takes.
constexpr double kBucketCost = 4;
constexpr double kScannedRowCost = 0.5;
constexpr double kLeastProbingCost = 2000;
constexpr double kProbingCostPerResult = 20;

/// A scan of so few rows is cheap enough to trust the codes only with a wide margin.
constexpr size_t kSmallScan = 4096;
constexpr double kWideMargin = 5;
/// With a fixed qprobes the codes lose as little as they would for this target.
constexpr double kFixedProbesTarget = 0.99;

constexpr double kFirstProbes = 48;
/// Smaller steps overshoot less, but every round has a fixed cost.
constexpr double kMinGrowth = 1.25;
constexpr double kMaxGrowth = 2.5;

/// Aiming costs another hashing, so it waits for a query that will need this many
/// buckets. Those then read about half as many entries on tokens384.
constexpr double kAimFromProbes = 400;
constexpr double kAimAfterProbes = 100;
/// A query that is still this far short aims again whenever its probes have doubled.
constexpr double kAimAgainShortfall = 1.5;
constexpr size_t kAimingRows = 20;
/// Aimed at a bunch of near copies, a query would hit them everywhere and stop too
/// soon.
constexpr double kLeastScatter = 0.4;

}  // namespace

SearchTask::SearchTask(const Collection& collection, const SearchSettings& settings,
                       size_t k, double bar)
    : collection(collection),
      qprobes(static_cast<size_t>(settings.qprobes)),
      selection(settings.selector, collection.store.size()),
      rule(qprobes > 0 ? kFixedProbesTarget : settings.target_recall,
           collection.config.options.storage),
      goal{k, bar, qprobes == 0 && settings.target_recall >= 1} {
    if (collection.model && !goal.certain) {
        const auto hashed = static_cast<double>(collection.model->counts.hashed);
        const double cost = kScannedRowCost * hashed * selection.share();
        if (cost > kLeastProbingCost + kProbingCostPerResult * static_cast<double>(k)) {
            scan_cost = cost;
        }
    }
}

std::span<const Neighbor> Searcher::search(const SearchTask& search_task,
                                           const float* query, Work& tally) {
    task = &search_task;
    work = &tally;
    model = task->collection.model ? &*task->collection.model : nullptr;
    aimed = false;
    history.clear();
    shortlist.start(task->collection, query, task->goal);
    shortlist.set_margin(task->rule.margin());

    bool probed = false;
    if (model != nullptr && task->qprobes > 0) {
        probed = hash(query, nullptr) && probe_fixed();
    } else if (task->scan_cost > 0) {
        probed = hash(query, nullptr) && probe_until_sure(query);
    }
    if (!probed) {
        shortlist.forget_long_shots();
    }
    scan(probed ? model->counts.hashed : 0);
    shortlist.settle(task->selection.selector(), tally);

    shortlist.finish(results, tally);
    ++tally.queries;
    tally.scans += probed ? 0 : 1;
    return results;
}

/// False for a query with no direction to hash.
bool Searcher::hash(const float* query, const float* towards) {
    oriented.resize(model->functions.room());
    sketch.resize(model->functions.sketch_size());
    model->frame.orient_query(query, towards, frame_scratch, oriented.data());
    if (!model->functions.sketch(oriented.data(), sketch.data())) {
        return false;
    }
    sequence.start(model->functions, model->shape, sketch.data());
    buckets.clear();
    return true;
}

/// The paper's search. False if it found fewer than k rows.
bool Searcher::probe_fixed() {
    sequence.take_best(task->qprobes, buckets);
    locate_buckets();
    offer_located();
    return shortlist.is_full();
}

/// False if a scan is the cheaper way to the target.
bool Searcher::probe_until_sure(const float* query) {
    const size_t strays =
        model->config.additions.strays ? model->strays.all().size() : 0;
    const size_t singular = std::min(strays, model->strays.singular());
    const bool weighted = model->frame.weighs_lengths();
    const auto hashed = static_cast<double>(model->counts.hashed);
    // A stored row is guaranteed to be in one of these.
    sequence.take_homes(model->filter.guarantee_period(), buckets);
    double aim_after =
        model->config.additions.feedback && !weighted ? kAimAfterProbes : HUGE_VAL;
    double cost = 0;
    for (double probes = kFirstProbes;;) {
        sequence.advance(probes, buckets);
        cost += locate_buckets();
        if (cost > task->scan_cost || sequence.is_exhausted()) {
            return false;
        }
        offer_located();
        if (probes == kFirstProbes) {
            offer_strays(singular, strays);
        }
        if (!shortlist.is_full()) {
            probes *= kMaxGrowth;
            continue;
        }
        const double shortfall =
            task->rule.shortfall(shortlist, {aimed, weighted, cost, hashed});
        if (shortfall <= 1) {
            // These come last: no table finds their like, so their hits tell nothing.
            offer_strays(0, singular);
            return true;
        }
        if (cost * (shortfall - 1) > task->scan_cost && 8 * cost > task->scan_cost) {
            return false;
        }
        const bool may_aim = probes >= aim_after &&
                             probes * shortfall >= kAimFromProbes &&
                             (!aimed || shortfall > kAimAgainShortfall);
        aim_after = may_aim ? 2 * probes : aim_after;
        if (!may_aim || !aim_at_leaders(query)) {
            probes *= std::clamp(shortfall, kMinGrowth, kMaxGrowth);
        }
    }
}

/// Hashes anew a point between the query and its best rows. That keeps what they share,
/// which the missing neighbours share too, and drops what is the query's alone.
/// False if it left the probe sequence as it was.
bool Searcher::aim_at_leaders(const float* query) {
    const auto leaders = shortlist.front_runners(kAimingRows);
    const float weight = 1.0F / static_cast<float>(leaders.size());
    double mean_score = 0;
    pull.assign(model->config.d, 0);
    for (const Shortlist::Leader& leader : leaders) {
        task->collection.store.add_row_to(leader.row, weight, pull.data());
        mean_score += weight * leader.score;
    }
    const bool is_fair_aim =
        all_finite(pull.data(), pull.size()) &&
        model->frame.scatter_share(query, pull.data(), mean_score) >= kLeastScatter;
    if (!is_fair_aim || !hash(query, pull.data())) {
        return false;
    }
    if (!aimed) {
        read_before_aiming.clear();
    }
    for (const uint32_t bucket : history) {
        read_before_aiming.insert(bucket, 0);
    }
    history.clear();
    aimed = true;
    return true;
}

/// Finds the buckets that are due, and returns what reading them will cost.
double Searcher::locate_buckets() {
    if (aimed) {
        std::erase_if(buckets, [this](uint32_t bucket) {
            return read_before_aiming.find(bucket) != NumberMap::kAbsent;
        });
    }
    history.insert(history.end(), buckets.begin(), buckets.end());
    const size_t entries = model->tables.locate(buckets, slots);
    const size_t count = buckets.size();
    work->buckets += count;
    buckets.clear();
    return static_cast<double>(entries) + kBucketCost * static_cast<double>(count);
}

void Searcher::offer_located() {
    for (size_t first = 0, end = 0; first < slots.size(); first = end) {
        size_t entries = 0;
        for (; end < slots.size() && entries < kOfferRows; ++end) {
            entries += slots[end].size;
        }
        rows.resize(std::max(rows.size(), entries + Tables::kGatherSlack));
        model->tables.gather({&slots[first], end - first}, rows.data());
        shortlist.offer({rows.data(), entries}, {task->selection.selector(), true},
                        *work);
    }
}

void Searcher::offer_strays(size_t first, size_t end) {
    rows.resize(std::max(rows.size(), end - first));
    for (size_t i = first; i < end; ++i) {
        rows[i - first] = model->strays.all()[i].row;
    }
    shortlist.offer({rows.data(), end - first}, {task->selection.selector(), true},
                    *work);
}

/// Offers every admitted row from `first` on.
void Searcher::scan(size_t first) {
    const Selector* selector = task->selection.selector();
    const uint32_t* listed = nullptr;
    size_t count = task->collection.store.size() - first;
    if (selector != nullptr && first == 0) {
        listed = task->selection.admitted().data();
        count = task->selection.admitted().size();
        selector = nullptr;
    }
    if (first == 0 && count <= kSmallScan) {
        shortlist.set_margin(std::max(kWideMargin, task->rule.margin()));
    }
    rows.resize(std::max(rows.size(), kOfferRows));
    for (size_t done = 0; done < count; done += kOfferRows) {
        const std::span part(rows.data(), std::min(kOfferRows, count - done));
        if (listed != nullptr) {
            std::copy_n(listed + done, part.size(), part.begin());
        } else {
            std::iota(part.begin(), part.end(), static_cast<uint32_t>(first + done));
        }
        shortlist.offer(part, {selector, false}, *work);
    }
}

}  // namespace faiss_falconnpp::lsf
