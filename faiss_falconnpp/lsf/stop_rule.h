#pragma once

#include <span>

#include "faiss_falconnpp/lsf/shortlist.h"

namespace faiss_falconnpp::lsf {

/// Turns a target recall into when to stop probing, and how far to trust the codes.
///
/// The tables are independent, so how often the best rows were hit tells how many rows
/// as good were never hit.
class StopRule {
  public:
    /// What bears on how far the hits can be trusted.
    struct Doubts {
        bool aimed;     ///< the query was moved towards these very rows
        bool weighted;  ///< the filter favours long rows
        double cost;    ///< of the probing so far, in table entries
        double rows;    ///< in the tables
    };

    StopRule(double target_recall, Storage storage);

    /// Standard deviations of the codes' error that a bound allows for.
    double margin() const { return deviations; }

    /// By what factor probing is expected to have to grow: 1 or less means stop.
    double shortfall(Shortlist& shortlist, const Doubts& doubts) const;

  private:
    double deviations;
    double aimed_doubt;
    double needed;  ///< the confidence that ends the search
};

}  // namespace faiss_falconnpp::lsf
