// Searches, filters and saves an index, and fails unless IndexFlat agrees with it.

#include <faiss/IndexFlat.h>
#include <faiss/IndexIDMap.h>
#include <faiss/impl/IDSelector.h>
#include <faiss/utils/random.h>
#include <faiss_falconnpp/IndexFalconnPP.h>

#include <algorithm>
#include <cstdio>
#include <numeric>
#include <vector>

using faiss_falconnpp::idx_t;
using faiss_falconnpp::IndexFalconnPP;

namespace {

constexpr idx_t kDimension = 32;
constexpr idx_t kVectors = 20000;
constexpr idx_t kQueries = 200;
constexpr idx_t kNeighbors = 10;

std::vector<float> random_vectors(idx_t n, int seed) {
    std::vector<float> x(n * kDimension);
    faiss::float_randn(x.data(), x.size(), seed);
    return x;
}

std::vector<idx_t> search(const faiss::Index& index,
                          const faiss::SearchParameters* params = nullptr) {
    const std::vector<float> queries = random_vectors(kQueries, 2);
    std::vector<float> distances(kQueries * kNeighbors);
    std::vector<idx_t> ids(distances.size());
    index.search(kQueries, queries.data(), kNeighbors, distances.data(), ids.data(),
                 params);
    return ids;
}

double recall(const std::vector<idx_t>& found, const std::vector<idx_t>& truth) {
    double hits = 0;
    for (idx_t i = 0; i < kQueries * kNeighbors; i++) {
        const auto row = truth.begin() + i / kNeighbors * kNeighbors;
        hits += static_cast<double>(std::count(row, row + kNeighbors, found[i]));
    }
    return hits / (kQueries * kNeighbors);
}

}  // namespace

int main() {
    const std::vector<float> vectors = random_vectors(kVectors, 1);
    faiss::IndexFlatL2 exact(kDimension);
    exact.add(kVectors, vectors.data());

    // FAISS's wrappers drive it as they do any other index.
    IndexFalconnPP index(kDimension, faiss::METRIC_L2, {.seed = 7});
    faiss::IndexIDMap with_ids(&index);
    std::vector<idx_t> ids(kVectors);
    std::iota(ids.begin(), ids.end(), 0);
    with_ids.add_with_ids(kVectors, vectors.data(), ids.data());
    const double plain = recall(search(with_ids), search(exact));

    faiss::IDSelectorRange first_half(0, kVectors / 2);
    faiss_falconnpp::SearchParametersFalconnPP params;
    params.target_recall = 0.99;
    params.sel = &first_half;
    exact.remove_ids(faiss::IDSelectorRange(kVectors / 2, kVectors));
    const double filtered = recall(search(index, &params), search(exact));

    // faiss::FileIOWriter and faiss::FileIOReader do the same with a file.
    faiss::VectorIOWriter writer;
    index.write(writer);
    faiss::VectorIOReader reader;
    reader.data = writer.data;
    const bool same = search(*IndexFalconnPP::read(reader)) == search(index);

    std::printf("recall %.3f, filtered %.3f, the same after loading: %s\n", plain,
                filtered, same ? "yes" : "no");
    return plain > 0.9 && filtered > 0.96 && same ? 0 : 1;
}
