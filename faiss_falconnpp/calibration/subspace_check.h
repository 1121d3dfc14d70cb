#pragma once

#include "faiss_falconnpp/index/collection.h"

namespace faiss_falconnpp::core {

/// Whether neighbours point more alike in a transform's subspace than in the whole
/// space. They do not where what lies outside decides a match, as the rare terms of
/// TF-IDF rows do. It needs only the collection's rows.
class SubspaceCheck {
  public:
    /// Of the rows that serve as queries. Each call scans the rows at least once.
    static constexpr size_t kGroups = 6;

    explicit SubspaceCheck(const Collection& collection);

    /// For the groups [first, end).
    void find_neighbors(size_t first, size_t end, Workers& workers);
    /// Once all are found.
    bool prefers(const HashTransform& reduced, const HashTransform& whole,
                 const Rows& hashed_rows) const;

  private:
    double hard_cosine(const HashTransform& transform, const Rows& rows) const;

    const Collection& collection;
    std::vector<size_t> queries;
    std::vector<std::vector<size_t>> neighbors;  ///< of each
};

}  // namespace faiss_falconnpp::core
