#include "faiss_falconnpp/calibration/subspace_check.h"

#include <cmath>

#include "faiss_falconnpp/search/scan.h"
#include "faiss_falconnpp/storage/sampling.h"
#include "faiss_falconnpp/utils/statistics.h"

namespace faiss_falconnpp::core {
namespace {

constexpr size_t kGroupSize = 8;
constexpr size_t kQueries = SubspaceCheck::kGroups * kGroupSize;
constexpr size_t kNeighbors = 10;
/// The hardest neighbours decide how long a query must probe.
constexpr double kHardShare = 0.05;
/// The subspace wins a close call, since it is hashed sooner.
constexpr double kCloseCall = 0.01;

}  // namespace

SubspaceCheck::SubspaceCheck(const Collection& collection)
    : collection(collection),
      queries(draw_sample(0, collection.ids.rows(), kQueries,
                          collection.config.options.seed + 1)),
      neighbors(queries.size()) {}

double SubspaceCheck::hard_cosine(const HashTransform& transform,
                                  const Rows& rows) const {
    const size_t n = transform.hash_dimensions();
    HashTransform::Scratch scratch;
    std::vector<float> decoded(rows.dimension());
    std::vector<float> query(n);
    std::vector<float> other(n);
    std::vector<double> cosines;
    for (size_t i = 0; i < queries.size(); ++i) {
        transform.transform_query(rows.row(queries[i], decoded.data()), scratch,
                                  query.data());
        direction(query.data(), query.data(), 0, n, query.data());
        for (const size_t row : neighbors[i]) {
            transform.transform_row(rows.row(row, decoded.data()), scratch,
                                    other.data());
            direction(other.data(), other.data(), 0, n, other.data());
            cosines.push_back(dot(query.data(), other.data(), n));
        }
    }
    return quantile(cosines, kHardShare);
}

void SubspaceCheck::find_neighbors(size_t first, size_t end, Workers& workers) {
    const size_t d = collection.config.d;
    const Selector all;
    const Selection selection(all, collection.ids);
    workers.run((end - first) * kGroupSize, kQueries / 2, [&](size_t from, size_t to) {
        const size_t start = first * kGroupSize + from;
        const size_t count = to - from;
        std::vector<float> decoded(count * d);
        std::vector<ScanningQuery> values;
        values.reserve(count);
        for (size_t i = 0; i < count; ++i) {
            values.push_back(
                {collection.store.row(queries[start + i], &decoded[i * d]), {}});
        }
        SearchStats unused;
        BatchScan batch;
        batch.run(collection, values, {kNeighbors + 1, HUGE_VAL, false}, selection,
                  unused);
        for (size_t i = 0; i < count; ++i) {
            for (const Neighbor& found :
                 batch.finish(i, unused).first(kNeighbors + 1)) {
                if (static_cast<size_t>(found.row) != queries[start + i]) {
                    neighbors[start + i].push_back(static_cast<size_t>(found.row));
                }
            }
        }
    });
}

bool SubspaceCheck::prefers(const HashTransform& reduced, const HashTransform& whole,
                            const Rows& hashed_rows) const {
    return hard_cosine(reduced, hashed_rows) + kCloseCall >=
           hard_cosine(whole, hashed_rows);
}

}  // namespace faiss_falconnpp::core
