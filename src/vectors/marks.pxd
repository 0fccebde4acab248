"""Shows whether an objective has written the gradient that it was lent.

A Numba cfunc that raises returns 0 and leaves the rest undone; stale memory would then pass for a gradient.
A few entries get a mark that no gradient has. It is finite, so that `g *= 0` clears it.
"""

from libc.math cimport NAN
from libc.stdint cimport int64_t

from vectors.kernels cimport CG_FLOAT, Space


cdef extern from *:
    const float MARK "-2.7315e37f"

cdef enum:
    MARKS = 16


cdef inline int64_t mark_spacing(const Space* space) noexcept nogil:
    return space.n // MARKS | 1


cdef inline void put_mark(const Space* space, void* v, int64_t index, float value) noexcept nogil:
    if space.precision == CG_FLOAT:
        (<float*>v)[index] = value
    else:
        (<double*>v)[index] = value


cdef inline bint has_mark(const Space* space, const void* v, int64_t index) noexcept nogil:
    return ((<const float*>v)[index] if space.precision == CG_FLOAT else (<const double*>v)[index]) == MARK


cdef inline void mark_unwritten(const Space* space, void* g) noexcept nogil:
    cdef int64_t index = space.n - 1, spacing = mark_spacing(space)
    while index > -spacing and space.n > 0:
        put_mark(space, g, max(index, 0), MARK)
        index -= spacing


cdef inline void spoil_if_unwritten(const Space* space, void* g) noexcept nogil:
    cdef int64_t index = space.n - 1, spacing = mark_spacing(space)
    while index > -spacing and space.n > 0:
        if has_mark(space, g, max(index, 0)):
            put_mark(space, g, max(index, 0), NAN)
        index -= spacing
