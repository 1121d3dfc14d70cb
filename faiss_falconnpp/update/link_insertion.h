#pragma once

#include <span>
#include <vector>

#include "faiss_falconnpp/index/collection.h"

namespace faiss_falconnpp::core {

/// Chooses the links of the rows from the last hashed one to `end`, and sets them in
/// `links`, which has room. No old row leads to them until the returned changes are
/// applied, so searches do not see them.
///
/// A new row's candidates are the old rows that a short search finds, and the new rows
/// that share a bucket with it in the tables' `plans`.
std::vector<Links::Change> link_new_rows(const Collection& collection, size_t end,
                                         std::span<const Tables::Plan> plans,
                                         Links& links, Workers& workers);

}  // namespace faiss_falconnpp::core
