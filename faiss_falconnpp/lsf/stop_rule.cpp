#include "faiss_falconnpp/lsf/stop_rule.h"

#include <algorithm>
#include <array>
#include <cmath>

// The constants come from one regression of the log of the share of missed neighbours
// on these terms, over rounds of probing on all the data sets of benchmarks/recall.py.
// The confidence needed was then set by the worst of those sets.

namespace faiss_falconnpp::lsf {
namespace {

/// A row with h hits counts 0.6^h, so the rarely hit ones decide.
constexpr double kHitDiscount = 0.6;
constexpr double kBestRowsWeight = 0.3;
constexpr double kWitnessesWeight = 2.4;
constexpr double kFewWitnessesWeight = 0.5;
constexpr double kAimedDoubt = 0.6;
constexpr double kWeightedDoubt = 0.8;
constexpr double kRowShareDoubt = 2.5;
constexpr double kMaxRowShare = 0.25;

/// Rows behind the best k steady the estimate: 32 needed 15% fewer entries than 10.
constexpr size_t kMinWitnesses = 32;
constexpr size_t kWitnessesPerResult = 3;

/// The confidence of rows that were all hit once. A target needs that much, and
/// kConfidenceScale * (-ln(1 - target))^kConfidencePower more.
constexpr double kNoConfidence = 1.38;
constexpr double kConfidenceScale = 0.44;
constexpr double kConfidencePower = 1.39;
/// The cost grows by this many factors of e for one unit of confidence.
constexpr double kGrowthPerConfidence = 0.45;

/// The share of the allowed misses for which the codes may lose a borderline row.
constexpr double kCodesShare = 0.3;
/// What 8-bit scores alone cost in recall on the real sets.
constexpr double kRoundingLoss = 0.012;

double log_mean_discount(std::span<const Shortlist::Leader> leaders) {
    static constexpr auto kDiscounts = [] {
        std::array<double, 64> discounts{1};
        for (size_t hits = 1; hits < discounts.size(); ++hits) {
            discounts[hits] = discounts[hits - 1] * kHitDiscount;
        }
        return discounts;
    }();
    double sum = 0;
    for (const Shortlist::Leader& leader : leaders) {
        sum += kDiscounts[std::min<size_t>(leader.hits, kDiscounts.size() - 1)];
    }
    return std::log(sum / static_cast<double>(leaders.size()));
}

}  // namespace

StopRule::StopRule(double target_recall, Storage storage) {
    double miss = std::max(1 - target_recall, 1e-9);
    if (storage == Storage::SQ8) {
        miss = std::max(miss - kRoundingLoss, miss / 2);
    }
    // A margin of 1.3 deviations still keeps a row that equals the query.
    deviations = normal_deviate(std::min(kCodesShare * miss, 0.1));
    needed =
        kNoConfidence + kConfidenceScale * std::pow(-std::log(miss), kConfidencePower);
}

double StopRule::shortfall(Shortlist& shortlist, const Doubts& doubts) const {
    const auto [witnesses, wanted, asked] =
        shortlist.standings(kMinWitnesses, kWitnessesPerResult);
    const double present =
        static_cast<double>(witnesses.size()) / static_cast<double>(asked);
    const double confidence =
        -kBestRowsWeight * log_mean_discount(witnesses.first(wanted)) -
        kWitnessesWeight * log_mean_discount(witnesses) +
        kFewWitnessesWeight * std::log(present);
    const double doubt = (doubts.aimed ? kAimedDoubt : 0) +
                         (doubts.weighted ? kWeightedDoubt : 0) +
                         kRowShareDoubt * std::min(doubts.row_share, kMaxRowShare);
    return std::exp(kGrowthPerConfidence * (needed + doubt - confidence));
}

}  // namespace faiss_falconnpp::lsf
