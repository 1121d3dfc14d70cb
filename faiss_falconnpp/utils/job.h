#pragma once

#include <cmath>
#include <deque>
#include <functional>

#include "faiss_falconnpp/utils/workers.h"

namespace faiss_falconnpp::core {

/// Long work as a queue of steps, so that one call can do all of it, or many calls a
/// little each. Results do not depend on where it pauses.
class Job {
  public:
    using Step = std::function<void(Workers&)>;
    using Slice = std::function<void(size_t begin, size_t end, Workers&)>;

    /// A step that cannot pause. `weight` is its rough cost: microseconds of one core,
    /// for rows of a few hundred dimensions.
    void add(const char* stage, double weight, Step step);
    /// A step that covers [0, n) in order, and may pause anywhere.
    void add_slices(const char* stage, double weight, size_t n, Slice slice);

    /// Does steps of about this weight. After an exception the job is useless.
    void advance(double weight, Workers& workers);
    void finish(Workers& workers) { advance(HUGE_VAL, workers); }
    double weight() const { return total; }
    bool is_done() const { return steps.empty(); }

  private:
    struct Queued {
        const char* stage;
        double weight_each;
        size_t begin;
        size_t end;
        Slice slice;
    };

    size_t next_slice_size() const;

    std::deque<Queued> steps;
    double total = 0;
    double done = 0;
    double allowed = 0;
};

}  // namespace faiss_falconnpp::core
