#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "faiss_falconnpp/engine.h"

namespace faiss_falconnpp::tests {

using core::Engine;
using core::Metric;
using Floats = std::vector<float>;

inline bool contains(std::string_view text, std::string_view part) {
    return text.find(part) != std::string_view::npos;
}

/// Bell-shaped values of unit variance, the same on every platform.
Floats random_rows(size_t n, size_t d, uint64_t seed, float shift = 0);
/// Rows whose energy lies in a few dimensions, so that a subspace is learnt.
Floats skewed_rows(size_t n, size_t d, uint64_t seed);

void add(Engine& engine, const Floats& rows, const core::Monitor& monitor = {});
/// Under the ids first, first + 1 and so on.
void add_from_id(Engine& engine, const Floats& rows, int64_t first,
                 const core::Monitor& monitor = {});
/// Removes the ids in [first, end), and returns how many there were.
int64_t remove_range(Engine& engine, int64_t first, int64_t end);

struct Results {
    Floats distances;
    std::vector<int64_t> rows;
    bool operator==(const Results&) const = default;
};

core::SearchSettings at_recall(double target);
core::SearchSettings with_probes(int64_t qprobes);
Results search(const Engine& engine, const Floats& queries, size_t k,
               const core::SearchSettings& settings = {});
/// The inner product or squared distance, in plain double arithmetic.
double true_distance(Metric metric, const float* a, const float* b, size_t d);

struct StringSink : core::Sink {
    void write(const void* from, size_t size) override {
        bytes.append(static_cast<const char*>(from), size);
    }
    uint64_t position() const override { return bytes.size(); }

    std::string bytes;
};

std::string save(const Engine& engine);
/// A `mapped` source lends its bytes, as a mapped file does.
std::unique_ptr<Engine> load(std::string_view bytes, bool mapped = false);

/// A hash of all that some indexes save and find while rows come and go.
uint64_t digest_of_lives();

}  // namespace faiss_falconnpp::tests
