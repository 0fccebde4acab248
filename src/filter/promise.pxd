"""The score that a pair foretells, in a few cheap passes: by how s and y differ in roughness and scale."""

from libc.math cimport INFINITY, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from filter.layout cimport IN_SPACE, Filter, Part, component_of, run_pass
from filter.product cimport scatter_cells
from filter.transform cimport cells_after
from vectors.grid_kernels cimport RoughnessOperands, reduce_sums
from vectors.kernels cimport CG_MEASURE_ROUGHNESS, CG_REDUCED_MAXIMA


cdef extern from *:
    """
    static const int cg_periods[] = {1, 2, 3, 4, 5, 12};
    """
    # Next door, and then the lengths of records; the last is a multiple of others.
    const int[6] PERIODS "cg_periods"
    # Records differ by less than this share of what their entries do. Noise and short waves stay above it.
    const double ALIKE "0.1"

cdef enum:  # a row's sums of squares: its own, of its differences along the axes, and over each period
    SQUARE, ALONG_AXES, FIRST_PERIOD
    PERIOD_COUNT = 6
    ROUGHNESS_SUMS = 8


cdef inline double differences(
    Filter* filter, const void* v, int64_t size, int64_t distance, int64_t period
) noexcept nogil:
    cdef RoughnessOperands operands = RoughnessOperands(v, distance, period)
    cdef double[2] sums = [0, 0]
    run_pass(&filter.passes, CG_MEASURE_ROUGHNESS, &operands, size, sums)
    return sums[1]


cdef inline double square_of(Filter* filter, const Part* part, const void* row) noexcept nogil:
    """On this process."""
    cdef const char* stretch = <const char*>row + part.start * filter.element_bytes
    cdef RoughnessOperands operands = RoughnessOperands(stretch, part.size, part.size)
    cdef double[2] sums = [0, 0]
    run_pass(&filter.passes, CG_MEASURE_ROUGHNESS, &operands, part.size, sums)
    return sums[0]


cdef inline int64_t given_stride(const Filter* filter, const Part* part, int axis) noexcept nogil:
    cdef int64_t stride = 1 + filter.is_complex
    cdef int later
    for later in range(part.axes[axis].given + 1, part.field.ndim):
        stride *= part.field.shape[later]
    return stride


cdef inline void add_roughness(
    Filter* filter, const Part* part, const void* v, int64_t size, bint is_as_given, double* sums
) noexcept nogil:
    """Of the part's stretch, or of one of its components in a work array."""
    cdef int64_t stride
    cdef int axis, index
    for axis in range(part.axis_count):
        stride = given_stride(filter, part, axis) if is_as_given else cells_after(part, IN_SPACE, axis)
        sums[<int>ALONG_AXES] += differences(
            filter, v, size, stride, stride * part.axes[axis].count[<int>IN_SPACE]
        )
    for index in range(<int>PERIOD_COUNT if given_stride(filter, part, part.axis_count - 1) == 1 else 0):
        sums[<int>FIRST_PERIOD + index] += differences(
            filter, v, size, min(size, <int64_t>PERIODS[index]), size
        )


cdef inline bint repeats(const double* sums) noexcept nogil:
    """Whether the last axis holds short records, which are less alike next door than further on.

    The filter would score well on them, and yet cost ten times the calls.
    """
    cdef int index
    for index in range(1, <int>PERIOD_COUNT):
        if sums[<int>FIRST_PERIOD + index] < ALIKE * sums[<int>FIRST_PERIOD]:
            return True
    return False


cdef inline void measure_row(Filter* filter, const Part* part, const void* row, double* sums) noexcept nogil:
    cdef const char* stretch = <const char*>row + part.start * filter.element_bytes
    cdef const char* field
    cdef int64_t component
    sums[<int>SQUARE] = square_of(filter, part, row)
    if part.axes[0].given < 0:
        return
    if not part.field.mask:
        add_roughness(filter, part, stretch, part.size, True, sums)
        return
    if not part.is_plain:
        scatter_cells(filter, part, stretch, False, 0)
    for component in range(part.components):
        if part.is_plain:
            field = stretch + component * part.cells[<int>IN_SPACE] * filter.element_bytes
        else:
            field = component_of(filter, part, 0, component)
        add_roughness(filter, part, field, part.cells[<int>IN_SPACE], False, sums)


cdef inline bint promise_needs_work(const Filter* filter) noexcept nogil:
    cdef int index
    for index in range(filter.part_count):
        if filter.parts[index].field.mask and not filter.parts[index].is_plain:
            return True
    return False


cdef inline double promise_of(Filter* filter, const void* s, const void* y) noexcept nogil:
    cdef double[<int>CG_REDUCED_MAXIMA + 2 * <int>ROUGHNESS_SUMS] room
    cdef double* of_s = &room[<int>CG_REDUCED_MAXIMA]
    cdef double* of_y = of_s + <int>ROUGHNESS_SUMS
    cdef double ss = 0, yy = 0, evened = 0, rough_s, rough_y, size
    cdef int index
    for index in range(filter.part_count):
        memset(room, 0, sizeof(room))
        measure_row(filter, &filter.parts[index], s, of_s)
        measure_row(filter, &filter.parts[index], y, of_y)
        reduce_sums(filter.space, of_s, 2 * <int>ROUGHNESS_SUMS)
        ss, yy = ss + of_s[<int>SQUARE], yy + of_y[<int>SQUARE]
        rough_s = of_s[<int>ALONG_AXES] * of_y[<int>SQUARE]
        rough_y = of_y[<int>ALONG_AXES] * of_s[<int>SQUARE]
        size = sqrt(of_s[<int>SQUARE] * of_y[<int>SQUARE])
        if rough_s + rough_y > 0 and not (repeats(of_s) and repeats(of_y)):
            size *= sqrt(min(rough_s, rough_y) / max(rough_s, rough_y))
        evened += size
    return log(ss * yy / (evened * evened)) if evened > 0 else INFINITY
