#pragma once

#include <chrono>
#include <cstddef>
#include <functional>
#include <vector>

#include "faiss_falconnpp/utils/integers.h"
#include "faiss_falconnpp/utils/monitor.h"

namespace faiss_falconnpp::core {

/// Runs the loops of one call on OpenMP's threads, and polls the caller's Monitor.
class Workers {
  public:
    using Task = std::function<void(size_t begin, size_t end)>;

    explicit Workers(const Monitor& monitor);

    /// How many threads a loop may use.
    static size_t count();

    /// Covers [0, n) in pieces of `grain`; a single piece runs without OpenMP.
    /// The first exception ends the loop and is thrown again outside it.
    void run(size_t n, size_t grain, const Task& task);

    /// The same for a task(begin, end, results) that appends results. They come in the
    /// order of the pieces, whichever threads ran those.
    template <class Result, class Append>
    std::vector<Result> collect(size_t n, size_t grain, const Append& task) {
        std::vector<std::vector<Result>> pieces(divide_up(n, grain));
        run(n, grain,
            [&](size_t begin, size_t end) { task(begin, end, pieces[begin / grain]); });
        std::vector<Result> results;
        for (const std::vector<Result>& piece : pieces) {
            results.insert(results.end(), piece.begin(), piece.end());
        }
        return results;
    }

    /// Lets the monitor stop the call, if it has not been asked for a while.
    void poll();
    void report(const char* stage, size_t done, size_t total) const;

  private:
    using Clock = std::chrono::steady_clock;

    const Monitor& monitor;
    Clock::time_point last_poll;
};

}  // namespace faiss_falconnpp::core
