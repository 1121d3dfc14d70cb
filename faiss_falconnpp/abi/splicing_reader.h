#pragma once

// SWIG reads this file.

#include <memory>
#include <vector>

#include "faiss_falconnpp/IndexFalconnPP.h"

namespace faiss_falconnpp {

/// Lets faiss::read_index read a file that has IndexFalconnPPs in it, at any depth.
///
/// reader() passes FAISS's bytes through. Where FAISS asks for a four-letter code and
/// ours comes, it reads that index itself and gives FAISS a placeholder instead: an
/// IndexPreTransform without transforms, of the same d, metric and ntotal, around a
/// MultiIndexQuantizer of METRIC_Lp whose metric_arg is the number to take().
class SplicingReader {
  public:
    /// If `source` is a FileIOReader, `map_ours` maps the arrays of our indexes, and
    /// `map_all` those of FAISS's too. `source` must outlive this object.
    SplicingReader(faiss::IOReader& source, bool map_ours, bool map_all);

    faiss::IOReader* reader() const { return spliced.get(); }
    size_t count() const { return indexes.size(); }
    /// The caller owns the result.
    IndexFalconnPP* take(size_t number) { return indexes.at(number).release(); }

  private:
    std::vector<std::unique_ptr<IndexFalconnPP>> indexes;
    std::unique_ptr<faiss::IOReader> spliced;
};

}  // namespace faiss_falconnpp
