// ThreadSanitizer cannot see into libgomp. This tells it the one order that the core
// relies on: a parallel region begins after what came before, and ends before the rest.

#include <sanitizer/tsan_interface.h>

extern "C" {

using RegionBody = void (*)(void*);
void __real_GOMP_parallel(RegionBody body, void* data, unsigned threads,
                          unsigned flags);

void __wrap_GOMP_parallel(RegionBody body, void* data, unsigned threads,
                          unsigned flags) {
    struct Region {
        RegionBody body;
        void* data;
        char start = 0;
        char end = 0;
    } region{body, data};
    const RegionBody ordered = [](void* pointer) {
        auto* shared = static_cast<Region*>(pointer);
        __tsan_acquire(&shared->start);
        shared->body(shared->data);
        __tsan_release(&shared->end);
    };
    __tsan_release(&region.start);
    __real_GOMP_parallel(ordered, &region, threads, flags);
    __tsan_acquire(&region.end);
}
}
