"""Shows whether an objective has written the gradient that it was lent.

A Numba cfunc that raises returns 0 and leaves the rest undone; stale memory would then pass for a gradient.
A few entries get a mark that no gradient has. It is finite, so that `g *= 0` clears it.
"""

from libc.math cimport NAN
from libc.stdint cimport int64_t

from vectors.kernels cimport Space, fetch_element, real_size, store_element


cdef extern from *:
    const float MARK "-2.7315e37f"

cdef enum:
    MARKS = 16


cdef inline int64_t mark_spacing(const Space* space) noexcept nogil:
    """Each mark on a device costs a wait, so there only the ends get one."""
    return (space.n // MARKS if space.back_end.is_addressable else space.n) | 1


cdef inline void mark_unwritten(Space* space, void* g) noexcept nogil:
    cdef int64_t index = space.n - 1, spacing = mark_spacing(space)
    while index > -spacing and space.n > 0:
        store_element(space, g, real_size(space.precision), max(index, 0), MARK)
        index -= spacing


cdef inline void spoil_if_unwritten(Space* space, void* g) noexcept nogil:
    cdef int64_t index = space.n - 1, spacing = mark_spacing(space)
    while index > -spacing and space.n > 0:
        if fetch_element(space, g, real_size(space.precision), max(index, 0)) == MARK:
            store_element(space, g, real_size(space.precision), max(index, 0), NAN)
        index -= spacing
