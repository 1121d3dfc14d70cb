#include "faiss_falconnpp/utils/job.h"

#include <algorithm>

#include "faiss_falconnpp/utils/integers.h"

namespace faiss_falconnpp::core {

void Job::add(const char* stage, double weight, Step step) {
    add_slices(
        stage, weight, 1,
        [step = std::move(step)](size_t, size_t, Workers& workers) { step(workers); });
}

void Job::add_slices(const char* stage, double weight, size_t n, Slice slice) {
    if (n > 0) {
        steps.push_back(
            {stage, weight / static_cast<double>(n), 0, n, std::move(slice)});
        total += weight;
    }
}

size_t Job::next_slice_size() const {
    // Threads wait for one another after each slice, and a slice's scratch memory grows
    // with it.
    constexpr size_t kUsualSize = 8192;
    constexpr size_t kUsualSlices = 64;
    const Queued& next = steps.front();
    const size_t size = std::min(
        next.end - next.begin, std::max(kUsualSize, divide_up(next.end, kUsualSlices)));
    return next.weight_each * static_cast<double>(size - 1) <= allowed - done
               ? size
               : static_cast<size_t>((allowed - done) / next.weight_each) + 1;
}

void Job::advance(double weight, Workers& workers) {
    constexpr size_t kPercent = 100;
    allowed += weight;
    const char* reported = nullptr;
    while (!steps.empty() && done <= allowed) {
        Queued& next = steps.front();
        if (next.stage != reported && weight >= total) {
            workers.report(reported = next.stage,
                           static_cast<size_t>(kPercent * done / total), kPercent);
        }
        workers.poll();
        const size_t size = next_slice_size();
        next.slice(next.begin, next.begin + size, workers);
        next.begin += size;
        done += next.weight_each * static_cast<double>(size);
        if (next.begin == next.end) {
            steps.pop_front();  // and with the last of them, what the steps share
        }
    }
}

}  // namespace faiss_falconnpp::core
