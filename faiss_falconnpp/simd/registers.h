#pragma once

// The vector kernels call nothing from the standard library, and their helpers are
// local to each file: else the linker could pick a copy of an inline function that was
// compiled for an instruction set that the CPU lacks.

#include <cstddef>

namespace faiss_falconnpp::simd {

template <class Vector>
static Vector load(const void* from) {
    Vector vector;
    __builtin_memcpy(&vector, from, sizeof vector);
    return vector;
}

template <class Vector>
static void store(void* to, Vector vector) {
    __builtin_memcpy(to, &vector, sizeof vector);
}

static inline size_t at_most(size_t value, size_t limit) {
    return value < limit ? value : limit;
}

}  // namespace faiss_falconnpp::simd
