#pragma once

// What removed rows leave behind: holes in the links, and copies that a file would
// give away. The rows are live, distinct and rising.

#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "faiss_falconnpp/index/collection.h"
#include "faiss_falconnpp/utils/serving_lock.h"

namespace faiss_falconnpp::core {

/// Marks rows dead, once the links around them are bridged; or throws and changes
/// nothing.
void bury(Collection& collection, ServingLock& lock, std::span<const uint32_t> rows,
          bool bridges_links);

/// Whether the format's origin is the vector of one of these rows, and of no other.
bool holds_origin(const Collection& collection, std::span<const uint32_t> rows,
                  const RowFormat& format);

/// Finds the queries of a collection's sample that are copies of stored rows.
class SampleTags {
  public:
    explicit SampleTags(const Collection& collection);

    /// The sample without the copies of these rows, if it has any.
    std::optional<QuerySample> without(const Collection& collection,
                                       std::span<const uint32_t> rows) const;

  private:
    std::vector<std::pair<uint32_t, uint32_t>> sorted;  ///< copy_tag, query
};

}  // namespace faiss_falconnpp::core
