#include "faiss_falconnpp/update/building.h"

#include <memory>

#include "faiss_falconnpp/calibration/calibrator.h"
#include "faiss_falconnpp/graph/link_builder.h"
#include "faiss_falconnpp/index/exact_copies.h"
#include "faiss_falconnpp/index/shape_choice.h"
#include "faiss_falconnpp/lsf/table_builder.h"
#include "faiss_falconnpp/storage/column_scales.h"
#include "faiss_falconnpp/update/learning.h"
#include "faiss_falconnpp/utils/check.h"

namespace faiss_falconnpp::core {
namespace {

constexpr size_t kDefaultLinks = 32;
/// Without floats, the origin follows the centre once it is so many variances away.
constexpr double kOriginGapWithoutFloats = 4;

class Builder {
  public:
    Builder(const Collection& served, NewRows added, bool keeps_links, Collection& next)
        : served(served),
          added(added),
          next(next),
          config(served.config),
          stored(keeps_links ? present(served.model).counts.hashed
                             : served.store.size()),
          rows(stored + added.count),
          degree(static_cast<size_t>(config.options.links.value_or(
              rows > kAlwaysScannedRows && served.store.has_bytes() ? kDefaultLinks
                                                                    : 0))),
          shape(choose_shape(std::max<size_t>(rows, 1), config.d, config.options,
                             degree > 0)) {}

    void choose_format(bool reformat);
    void store_rows(size_t first, size_t end, Workers& workers);
    void start_tables(Workers& workers);
    bool keeps_sketches() const;
    void hash(size_t first, size_t end, bool is_first_pass, Workers& workers);
    size_t tables_at_once() const;
    void encode(size_t first, size_t end, Workers& workers);
    void copy_links(size_t first, size_t end);
    void drop_unused_parts(Workers& workers);

    Model& model() const { return present(next.model); }

    const Collection& served;
    const NewRows added;
    Collection& next;
    const Config config;
    const size_t stored;
    const size_t rows;
    const size_t degree;
    const Shape shape;
    std::vector<ColumnWeight> weights;
    std::optional<HashTransform> transform;
    Sketches sketches;
    std::optional<TableBuilder> table_builder;
};

void Builder::choose_format(bool reformat) {
    const ColumnScales scales(Rows(served.store).followed_by(added.count, added.values),
                              config.options.seed);
    const RowFormat& old = served.store.format();
    RowFormat format = scales.row_format();
    if (!reformat && !served.store.has_floats() && served.model &&
        format.wide_columns == old.wide_columns &&
        squared_distance(format.origin.data(), old.origin.data(), config.d) <=
            kOriginGapWithoutFloats * scales.variance()) {
        format = old;
    }
    // Under inner product a smaller column would not bound the true score.
    if (config.metric == Metric::L2) {
        weights = scales.weights();
    }
    next.store = served.store.reformatted(std::move(format));
    next.store.resize(rows);
    next.ids = RowIds().enlarged(rows, false);
    next.ids.append(rows, nullptr);
}

void Builder::store_rows(size_t first, size_t end, Workers& workers) {
    workers.run(end - first, Rows(next.store).grain(), [&](size_t from, size_t to) {
        std::vector<float> scratch(3 * config.d);
        for (size_t row = first + from; row < first + to; ++row) {
            if (row < stored) {
                next.store.take_row(row, served.store, scratch.data());
            } else {
                next.store.set_row(row, added.values + (row - stored) * config.d,
                                   scratch.data());
            }
        }
    });
}

void Builder::start_tables(Workers& workers) {
    const Filter filter(shape, config.options, config.ablations.guarantee);
    next.model.emplace(config, weights, std::move(present(transform)),
                       Tables(shape, filter, workers));
    model().counts = {rows, rows, rows, 0, 0};
    sketches = model().room_for_sketches(0, keeps_sketches() ? rows : 0);
    table_builder.emplace(model().functions, shape, model().tables.entry_filter(), 0,
                          rows);
}

/// Sketches are kept between passes over the tables if they are short. A long one would
/// take as much memory as the row's bytes, and needs no projection to be made again.
bool Builder::keeps_sketches() const {
    return model().functions.sketch_size() <= Subspace::kMaxRank;
}

void Builder::hash(size_t first, size_t end, bool is_first_pass, Workers& workers) {
    const Model& built = model();
    if (!keeps_sketches()) {
        sketches = built.room_for_sketches(first, end);
    }
    if (is_first_pass || !keeps_sketches()) {
        NormOutliers known;
        built.sketch(next.store, first, end, sketches,
                     is_first_pass ? model().outliers : known, workers);
    }
    present(table_builder).hash(sketches, first, end, workers);
}

/// The pending entries may take about as much memory as the rows do. For short rows
/// that means hashing a group of tables in several passes.
size_t Builder::tables_at_once() const {
    const size_t row_bytes =
        config.d * (next.store.has_floats() ? 2 : 1) + 2 * simd::kCacheLine;
    return std::clamp<size_t>(
        std::bit_floor(row_bytes / (shape.iprobes * sizeof(PendingEntry))), 2,
        kGroupTables);
}

void Builder::encode(size_t first, size_t end, Workers& workers) {
    if (first == 0) {
        table_builder.reset();
        sketches = {};
        model().copies = RowChains().enlarged(rows);
        if (config.options.use_codes) {
            model()
                .codes.emplace(config.d, config.metric, config.options.seed)
                .resize(rows);
        }
    }
    if (auto& codes = model().codes) {
        codes->encode(model().transform, model().view(next.store), first, end, workers);
    }
    append_copy_tags(next.store, first, end, model().copies, workers);
}

void Builder::copy_links(size_t first, size_t end) {
    const Links& old = present(present(served.model).links);
    if (first == 0) {
        model().links.emplace(old.degree()).resize(rows);
    }
    std::vector<uint32_t> targets;
    for (size_t row = first; row < end; ++row) {
        targets.assign(old.of(row).begin(), old.of(row).end());
        // Rows that came meanwhile will be linked when they are caught up with.
        std::erase_if(targets, [&](uint32_t target) { return target >= rows; });
        present(model().links).set(row, targets);
    }
}

/// Links that no chosen plan walks go, and so do tables that none probes, while the
/// index is over its memory budget.
void Builder::drop_unused_parts(Workers& workers) {
    size_t needed = 0;
    bool walks = false;
    for (const Calibration::MeasuredPlan& measured : next.calibration.plans) {
        needed = std::max<size_t>(needed, measured.plan.ntables);
        walks |= measured.plan.walks != 0;
    }
    if (!walks && !config.options.links) {
        model().links.reset();
    }
    const size_t kept = std::max<size_t>(needed, model().affordable_tables(config));
    if (kept < shape.ntables) {
        model().tables = model().tables.packed(kept, nullptr, workers);
        model().functions = CrossPolytopes(
            model().shape(), model().transform.hash_dimensions(), config.options.seed);
    }
}

void queue_table_building(Job& job, double weight,
                          const std::shared_ptr<Builder>& builder) {
    constexpr const char* kStage = "building tables";
    const size_t ntables = builder->shape.ntables;
    const size_t at_once = builder->tables_at_once();
    job.add(kStage, 0, [=](Workers& workers) { builder->start_tables(workers); });
    const double table_weight = 0.35 * weight / static_cast<double>(ntables);
    const double sketch_weight = 0.3 * weight;
    for (size_t first = 0; first < ntables; first += at_once) {
        const size_t count = std::min(at_once, ntables - first);
        job.add(kStage, 0, [=](Workers&) {
            builder->table_builder->turn_to(first, first + count);
        });
        job.add_slices(kStage,
                       table_weight * static_cast<double>(count) +
                           (first == 0 ? sketch_weight : 0),
                       builder->rows, [=](size_t begin, size_t end, Workers& workers) {
                           builder->hash(begin, end, first == 0, workers);
                       });
        job.add_slices(kStage, table_weight * static_cast<double>(count), count,
                       [=](size_t begin, size_t end, Workers& workers) {
                           builder->table_builder->fill(builder->model().tables,
                                                        end - begin, workers);
                       });
    }
}

}  // namespace

void queue_building(Job& job, const Collection& served, NewRows added, Keep keep,
                    Collection& next) {
    const bool keeps_links = keep == Keep::FormatAndLinks;
    const auto builder = std::make_shared<Builder>(served, added, keeps_links, next);
    const size_t rows = builder->rows;
    const auto n = static_cast<double>(rows);
    next.sample = served.sample;
    builder->choose_format(keep == Keep::Nothing);
    job.add_slices("storing", 2 * n, rows,
                   [=](size_t first, size_t end, Workers& workers) {
                       builder->store_rows(first, end, workers);
                   });
    if (rows < kHashBatch) {
        return;
    }
    queue_learning(job, next, builder->weights, builder->transform);
    queue_table_building(job, 7 * n, builder);
    job.add_slices("encoding", 2 * n, rows,
                   [=](size_t first, size_t end, Workers& workers) {
                       builder->encode(first, end, workers);
                   });
    if (keeps_links) {
        job.add_slices("linking", 0.3 * n, rows,
                       [=](size_t first, size_t end, Workers&) {
                           builder->copy_links(first, end);
                       });
    } else if (builder->degree > 0) {
        queue_link_building(job, 30 * n, rows, builder->shape, [=] {
            Model& model = builder->model();
            return LinkSite{&builder->next.store, &model.tables,
                            model.transform.spread(),
                            &model.links.emplace(builder->degree)};
        });
    }
    queue_calibration(job, next, next.sample, next.calibration);
    job.add("calibrating", 0,
            [=](Workers& workers) { builder->drop_unused_parts(workers); });
}

}  // namespace faiss_falconnpp::core
