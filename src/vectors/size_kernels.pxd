# Typed entry points to the passes that size up single variables. passes.h says what each computes.

from vectors.kernels cimport (
    CG_GROW_PEAKS, CG_MEASURE_SIZES, CG_RESCALE, CG_SCALED_NORM, CG_SET_DIAGONAL, Box, Space, cg_pass,
    largest_of,
)


cdef extern from "passes.h" nogil:
    enum:
        CG_LARGEST_CHANGE, CG_WEIGHTED_SIZES, CG_SIZE_RESULTS

    ctypedef struct ScaledNormOperands "cg_scaled_norm_operands":
        const Box* box
        const void* x
        const void* d
        double radius

    ctypedef struct PeakOperands "cg_peak_operands":
        void* peaks
        const void* g
        double factor
        int is_set

    ctypedef struct Sizes "cg_sizes":
        const void* x
        const void* peaks
        double for_zero, decrease, most

    ctypedef struct SizeOperands "cg_size_operands":
        Sizes sizes
        const void* g
        double factor
        void* out


cdef struct SizeMeasures:
    double largest_change, weighted_sizes


cdef inline double scaled_norm(
    Space* space, const Box* box, const void* x, const void* d, double radius
) noexcept nogil:
    cdef ScaledNormOperands operands = ScaledNormOperands(box, x, d, radius)
    return largest_of(space, CG_SCALED_NORM, &operands)


cdef inline void grow_peaks(Space* space, PeakOperands operands) noexcept nogil:
    cg_pass(space, CG_GROW_PEAKS, &operands, NULL, 0)


cdef inline SizeMeasures measure_sizes(
    Space* space, Sizes sizes, const void* g, double factor
) noexcept nogil:
    cdef SizeOperands operands = SizeOperands(sizes, g, factor, NULL)
    cdef double[<int>CG_SIZE_RESULTS] r
    cg_pass(space, CG_MEASURE_SIZES, &operands, r, CG_SIZE_RESULTS)
    return SizeMeasures(r[CG_LARGEST_CHANGE], r[CG_WEIGHTED_SIZES])


cdef inline void rescale(Space* space, void* out, Sizes sizes, const void* g, double factor) noexcept nogil:
    cdef SizeOperands operands = SizeOperands(sizes, g, factor, out)
    cg_pass(space, CG_RESCALE, &operands, NULL, 0)


cdef inline void set_diagonal(Space* space, void* diagonal, Sizes sizes) noexcept nogil:
    """To the squares of the sizes, the largest being 1."""
    cdef double largest = measure_sizes(space, sizes, NULL, 1).largest_change
    cdef SizeOperands operands = SizeOperands(sizes, NULL, 1 / largest, diagonal)
    cg_pass(space, CG_SET_DIAGONAL, &operands, NULL, 0)
