"""Shows whether an objective has written the gradient that it was lent.

A Numba cfunc that raises returns 0 and leaves the rest undone; stale memory would then pass for a gradient.
A few entries get a mark that no gradient has. It is finite, so that `g *= 0` clears it.
"""

from libc.stdint cimport int64_t

from vectors.kernels cimport CG_MARK, Space


cdef extern from "space.h" nogil:
    ctypedef struct MarkOperands "cg_mark_operands":
        void* g
        int64_t last, spacing
        int spoils

cdef enum:
    MARKS = 16


cdef inline void mark_unwritten(Space* space, void* g) noexcept nogil:
    run_marks(space, g, False)


cdef inline void spoil_if_unwritten(Space* space, void* g) noexcept nogil:
    run_marks(space, g, True)


cdef inline void run_marks(Space* space, void* g, bint spoils) noexcept nogil:
    cdef MarkOperands operands = MarkOperands(g, space.n - 1, space.n // MARKS | 1, spoils)
    cdef int64_t count = space.n
    if operands.spacing > 1:
        count = 1 + (space.n + operands.spacing - 2) // operands.spacing
    if count:
        space.back_end.make_pass(space, CG_MARK, &operands, count, NULL, 0)
