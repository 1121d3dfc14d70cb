#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <memory>
#include <span>
#include <type_traits>
#include <utility>

namespace faiss_falconnpp::core {

/// Memory for the index's large arrays: aligned to a cache line, on huge pages where
/// the system offers them, grown without copying, and given back when shrunk.
class Pages {
  public:
    Pages() = default;
    Pages(Pages&& other) noexcept { swap(other); }
    Pages& operator=(Pages&& other) noexcept {
        swap(other);
        return *this;
    }
    ~Pages();

    void* data() const { return start; }

    /// Makes room for `bytes`, keeping the first `used`.
    void grow(size_t bytes, size_t used);
    /// Gives back what lies past `bytes`, where that is cheap.
    void trim(size_t bytes) noexcept;

  private:
    void swap(Pages& other) noexcept {
        std::swap(start, other.start);
        std::swap(capacity, other.capacity);
        std::swap(mapped, other.mapped);
    }

    void* start = nullptr;
    size_t capacity = 0;
    bool mapped = false;
};

/// An array that owns its memory, or borrows a mapped file's until it is changed.
template <class T>
class Buffer {
    static_assert(std::is_trivially_copyable_v<T>);

  public:
    Buffer() = default;
    explicit Buffer(size_t size) { resize(size); }
    Buffer(std::shared_ptr<const void> lent, size_t size)
        : borrowed(std::move(lent)), count(size) {}
    Buffer(const Buffer& other) : borrowed(other.borrowed) {
        if (!borrowed) {
            resize(other.count);
            std::copy_n(other.data(), count, writable());
        }
        count = other.count;
    }
    Buffer(Buffer&& other) noexcept { *this = std::move(other); }
    Buffer& operator=(const Buffer&) = delete;
    Buffer& operator=(Buffer&& other) noexcept {
        std::swap(pages, other.pages);
        std::swap(borrowed, other.borrowed);
        std::swap(count, other.count);
        return *this;
    }
    ~Buffer() = default;

    size_t size() const { return count; }
    size_t bytes() const { return count * sizeof(T); }
    const T* data() const {
        return static_cast<const T*>(borrowed ? borrowed.get() : pages.data());
    }
    const T& operator[](size_t i) const { return data()[i]; }
    std::span<const T> view() const { return {data(), count}; }

    bool is_borrowed() const { return borrowed != nullptr; }

    /// Copies borrowed memory first; after that it cannot throw.
    T* writable() {
        if (borrowed) {
            pages.grow(bytes(), 0);
            std::copy_n(data(), count, static_cast<T*>(pages.data()));
            borrowed.reset();
        }
        return static_cast<T*>(pages.data());
    }

    /// After this, resizing up to `size` cannot throw.
    void reserve(size_t size) {
        writable();
        pages.grow(size * sizeof(T), bytes());
    }

    /// New elements are not initialised.
    void resize(size_t size) {
        reserve(size);
        count = size;
    }

    void truncate(size_t size) noexcept {
        count = std::min(count, size);
        pages.trim(bytes());
    }

  private:
    Pages pages;
    std::shared_ptr<const void> borrowed;
    size_t count = 0;
};

}  // namespace faiss_falconnpp::core
