#include "faiss_falconnpp/calibration/calibrator.h"

#include <algorithm>
#include <memory>

#include "faiss_falconnpp/calibration/row_questions.h"
#include "faiss_falconnpp/calibration/thresholds.h"
#include "faiss_falconnpp/calibration/trials.h"
#include "faiss_falconnpp/utils/check.h"
#include "faiss_falconnpp/utils/statistics.h"

namespace faiss_falconnpp::core {
namespace {

constexpr const char* kStage = "calibrating";
constexpr auto& kRanks = Calibration::kRanks;
/// 512 queries tell a recall of 0.95 within 0.004. An index that is small, or has no
/// 8-bit rows to scan, takes fewer queries and so a wider margin.
constexpr size_t kMostRowQueries = 512;
constexpr size_t kLeastRowQueries = 128;
constexpr size_t kRowsPerQuery = 100;
/// Plans are compared on the first so many.
constexpr size_t kPilotQueries = 96;
/// One in so many goes on for k above 10, where each tells more.
constexpr size_t kQueriesPerDeep = 4;
/// The newest one in so many rows must reach the target on their own too.
constexpr size_t kRowsPerRecent = 6;
/// Fixed, so that the answers do not depend on the number of threads.
constexpr size_t kAnsweredTogether = 32;

/// From nearly all walking, which suits dense data, to probing alone.
std::vector<SearchPlan> candidate_plans(const Collection& collection) {
    const Model& model = present(collection.model);
    const uint32_t all = model.affordable_tables(collection.config);
    const uint8_t codes = model.codes ? 1 : 0;
    const uint8_t expands =
        collection.config.ablations.query_expansion && !model.transform.weighs_lengths()
            ? 1
            : 0;
    const auto plan = [&](float probes, float margin, uint32_t ntables, uint32_t cap,
                          uint8_t expanding) {
        const uint8_t walks = model.links ? 1 : 0;
        return SearchPlan{probes,    margin, std::min(all, ntables), cap, walks, codes,
                          expanding, walks};
    };
    std::vector<SearchPlan> plans;
    if (model.links) {
        plans = {plan(0.5F, 0.3F, 8, 16, 0), plan(1.5F, 0.3F, 16, 24, 0),
                 plan(4, 0.5F, all, 64, expands), plan(12, 1, all, 1024, expands)};
        plans.back().walks = 0;
    } else {
        plans = {plan(4, 0.5F, all, 1024, expands), plan(12, 1, all, 1024, expands),
                 plan(24, 1.5F, all, 1024, expands), plan(48, 2, all, 1024, expands)};
    }
    if (codes != 0) {
        plans.push_back(plans.front());
        plans.back().screens = 0;
    }
    return plans;
}

class Calibrator {
  public:
    Calibrator(const Collection& collection, const QuerySample& sample,
               Calibration& result)
        : collection(collection), sample(sample), result(result) {}

    void pick_questions();
    /// Answers those of the groups [first, end) that there are.
    void answer(size_t first, size_t end, Workers& workers);
    void summarise();
    /// Brings a candidate, if there is one, up to the first `end` questions.
    void run_trials(size_t nth_plan, size_t end, Workers& workers);
    void keep_best_plans();
    void fit();

  private:
    struct Candidate {
        SearchPlan plan;
        std::vector<Trial> trials;  ///< of the first questions
    };

    Calibration::Curve curve_of(const Candidate& candidate, size_t nth_rank) const;

    const Collection& collection;
    const QuerySample& sample;
    Calibration& result;
    std::vector<Question> questions;
    std::vector<Candidate> candidates;
};

void Calibrator::pick_questions() {
    const size_t d = collection.config.d;
    const size_t rows = collection.ids.live();
    result = {};
    result.summary.rows = rows;
    if (!collection.model ||
        (rows <= kAlwaysScannedRows && collection.store.has_floats())) {
        return;
    }
    const bool uses_sample = sample.size() >= Calibration::kLeastQueries * d;
    for (size_t at = 0; uses_sample && at < sample.size(); at += d) {
        questions.emplace_back().given = &sample[at];
    }
    if (questions.empty()) {
        const size_t count = std::clamp(
            rows / kRowsPerQuery, kLeastRowQueries,
            collection.store.has_bytes() ? kMostRowQueries : kLeastRowQueries);
        const uint64_t seed = collection.config.options.seed;
        questions = draw_questions(collection, 0, count, ~seed);
        // A new topic is hashed and linked less well than what the model was built for.
        const size_t first_recent =
            std::max(collection.ids.position_of(collection.model->counts.settled),
                     rows - rows / kRowsPerRecent);
        if (rows - first_recent >= count) {
            for (Question& question :
                 draw_questions(collection, first_recent, count / 2, seed)) {
                question.is_recent = true;
                questions.push_back(std::move(question));
            }
        }
    }
    for (size_t i = 0; i < questions.size(); ++i) {
        questions[i].is_deep = i % kQueriesPerDeep == 0 || uses_sample;
    }
    if (rows > kAlwaysScannedRows) {
        for (const SearchPlan& plan : candidate_plans(collection)) {
            candidates.push_back({plan, {}});
        }
    }
}

void Calibrator::answer(size_t first, size_t end, Workers& workers) {
    const auto start_of = [&](size_t group) {
        return std::min(group * kAnsweredTogether, questions.size());
    };
    const std::span<Question> asked =
        std::span(questions).first(start_of(end)).subspan(start_of(first));
    workers.run(asked.size(), kAnsweredTogether, [&](size_t begin, size_t stop) {
        answer_exactly(collection, asked.subspan(begin, stop - begin));
    });
}

void Calibrator::summarise() {
    std::erase_if(questions,
                  [](const Question& question) { return question.answers.empty(); });
    result.summary.queries = questions.size();
    if (questions.empty()) {
        candidates.clear();
        return;
    }
    for (size_t r = 0; r < kRanks.size(); ++r) {
        std::vector<double> scores;
        double losses = 0;
        for (const Question& question : questions) {
            scores.push_back(question.answers[r].score);
            losses += question.answers[r].rounding_loss;
        }
        result.ranks[r] = {
            static_cast<float>(quantile(scores, kUsualShare)),
            static_cast<float>(quantile(scores, kTailShare)),
            static_cast<float>(losses / static_cast<double>(questions.size()))};
    }
    std::vector<float> directions;
    for (const Question& question : questions) {
        directions.insert(directions.end(), question.direction.begin(),
                          question.direction.end());
    }
    result.profile = QueryProfile(directions, questions.front().direction.size());
}

void Calibrator::run_trials(size_t nth_plan, size_t end, Workers& workers) {
    if (nth_plan >= candidates.size()) {
        return;
    }
    Candidate& candidate = candidates[nth_plan];
    const size_t first = candidate.trials.size();
    candidate.trials.resize(std::max(first, std::min(end, questions.size())));
    const size_t count = candidate.trials.size() - first;
    workers.run(count, divide_up(count + 1, 4 * Workers::count()),
                [&](size_t begin, size_t stop) {
                    TrialRunner runner(collection);
                    for (size_t i = first + begin; i < first + stop; ++i) {
                        candidate.trials[i] = runner.run(questions[i], candidate.plan);
                    }
                });
}

Calibration::Curve Calibrator::curve_of(const Candidate& candidate,
                                        size_t nth_rank) const {
    std::vector<const Trial*> usual;
    std::vector<const Trial*> recent;
    for (size_t i = 0; i < candidate.trials.size(); ++i) {
        if (questions[i].is_deep || kRanks[nth_rank] <= BeamSearch::kLeastWidth) {
            (questions[i].is_recent ? recent : usual).push_back(&candidate.trials[i]);
        }
    }
    const double scan_cost = Costs(collection).of_whole_scan();
    Calibration::Curve curve = fit_thresholds(usual, nth_rank, result, scan_cost);
    if (!recent.empty()) {
        const Calibration::Curve other =
            fit_thresholds(recent, nth_rank, result, scan_cost);
        for (size_t i = 0; i < curve.size(); ++i) {
            curve[i] = other[i].threshold < curve[i].threshold ? other[i] : curve[i];
        }
    }
    return curve;
}

/// Keeps the cheapest plan for each of a few typical requests, unless a scan is
/// cheaper.
void Calibrator::keep_best_plans() {
    struct Request {
        uint32_t k;
        float miss;
    };
    constexpr std::array<Request, Calibration::kMaxPlans> kRequests = {
        {{10, 0.1F}, {10, 0.02F}, {100, 0.05F}}};
    const double scan_cost = Costs(collection).of_whole_scan();
    std::vector<bool> is_kept(candidates.size());
    for (const auto [k, miss] : kRequests) {
        const auto nth_rank =
            static_cast<size_t>(std::ranges::find(kRanks, k) - kRanks.begin());
        const auto nth_miss =
            static_cast<size_t>(std::ranges::find(Calibration::kMisses, miss) -
                                Calibration::kMisses.begin());
        std::optional<size_t> best;
        double least_cost = scan_cost;
        for (size_t i = 0; i < candidates.size(); ++i) {
            // Neighbouring targets steady the estimate, and a plan that is kept already
            // wins a close call.
            const Calibration::Curve curve = curve_of(candidates[i], nth_rank);
            const double cost = (curve[nth_miss - 2].cost + curve[nth_miss - 1].cost +
                                 curve[nth_miss].cost) /
                                3 * (is_kept[i] ? 0.95 : 1);
            if (cost < least_cost) {
                least_cost = cost;
                best = i;
            }
        }
        if (best) {
            is_kept[*best] = true;
        }
    }
    for (size_t i = candidates.size(); i-- > 0;) {
        if (!is_kept[i]) {
            candidates.erase(candidates.begin() + static_cast<ptrdiff_t>(i));
        }
    }
}

void Calibrator::fit() {
    for (const Candidate& candidate : candidates) {
        Calibration::MeasuredPlan measured{candidate.plan, {}};
        for (size_t r = 0; r < kRanks.size(); ++r) {
            measured.curves[r] = curve_of(candidate, r);
        }
        result.plans.push_back(measured);
    }
}

}  // namespace

void queue_calibration(Job& job, const Collection& collection,
                       const QuerySample& sample, Calibration& result) {
    constexpr size_t kMostCandidates = 5;
    const auto calibrator = std::make_shared<Calibrator>(collection, sample, result);
    // Weights of one question. A climb costs about the same in an index of any size.
    const size_t rows = collection.ids.live();
    const double climb = rows > kAlwaysScannedRows ? 400 : 0;
    const double answer = climb + static_cast<double>(rows) / 300;
    job.add(kStage, 0, [=](Workers&) { calibrator->pick_questions(); });
    job.add_slices(kStage, answer * Calibration::kMaxQueries,
                   Calibration::kMaxQueries / kAnsweredTogether,
                   [=](size_t first, size_t end, Workers& workers) {
                       calibrator->answer(first, end, workers);
                   });
    job.add(kStage, 0, [=](Workers&) { calibrator->summarise(); });
    const auto queue_trials = [&](double plans, size_t questions) {
        job.add_slices(kStage, plans * climb * static_cast<double>(questions),
                       questions, [=](size_t /*first*/, size_t end, Workers& workers) {
                           for (size_t plan = 0; plan < kMostCandidates; ++plan) {
                               calibrator->run_trials(plan, end, workers);
                           }
                       });
    };
    queue_trials(kMostCandidates, kPilotQueries);
    job.add(kStage, 0, [=](Workers&) { calibrator->keep_best_plans(); });
    queue_trials(1, Calibration::kMaxQueries);
    job.add(kStage, 0, [=](Workers&) { calibrator->fit(); });
}

}  // namespace faiss_falconnpp::core
