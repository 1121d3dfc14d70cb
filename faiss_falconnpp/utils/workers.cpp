#include "faiss_falconnpp/utils/workers.h"

#include <omp.h>
#include <pthread.h>

#include <algorithm>
#include <atomic>
#include <exception>

#include "faiss_falconnpp/utils/integers.h"
#include "faiss_falconnpp/utils/platform.h"

// What GCC makes of a parallel region. LLVM's runtime has it too, while the calls that
// Clang would make are missing from the GNU runtime in FAISS's wheel.
extern "C" void GOMP_parallel(void (*body)(void*), void* shared, unsigned threads,
                              unsigned flags);

namespace faiss_falconnpp::core {
namespace {

// GNU OpenMP hangs in a forked child, waiting for threads that only the parent has,
// whoever started them: IndexIDMap does for a single query. So they are ended before a
// fork, and each side starts its own when it next needs them.
//
// If we were loaded after a fork, the threads may be lost already, and ending them
// would hang too. The children of such a process run on one thread instead.
const bool kLoadedAfterFork = platform::is_forked();
std::atomic<bool> index_used{false};
std::atomic<bool> threads_lost{false};

void before_fork() {
    if (!kLoadedAfterFork) {
        omp_pause_resource_all(omp_pause_soft);
    }
}

void in_child() {
    if (kLoadedAfterFork && index_used) {
        threads_lost = true;
        omp_set_num_threads(1);  // FAISS's own loops too
    }
}

[[maybe_unused]] const int kForkHandlers =
    pthread_atfork(before_fork, nullptr, in_child);

/// A thread's first exception allocates its thread-local data, and ends the process if
/// that fails. So it is allocated before the work that may use up the memory.
void claim_thread_locals() {
    [[maybe_unused]] thread_local volatile int exceptions;
    exceptions = std::uncaught_exceptions();
}

/// `#pragma omp parallel`, in a form that FAISS's runtime serves for any compiler.
template <class Body>
void on_team(size_t threads, Body body) noexcept {
    GOMP_parallel([](void* shared) { (*static_cast<Body*>(shared))(); }, &body,
                  static_cast<unsigned>(threads), 0);
}

}  // namespace

Workers::Workers(const Monitor& monitor) : monitor(monitor) {
    if (!index_used) {  // reading leaves the cache line shared
        index_used = true;
    }
}

size_t Workers::count() {
    if (threads_lost || omp_in_parallel() != 0) {
        return 1;
    }
    return static_cast<size_t>(omp_get_max_threads());
}

void Workers::run(size_t n, size_t grain, const Task& task) {
    const size_t pieces = divide_up(n, grain);
    std::atomic<size_t> next{0};
    std::atomic<bool> failed{false};
    std::exception_ptr failure;
    const auto work = [&](bool on_calling_thread) {
        claim_thread_locals();
        try {
            for (size_t piece = next++; piece < pieces && !failed; piece = next++) {
                if (on_calling_thread && pieces > 1) {
                    poll();
                }
                task(piece * grain, std::min(n, (piece + 1) * grain));
            }
        } catch (...) {
            if (!failed.exchange(true)) {
                failure = std::current_exception();
            }
        }
    };
    const size_t threads = pieces > 1 ? count() : 1;
    if (threads <= 1) {
        work(true);
    } else {
        on_team(threads, [&] { work(omp_get_thread_num() == 0); });
    }
    if (failure) {
        std::rethrow_exception(failure);
    }
}

void Workers::poll() {
    if (!monitor.poll) {
        return;
    }
    const Clock::time_point now = Clock::now();
    if (last_poll == Clock::time_point()) {
        last_poll = now;
    } else if (now - last_poll >= monitor.poll_interval) {
        last_poll = now;
        monitor.poll();
    }
}

void Workers::report(const char* stage, size_t done, size_t total) const {
    if (monitor.progress) {
        monitor.progress(stage, done, total);
    }
}

}  // namespace faiss_falconnpp::core
