#pragma once

#include <optional>

#include "faiss_falconnpp/index/calibration.h"
#include "faiss_falconnpp/index/config.h"
#include "faiss_falconnpp/index/model.h"
#include "faiss_falconnpp/index/row_ids.h"
#include "faiss_falconnpp/storage/row_store.h"

namespace faiss_falconnpp::core {

/// All that a search reads, and a file holds: the rows, their ids, and what is derived
/// from them. Only the code in update/ changes it.
struct Collection {
    explicit Collection(const Config& config)
        : config(config), store(config.d, config.metric, config.options) {}
    Collection(const Config& config, RowIds ids, RowStore store)
        : config(config), ids(std::move(ids)), store(std::move(store)) {}

    /// The model of a file of format 1 comes without its calibration.
    static Collection read(Source& source, SearchDefaults& defaults);
    /// Leaves out the dead rows.
    void write(Sink& sink, const SearchDefaults& defaults) const;
    /// A copy without the dead rows, which gives the same results.
    Collection compacted(Workers& workers) const;

    /// A copy that shares the floats, and whose ids are positions.
    Collection sharing_floats() const;
    /// Leaves the config alone, which is read without a lock.
    void swap_contents(Collection& other) noexcept;

    /// Whether tables or links may lead to rows that a search must not see.
    bool hides_rows() const { return is_half_extended || ids.has_dead(); }

    Config config;
    RowIds ids;
    RowStore store;
    std::optional<Model> model;  ///< none for the first few rows
    Calibration calibration;
    QuerySample sample;
    bool is_half_extended = false;  ///< between the slices in which an add is applied
};

}  // namespace faiss_falconnpp::core
