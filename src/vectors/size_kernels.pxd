# Typed entry points to the passes that size up single variables. passes.h says what each computes.

from libc.math cimport fabs
from libc.stdint cimport int64_t

from vectors.kernels cimport (
    CG_GROW_PEAKS, CG_MEASURE_SIZES, CG_RESCALE, CG_SCALED_NORM, CG_SCATTER, CG_SET_DIAGONAL, Box, Space,
    cg_pass, element_of, largest_of,
)


cdef extern from "space.h" nogil:
    enum:
        CG_LARGEST_CHANGE, CG_WEIGHTED_SIZES, CG_SQUARED_CHANGES, CG_SIZE_RESULTS
        CG_LOW_PEAKS, CG_SCATTER_RESULTS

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

    ctypedef struct ScatterOperands "cg_scatter_operands":
        Sizes sizes
        const Box* box
        const void* g
        double most_rise, low_peak
        int64_t first_index
        void* out


cdef struct SizeMeasures:
    double largest_change, weighted_sizes, squared_changes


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
    return SizeMeasures(r[CG_LARGEST_CHANGE], r[CG_WEIGHTED_SIZES], r[CG_SQUARED_CHANGES])


cdef inline void rescale(Space* space, void* out, Sizes sizes, const void* g, double factor) noexcept nogil:
    cdef SizeOperands operands = SizeOperands(sizes, g, factor, out)
    cg_pass(space, CG_RESCALE, &operands, NULL, 0)


cdef inline void set_diagonal(Space* space, void* diagonal, Sizes sizes) noexcept nogil:
    """To the squares of the sizes, the largest being 1."""
    cdef double largest = measure_sizes(space, sizes, NULL, 1).largest_change
    cdef SizeOperands operands = SizeOperands(sizes, NULL, 1 / largest, diagonal)
    cg_pass(space, CG_SET_DIAGONAL, &operands, NULL, 0)


cdef inline double scatter(
    Space* space, void* out, Sizes sizes, const Box* box, const void* g, double most_rise, double low_peak
) noexcept nogil:
    cdef ScatterOperands operands = ScatterOperands(
        sizes, box, g, most_rise, low_peak, space.first_index, out
    )
    cdef double[<int>CG_SCATTER_RESULTS] r
    cg_pass(space, CG_SCATTER, &operands, r, CG_SCATTER_RESULTS)
    return r[CG_LOW_PEAKS]


cdef inline double size_at(const Sizes* sizes, int64_t item_bytes, int64_t index) noexcept nogil:
    """As the kernels have it."""
    cdef double peak = element_of(sizes.peaks, item_bytes, index) if sizes.peaks else 0
    cdef double reach = min(sizes.decrease / peak, sizes.most) if peak > 0 else 0
    return max(fabs(element_of(sizes.x, item_bytes, index)), reach) or sizes.for_zero
