#pragma once

// What the parts of the adapter share. Not installed.

#include <array>
#include <memory>
#include <mutex>
#include <shared_mutex>
#include <stdexcept>
#include <string>
#include <utility>

#include "faiss_falconnpp/IndexFalconnPP.h"
#include "faiss_falconnpp/lsf/engine.h"

#ifndef FALCONNPP_FAISS_LAYOUT
#include <faiss/impl/AuxIndexStructures.h>
#include <faiss/impl/DistanceComputer.h>
#include <faiss/impl/FaissException.h>
#include <faiss/impl/IDSelector.h>
#endif

namespace faiss_falconnpp {

/// Starts a saved index, as a four-letter code starts each of FAISS's own.
inline constexpr std::array<char, 4> kFourcc = {'F', 'L', 'P', 'P'};

struct IndexFalconnPP::State {
    explicit State(std::unique_ptr<lsf::Engine> engine) : engine(std::move(engine)) {}

    /// Holds rows to their numbers across several calls to the engine.
    std::shared_lock<std::shared_mutex> keep_numbers() {
        const std::lock_guard turn(turnstile);
        return std::shared_lock(numbers);
    }
    std::unique_lock<std::shared_mutex> renumber() {
        const std::lock_guard turn(turnstile);
        return std::unique_lock(numbers);
    }
    /// Whichever of several changes comes here last leaves the final size.
    void publish_size(idx_t& ntotal) {
        const std::lock_guard lock(size_mutex);
        ntotal = engine->size();
    }

    const std::shared_ptr<lsf::Engine> engine;  ///< distance computers share it

  private:
    std::shared_mutex numbers;
    std::mutex turnstile;  ///< keeps a stream of readers from starving a removal
    std::mutex size_mutex;
};

struct Internals {
    /// Throws if the public fields d and metric_type were overwritten.
    static lsf::Engine& engine(const IndexFalconnPP& index);
    /// Reads what follows kFourcc.
    static std::unique_ptr<IndexFalconnPP> read(lsf::Source& source);
};

class ReaderSource : public lsf::Source {
  public:
    explicit ReaderSource(faiss::IOReader& reader) : reader(reader) {}
    size_t read(void* bytes, size_t size) override;

  private:
    faiss::IOReader& reader;
};

[[noreturn]] inline void fail(const std::string& cause) {
    throw faiss::FaissException("IndexFalconnPP: " + cause);
}

/// Runs a call to the core, and throws its errors as the type that FAISS's users catch.
template <typename Call>
decltype(auto) with_faiss_errors(const Call& call) {
    try {
        return call();
    } catch (const std::logic_error& error) {
        fail(error.what());
    } catch (const std::runtime_error& error) {
        fail(error.what());
    }
}

}  // namespace faiss_falconnpp
