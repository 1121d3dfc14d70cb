#include "faiss_falconnpp/lsf/searcher.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace faiss_falconnpp::lsf {
namespace {

/// Rows offered at a time: their numbers and bounds stay in the first-level cache.
constexpr size_t kOfferRows = 2048;

// Costs, in units of one table entry's code.
constexpr double kBucketCost = 4;
constexpr double kScannedRowCost = 0.6;
constexpr double kHashingCost = 1000;

/// A scan of so few rows is cheap enough to trust the codes only with a wide margin.
constexpr size_t kSmallScan = 4096;
constexpr double kWideMargin = 5;
/// With a fixed qprobes the codes lose as little as they would for this target.
constexpr double kFixedProbesTarget = 0.99;

constexpr double kFirstProbes = 64;
constexpr double kMinGrowth = 1.25;
constexpr double kMaxGrowth = 3;

}  // namespace

SearchTask::SearchTask(const Collection& collection, const SearchSettings& settings,
                       size_t k, double bar)
    : collection(collection),
      k(k),
      qprobes(static_cast<size_t>(settings.qprobes)),
      selection(settings.selector, collection.store.size()),
      rule(qprobes > 0 ? kFixedProbesTarget : settings.target_recall, k,
           collection.config.options.storage),
      goal{qprobes > 0 ? std::max<size_t>(k, 1) : rule.leaders(), bar,
           qprobes == 0 && settings.target_recall >= 1} {
    if (collection.model && !goal.certain) {
        const auto rows = static_cast<double>(collection.model->counts.hashed);
        scan_cost = kScannedRowCost * rows * selection.share();
    }
}

std::span<const Neighbor> Searcher::search(const SearchTask& search_task,
                                           const float* query, Work& tally) {
    task = &search_task;
    work = &tally;
    model = task->collection.model ? &*task->collection.model : nullptr;
    shortlist.start(task->collection, query, task->goal);
    shortlist.set_margin(task->rule.margin());

    bool probed = false;
    if (model != nullptr && task->qprobes > 0) {
        probed = hash(query) && probe_fixed();
    } else if (task->scan_cost >
               2 * kHashingCost + 20.0 * static_cast<double>(task->k)) {
        probed = hash(query) && probe_until_sure();
    }
    scan(probed ? model->counts.hashed : 0);

    shortlist.finish(task->k, results, tally);
    ++tally.queries;
    tally.scans += probed ? 0 : 1;
    return results;
}

/// False for a query with no direction to hash.
bool Searcher::hash(const float* query) {
    oriented.resize(model->functions.room());
    sketch.resize(model->functions.sketch_size());
    model->frame.orient_query(query, frame_scratch, oriented.data());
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
    locate();
    probe_located();
    return shortlist.found() >= task->k;
}

/// False if a scan is the cheaper way to the target.
bool Searcher::probe_until_sure() {
    const size_t strays =
        model->config.additions.strays ? model->strays.all().size() : 0;
    const size_t singular = std::min(strays, model->strays.singular());
    double probes = kFirstProbes;
    // A stored row is guaranteed to be in one of these.
    sequence.take_homes(model->filter.guarantee_period(), buckets);
    sequence.advance(probes, buckets);
    double cost = 0;
    for (bool first = true;; first = false) {
        cost += static_cast<double>(locate()) +
                kBucketCost * static_cast<double>(slots.size());
        if (cost > task->scan_cost) {
            return false;
        }
        probe_located();
        if (first) {
            offer_strays(singular, strays);
        }
        const double shortfall = shortlist.is_full()
                                     ? task->rule.shortfall(shortlist.standings())
                                     : kMaxGrowth;
        if (shortfall <= 1) {
            offer_strays(0, singular);
            return true;
        }
        probes *= std::clamp(shortfall, kMinGrowth, kMaxGrowth);
        sequence.advance(probes, buckets);
    }
}

size_t Searcher::locate() {
    const size_t entries = model->tables.locate(buckets, slots);
    buckets.clear();
    return entries;
}

void Searcher::probe_located() {
    work->buckets += slots.size();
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
