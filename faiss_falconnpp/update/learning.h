#pragma once

#include <optional>
#include <span>

#include "faiss_falconnpp/index/collection.h"
#include "faiss_falconnpp/utils/job.h"

namespace faiss_falconnpp::core {

/// Queues the work that learns how to hash a collection's rows, and leaves that in
/// `result`. The rows must be stored by the time it starts.
void queue_learning(Job& job, const Collection& collection,
                    std::span<const ColumnWeight> column_weights,
                    std::optional<HashTransform>& result);

}  // namespace faiss_falconnpp::core
