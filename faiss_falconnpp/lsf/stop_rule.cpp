#include "faiss_falconnpp/lsf/stop_rule.h"

#include <cmath>

namespace faiss_falconnpp::lsf {

StopRule::StopRule(double target_recall, size_t k, Storage /*storage*/)
    : followed(std::max<size_t>(k, 10)) {
    const double miss = std::max(1 - target_recall, 1e-9);
    deviations = normal_deviate(std::min(0.3 * miss, 0.1));
    needed_hits = 1 + 1.0 * -std::log(miss);
}

double StopRule::shortfall(std::span<const Shortlist::Leader> standings) const {
    double logs = 0;
    for (const auto& leader : standings) {
        logs += std::log(leader.hits);
    }
    const double hits = std::exp(logs / static_cast<double>(standings.size()));
    return std::pow(needed_hits / hits, 2);
}

}  // namespace faiss_falconnpp::lsf
