#pragma once

#include <span>

#include "faiss_falconnpp/lsf/shortlist.h"

namespace faiss_falconnpp::lsf {

/// Turns a target recall into when to stop probing and how far to trust the codes.
///
/// The tables are independent, so how often the best rows were hit tells how many rows
/// as good were never hit.
class StopRule {
  public:
    StopRule(double target_recall, size_t k, Storage storage);

    /// The best rows whose hits are the evidence.
    size_t leaders() const { return followed; }
    /// Standard deviations of the codes' error that a bound allows for.
    double margin() const { return deviations; }

    /// By what factor probing is expected to have to grow: 1 or less means stop.
    double shortfall(std::span<const Shortlist::Leader> standings) const;

  private:
    size_t followed;
    double deviations;
    double needed_hits;
};

}  // namespace faiss_falconnpp::lsf
