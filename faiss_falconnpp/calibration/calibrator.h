#pragma once

#include "faiss_falconnpp/index/collection.h"
#include "faiss_falconnpp/utils/job.h"

namespace faiss_falconnpp::core {

/// An index of at most so many rows is always scanned.
inline constexpr size_t kAlwaysScannedRows = 4096;

/// Queues the work that measures a collection's search, and leaves the outcome in
/// `result`.
///
/// It takes a few hundred stored rows as queries, or the `sample` if that has any,
/// finds their exact neighbours, tries a few plans on some of them, and fits the
/// thresholds of the best plans on all. Rows may come and go between its steps, but
/// must keep their numbers.
void queue_calibration(Job& job, const Collection& collection,
                       const QuerySample& sample, Calibration& result);

}  // namespace faiss_falconnpp::core
