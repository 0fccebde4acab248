"""P = w T' G T w: T a transform, G a gain by frequency, and w a smooth weight in space."""

from libc.math cimport exp, sqrt
from libc.stdint cimport int64_t, uint32_t

from filter.layout cimport (
    IN_SPACE, IN_SPECTRUM, Filter, Fit, Part, component_of, fit_in, for_kernels, run_pass,
)
from filter.tables cimport weigh
from filter.transform cimport transform
from vectors.grid_kernels cimport CG_BASES, Basis, CellOperands, Rows, WeighOperands
from vectors.kernels cimport CG_MOVE_CELLS, real_size


cdef extern from *:
    # A band with less than this share of the strongest's energy holds only rounding.
    const double EMPTY "1e-14"
    # Bases often tie, and rounding is not to choose among them. This is ten times float32's: the first pair
    # tells bases apart by as little as 1e-5, and is worth heeding.
    const double TIE "1e-6"


cdef inline bint choose_bases(Part* part, Fit fit) noexcept nogil:
    """Those with the least mismatch. Returns whether any has changed."""
    cdef bint has_changed = False
    cdef int axis, basis, best
    for axis in range(part.axis_count):
        best = 0
        for basis in range(<int>CG_BASES):
            if fit.mismatch[axis * <int>CG_BASES + basis] < fit.mismatch[axis * <int>CG_BASES + best] - TIE:
                best = basis
        has_changed |= part.axes[axis].basis != best
        part.axes[axis].basis = <Basis>best
    return has_changed


cdef inline WeighOperands weighing(const void* source, void* out, int power) noexcept nogil:
    return WeighOperands(Rows(NULL, 0, 0, 0, 0, False), source, NULL, out, power, False, False)


cdef inline void weigh_in_space(
    Filter* filter, const Part* part, Fit fit, int64_t component, WeighOperands operands
) noexcept nogil:
    cdef int64_t entries = part.entries[<int>IN_SPACE], k
    for k in range(entries):
        filter.table[k] = exp(fit.log_weights[component * entries + k] / 8)
    weigh(filter, part, IN_SPACE, operands)


cdef inline double floor_of(const double* energies, int64_t count) noexcept nogil:
    cdef double largest = 0
    cdef int64_t k
    for k in range(count):
        largest = max(largest, energies[k])
    return EMPTY * largest or 1


cdef inline double weigh_by_gains(
    Filter* filter, const Part* part, Fit fit, int source, int out, int power
) noexcept nogil:
    """A spectrum in one work array, by a power of their roots, into one. Returns its sum of squares here."""
    cdef int64_t entries = part.entries[<int>IN_SPECTRUM], component, k
    cdef double least_step = floor_of(fit.steps, part.components * entries), squares = 0, ratio
    cdef double least_change = floor_of(fit.changes, part.components * entries)
    for component in range(part.components):
        for k in range(entries):
            ratio = (fit.steps[component * entries + k] + least_step) / (
                fit.changes[component * entries + k] + least_change
            )
            filter.table[k] = sqrt(sqrt(sqrt(sqrt(sqrt(ratio)))))  # the gain is the first of these roots
        squares += weigh(filter, part, IN_SPECTRUM, weighing(
            component_of(filter, part, source, component), component_of(filter, part, out, component), power
        ))
    return squares


cdef inline const uint32_t* places_of(const Filter* filter, const Part* part) noexcept nogil:
    return <const uint32_t*>for_kernels(filter, part.places)


cdef inline void scatter_cells(
    Filter* filter, const Part* part, const void* v, bint is_ordinary, int array
) noexcept nogil:
    """Into a work array, from a stretch that is not plain. Inactive cells count as zeros."""
    cdef CellOperands operands = CellOperands(
        <void*>v, component_of(filter, part, array, 0), places_of(filter, part), is_ordinary, False
    )
    if part.field.mask:
        filter.space.back_end.clear(
            filter.space, operands.field, part.components * part.stride * filter.element_bytes
        )
    run_pass(filter.space, CG_MOVE_CELLS, &operands, part.size, NULL)


cdef inline void take_spectrum(
    Filter* filter, const Part* part, Fit fit, const void* v, bint is_ordinary, int array, int power
) noexcept nogil:
    """Of a whole vector's stretch, times a power of the weights, in a work array."""
    cdef int64_t size = real_size(filter.space.precision) if is_ordinary else filter.element_bytes, component
    cdef const char* stretch = <const char*>v + part.start * size
    cdef WeighOperands operands
    cdef char* field
    if not part.is_plain:
        scatter_cells(filter, part, stretch, is_ordinary, array)
    for component in range(part.components):
        field = component_of(filter, part, array, component)
        operands = weighing(field, field, power)
        if part.is_plain:
            operands.source = stretch + component * part.cells[<int>IN_SPACE] * size
            operands.is_in_ordinary = is_ordinary
        weigh_in_space(filter, part, fit, component, operands)
        transform(filter, part, field, False)


cdef inline void apply_part(Filter* filter, Part* part, const void* v, void* z) noexcept nogil:
    cdef Fit fit = fit_in(filter.fit, part)
    cdef int64_t size = real_size(filter.space.precision), component
    cdef CellOperands cells = CellOperands(
        <char*>z + part.start * size, component_of(filter, part, 0, 0), places_of(filter, part), True, True
    )
    cdef WeighOperands operands
    cdef char* field
    choose_bases(part, fit)
    take_spectrum(filter, part, fit, v, True, 0, 1)
    weigh_by_gains(filter, part, fit, 0, 0, 2)
    for component in range(part.components):
        field = component_of(filter, part, 0, component)
        transform(filter, part, field, True)
        operands = weighing(field, field, 1)
        if part.is_plain:
            operands.out = <char*>cells.v + component * part.cells[<int>IN_SPACE] * size
            operands.is_out_ordinary = True
        weigh_in_space(filter, part, fit, component, operands)
    if not part.is_plain:
        run_pass(filter.space, CG_MOVE_CELLS, &cells, part.size, NULL)


cdef inline void apply_filter(Filter* filter, const void* v, void* z) noexcept nogil:
    cdef int index
    for index in range(filter.part_count):
        apply_part(filter, &filter.parts[index], v, z)
