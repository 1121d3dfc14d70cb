#pragma once

#include <vector>

#include "faiss_falconnpp/calibration/trials.h"

namespace faiss_falconnpp::core {

/// Up to `count` of the live rows from position `first` on, as questions.
///
/// Each leaves out its exact copies too, which would be free neighbours and lead a walk
/// straight to the others. A vector with too many for that serves only if nearly all
/// have as many.
std::vector<Question> draw_questions(const Collection& collection, size_t first,
                                     size_t count, uint64_t seed);

}  // namespace faiss_falconnpp::core
