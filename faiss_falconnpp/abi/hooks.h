#pragma once

// The part of extending FAISS's functions that Python cannot do. SWIG reads this file.

#include "faiss_falconnpp/IndexFalconnPP.h"
#include "faiss_falconnpp/abi/faiss_tools.h"

namespace faiss_falconnpp {

/// Null for any other index.
IndexFalconnPP* downcast(faiss::Index* index);

/// A deep copy of an index that is, or holds, an IndexFalconnPP.
faiss::Index* clone_nested(const faiss::Index& index);

/// A copy of `space` that also sets target_recall and qprobes.
faiss::ParameterSpace* extend_parameter_space(const faiss::ParameterSpace& space);

/// Where the writer stands in its file; 0 in a pipe.
size_t file_offset(const faiss::FileIOWriter& writer);

}  // namespace faiss_falconnpp
