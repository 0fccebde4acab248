"""How the filter lays out its fields, and its memory.

Each component of a field is an array over the long axes alone. Between processes, it is cut along the first
of them while it is in space, and along the second while it is a spectrum.
"""

from libc.math cimport ceil, log2, pow, round
from libc.stdint cimport UINT32_MAX, int64_t, uint32_t, uintptr_t
from libc.string cimport memset

from filter.fields cimport (
    MAX_AXES, MOST_COMPONENTS, NO_MISHAP, Field, Fields, Mishap, Transformer, mark_long_axes,
)
from vectors.grid_kernels cimport CG_BASES, Basis, Hat
from vectors.kernels cimport Kernel, Space

cdef enum:
    # Finer bands, or more knots in space, learn more slowly than they gain.
    BANDS_AN_OCTAVE = 2
    KNOTS_IN_SPACE = 8
    MOST_KNOTS = 128
    MOST_WORKERS = 16  # threads that transform


cdef enum Side:
    IN_SPACE, IN_SPECTRUM, SIDES


cdef struct Axis:
    int given  # its place in the field's shape; -1 if it has none
    int64_t length
    int64_t[<int>SIDES] first, count  # of this process's rows
    int[<int>SIDES] knots
    Basis basis  # of the transforms in hand
    Hat* hats[<int>SIDES]  # these two are in the work's memory
    double* roots


cdef struct Part:  # one field
    const Field* field
    int axis_count
    Axis* axes
    int64_t start, size  # its stretch of x
    int64_t components
    int64_t[<int>SIDES] cells, entries  # of a component: on this process, and in a table
    int64_t stride, offset  # between its components in a work array, and of the first
    int64_t numbers  # where its own begin in a fit
    bint is_plain  # x holds one whole component after another
    uint32_t* places  # or else where each of its numbers is in a work array


# A part's numbers in a fit, which has those of all parts.
cdef struct Fit:
    double* pairs  # that it has seen
    double* mismatch  # for each long axis and each basis, a running sum
    double* steps  # the energy of s in each band of each component
    double* changes  # and of y
    double* log_weights
    double* end


cdef struct Filter:
    Space* space
    Space passes  # the same with a governor of its own, for those that follow no call of the objective
    int64_t element_bytes
    bint is_complex
    int part_count
    Part* parts
    int64_t fit_size
    double* fit
    double* next_fit  # a lesson becomes the fit only when it is whole

    const Transformer* transformer  # while a request is being answered
    Mishap mishap
    bint[<int>MOST_WORKERS] has_failed

    # The work's memory, which it holds only while it is tried. The first is NULL without it.
    # These lie in the space:
    char* fields[2]
    char* packed  # a component, as it is sent to the other processes
    char* tiles  # two for each worker
    int64_t tile_bytes
    int workers
    char* lines[2]
    double* planes[2]
    # And these on the host:
    int64_t shift  # in bytes, from its places, roots and hats to where the kernels find them
    int64_t* block_bytes  # that are sent to each process, and received
    double* table  # on the knots, as it goes to the planes or comes from them
    double* sums  # with room for a reduction's maxima before them
    double* staged  # likewise, for lines


cdef inline Fit fit_in(double* numbers, const Part* part) noexcept nogil:
    cdef double* pairs = numbers + part.numbers
    cdef double* steps = pairs + 1 + part.axis_count * <int>CG_BASES
    cdef int64_t bands = part.components * part.entries[<int>IN_SPECTRUM]
    cdef int64_t patches = part.components * part.entries[<int>IN_SPACE]
    return Fit(pairs, pairs + 1, steps, steps + bands, steps + 2 * bands, steps + 2 * bands + patches)


cdef inline int64_t numbers_in_fit(const Part* part) noexcept nogil:
    cdef int64_t entries = 2 * part.entries[<int>IN_SPECTRUM] + part.entries[<int>IN_SPACE]
    return 1 + part.axis_count * <int>CG_BASES + part.components * entries


cdef inline char* component_of(
    const Filter* filter, const Part* part, int array, int64_t index
) noexcept nogil:
    return filter.fields[array] + (part.offset + index * part.stride) * filter.element_bytes


cdef inline const void* for_kernels(const Filter* filter, const void* table) noexcept nogil:
    return <const void*>(<uintptr_t>table + <uintptr_t>filter.shift)


cdef inline void run_pass(
    Space* space, Kernel kernel, const void* operands, int64_t n, double* sums
) noexcept nogil:
    """Over n elements of this process. It adds its sums, if it has any, to two."""
    cdef double[3] results = [0, 0, 0]
    if n > 0:
        space.back_end.make_pass(space, kernel, operands, n, results, 3 if sums else 0)
    if sums:
        sums[0], sums[1] = sums[0] + results[1], sums[1] + results[2]


cdef inline void note_mishap(Filter* filter, Mishap mishap) noexcept nogil:
    """The work goes on with no transforms, so that no other process is left waiting."""
    if filter.mishap == NO_MISHAP:
        filter.mishap = mishap
    filter.space.news.failed_rank = filter.space.rank + 1


cdef inline int band_knots(int64_t length, double* knots) noexcept nogil:
    """Whole frequencies from 1 to the length, evenly over the octaves. Returns how many."""
    cdef int steps = <int>ceil(BANDS_AN_OCTAVE * log2(<double>length)), step, count = 1
    knots[0] = 1
    for step in range(1, steps + 1):
        knots[count] = round(pow(<double>length, <double>step / steps))
        count += knots[count] > knots[count - 1]
    return count


cdef inline void advance_index(int64_t* index, const Field* field) noexcept nogil:
    """To the next cell, in C order."""
    cdef int axis
    for axis in range(field.ndim - 1, -1, -1):
        index[axis] = index[axis] + 1 if index[axis] + 1 < field.shape[axis] else 0
        if index[axis]:
            return


cdef inline int64_t crop(const Field* field, int64_t* corner, int64_t* shape) noexcept nogil:
    """To the box around the active cells, whose ends the transforms can then suit. Returns how many they are.

    Between processes it is the whole field's.
    """
    cdef int64_t[<int>MAX_AXES] index, last
    cdef int64_t cell, cells = 1, active = 0
    cdef int axis
    for axis in range(field.ndim):
        corner[axis], index[axis], last[axis], shape[axis] = field.shape[axis], 0, 0, field.shape[axis]
        cells *= field.shape[axis]
    for cell in range(cells if field.mask else 0):
        for axis in range(field.ndim if field.mask[cell] else 0):
            corner[axis], last[axis] = min(corner[axis], index[axis]), max(last[axis], index[axis])
        active += field.mask[cell] != 0
        advance_index(index, field)
    for axis in range(field.ndim):
        if active and not field.row_starts:
            shape[axis] = last[axis] + 1 - corner[axis]
        else:
            corner[axis] = 0
    return active if field.mask else cells


cdef inline Axis whole_axis(int given, int64_t length) noexcept nogil:
    cdef double[<int>MOST_KNOTS] knots
    cdef Axis axis
    memset(&axis, 0, sizeof(Axis))
    axis.given, axis.length, axis.count = given, length, [length, length]
    axis.knots = [min(length, <int64_t>KNOTS_IN_SPACE), band_knots(length, knots)]
    return axis


cdef inline void choose_axes(Part* part, const Fields* fields, int ranks) noexcept nogil:
    cdef const Field* field = part.field
    cdef int64_t[<int>MAX_AXES] corner, shape
    cdef bint[<int>MAX_AXES] is_long
    cdef int64_t active = crop(field, corner, shape), longest = 0, cells = 1
    cdef int axis
    for axis in range(field.ndim):
        cells, longest = cells * shape[axis], max(longest, shape[axis])
    part.size, part.components = active << fields.is_complex, 1 + fields.is_complex
    part.is_plain = active == cells and not fields.is_complex
    if field.row_starts:
        shape[0] = field.row_starts[ranks]
    elif field.ndim == 0 or (fields.count > 1 and longest <= MOST_COMPONENTS):
        # A few numbers beside other fields are no neighbours.
        part.axes[0], part.axis_count, part.components, part.is_plain = whole_axis(-1, 1), 1, part.size, True
        return
    mark_long_axes(field, shape, is_long)
    for axis in range(field.ndim):
        if is_long[axis]:
            part.axes[part.axis_count] = whole_axis(axis, shape[axis])
            part.axis_count += 1
        else:
            part.components *= shape[axis]
            part.is_plain &= part.axis_count == 0 or shape[axis] == 1


cdef inline int64_t first_column(const Part* part, int rank, int ranks) noexcept nogil:
    return part.axes[1].length * rank // ranks


cdef inline bint lay_out_part(Part* part, const Fields* fields, const Space* space) noexcept nogil:
    """False if it is too large, or cannot be transposed."""
    cdef const int64_t* starts = part.field.row_starts
    cdef int side, index, rank = space.rank
    choose_axes(part, fields, space.ranks)
    if starts and part.axis_count < 2:
        return False
    if starts:
        part.axes[0].first[<int>IN_SPACE] = starts[rank]
        part.axes[0].count[<int>IN_SPACE] = part.field.shape[0]
        part.axes[1].first[<int>IN_SPECTRUM] = first_column(part, rank, space.ranks)
        part.axes[1].count[<int>IN_SPECTRUM] = (
            first_column(part, rank + 1, space.ranks) - first_column(part, rank, space.ranks)
        )
    for side in range(<int>SIDES):
        part.cells[side] = part.entries[side] = 1
        for index in range(part.axis_count):
            part.cells[side] *= part.axes[index].count[side]
            part.entries[side] *= part.axes[index].knots[side]
    part.stride = max(part.cells[<int>IN_SPACE], part.cells[<int>IN_SPECTRUM])
    return part.is_plain or part.components * part.stride <= UINT32_MAX


cdef inline void fill_places(const Filter* filter, Part* part) noexcept nogil:
    cdef const Field* field = part.field
    cdef int64_t[<int>MAX_AXES] corner, shape, strides, index
    cdef int64_t cell = 0, done = 0, place, within = 1, across = part.stride << filter.is_complex
    cdef int axis, long_axis = part.axis_count - 1
    crop(field, corner, shape)
    for axis in range(field.ndim - 1, -1, -1):
        index[axis] = 0
        if long_axis >= 0 and part.axes[long_axis].given == axis:
            strides[axis], within, long_axis = within, within * shape[axis], long_axis - 1
        else:
            strides[axis], across = across, across * shape[axis]
    while done < part.size:
        if not field.mask or field.mask[cell]:
            place = 0
            for axis in range(field.ndim):
                place += (index[axis] - corner[axis]) * strides[axis]
            part.places[done] = place
            part.places[done + filter.is_complex] = place + filter.is_complex * part.stride
            done += 1 + filter.is_complex
        cell += 1
        advance_index(index, field)
