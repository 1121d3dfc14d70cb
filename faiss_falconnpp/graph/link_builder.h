#pragma once

#include <functional>

#include "faiss_falconnpp/graph/links.h"
#include "faiss_falconnpp/lsf/tables.h"
#include "faiss_falconnpp/storage/row_store.h"
#include "faiss_falconnpp/utils/job.h"

namespace faiss_falconnpp::core {

/// What links are made from, and where they go.
struct LinkSite {
    const RowStore* store;
    const Tables* tables;
    double length;  ///< typical of the rows, for PairDistances
    Links* links;
};

/// Queues the work that links so many rows, with no searching. The filtered
/// buckets hold near rows together, so:
///
/// 1. rows that share a bucket are offered to one another's neighbour lists;
/// 2. so are rows that share a neighbour, as in NN-descent;
/// 3. each list is pruned, and its targets link back.
///
/// The result depends on neither the number of threads nor the instruction set.
/// `site` is asked when the first step runs.
void queue_link_building(Job& job, double weight, size_t rows, const Shape& shape,
                         const std::function<LinkSite()>& site);

}  // namespace faiss_falconnpp::core
