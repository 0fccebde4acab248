# Typed entry points to the passes that size up single variables. passes.h says what each computes.

from vectors.kernels cimport (
    CG_GROW_PEAKS, CG_GUESS_UNITS, CG_MEASURE_MOVE, CG_SET_DIAGONAL, Box, Space, cg_pass, largest_of,
    measure_alone,
)


cdef extern from "passes.h" nogil:
    enum:
        CG_PROMISE, CG_WEIGHTED_UNITS, CG_UNIT_RESULTS

    ctypedef struct MoveSizeOperands "cg_move_size_operands":
        const Box* box
        const void* x
        const void* d
        double radius

    ctypedef struct PeakOperands "cg_peak_operands":
        void* peaks
        const void* g
        double factor
        int is_set

    ctypedef struct UnitOperands "cg_unit_operands":
        void* units
        const void* x
        const void* g
        const void* peaks
        double for_zero, g_factor, fall, most
        int is_free_gradient

    ctypedef struct DiagonalOperands "cg_diagonal_operands":
        void* diagonal
        const void* units
        double factor


cdef struct UnitMeasures:
    double promise, weighted_units


cdef inline double measure_move(
    Space* space, const Box* box, const void* x, const void* d, double radius
) noexcept nogil:
    cdef MoveSizeOperands operands = MoveSizeOperands(box, x, d, radius)
    return largest_of(space, CG_MEASURE_MOVE, &operands)


cdef inline void grow_peaks(Space* space, PeakOperands operands) noexcept nogil:
    cg_pass(space, CG_GROW_PEAKS, &operands, NULL, 0)


cdef inline UnitMeasures guess_units(Space* space, UnitOperands operands) noexcept nogil:
    cdef double[<int>CG_UNIT_RESULTS] r
    cg_pass(space, CG_GUESS_UNITS, &operands, r, CG_UNIT_RESULTS)
    return UnitMeasures(r[CG_PROMISE], r[CG_WEIGHTED_UNITS])


cdef inline void set_diagonal(Space* space, void* diagonal, const void* units) noexcept nogil:
    """To the squares of the units, the largest being 1."""
    cdef double largest = measure_alone(space, units).largest
    cdef DiagonalOperands operands = DiagonalOperands(diagonal, units, 1 / largest)
    cg_pass(space, CG_SET_DIAGONAL, &operands, NULL, 0)
