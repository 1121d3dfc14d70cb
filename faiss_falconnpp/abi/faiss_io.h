#pragma once

// FAISS's readers and writers, under the rules of faiss_index.h.

#include <cstddef>
#include <cstdio>
#include <memory>
#include <string>

namespace faiss {

struct IOReader {
    std::string name;

    virtual size_t operator()(void* items, size_t size, size_t count) = 0;
    virtual int filedescriptor();
    virtual ~IOReader() = default;
};

struct IOWriter {
    std::string name;

    virtual size_t operator()(const void* items, size_t size, size_t count) = 0;
    virtual int filedescriptor();
    virtual ~IOWriter() = default;
};

struct FileIOReader : IOReader {
    FILE* f;
    bool need_close;

    explicit FileIOReader(FILE* file);  ///< leaves the file open
    ~FileIOReader() override;
    size_t operator()(void* items, size_t size, size_t count) override;
    int filedescriptor() override;
};

/// Only ever read through a pointer, so its other members are left out.
struct FileIOWriter : IOWriter {
    FILE* f;
};

/// Keeps a whole file mapped.
struct MmappedFileMappingOwner {
    explicit MmappedFileMappingOwner(FILE* file);
    virtual ~MmappedFileMappingOwner();
    void* data() const;
    size_t size() const;

    void* p_impl;
};

struct MappedFileIOReader : IOReader {
    std::shared_ptr<MmappedFileMappingOwner> mmap_owner;
    size_t pos;

    explicit MappedFileIOReader(const std::shared_ptr<MmappedFileMappingOwner>& file);
    size_t operator()(void* items, size_t size, size_t count) override;
    int filedescriptor() override;
};

}  // namespace faiss
