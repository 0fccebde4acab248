"""Between a component and a table on the knots of its axes, which hats interpolate.

A pass deals with the first axis. The others are dealt with one by one, on a few planes.
"""

from libc.stdint cimport int64_t

from filter.layout cimport IN_SPECTRUM, Axis, Filter, Part, Side, for_kernels, run_pass
from filter.transform cimport cells_after
from vectors.grid_kernels cimport (
    CG_PERIODIC, BandOperands, Hat, InterpolationOperands, Rows, WeighOperands, hat_of,
)
from vectors.kernels cimport CG_INTERPOLATE, CG_SUM_BANDS, CG_WEIGH, Space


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


cdef inline Rows with_hats_for_kernels(const Filter* filter, Rows rows) noexcept nogil:
    rows.hats = <const Hat*>for_kernels(filter, rows.hats)
    return rows


cdef inline void interpolate(Filter* filter, InterpolationOperands operands) noexcept nogil:
    operands.rows = with_hats_for_kernels(filter, operands.rows)
    run_pass(&filter.passes, CG_INTERPOLATE, &operands, 1, NULL)


cdef inline void add_energies(
    Filter* filter, const Part* part, Side side, const void* field, double* table
) noexcept nogil:
    """The sum of this process's squares under each product of hats."""
    if part.cells[<int>side] == 0:
        return
    cdef Space* space = &filter.passes
    cdef Rows rows = rows_along(part, side, 0)
    cdef int64_t outer = count_planes(&rows), k
    cdef BandOperands operands = BandOperands(
        with_hats_for_kernels(filter, rows), field, filter.planes[0], outer
    )
    cdef int axis, knots
    space.back_end.clear(space, operands.planes, outer * rows.inner * sizeof(double))
    run_pass(space, CG_SUM_BANDS, &operands, part.cells[<int>side], NULL)
    for axis in range(1, part.axis_count):
        knots = part.axes[axis].knots[<int>side]
        interpolate(filter, InterpolationOperands(
            rows_along(part, side, axis), outer, knots, filter.planes[axis % 2], filter.planes[1 - axis % 2],
            True, False,
        ))
        outer *= knots
    cdef const double* energies = filter.planes[1 - part.axis_count % 2]
    space.back_end.copy_out(space, filter.table, energies, outer * sizeof(double))
    table += rows.first_knot * (part.entries[<int>side] // part.axes[0].knots[<int>side])
    for k in range(outer):
        table[k] += filter.table[k]


cdef inline double weigh(Filter* filter, const Part* part, Side side, WeighOperands operands) noexcept nogil:
    """By the filter's table, of eighth roots. Returns this process's sum of squares."""
    cdef double[2] sums = [0, 0]
    if part.cells[<int>side] == 0:
        return 0
    cdef Space* space = &filter.passes
    cdef Rows rows = rows_along(part, side, 0)
    cdef int64_t plane = part.entries[<int>side] // part.axes[0].knots[<int>side]
    cdef int64_t outer = count_planes(&rows) * plane
    cdef int axis, knots, filled = 0
    cdef const double* table = filter.table + rows.first_knot * plane
    space.back_end.copy_in(space, filter.planes[0], table, outer * sizeof(double))
    for axis in range(part.axis_count - 1, 0, -1):
        knots = part.axes[axis].knots[<int>side]
        outer //= knots
        interpolate(filter, InterpolationOperands(
            rows_along(part, side, axis), outer, knots, filter.planes[filled], filter.planes[1 - filled],
            False, axis == 1,
        ))
        filled = 1 - filled
    if part.axis_count == 1:  # a first row lies on its knot, so this only narrows
        interpolate(filter, InterpolationOperands(
            Rows(rows.hats, 0, 1, outer, 0, False), 1, 1, filter.planes[0], filter.planes[1], False, True
        ))
        filled = 1
    operands.rows, operands.planes = with_hats_for_kernels(filter, rows), filter.planes[filled]
    if operands.is_in_ordinary or operands.is_out_ordinary:
        run_pass(filter.space, CG_WEIGH, &operands, part.cells[<int>side], NULL)
    else:
        run_pass(space, CG_WEIGH, &operands, part.cells[<int>side], sums)
    return sums[0]
