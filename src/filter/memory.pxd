"""What the filter holds: its layout and its fit throughout, and room for its work while it is tried."""

from libc.math cimport atan, cos, log, sin
from libc.stdint cimport int64_t, intptr_t, uint32_t

from filter.ends cimport lines_across
from filter.layout cimport (
    IN_SPACE, IN_SPECTRUM, MOST_KNOTS, MOST_WORKERS, SIDES, Axis, Filter, Part, Side, band_knots, fill_places,
    lay_out_part, numbers_in_fit,
)
from filter.tables cimport largest_plane
from filter.transform cimport lines_in_tile
from filter.fields cimport Fields
from vectors.grid_kernels cimport Hat
from vectors.kernels cimport CG_REDUCED_MAXIMA, Space, make_space, pair_size, whole_cache_lines
from vectors.reserve cimport Reserve, brought_to, reserved, reserved_in

cdef enum:
    # So that the workers' own tiles come to no more than a field.
    TILES_A_WORKER = 2


# Hands out the pieces of a block. With no block yet, it only adds up their sizes.
cdef struct Arena:
    char* block
    int64_t used


cdef inline void* piece(Arena* arena, int64_t count, int64_t item_bytes) noexcept nogil:
    cdef char* start = arena.block + arena.used if arena.block else NULL
    arena.used += whole_cache_lines(count * item_bytes + 1)
    return start


cdef inline Filter* open_filter(Reserve* reserve, const Fields* fields, Space* space) noexcept nogil:
    """NULL if there is no memory, or the fields do not fit. Its fit has yet to be given room."""
    cdef int64_t axes = 0, start = 0, offset = 0
    cdef int index
    for index in range(fields.count):
        axes += max(fields.fields[index].ndim, 1)
    cdef Filter* filter = <Filter*>reserved(
        reserve, sizeof(Filter) + fields.count * sizeof(Part) + axes * sizeof(Axis)
    )
    if not filter:
        return NULL
    filter.space, filter.is_complex = space, fields.is_complex
    filter.element_bytes = pair_size(space.precision)
    filter.passes = make_space(0, space.precision, space.threads)
    filter.passes.back_end, filter.passes.device = space.back_end, space.device
    filter.part_count, filter.parts = fields.count, <Part*>(filter + 1)
    cdef Axis* next_axes = <Axis*>(filter.parts + fields.count)
    cdef Part* part
    for index in range(fields.count):
        part = &filter.parts[index]
        part.field, part.axes, part.start, part.offset = &fields.fields[index], next_axes, start, offset
        if not lay_out_part(part, fields, space):
            return NULL
        part.numbers, next_axes = filter.fit_size, next_axes + part.axis_count
        filter.fit_size += numbers_in_fit(part)
        start, offset = start + part.size, offset + part.components * part.stride
    return filter if start == space.n else NULL


cdef inline bint reserve_work(
    Filter* filter, Reserve* for_work, Reserve* for_tables, Reserve* for_fields
) noexcept nogil:
    """With a blank fit, unless it has that memory already. False if there is none."""
    cdef Arena on_host = Arena(NULL, 0), in_space = Arena(NULL, 0)
    cdef int index, axis
    cdef Part* part
    if filter.fields[0]:
        return True
    divide(filter, &on_host, &in_space)
    on_host = Arena(reserved(for_work, on_host.used), 0)
    in_space = Arena(reserved_in(filter.space, for_fields, in_space.used), 0)
    if not (on_host.block and in_space.block):
        return False
    cdef int64_t table_bytes = divide(filter, &on_host, &in_space)
    for index in range(filter.part_count):
        part = &filter.parts[index]
        if not part.is_plain:
            fill_places(filter, part)
        for axis in range(part.axis_count):
            fill_tables(&part.axes[axis])
    cdef const char* tables = brought_to(filter.space, for_tables, on_host.block, table_bytes)
    filter.shift = <intptr_t>tables - <intptr_t>on_host.block
    if not tables:
        filter.fields[0] = NULL
    return tables != NULL


cdef inline int64_t divide(Filter* filter, Arena* on_host, Arena* in_space) noexcept nogil:
    """Returns how much of the host's block, from its start, the kernels are to read."""
    cdef int64_t size = 0, stride = 0, tile = 0, lines = 0, plane = 0, entries = 0, length, most
    cdef bint is_shared = filter.parts[0].field.row_starts != NULL
    cdef int index, axis, side
    cdef Part* part
    for index in range(filter.part_count):
        part = &filter.parts[index]
        size, stride = part.offset + part.components * part.stride, max(stride, part.stride)
        part.places = NULL if part.is_plain else <uint32_t*>piece(on_host, part.size, sizeof(uint32_t))
        for side in range(<int>SIDES):
            plane, entries = max(plane, largest_plane(part, <Side>side)), max(entries, part.entries[side])
        for axis in range(part.axis_count):
            length = part.axes[axis].length
            lines, most = max(lines, 2 * length * lines_across(part, axis)), lines_in_tile(filter, length)
            tile = max(tile, length * min(most, max(part.stride, lines) // length + 1))
            part.axes[axis].roots = <double*>piece(on_host, 2 * length, sizeof(double))
            for side in range(<int>SIDES):
                part.axes[axis].hats[side] = <Hat*>piece(on_host, length + 1, sizeof(Hat))
    cdef int64_t table_bytes = on_host.used
    for index in range(2):
        filter.fields[index] = <char*>piece(in_space, size, filter.element_bytes)
        filter.lines[index] = <char*>piece(in_space, lines, filter.element_bytes)
        filter.planes[index] = <double*>piece(in_space, plane, sizeof(double))
    most = MOST_WORKERS if filter.space.back_end.is_addressable else 1
    filter.workers = max(1, min(most, stride // (TILES_A_WORKER * tile)))
    filter.tile_bytes = whole_cache_lines(tile * filter.element_bytes)
    filter.tiles = <char*>piece(in_space, 2 * filter.workers, filter.tile_bytes)
    filter.packed = <char*>piece(in_space, stride * is_shared, filter.element_bytes)
    filter.block_bytes = <int64_t*>piece(on_host, 2 * filter.space.ranks, sizeof(int64_t))
    filter.table = <double*>piece(on_host, entries, sizeof(double))
    filter.fit = <double*>piece(on_host, filter.fit_size, sizeof(double))
    filter.next_fit = <double*>piece(on_host, filter.fit_size, sizeof(double))
    filter.sums = sums_in(on_host, 2 * filter.fit_size)
    filter.staged = sums_in(on_host, lines * is_shared)
    return table_bytes


cdef inline double* sums_in(Arena* arena, int64_t count) noexcept nogil:
    cdef double* room = <double*>piece(arena, CG_REDUCED_MAXIMA + count, sizeof(double))
    return room + <int>CG_REDUCED_MAXIMA if room else NULL


cdef inline void fill_tables(Axis* axis) noexcept nogil:
    cdef double[<int>MOST_KNOTS] knots
    cdef int count = band_knots(axis.length, knots), patches = axis.knots[<int>IN_SPACE] - 1, left = 0
    cdef int64_t row
    cdef double place
    for row in range(axis.length + 1):
        while left + 1 < count and knots[left + 1] <= row + 1:
            left += 1
        axis.hats[<int>IN_SPECTRUM][row] = Hat(
            left, log((row + 1) / knots[left]) / log(knots[left + 1] / knots[left]) if left + 1 < count else 0
        )
    for row in range(axis.length):
        place = <double>(row * patches) / max(axis.length - 1, 1)
        axis.hats[<int>IN_SPACE][row] = Hat(<int>place, place - <int>place)
        place = 2 * atan(1) * row / axis.length
        axis.roots[2 * row], axis.roots[2 * row + 1] = cos(place), -sin(place)
