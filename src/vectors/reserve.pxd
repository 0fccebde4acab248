# Memory that most solves never need, and so take only when they do. Whoever holds the driver releases it.

from libc.stdint cimport int64_t, intptr_t

from vectors.kernels cimport CACHE_LINE, Space, cg_host, real_size, whole_cache_lines


cdef extern from "system.h" nogil:
    void return_pages "cg_return_pages"(void* start, int64_t bytes)


cdef struct Reserve:
    void* block
    int64_t size
    Space* space  # in which it lies; NULL for the host's own memory


cdef inline char* reserved_in(Space* space, Reserve* reserve, int64_t size) noexcept nogil:
    """At least `size` bytes on a cache line, or NULL. They begin as zeros, and last unless they must grow."""
    if size > reserve.size or not reserve.block:
        release(reserve)
        reserve.block = (space.back_end if space else &cg_host).allocate(space, size + CACHE_LINE)
        reserve.size, reserve.space = size if reserve.block else 0, space
    return <char*>whole_cache_lines(<intptr_t>reserve.block)


cdef inline char* reserved(Reserve* reserve, int64_t size) noexcept nogil:
    """For scalars, which stay on the host."""
    return reserved_in(NULL, reserve, size)


cdef inline void release(Reserve* reserve) noexcept nogil:
    if reserve.block:
        (reserve.space.back_end if reserve.space else &cg_host).release(reserve.space, reserve.block)
    reserve.block, reserve.size = NULL, 0


cdef inline const char* brought_to(
    Space* space, Reserve* reserve, const void* data, int64_t size
) noexcept nogil:
    """The host's data where the kernels can read it: itself, or a copy. NULL if there is no memory."""
    if space.back_end.is_addressable:
        return <const char*>data
    cdef char* room = reserved_in(space, reserve, size)
    if room:
        space.back_end.copy_in(space, room, data, size)
    return room


cdef inline char* brought_from(Space* space, Reserve* reserve, const void* v) noexcept nogil:
    """The reverse, for a vector."""
    if space.back_end.is_addressable:
        return <char*>v
    cdef char* room = reserved(reserve, space.n * real_size(space.precision))
    if room:
        space.back_end.copy_out(space, room, v, space.n * real_size(space.precision))
    return room


cdef inline int64_t vector_stride(const Space* space) noexcept nogil:
    """In bytes. The gap keeps vectors of a round length from competing for the same cache sets."""
    return whole_cache_lines(space.n * real_size(space.precision) + 1)
