"""Which basis suits the ends of each axis. In the Hessian's own, no coefficient of s opposes that of y."""

from libc.stdint cimport int64_t

from filter.layout cimport IN_SPECTRUM, Axis, Filter, Part, component_of, run_pass
from filter.transform cimport cells_after, transform_lines
from vectors.grid_kernels cimport CG_BASES, Basis, LineOperands, reduce_sums
from vectors.kernels cimport CG_COPY_LINE, CG_SUM_OVERLAPS, element_of, set_element


cdef inline int64_t mode_across(int index) noexcept nogil:
    """Ends show best in the smoothest: 0, 1, 2, 4 and 8."""
    return (1 << index) >> 1


cdef inline int modes_across(const Part* part, int axis) noexcept nogil:
    """Fewer in more dimensions, where their combinations are many."""
    cdef int count = 5 if part.axis_count == 2 else 3 if part.axis_count == 3 else 2
    while mode_across(count - 1) >= part.axes[axis].length:
        count -= 1
    return count


cdef inline int64_t lines_across(const Part* part, int axis) noexcept nogil:
    cdef int64_t lines = 1
    cdef int other
    for other in range(part.axis_count):
        lines *= modes_across(part, other) if other != axis else 1
    return lines


cdef inline int64_t start_of_line(const Part* part, int axis, int64_t line) noexcept nogil:
    """In this process's spectrum, or -1 if another has it."""
    cdef int64_t start = 0, row
    cdef int other
    for other in range(part.axis_count):
        if other != axis:
            row = mode_across(line % modes_across(part, other)) - part.axes[other].first[<int>IN_SPECTRUM]
            if not 0 <= row < part.axes[other].count[<int>IN_SPECTRUM]:
                return -1
            start += row * cells_after(part, IN_SPECTRUM, other)
            line //= modes_across(part, other)
    return start


cdef inline void gather_lines(Filter* filter, const Part* part, int64_t component, int index) noexcept nogil:
    """Of both spectra, on every process, as an array of the shape (2, length, lines)."""
    cdef const Axis* axis = &part.axes[index]
    cdef int64_t lines = lines_across(part, index), size = filter.element_bytes, line, start, first, k
    cdef int64_t stride = cells_after(part, IN_SPECTRUM, index), count = 2 * axis.length * lines
    cdef const char* spectrum
    cdef LineOperands copying = LineOperands(NULL, NULL, lines, stride)
    cdef int array
    filter.passes.back_end.clear(&filter.passes, filter.lines[0], count * size)
    for array in range(2):
        spectrum = component_of(filter, part, array, component)
        for line in range(lines):
            start = start_of_line(part, index, line)
            first = (array * axis.length + axis.first[<int>IN_SPECTRUM]) * lines + line
            if start >= 0:
                copying.u, copying.v = filter.lines[0] + first * size, spectrum + start * size
                run_pass(&filter.passes, CG_COPY_LINE, &copying, axis.count[<int>IN_SPECTRUM], NULL)
    if part.field.row_starts:
        for k in range(count):
            filter.staged[k] = element_of(filter.lines[0], size, k)
        reduce_sums(filter.space, filter.staged, count)
        for k in range(count):
            set_element(filter.lines[0], size, k, filter.staged[k])


cdef inline void add_overlaps(
    Filter* filter, const Part* part, int64_t component, int index, double* overlaps
) noexcept nogil:
    """The sum of |s y| over the coefficients, in each basis."""
    cdef const Axis* axis = &part.axes[index]
    cdef int64_t lines = lines_across(part, index), size = filter.element_bytes, half = axis.length * lines
    cdef char* other = filter.lines[1]
    cdef LineOperands copying = LineOperands(other, filter.lines[0], 1, 1)
    cdef LineOperands halves = LineOperands(other, other + half * size, 1, 1)
    cdef double[2] sums
    cdef int basis
    gather_lines(filter, part, component, index)
    transform_lines(filter, filter.lines[0], axis, 2, lines, axis.basis, True)
    for basis in range(<int>CG_BASES):
        run_pass(&filter.passes, CG_COPY_LINE, &copying, 2 * half, NULL)
        transform_lines(filter, other, axis, 2, lines, <Basis>basis, False)
        sums = [overlaps[basis], 0]
        run_pass(&filter.passes, CG_SUM_OVERLAPS, &halves, half, sums)
        overlaps[basis] = sums[0]
