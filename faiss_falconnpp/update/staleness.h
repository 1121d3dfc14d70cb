#pragma once

// When what is derived from the rows must be made anew.

#include "faiss_falconnpp/index/collection.h"
#include "faiss_falconnpp/update/building.h"

namespace faiss_falconnpp::core {

/// The model cannot take these rows, or would miss them.
bool must_rebuild(const Collection& collection, NewRows added);
/// The model was made for other rows than the index now holds, and searches are getting
/// slow.
bool should_rebuild(const Collection& collection, NewRows added);
bool is_far_smaller(size_t rows, const Model& model);
/// A rebuild would find no better links.
bool has_sound_links(const Collection& collection);
bool should_recalibrate(const Collection& collection);
bool should_compact(const Collection& collection);

}  // namespace faiss_falconnpp::core
