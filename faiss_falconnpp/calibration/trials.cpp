#include "faiss_falconnpp/calibration/trials.h"

#include <algorithm>
#include <cmath>
#include <functional>

#include "faiss_falconnpp/utils/check.h"
#include "faiss_falconnpp/utils/random.h"

namespace faiss_falconnpp::core {
namespace {

constexpr auto& kRanks = Calibration::kRanks;
/// Ranks up to this are measured on every question.
constexpr size_t kShallowRanks = 3;
/// A climb ends where it has found all and most rules for 0.99 would stop, or where any
/// would.
constexpr float kEnoughRarity = 0.04F;
constexpr float kLeastRarity = 0.003F;

const float* values_of(const Question& question, const RowStore& store,
                       float* scratch) {
    return question.given != nullptr ? question.given
                                     : store.row(question.row, scratch);
}

/// Live rows within two links of a stored row. A scan that starts from them passes over
/// most others by their codes.
std::vector<uint32_t> rows_near(const Collection& collection, uint32_t row) {
    const auto& links = present(collection.model).links;
    std::vector<uint32_t> rows;
    if (!links || row >= links->size()) {
        return rows;
    }
    for (const uint32_t neighbor : links->of(row)) {
        rows.insert(rows.end(), links->of(neighbor).begin(), links->of(neighbor).end());
    }
    std::ranges::sort(rows);
    rows.erase(std::unique(rows.begin(), rows.end()), rows.end());
    std::erase_if(rows, [&](uint32_t near) { return !collection.ids.is_live(near); });
    return rows;
}

/// Without floats the true scores are gone, but the size of their errors is known. So
/// the loss is simulated: errors of that size are drawn, and the rows ranked again.
void simulate_rounding(Query& query, std::span<const Neighbor> neighbors,
                       Question& question) {
    const double sign = query.collection().config.metric == Metric::L2 ? -1 : 1;
    const auto score_at = [&](size_t i) {
        return query.scorer().to_scale(sign * neighbors[i].distance);
    };
    std::vector<std::pair<float, size_t>> redrawn;
    for (size_t i = 0; i < neighbors.size(); ++i) {
        // A sum of three uniform values has variance 1. Copies get the same draw, as
        // they would.
        Random random(std::bit_cast<uint32_t>(neighbors[i].distance),
                      Random::Stream::Sample);
        const double draw =
            static_cast<double>(random.below(2001) + random.below(2001) +
                                random.below(2001)) /
                1000 -
            3;
        redrawn.emplace_back(
            score_at(i) + draw * query.scorer().deviation(
                                     static_cast<uint32_t>(neighbors[i].row)),
            i);
    }
    std::ranges::sort(redrawn, std::greater<>());
    for (size_t r = 0; r < question.answers.size(); ++r) {
        const auto lost = std::count_if(
            redrawn.begin(), redrawn.begin() + kRanks[r], [&](const auto& row) {
                return score_at(row.second) < question.answers[r].score;
            });
        question.answers[r].rounding_loss =
            static_cast<float>(lost) / static_cast<float>(kRanks[r]);
    }
}

}  // namespace

void answer_exactly(const Collection& collection, std::span<Question> questions) {
    const size_t d = collection.config.d;
    std::vector<float> decoded(collection.store.has_floats() ? 0
                                                             : questions.size() * d);
    std::vector<ScanningQuery> values;
    values.reserve(questions.size());
    size_t depth = Question::kDepth;
    for (size_t i = 0; i < questions.size(); ++i) {
        depth = std::max(depth, Question::kDepth + questions[i].left_out.size());
        values.push_back({values_of(questions[i], collection.store,
                                    decoded.empty() ? nullptr : &decoded[i * d]),
                          rows_near(collection, questions[i].row)});
    }
    const Selector all;
    SearchStats unused;
    BatchScan batch;
    const Selection selection(all, collection.ids);
    batch.run(collection, values, {depth, HUGE_VAL, false}, selection, unused);
    const double sign = collection.config.metric == Metric::L2 ? -1 : 1;
    Query query;
    std::vector<Neighbor> neighbors;
    for (size_t i = 0; i < questions.size(); ++i) {
        Question& question = questions[i];
        const std::span<const Neighbor> found = batch.finish(i, unused);
        neighbors.assign(found.begin(), found.end());
        std::erase_if(neighbors, [&](const Neighbor& other) {
            return question.leaves_out(other.row);
        });
        if (neighbors.size() < Question::kDepth) {
            continue;
        }
        neighbors.resize(Question::kDepth);
        question.known_rows = collection.ids.rows();
        for (const Neighbor& neighbor : neighbors) {
            question.neighbors.push_back(static_cast<uint32_t>(neighbor.row));
        }
        query.start(collection, values[i].values);
        for (const uint32_t rank : kRanks) {
            const float distance = neighbors[rank - 1].distance;
            question.answers.push_back(
                {distance, query.scorer().to_scale(sign * distance), 0});
        }
        if (!collection.store.has_floats()) {
            simulate_rounding(query, neighbors, question);
        }
        const size_t coordinates =
            std::min(present(collection.model).transform.hash_dimensions(),
                     QueryProfile::kMaxCoordinates);
        const float* direction = query.direction();
        question.direction.assign(direction, direction + coordinates);
    }
}

Trial TrialRunner::run(const Question& question, const SearchPlan& plan) {
    Trial trial;
    decoded.resize(collection.config.d);
    query.start(collection, values_of(question, collection.store, decoded.data()));
    if (!search.start(query, plan)) {
        return trial;
    }
    search.leave_out(question.left_out);
    const size_t ranks = question.is_deep ? kRanks.size() : kShallowRanks;
    const double scan_cost = costs.of_whole_scan();
    counted = 0;
    found = {};
    count_removed(question, ranks);
    count_waiting(question, ranks);
    for (bool is_done = false; !is_done;) {
        search.step();
        count_found(question, ranks);
        const double cost = costs.of(plan, search.work());
        for (size_t r = 0; r < ranks; ++r) {
            if (search.beam().size() >=
                std::max<size_t>(kRanks[r], BeamSearch::kLeastWidth)) {
                const auto share =
                    static_cast<float>(found[r]) / static_cast<float>(kRanks[r]);
                trial.steps[r].push_back(
                    {StopFeatures::of(search, kRanks[r], kRanks[r], cost),
                     std::max(0.0F, 1 - share)});
            }
        }
        const std::vector<Trial::Step>& last = trial.steps[ranks - 1];
        is_done = cost > scan_cost || search.is_exhausted() ||
                  (!last.empty() &&
                   last.back().features.rarity <=
                       (last.back().miss == 0 ? kEnoughRarity : kLeastRarity));
    }
    return trial;
}

/// A neighbour that is gone is not missed.
void TrialRunner::count_removed(const Question& question, size_t ranks) {
    for (size_t r = 0; r < ranks; ++r) {
        for (const uint32_t row : std::span(question.neighbors).first(kRanks[r])) {
            found[r] += collection.ids.is_live(row) ? 0 : 1;
        }
    }
}

/// Every search scores the rows that wait to be hashed.
void TrialRunner::count_waiting(const Question& question, size_t ranks) {
    const float sign = collection.config.metric == Metric::L2 ? 1 : -1;
    for (auto row = static_cast<uint32_t>(present(collection.model).counts.hashed);
         row < question.known_rows; ++row) {
        if (!question.leaves_out(row) && collection.ids.is_live(row)) {
            const float distance = query.scorer().distance(row);
            for (size_t r = 0; r < ranks; ++r) {
                found[r] +=
                    sign * distance <= sign * question.answers[r].distance ? 1 : 0;
            }
        }
    }
}

/// A neighbour is found once it has an 8-bit score: the cascade then returns it. Rows
/// that tie with the k-th count too.
void TrialRunner::count_found(const Question& question, size_t ranks) {
    const auto [rows, scores, errors] = search.scored();
    const float sign = collection.config.metric == Metric::L2 ? 1 : -1;
    for (; counted < rows.size(); ++counted) {
        if (rows[counted] >= question.known_rows) {
            continue;
        }
        std::optional<float> distance;
        for (size_t r = 0; r < ranks; ++r) {
            if (scores[counted] + errors[counted] < question.answers[r].score) {
                continue;
            }
            if (!distance &&
                scores[counted] - errors[counted] <= question.answers[r].score) {
                distance = query.scorer().distance(rows[counted]);
            }
            found[r] +=
                !distance || sign * *distance <= sign * question.answers[r].distance
                    ? 1
                    : 0;
        }
    }
}

}  // namespace faiss_falconnpp::core
