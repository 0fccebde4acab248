"""Between a component and a table on the knots of its axes, which hats interpolate.

A pass deals with the first axis. The others are dealt with here, on a few planes.
"""

from libc.stdint cimport int64_t
from libc.string cimport memset

from filter.layout cimport IN_SPECTRUM, Axis, Filter, Part, Side, run_pass
from filter.transform cimport cells_after
from vectors.grid_kernels cimport CG_PERIODIC, BandOperands, Hat, Rows, WeighOperands, hat_of
from vectors.kernels cimport CG_SUM_BANDS, CG_WEIGH, set_element


cdef inline Rows rows_along(const Part* part, Side side, int index) noexcept nogil:
    cdef const Axis* axis = &part.axes[index]
    cdef Rows rows = Rows(
        axis.hats[<int>side], axis.first[<int>side], axis.count[<int>side], cells_after(part, side, index), 0,
        side == IN_SPECTRUM and axis.basis == CG_PERIODIC,
    )
    rows.first_knot = hat_of(&rows, 0).left if index == 0 else 0
    return rows


cdef inline int64_t count_planes(const Rows* rows) noexcept nogil:
    cdef Hat last = hat_of(rows, rows.rows - 1)
    return last.left + (last.share > 0) + 1 - rows.first_knot


cdef inline int64_t largest_plane(const Part* part, Side side) noexcept nogil:
    """How many numbers the planes can come to. A slab in space touches few of the knots."""
    cdef const Axis* axis = part.axes
    cdef int64_t size = axis.knots[<int>side]
    cdef int index
    size = min(size, size * axis.count[<int>side] // axis.length + 3)
    for index in range(1, part.axis_count):
        size *= max(part.axes[index].count[<int>side], <int64_t>part.axes[index].knots[<int>side])
    return max(size, part.entries[<int>side])


cdef inline void interpolate(
    const Rows* rows, int knots, int64_t outer, int64_t inner, double* at_knots, double* at_rows,
    bint is_transposed
) noexcept nogil:
    """From (outer, knots, inner) to (outer, rows, inner); or by the transpose, the other way."""
    cdef int64_t slab, row, k
    cdef double* left
    cdef double* right
    cdef Hat hat
    if is_transposed:
        memset(at_knots, 0, outer * knots * inner * sizeof(double))
    for slab in range(outer):
        for row in range(rows.rows):
            hat = hat_of(rows, row)
            left = at_knots + (slab * knots + hat.left) * inner
            right = left + inner if hat.share > 0 else left
            for k in range(inner):
                if is_transposed:
                    left[k] += (1 - <double>hat.share) * at_rows[k]
                    right[k] += hat.share * at_rows[k]
                else:
                    at_rows[k] = left[k] + hat.share * (right[k] - left[k])
            at_rows += inner


cdef inline void add_energies(
    Filter* filter, const Part* part, Side side, const void* field, double* table
) noexcept nogil:
    """The sum of this process's squares under each product of hats."""
    if part.cells[<int>side] == 0:
        return
    cdef BandOperands operands = BandOperands(rows_along(part, side, 0), field, filter.planes[0])
    cdef int64_t outer = count_planes(&operands.rows), k
    cdef Rows rows
    cdef int axis, knots
    memset(operands.planes, 0, outer * operands.rows.inner * sizeof(double))
    run_pass(&filter.passes, CG_SUM_BANDS, &operands, part.cells[<int>side], NULL)
    for axis in range(1, part.axis_count):
        rows, knots = rows_along(part, side, axis), part.axes[axis].knots[<int>side]
        interpolate(
            &rows, knots, outer, rows.inner, filter.planes[axis % 2], filter.planes[1 - axis % 2], True
        )
        outer *= knots
    table += operands.rows.first_knot * (part.entries[<int>side] // part.axes[0].knots[<int>side])
    for k in range(outer):
        table[k] += filter.planes[1 - part.axis_count % 2][k]


cdef inline double weigh(Filter* filter, const Part* part, Side side, WeighOperands operands) noexcept nogil:
    """By the table of eighth roots in the first plane. Returns this process's sum of squares."""
    cdef double[2] sums = [0, 0]
    if part.cells[<int>side] == 0:
        return 0
    operands.rows = rows_along(part, side, 0)
    cdef int64_t plane = part.entries[<int>side] // part.axes[0].knots[<int>side], k
    cdef int64_t planes = count_planes(&operands.rows), outer = planes * plane
    cdef double* table = filter.planes[0] + operands.rows.first_knot * plane
    cdef Rows rows
    cdef int axis, knots, spare = 1
    for axis in range(part.axis_count - 1, 0, -1):
        rows, knots = rows_along(part, side, axis), part.axes[axis].knots[<int>side]
        outer //= knots
        interpolate(&rows, knots, outer, rows.inner, table, filter.planes[spare], False)
        table, spare = filter.planes[spare], 1 - spare
    for k in range(planes * operands.rows.inner):
        set_element(filter.planes[spare], filter.element_bytes, k, table[k])
    operands.planes = filter.planes[spare]
    cdef bint is_mixed = operands.is_in_ordinary or operands.is_out_ordinary
    run_pass(filter.space if is_mixed else &filter.passes, CG_WEIGH, &operands, part.cells[<int>side], sums)
    return sums[0]
