"""A component's transforms, in place: a tile of lines at a time, and a transposition between processes."""

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from filter.layout cimport (
    IN_SPACE, IN_SPECTRUM, Axis, Filter, Part, Side, first_column, for_kernels, note_mishap, run_pass,
)
from filter.fields cimport FAILED_EXCHANGE, FAILED_TRANSFORM
from vectors.grid_kernels cimport Basis, TileOperands, share_work
from vectors.kernels cimport CG_EMPTY_TILE, CG_FILL_TILE, Space

cdef enum:
    # A tile's rows are whole cache lines, if there is room for one.
    LINES_TOGETHER = 16


cdef inline int64_t lines_in_tile(const Filter* filter, int64_t length) noexcept nogil:
    cdef int64_t lines = filter.space.back_end.tile_elements // length
    return lines - lines % LINES_TOGETHER if lines >= LINES_TOGETHER else max(lines - lines % 2, 2)


cdef struct Sweep:
    Filter* filter
    TileOperands whole  # with all the lines


cdef inline void transform_tiles(void* context, int worker, int workers) noexcept nogil:
    """One worker's share. The tiles are the same for any number of them."""
    cdef Filter* filter = (<Sweep*>context).filter
    cdef TileOperands whole = (<Sweep*>context).whole, tile = whole
    cdef Space passes = filter.passes
    cdef int64_t most = lines_in_tile(filter, whole.length), slabs = max(most // whole.inner, 1)
    cdef int64_t slab, column, index
    cdef int64_t across = (whole.inner - 1) // most + 1, tiles = ((whole.slabs - 1) // slabs + 1) * across
    tile.numbers = filter.tiles + 2 * worker * filter.tile_bytes
    tile.spare = <char*>tile.numbers + filter.tile_bytes
    for index in range(tiles * worker // workers, tiles * (worker + 1) // workers):
        slab, column = index // across * slabs, index % across * most
        tile.slabs, tile.columns = min(slabs, whole.slabs - slab), min(most, whole.inner - column)
        tile.field = <char*>whole.field + (slab * whole.length * whole.inner + column) * filter.element_bytes
        run_pass(&passes, CG_FILL_TILE, &tile, 1, NULL)
        if filter.transformer.run(
            filter.transformer.data, tile.numbers, whole.length, (tile.slabs * tile.columns + 1) // 2,
            filter.element_bytes == sizeof(float),
        ):
            filter.has_failed[worker] = True
            return
        run_pass(&passes, CG_EMPTY_TILE, &tile, 1, NULL)


cdef inline void transform_lines(
    Filter* filter, char* field, const Axis* axis, int64_t outer, int64_t inner, Basis basis, bint is_back
) noexcept nogil:
    """Along the middle axis of an array of the shape (outer, length, inner)."""
    cdef const double* roots = <const double*>for_kernels(filter, axis.roots)
    cdef Sweep sweep = Sweep(
        filter, TileOperands(field, NULL, NULL, roots, axis.length, inner, outer, inner, basis, is_back)
    )
    cdef int worker, workers = filter.workers if filter.transformer.is_reentrant else 1
    if outer * inner == 0 or axis.length == 1 or filter.space.news.failed_rank:
        return
    share_work(&filter.passes, outer * axis.length * inner, workers, transform_tiles, &sweep)
    for worker in range(workers):
        if filter.has_failed[worker]:
            filter.has_failed[worker] = False
            note_mishap(filter, FAILED_TRANSFORM)


cdef inline int64_t cells_after(const Part* part, Side side, int axis) noexcept nogil:
    cdef int64_t cells = 1
    cdef int later
    for later in range(axis + 1, part.axis_count):
        cells *= part.axes[later].count[<int>side]
    return cells


cdef inline void transform(Filter* filter, const Part* part, char* field, bint is_back) noexcept nogil:
    """In the bases that the axes have."""
    cdef const Axis* axes = part.axes
    cdef int64_t outer = axes[0].count[<int>IN_SPACE], across = cells_after(part, IN_SPECTRUM, 0)
    cdef int axis
    if is_back:
        transform_lines(filter, field, axes, 1, across, axes[0].basis, True)
        transpose(filter, part, field, True)
    for axis in range(1, part.axis_count):
        transform_lines(
            filter, field, &axes[axis], outer, cells_after(part, IN_SPACE, axis), axes[axis].basis, is_back
        )
        outer *= axes[axis].length
    if not is_back:
        transpose(filter, part, field, False)
        transform_lines(filter, field, axes, 1, across, axes[0].basis, False)


cdef inline void transpose(Filter* filter, const Part* part, char* field, bint is_back) noexcept nogil:
    """From slabs of the first axis to slabs of the second, which are the other processes' blocks in order."""
    cdef const int64_t* starts = part.field.row_starts
    if not starts:
        return
    cdef Space* space = filter.space
    cdef int64_t cell_bytes = cells_after(part, IN_SPACE, 1) * filter.element_bytes, columns
    cdef int64_t* in_space = filter.block_bytes
    cdef int64_t* in_spectrum = in_space + space.ranks
    cdef int rank
    for rank in range(space.ranks):
        columns = first_column(part, rank + 1, space.ranks) - first_column(part, rank, space.ranks)
        in_space[rank] = part.axes[0].count[<int>IN_SPACE] * columns * cell_bytes
        columns = part.axes[1].count[<int>IN_SPECTRUM]
        in_spectrum[rank] = (starts[rank + 1] - starts[rank]) * columns * cell_bytes
    if not is_back:
        pack(filter, part, field, cell_bytes, False)
    if (
        space.exchange(space.reduce_context, field, in_spectrum, filter.packed, in_space) if is_back
        else space.exchange(space.reduce_context, filter.packed, in_space, field, in_spectrum)
    ):
        note_mishap(filter, FAILED_EXCHANGE)
    if is_back:
        pack(filter, part, field, cell_bytes, True)


cdef inline void pack(
    Filter* filter, const Part* part, char* field, int64_t cell_bytes, bint is_back
) noexcept nogil:
    cdef char* packed = filter.packed
    cdef char* own
    cdef int64_t row, first, size
    cdef int rank, ranks = filter.space.ranks
    for rank in range(ranks):
        first = first_column(part, rank, ranks)
        size = (first_column(part, rank + 1, ranks) - first) * cell_bytes
        for row in range(part.axes[0].count[<int>IN_SPACE]):
            own = field + (row * part.axes[1].length + first) * cell_bytes
            memcpy(own if is_back else packed, packed if is_back else own, size)
            packed += size
