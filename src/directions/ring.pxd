# Where `auto` keeps what it has learned. A pair's index counts from 0 for the oldest.

from libc.math cimport log2
from libc.stdint cimport int64_t
from libc.string cimport memmove

from common.fields cimport (
    Record, numbered_part, part, visit_flag, visit_index, visit_numbered_real, visit_real, visit_tally,
    visit_vector,
)
from vectors.kernels cimport CG_MAX_PAIRS, CG_PADDING_BYTES, Space, pair_size, set_element, whole_cache_lines


cdef struct MemoryState:
    int count  # of the pairs held
    unsigned char[<int>CG_MAX_PAIRS] slots  # of those pairs, oldest first, and then the free ones
    bint has_diagonal, applies_diagonal
    int idle  # iterations in a row in which the diagonal has earned nothing; from 8, modulo 4
    double score  # how much better than the identity the diagonal has predicted the pairs, as a logarithm
    double gamma  # the first guess at the inverse Hessian is gamma, or gamma * diagonal


cdef struct Ring:
    int capacity
    bint favours_span, keeps_span
    int64_t total_n, row_bytes
    double log2_n
    char* rows
    double* numbers
    double* products  # of each slot's s with the y of each newer slot; the weights of two loops follow
    MemoryState* state


cdef enum:  # the rows: these, then those of each slot
    R_ROW, DIAGONAL_ROW, FIRST_PAIR_ROW

cdef enum:  # the rows of a slot
    S, Y

cdef enum:  # the numbers of a slot
    INVERSE_SY
    LENGTH  # |s| / |y|, as it was divided out of the rows
    STRETCH  # that length, corrected by the values of f
    NUMBERS_A_SLOT

cdef enum:  # the weights of the pairs in the recursion
    FIRST_LOOP, SECOND_LOOP, LOOPS


cdef inline int64_t bytes_in_row(const Space* space) noexcept nogil:
    cdef int64_t size = (space.n * pair_size(space.precision) + CG_PADDING_BYTES - 1) & -CG_PADDING_BYTES
    # Rows a multiple of 4096 bytes apart would all compete for the same cache sets.
    return size + 320 if size % 4096 == 0 else size


cdef inline int64_t bytes_in_tables(int capacity, bint has_products) noexcept nogil:
    return whole_cache_lines(capacity * (NUMBERS_A_SLOT + has_products * (capacity + LOOPS)) * sizeof(double))


cdef inline int64_t bytes_in_rows(const Space* space, int capacity) noexcept nogil:
    return (FIRST_PAIR_ROW + 2 * capacity) * bytes_in_row(space)


cdef inline Ring ring_at(
    double* tables, char* rows, MemoryState* state, const Space* space, int64_t total_n, int capacity,
    bint has_products,
) noexcept nogil:
    cdef double* products = tables + capacity * NUMBERS_A_SLOT if has_products else NULL
    return Ring(
        capacity, False, False, total_n, bytes_in_row(space), log2(<double>total_n), rows, tables, products,
        state,
    )


cdef inline void forget(const Ring* ring) noexcept nogil:
    cdef MemoryState* state = ring.state
    cdef int index
    state.count = state.idle = state.has_diagonal = state.applies_diagonal = 0
    state.score, state.gamma = 0, 1
    for index in range(ring.capacity):
        state.slots[index] = index


cdef inline void drop_oldest(MemoryState* state, int count) noexcept nogil:
    """Their slots are the next to be filled: those are in the cache, and others may never be mapped."""
    cdef unsigned char freed
    cdef int _
    for _ in range(count):
        freed = state.slots[0]
        state.count -= 1
        memmove(&state.slots[0], &state.slots[1], state.count)
        state.slots[state.count] = freed


cdef inline int slot(const Ring* ring, int index) noexcept nogil:
    return ring.state.slots[index]


cdef inline void* row(const Ring* ring, int number) noexcept nogil:
    return ring.rows + number * ring.row_bytes


cdef inline void* pair_row(const Ring* ring, int index, int kind) noexcept nogil:
    return row(ring, FIRST_PAIR_ROW + 2 * slot(ring, index) + kind)


cdef inline void list_rows(const Ring* ring, int kind, void** rows) noexcept nogil:
    cdef int index
    for index in range(ring.state.count):
        rows[index] = pair_row(ring, index, kind)


cdef inline void list_pairs(const Ring* ring, void** s_rows, void** y_rows) noexcept nogil:
    cdef Ring own = ring[0]  # which the stores cannot alias
    cdef char* s
    cdef int index
    for index in range(own.state.count):
        s = <char*>pair_row(&own, index, S)
        s_rows[index], y_rows[index] = s, s + own.row_bytes


cdef inline double* numbers(const Ring* ring, int index) noexcept nogil:
    return ring.numbers + slot(ring, index) * NUMBERS_A_SLOT


cdef inline double* s_with_y(const Ring* ring, int index_of_s, int index_of_y) noexcept nogil:
    return ring.products + slot(ring, index_of_s) * ring.capacity + slot(ring, index_of_y)


cdef inline double* weights_of(const Ring* ring, int loop) noexcept nogil:
    return ring.products + (ring.capacity + loop) * ring.capacity


cdef inline void visit_ring(Record* record, const Ring* ring, Space* space) noexcept nogil:
    """Pairs go oldest first, so a checkpoint knows nothing of slots and padding."""
    cdef MemoryState* state = ring.state
    cdef int64_t size = pair_size(space.precision)
    cdef int index, newer
    cdef Record* pair
    cdef Record* products
    visit_index(record, "count", &state.count, ring.capacity)
    visit_flag(record, "has_diagonal", &state.has_diagonal)
    visit_flag(record, "applies_diagonal", &state.applies_diagonal)
    visit_tally(record, "idle", &state.idle)
    visit_real(record, "score", &state.score)
    visit_real(record, "gamma", &state.gamma)
    if state.has_diagonal:
        visit_vector(record, "diagonal", row(ring, DIAGONAL_ROW), space.n, size)
        pad_with_ones(row(ring, DIAGONAL_ROW), space)
    for index in range(state.count):
        pair = numbered_part(record, "pair", index)
        visit_vector(pair, "s", pair_row(ring, index, S), space.n, size)
        visit_vector(pair, "y", pair_row(ring, index, Y), space.n, size)
        visit_real(pair, "inverse_sy", numbers(ring, index) + <int>INVERSE_SY)
        visit_real(pair, "length", numbers(ring, index) + <int>LENGTH)
        visit_real(pair, "stretch", numbers(ring, index) + <int>STRETCH)
        visit_real(pair, "weight", weights_of(ring, FIRST_LOOP) + index)  # while a metric is being applied
        products = part(pair, "s_with_y")
        for newer in range(index + 1, state.count):
            visit_numbered_real(products, newer, s_with_y(ring, index, newer))


cdef inline void pad_with_ones(void* diagonal, Space* space) noexcept nogil:
    """As the host's kernels leave it. They divide by it, padding and all."""
    cdef int64_t index = space.n, size = pair_size(space.precision)
    while space.back_end.is_addressable and index * size % CG_PADDING_BYTES:
        set_element(diagonal, size, index, 1)
        index += 1
