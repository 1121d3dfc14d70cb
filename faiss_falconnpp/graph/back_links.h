#pragma once

#include <functional>
#include <vector>

#include "faiss_falconnpp/graph/links.h"
#include "faiss_falconnpp/storage/row_store.h"
#include "faiss_falconnpp/utils/workers.h"

namespace faiss_falconnpp::core {

/// Plans the links back to the rows from `first` on, from the rows that they link to.
///
/// They fill free places, and those of dead rows; `is_dead` is empty if there are none.
/// In a full list they displace farther links, or an old row would keep those that it
/// chose among far fewer rows.
std::vector<Links::Change> plan_back_links(
    const Links& links, const RowStore& store, double length, uint32_t first,
    const std::function<bool(uint32_t row)>& is_dead, Workers& workers);

}  // namespace faiss_falconnpp::core
