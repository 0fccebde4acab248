# Memory that most solves never need, and so take only when they do. Whoever holds the driver releases it.

from libc.stdint cimport int64_t, intptr_t
from libc.stdlib cimport calloc, free


cdef struct Reserve:
    void* block
    int64_t size


cdef inline char* reserved(Reserve* reserve, int64_t size) noexcept nogil:
    """At least `size` bytes on a cache line, or NULL. They keep their contents unless they have to grow."""
    if size > reserve.size:
        release(reserve)
        reserve.block = calloc(size + 64, 1)
        reserve.size = size if reserve.block else 0
    if not reserve.block:
        return NULL
    return <char*>((<intptr_t>reserve.block + 63) & -64)


cdef inline void release(Reserve* reserve) noexcept nogil:
    free(reserve.block)
    reserve.block, reserve.size = NULL, 0
