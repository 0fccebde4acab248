# Memory that most solves never need, and so take only when they do. Whoever holds the driver releases it.

from libc.stdint cimport int64_t, intptr_t
from libc.stdlib cimport calloc, free

from vectors.kernels cimport CACHE_LINE, Space, real_size, whole_cache_lines


cdef extern from "system.h" nogil:
    void prefer_huge_pages "cg_prefer_huge_pages"(void* start, int64_t bytes)
    void return_pages "cg_return_pages"(void* start, int64_t bytes)

cdef enum:
    # In bytes, as for NumPy's arrays.
    WORTH_HUGE_PAGES = 1 << 22


cdef struct Reserve:
    void* block
    int64_t size


cdef inline char* reserved(Reserve* reserve, int64_t size) noexcept nogil:
    """At least `size` bytes on a cache line, or NULL. They begin as zeros, and last unless they must grow."""
    if size > reserve.size or not reserve.block:
        release(reserve)
        reserve.block = calloc(size + CACHE_LINE, 1)
        reserve.size = size if reserve.block else 0
        if reserve.size >= WORTH_HUGE_PAGES:
            prefer_huge_pages(reserve.block, size)
    return <char*>whole_cache_lines(<intptr_t>reserve.block)


cdef inline void release(Reserve* reserve) noexcept nogil:
    free(reserve.block)
    reserve.block, reserve.size = NULL, 0


cdef inline int64_t vector_stride(const Space* space) noexcept nogil:
    """In bytes. The gap keeps vectors of a round length from competing for the same cache sets."""
    return whole_cache_lines(space.n * real_size(space.precision) + 1)
