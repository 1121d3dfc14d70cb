#pragma once

#include <memory>

namespace faiss_falconnpp::core {

/// Lends `use` the thread's T, so that the memory in it serves many calls. A nested
/// call gets a new one. It is kept unless `use` returns false or throws.
template <class T, class Use>
void with_spare(const Use& use) {
    thread_local std::unique_ptr<T> spare;
    std::unique_ptr<T> lent = spare ? std::move(spare) : std::make_unique<T>();
    if (use(*lent)) {
        spare = std::move(lent);
    }
}

}  // namespace faiss_falconnpp::core
