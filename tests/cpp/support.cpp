#include "support.h"

#include <algorithm>
#include <cstring>
#include <numeric>

#include "faiss_falconnpp/utils/buffer.h"
#include "faiss_falconnpp/utils/random.h"
#include "faiss_falconnpp/utils/vector_math.h"

namespace faiss_falconnpp::tests {
namespace {

struct MemorySource : core::Source {
    MemorySource(std::string_view bytes, bool mapped)
        : file(std::make_shared<core::Buffer<char>>(bytes.size())), mapped(mapped) {
        std::copy(bytes.begin(), bytes.end(), file->writable());
    }
    size_t read(void* to, size_t size) override {
        size = std::min(size, file->size() - at);
        std::copy_n(file->data() + at, size, static_cast<char*>(to));
        at += size;
        return size;
    }
    std::shared_ptr<const void> borrow(size_t size) override {
        if (!mapped || size > file->size() - at) {
            return nullptr;
        }
        at += size;
        return {file, file->data() + at - size};
    }

    std::shared_ptr<core::Buffer<char>> file;
    bool mapped;
    size_t at = 0;
};

struct Digest {
    template <class Array>
    void take(const Array& array) {
        const std::string_view bytes(reinterpret_cast<const char*>(array.data()),
                                     array.size() * sizeof array[0]);
        value = core::scramble(value ^ std::hash<std::string_view>()(bytes));
    }
    void take(const Engine& engine, const Floats& queries) {
        take(save(engine));
        for (const auto& settings : {at_recall(0.8), at_recall(1), with_probes(40)}) {
            const Results found = search(engine, queries, 5, settings);
            take(found.distances);
            take(found.rows);
        }
    }

    uint64_t value = 0;
};

}  // namespace

Floats random_rows(size_t n, size_t d, uint64_t seed, float shift) {
    core::Random random(seed, core::Random::Stream::Sample);
    Floats rows(n * d);
    for (float& value : rows) {
        const uint64_t bits = random.next();
        const uint64_t sum = bits % 65536 + (bits >> 16) % 65536 + (bits >> 32) % 65536;
        value = shift + (static_cast<float>(sum) - 98304) / 32768;
    }
    return rows;
}

Floats skewed_rows(size_t n, size_t d, uint64_t seed) {
    Floats rows = random_rows(n, d, seed);
    for (size_t i = 0; i < rows.size(); ++i) {
        rows[i] *= i % d < 12 ? 8 : 0.25F;
    }
    return rows;
}

void add(Engine& engine, const Floats& rows, const core::Monitor& monitor) {
    engine.add(std::ssize(rows) / engine.d(), rows.data(), monitor);
}

void add_from_id(Engine& engine, const Floats& rows, int64_t first,
                 const core::Monitor& monitor) {
    std::vector<int64_t> ids(rows.size() / engine.d());
    std::iota(ids.begin(), ids.end(), first);
    engine.add(std::ssize(ids), rows.data(), ids.data(), monitor);
}

int64_t remove_range(Engine& engine, int64_t first, int64_t end) {
    return engine.remove([=](int64_t id) { return id >= first && id < end; });
}

core::SearchSettings at_recall(double target) {
    return {target, 0, {}};
}

core::SearchSettings with_probes(int64_t qprobes) {
    return {kDefaultTargetRecall, qprobes, {}};
}

Results search(const Engine& engine, const Floats& queries, size_t k,
               const core::SearchSettings& settings) {
    const size_t n = queries.size() / engine.d();
    Results found{Floats(n * k), std::vector<int64_t>(n * k)};
    engine.search(static_cast<int64_t>(n), queries.data(), static_cast<int64_t>(k),
                  found.distances.data(), found.rows.data(), settings);
    return found;
}

double true_distance(Metric metric, const float* a, const float* b, size_t d) {
    double sum = 0;
    for (size_t i = 0; i < d; ++i) {
        const double gap = double{a[i]} - b[i];
        sum += metric == Metric::L2 ? gap * gap : double{a[i]} * b[i];
    }
    return sum;
}

std::string save(const Engine& engine) {
    StringSink sink;
    engine.write(sink, {});
    return std::move(sink.bytes);
}

std::unique_ptr<Engine> load(std::string_view bytes, bool mapped) {
    MemorySource source(bytes, mapped);
    core::SearchDefaults defaults;
    return Engine::read(source, defaults);
}

uint64_t digest_of_lives() {
    const struct {
        size_t d;
        size_t n;
        Metric metric;
        Options options;
    } lives[] = {{3, 6000, Metric::L2, {.ntables = 9}},
                 {171, 3400, Metric::InnerProduct, {.ntables = 8}},
                 {470, 600, Metric::L2, {.ntables = 3, .storage = Storage::SQ8}},
                 {37, 600, Metric::L2, {.ntables = 2, .nproj = 70, .iprobes = 19}}};
    Digest digest;
    for (const auto& [d, n, metric, options] : lives) {
        Engine engine(static_cast<int64_t>(d), metric, options);
        const Floats queries = skewed_rows(8, d, 0);
        add(engine, skewed_rows(n, d, 1));
        digest.take(engine, queries);
        add(engine, skewed_rows(300, d, 2));
        engine.remove([](int64_t row) { return row % 4 == 1; });
        add(engine, skewed_rows(7, d, 3));
        digest.take(engine, queries);
    }
    // Links and own ids, through dead rows, a compaction and a rebuild over many calls.
    constexpr size_t kD = 20;
    Engine engine(kD, Metric::L2, {.ntables = 8, .links = 8});
    const Floats queries = skewed_rows(40, kD, 0);
    add_from_id(engine, skewed_rows(4200, kD, 1), 0);
    engine.calibrate(40, queries.data());
    for (int64_t step = 0; step < 80; ++step) {
        add_from_id(engine, skewed_rows(40, kD, step + 2), 4200 + 40 * step);
        remove_range(engine, 40 * step, 40 * step + 40);
        if (step % 20 == 19) {
            digest.take(engine, queries);
        }
    }
    return digest.value;
}

}  // namespace faiss_falconnpp::tests
