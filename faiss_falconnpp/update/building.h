#pragma once

#include "faiss_falconnpp/index/collection.h"
#include "faiss_falconnpp/utils/job.h"

namespace faiss_falconnpp::core {

/// Vectors on their way into the index.
struct NewRows {
    size_t count = 0;
    const float* values = nullptr;
};

/// What a build takes over from the collection that is served.
enum class Keep : uint8_t {
    Nothing,
    /// The 8-bit rows' format, where there are no floats and it still fits: rounding
    /// anew adds error.
    Format,
    /// The links too, which do not depend on the hashing. The build then ends with the
    /// last linked row, and takes no added ones.
    FormatAndLinks,
};

/// Queues the work that builds `next` from the rows of `served`, none of them dead, and
/// the `added` ones, for which its floats have room: 8-bit rows, the transform, tables,
/// codes, links, and last the calibration. Fewer than kHashBatch rows get only the
/// first.
///
/// It only reads `served`, whose rows must keep their numbers meanwhile.
void queue_building(Job& job, const Collection& served, NewRows added, Keep keep,
                    Collection& next);

}  // namespace faiss_falconnpp::core
