#include "faiss_falconnpp/graph/pair_distances.h"

#include <algorithm>

#include "faiss_falconnpp/simd/kernels.h"
#include "faiss_falconnpp/utils/vector_math.h"

namespace faiss_falconnpp::core {
namespace {

/// Longer rows are taken to be this long, so that no square overflows.
constexpr double kLongest = 1e12;
/// As many as the kernels take at once.
constexpr size_t kStrip = 4;

}  // namespace

PairDistances::PairDistances(const RowStore& store, double length)
    : store(store),
      inverse_length(1 / length),
      d(store.dimension()),
      width(std::max(d, simd::kCacheLine)) {}

void PairDistances::prefetch(uint32_t row) const {
    const size_t size = store.has_bytes() ? store.format().row_size() : 0;
    for (size_t at = 0; at < size; at += simd::kCacheLine) {
        __builtin_prefetch(store.byte_row(row) + at);
    }
    __builtin_prefetch(store.byte_row(row) + size);
}

int8_t* PairDistances::spare_row(size_t member) {
    spare_rows.resize(std::max(spare_rows.size(), starts.size() * width));
    return &spare_rows[member * width];
}

/// For the few rows that are stored around zero, and for a store without bytes.
const int8_t* PairDistances::rounded_around_origin(uint32_t row, size_t member) {
    const RowFormat& format = store.format();
    scratch.resize(2 * d);
    const float* x = format.without_wide(store.row(row, scratch.data()), &scratch[d]);
    const double length = direction(x, format.origin.data(), 1, d, scratch.data());
    int8_t* bytes = spare_row(member);
    const double step = length * to_bytes(scratch.data(), d, bytes);
    steps[member] = static_cast<float>(std::min(step * inverse_length, kLongest));
    uint32_t sum = 0;
    for (size_t j = 0; j < d; ++j) {
        sum += static_cast<uint32_t>(bytes[j] * bytes[j]);
    }
    squares[member] = static_cast<float>(sum);
    return bytes;
}

void PairDistances::load(std::span<const uint32_t> rows) {
    const size_t n = rows.size();
    const RowFormat& format = store.format();
    starts.resize(n);
    steps.resize(n);
    squares.resize(n);
    wide_values.resize(n * format.wide_columns.size());
    for (size_t i = 0; i < n; ++i) {
        const int8_t* row = store.has_bytes() ? store.byte_row(rows[i]) : nullptr;
        if (row == nullptr || head_of(row).around_zero) {
            starts[i] = rounded_around_origin(rows[i], i);
        } else {
            starts[i] = row + sizeof(ByteRowHead);
            if (d < width) {
                std::copy_n(starts[i], d, spare_row(i));
                starts[i] = spare_row(i);
            }
            steps[i] = static_cast<float>(
                std::min(head_of(row).step * inverse_length, kLongest));
            squares[i] = static_cast<float>(head_of(row).squares);
        }
        squares[i] *= steps[i] * steps[i];
        for (size_t nth = 0; nth < format.wide_columns.size(); ++nth) {
            const double value =
                row != nullptr ? format.wide_value(row, nth)
                               : store.row(rows[i], nullptr)[format.wide_columns[nth]];
            wide_values[nth * n + i] = static_cast<float>(
                std::clamp(value * inverse_length, -kLongest, kLongest));
        }
    }
}

void PairDistances::keep(std::span<const uint32_t> members) {
    const size_t n = starts.size();
    const auto narrow = [&](auto& values, auto& room) {
        const size_t columns = values.size() / n;
        room.resize(columns * members.size());
        for (size_t column = 0; column < columns; ++column) {
            for (size_t i = 0; i < members.size(); ++i) {
                room[column * members.size() + i] = values[column * n + members[i]];
            }
        }
        values.swap(room);
    };
    narrow(steps, scratch);
    narrow(squares, scratch);
    narrow(wide_values, scratch);
    narrow(starts, kept_starts);
}

void PairDistances::make_room(size_t members) {
    if (const size_t size = members * starts.size(); distances.size() < size) {
        distances.resize(size);
        dots.resize(size);
    }
}

const float* PairDistances::measure_from(size_t member) {
    make_room(1);
    simd::kernels().dot_pairs(&starts[member], 1, starts.data(), starts.size(), width,
                              dots.data());
    return finish(member, 1);
}

const float* PairDistances::measure_all() {
    const size_t n = starts.size();
    const size_t strip = std::min(kStrip, n);
    make_room(n + strip);
    // The lower triangle, a strip of members at a time; the last may overlap the one
    // before.
    int32_t* const products = dots.data() + n * n;
    for (size_t next = 0; next < n; next += strip) {
        const size_t first = std::min(next, n - strip);
        const size_t end = first + strip;
        simd::kernels().dot_pairs(&starts[first], strip, starts.data(), end, width,
                                  products);
        int32_t* const all = dots.data();
        for (size_t i = first; i < end; ++i) {
            const int32_t* from = products + (i - first) * end;
            for (size_t j = 0; j <= i; ++j) {
                all[i * n + j] = all[j * n + i] = from[j];
            }
        }
    }
    return finish(0, n);
}

const float* PairDistances::finish(size_t first, size_t count) {
    const size_t n = starts.size();
    simd::kernels().pair_distances(dots.data(), steps.data(), squares.data(), first,
                                   count, n, distances.data());
    for (size_t at = 0; at < wide_values.size(); at += n) {
        const float* values = &wide_values[at];
        for (size_t i = 0; i < count; ++i) {
            for (size_t j = 0; j < n; ++j) {
                const float gap = values[first + i] - values[j];
                distances[i * n + j] += gap * gap;
            }
        }
    }
    return distances.data();
}

}  // namespace faiss_falconnpp::core
