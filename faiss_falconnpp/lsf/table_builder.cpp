#include "faiss_falconnpp/lsf/table_builder.h"

#include <array>
#include <cfloat>

#include "faiss_falconnpp/utils/limits.h"

namespace faiss_falconnpp::core {
namespace {

using simd::kLanes;

/// The low bits of a pair's sum carry its number, so that min and max can sort pairs.
constexpr uint32_t kPairMask = 511;
/// Rows times tables for a thread to take at a time.
constexpr size_t kHashGrain = 4096;

}  // namespace

struct TableBuilder::Scratch {
    std::vector<int16_t> widened;
    Buffer<int16_t> projections;
    std::array<int32_t, kMaxIndexProbes * kLanes> keys{};
    std::array<std::array<float, kGroupTables>, kMaxIndexProbes> best{};
};

TableBuilder::TableBuilder(const CrossPolytopes& functions, const Shape& shape,
                           const Filter& filter, size_t first_row, size_t rows)
    : functions(functions),
      shape(shape),
      filter(filter),
      first_row(first_row),
      rows(rows) {
    for (size_t i = 1; i <= shape.iprobes; ++i) {
        for (size_t j = 1; i * j <= shape.iprobes; ++j) {
            pairs.push_back({static_cast<uint8_t>(i - 1), static_cast<uint8_t>(j - 1),
                             static_cast<uint8_t>(i * j - 1)});
        }
    }
}

/// Leaves each table's iprobes best pairs in scratch.best, the best first.
void TableBuilder::rank_pairs(size_t group, Scratch& scratch) const {
    int16_t* projections = scratch.projections.writable();
    functions.project(scratch.widened.data(), group, projections);
    const size_t count =
        std::min<size_t>(std::bit_ceil(shape.iprobes), simd::kMaxStrongest);
    for (size_t rank = 0; rank < shape.iprobes; rank += count) {
        int32_t* keys = &scratch.keys[rank * kLanes];
        functions.strongest(projections, rank > 0 ? keys - kLanes : nullptr, count,
                            keys);
    }
    for (size_t place = 0; place < shape.iprobes; ++place) {
        scratch.best[place].fill(0);
    }
    for (size_t number = 0; number < pairs.size(); ++number) {
        const RankPair pair = pairs[number];
        const int32_t* first = &scratch.keys[pair.first * kLanes];
        const int32_t* second = &scratch.keys[pair.second * kLanes + kGroupTables];
        std::array<float, kGroupTables> sums{};
#pragma omp simd
        for (size_t t = 0; t < kGroupTables; ++t) {
            // The 1 keeps a zero row's sums out of the denormal range.
            const float sum =
                1 + functions.projection(first[t]) + functions.projection(second[t]);
            sums[t] = std::bit_cast<float>((std::bit_cast<uint32_t>(sum) | kPairMask) -
                                           static_cast<uint32_t>(number));
        }
        for (size_t place = pair.best_place; place < shape.iprobes; ++place) {
            float* best = scratch.best[place].data();
#pragma omp simd
            for (size_t t = 0; t < kGroupTables; ++t) {
                const float held = best[t];
                const float sum = sums[t];
                best[t] = held > sum ? held : sum;
                sums[t] = held < sum ? held : sum;
            }
        }
    }
}

void TableBuilder::emit(uint32_t row, float weight, size_t first, size_t end,
                        const Scratch& scratch, PendingEntry* out) const {
    const size_t group = first / kGroupTables;
    const size_t first_lane = first % kGroupTables;
    const size_t tables = end - first;
    const size_t stride = table_stride();
    const auto noise = static_cast<uint32_t>(scramble(uint64_t{row} << 32 | group));
    std::array<uint32_t, kGroupTables> noises{};
    for (size_t t = 0; t < kGroupTables; ++t) {
        noises[t] = noise >> (2 * t);
    }
    for (size_t place = 0; place < shape.iprobes; ++place) {
        std::array<int32_t, kGroupTables> firsts{};
        std::array<int32_t, kGroupTables> seconds{};
        for (size_t t = 0; t < kGroupTables; ++t) {
            const auto sum = std::bit_cast<uint32_t>(scratch.best[place][t]);
            const RankPair& pair = pairs[~sum & kPairMask];
            firsts[t] = scratch.keys[pair.first * kLanes + t];
            seconds[t] = scratch.keys[pair.second * kLanes + kGroupTables + t];
        }
        std::array<PendingEntry, kGroupTables> made{};
#pragma omp simd
        for (size_t t = 0; t < kGroupTables; ++t) {
            const float level = filter.level((scratch.best[place][t] - 1) * weight);
            made[t].bucket = functions.bucket(firsts[t], seconds[t]);
            made[t].entry = filter.entry(level, noises[t], row);
        }
        for (size_t t = 0; t < kGroupTables && filter.threshold() > 0; ++t) {
            if (functions.projection(std::min(firsts[t], seconds[t])) * weight <
                filter.threshold()) {
                made[t].bucket = PendingEntry::kDropped;
            }
        }
        for (size_t t = 0; t < tables; ++t) {
            out[t * stride + place] = made[first_lane + t];
        }
    }
    if (const auto period = static_cast<uint32_t>(filter.guarantee_period());
        period > 0) {
        const uint32_t turn = static_cast<uint32_t>(scramble(row)) % period;
        const uint32_t t =
            (turn + period - static_cast<uint32_t>(first) % period) % period;
        if (t < tables) {
            const int32_t* best = &scratch.keys[first_lane + t];
            out[t * stride] = {functions.bucket(best[0], best[kGroupTables]),
                               filter.guaranteed_entry(row)};
        }
    }
}

void TableBuilder::turn_to(size_t first, size_t end) {
    pending.resize((end - first) * table_stride());
    first_table = first;
    end_table = end;
}

void TableBuilder::hash(const Sketches& sketches, size_t begin, size_t end,
                        Workers& workers) {
    PendingEntry* all = pending.writable();
    const size_t grain =
        kHashGrain / std::max(end_table - first_table, kGroupTables) + 1;
    workers.run(end - begin, grain, [&](size_t from, size_t to) {
        Scratch scratch{std::vector<int16_t>(functions.sketch_size()),
                        Buffer<int16_t>(functions.projections_size())};
        for (size_t table = first_table, next = 0; table < end_table; table = next) {
            next = std::min(end_table, round_up(table + 1, kGroupTables));
            PendingEntry* out = all + (table - first_table) * table_stride();
            for (size_t row = begin + from; row < begin + to; ++row) {
                const size_t i = row - sketches.first_row;
                functions.widen(&sketches.values[i * functions.sketch_size()],
                                scratch.widened.data());
                rank_pairs(table / kGroupTables, scratch);
                emit(static_cast<uint32_t>(row), sketches.weights[i], table, next,
                     scratch, out + (row - first_row) * shape.iprobes);
            }
        }
    });
}

void TableBuilder::fill(Tables& tables, size_t count, Workers& workers) {
    sorters.resize(std::max(sorters.size(), Workers::count()));
    for (const size_t stop = end_table - count; end_table > stop;) {
        std::vector<Tables::Plan> plans(std::min(end_table - stop, sorters.size()));
        workers.run(plans.size(), 1, [&](size_t i, size_t /*end*/) {
            const size_t table = end_table - 1 - i;
            plans[i] = tables.plan(table, pending_of(table - first_table), sorters[i]);
        });
        end_table -= plans.size();
        tables.fill(plans, workers);
    }
}

std::vector<Tables::Plan> TableBuilder::plan(const Sketches& sketches,
                                             const Tables& tables, Workers& workers) {
    const size_t count = shape.ntables;
    turn_to(0, count);
    hash(sketches, first_row, first_row + rows, workers);
    std::vector<Tables::Plan> plans(count);
    workers.run(count, 1, [&](size_t t, size_t /*end*/) {
        EntrySorter sorter;
        plans[t] = tables.plan(t, pending_of(t), sorter);
    });
    return plans;
}

}  // namespace faiss_falconnpp::core
