// Names the classes that FAISS's own module wraps. SWIG matches types by name across
// modules, so our objects pass for FAISS's, and FAISS's are accepted here.
namespace faiss {
struct IDSelector {};
struct IOReader {};
struct IOWriter {};
struct FileIOWriter {};
struct Index {};
struct IndexBinary {};
struct ParameterSpace {};
struct SearchParameters {};
}
