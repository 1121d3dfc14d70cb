#pragma once

#include <span>
#include <vector>

#include "faiss_falconnpp/lsf/probe_sequence.h"
#include "faiss_falconnpp/lsf/selection.h"
#include "faiss_falconnpp/lsf/shortlist.h"
#include "faiss_falconnpp/lsf/stop_rule.h"

namespace faiss_falconnpp::lsf {

/// What all queries of one call share.
struct SearchTask {
    /// With k = 0, all rows that reach the score `bar` are wanted.
    SearchTask(const Collection& collection, const SearchSettings& settings, size_t k,
               double bar);

    const Collection& collection;
    size_t k;
    size_t qprobes;
    Selection selection;
    StopRule rule;
    Shortlist::Goal goal;
    /// Probing stops paying at this many entries: a scan costs the same.
    double scan_cost = 0;
};

/// Answers one query after another, reusing its memory.
class Searcher {
  public:
    /// The results, best first, last until the next call.
    std::span<const Neighbor> search(const SearchTask& task, const float* query,
                                     Work& work);

  private:
    bool hash(const float* query);
    bool probe_fixed();
    bool probe_until_sure();
    void probe_located();
    size_t locate();
    void offer_strays(size_t first, size_t end);
    void scan(size_t first);

    const SearchTask* task = nullptr;
    const Model* model = nullptr;
    Work* work = nullptr;
    Shortlist shortlist;
    ProbeSequence sequence;
    Frame::Scratch frame_scratch;
    std::vector<float> oriented;
    std::vector<int16_t> sketch;
    std::vector<uint32_t> buckets;
    std::vector<Tables::Slot> slots;
    std::vector<uint32_t> rows;
    std::vector<Neighbor> results;
};

}  // namespace faiss_falconnpp::lsf
