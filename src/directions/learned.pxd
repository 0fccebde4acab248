# The directions of `auto`: steepest descent in the metric that the pair memory has learned.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from common.fields cimport Record, part, visit_count
from common.request cimport GO_ON, Request
from common.switches cimport is_on
from directions.dense cimport (
    LARGEST_DENSE, Dense, dense_bytes, fill_from_pairs, open_dense, plan_by_matrix, visit_dense,
)
from directions.direction cimport Direction, Heading, Secant
from directions.guessing cimport LONG_PAIRS, plan_by_guess, project_half
from directions.memory cimport (
    PAIRS_A_VARIABLE, Plan, default_capacity, expensive_capacity, plan_direction, plan_directly,
    short_capacity, store_step, take_diagonal_from, write_direction,
)
from directions.ring cimport (
    INVERSE_SY, LENGTH, S, Y, MemoryState, Ring, bytes_in_row, bytes_in_rows, bytes_in_tables, drop_oldest,
    forget, numbers, pair_row, ring_at, visit_ring,
)
from metrics.metric cimport AT_ONCE, IF_IT_PAYS, NewestPair
from rules.rule cimport Products
from search.line cimport Line
from search.searches cimport OWN, LastStep, guess_first_step
from vectors.kernels cimport (
    CG_FIRST_HALF, CG_MAX_RESULTS, CG_SHORT, LONG, Move, Written, is_whole_here, whole_cache_lines,
)
from vectors.reserve cimport reserved, return_pages
from vectors.size_kernels cimport Sizes


# The head of its storage. The ring's tables follow.
cdef struct Learned:
    Ring ring
    MemoryState memory
    Plan plan
    Dense dense
    int64_t steps  # since the last restart


cdef inline bint use_learned(Direction* direction, int other_vectors) noexcept nogil:
    """False if there is no memory for a full matrix that was asked for."""
    cdef int64_t n = direction.space.n
    direction.pairs = direction.pairs or capacity_for(direction, other_vectors)
    direction.row_bytes = bytes_in_rows(direction.space, direction.pairs)
    direction.metric.spare_bytes = 2 * (direction.pairs - LONG_PAIRS) * bytes_in_row(direction.space)
    direction.storage_bytes, direction.reset, direction.newest_pair = storage_bytes, reset, newest_pair
    direction.learned_metric, direction.give_up_memory = learned_metric, give_up_memory
    direction.plan, direction.descent = plan, descent
    direction.measure_step, direction.choose, direction.write = measure_step, choose, write
    direction.adopt_sizes, direction.first_step, direction.visit = adopt_sizes, first_step, visit
    direction.store_step, direction.first_loop = store, write_first_loop
    return direction.metric.full_matrix != AT_ONCE or (
        n <= LARGEST_DENSE and reserved(&direction.reserve, dense_bytes(n)) != NULL
    )


cdef inline int capacity_for(const Direction* direction, int other_vectors) noexcept nogil:
    cdef int usual = default_capacity(direction.total_n, direction.space, other_vectors)
    if direction.settings.rule_values.memory > 0:
        return <int>direction.settings.rule_values.memory
    if direction.settings.is_expensive:
        return max(usual, expensive_capacity(direction.total_n, direction.space))
    return usual


cdef inline bint keeps_every_pair(const Direction* direction) noexcept nogil:
    return direction.settings.rule_values.memory > 0 or direction.settings.is_expensive


cdef inline bint may_go_dense(const Direction* direction) noexcept nogil:
    return direction.metric.full_matrix == AT_ONCE or (
        direction.metric.full_matrix == IF_IT_PAYS and direction.total_n <= CG_SHORT
    )


cdef inline bint is_time_to_go_dense(const Direction* direction) noexcept nogil:
    cdef const Learned* learned = own(direction)
    if direction.metric.is_used or learned.ring.state.count == 0:
        return False
    if direction.metric.full_matrix == AT_ONCE:
        return learned.steps >= learned.ring.capacity
    # A memory that stays full shows a Hessian that is steady, and a solve that is slow all the same.
    return may_go_dense(direction) and is_whole_here(direction.space) and (
        learned.ring.state.count == direction.pairs < direction.total_n <= 2 * learned.steps
    ) and is_on("full_matrix")


cdef inline bint drops_spent_pairs(const Direction* direction, const Secant* secant) noexcept nogil:
    """Not from a memory that the caller chose, that costs little or that is to become a matrix."""
    return not (
        keeps_every_pair(direction) or direction.total_n <= CG_SHORT or may_go_dense(direction)
        or secant.domain.box  # a new face can revive them
    ) and is_on("spent_pairs")


cdef inline Learned* own(const Direction* direction) noexcept nogil:
    return <Learned*>direction.storage


cdef inline bint has_products(const Direction* direction) noexcept nogil:
    """Short vectors on one process need none, and in a batch they would be most of a solve's memory."""
    return not direction.is_in_batch or direction.total_n > CG_SHORT or direction.metric.apply != NULL


cdef inline int64_t storage_bytes(const Direction* direction) noexcept nogil:
    return whole_cache_lines(sizeof(Learned)) + bytes_in_tables(direction.pairs, has_products(direction))


cdef inline const char* learned_metric(const Direction* direction) noexcept nogil:
    if own(direction).dense.is_used:
        return "dense"
    return "pairs"


cdef inline void give_up_memory(Direction* direction) noexcept nogil:
    return_pages(direction.rows, direction.row_bytes)
    reset(direction)


cdef inline void reset(Direction* direction) noexcept nogil:
    own(direction).ring = ring_at(
        <double*>(<char*>direction.storage + whole_cache_lines(sizeof(Learned))), direction.rows,
        &own(direction).memory, direction.space, direction.total_n, direction.pairs, has_products(direction),
    )
    if direction.total_n <= CG_SHORT and direction.domain.box == NULL and not keeps_every_pair(direction):
        own(direction).ring.capacity = min(
            direction.pairs, short_capacity(direction.total_n, PAIRS_A_VARIABLE)
        )
    own(direction).dense.is_used, own(direction).steps = False, 0
    own(direction).ring.favours_span = direction.settings.favours_span
    own(direction).ring.keeps_span = direction.settings.keeps_span
    forget(&own(direction).ring)


cdef inline NewestPair newest_pair(const Direction* direction) noexcept nogil:
    cdef const Ring* ring = &own(direction).ring
    cdef int newest = ring.state.count - 1
    if newest < 0:
        return NewestPair(NULL, NULL, 0, 0, 0, 0)
    return NewestPair(
        pair_row(ring, newest, S), pair_row(ring, newest, Y), 1 / numbers(ring, newest)[INVERSE_SY],
        numbers(ring, newest)[LENGTH], ring.state.score if ring.state.applies_diagonal else 0, newest + 1,
    )


cdef inline Request plan(Direction* direction, const Products* products) noexcept nogil:
    return GO_ON  # all its work changes the pairs, so it waits for `choose`


cdef inline void store(Direction* direction, const Secant* secant, bint is_restart) noexcept nogil:
    if is_restart:
        reset(direction)
    else:
        store_step(&own(direction).ring, direction.space, secant, direction.metric.has_rival)


cdef inline void write_first_loop(
    Direction* direction, const Secant* secant, bint drops_pairs, void* v
) noexcept nogil:
    cdef double[<int>CG_MAX_RESULTS] sums
    if drops_pairs:
        reset(direction)
    project_half(&own(direction).ring, direction.space, secant, CG_FIRST_HALF, v, 1, sums)


cdef inline double descent(const Direction* direction, const Products* products) noexcept nogil:
    return 1  # in its own metric


cdef inline void measure_step(const Direction* direction, const Line* line, LastStep* last) noexcept nogil:
    last.dd, last.yy = line.dd, last.dy * (last.dy / line.dd)


cdef inline bint choose(Direction* direction, const Secant* secant, Heading* heading) noexcept nogil:
    cdef Learned* learned = own(direction)
    if not learned.dense.is_used and is_time_to_go_dense(direction):
        if open_dense(&learned.dense, &direction.reserve, direction.space.n):
            fill_from_pairs(&learned.dense, &learned.ring, direction.space)
            learned.memory.count = 0
    learned.steps += 1
    # A metric that may yet be taken up needs the pairs' products, which the direct recursion leaves out.
    cdef bint may_be_direct = direction.metric.learn == NULL
    if direction.metric.is_used:
        plan_by_guess(&learned.ring, direction.space, secant, direction.metric, &learned.plan)
    elif learned.dense.is_used:
        plan_by_matrix(
            &learned.dense, &learned.ring, direction.space, secant, -secant.products.dg0, &learned.plan
        )
    elif not plan_direction(&learned.ring, direction.space, secant, may_be_direct, &learned.plan):
        return False
    elif learned.plan.count == 0:
        plan_directly(&learned.ring, direction.space, secant, &learned.plan)
    heading[0] = Heading(learned.plan.slope, -learned.plan.slope, INFINITY, 0, 1)
    return -INFINITY < heading.slope < 0


cdef inline void write(
    Direction* direction, const Secant* secant, Move* move, Written* written
) noexcept nogil:
    written[0] = write_direction(&own(direction).ring, direction.space, &own(direction).plan, move)
    if direction.metric.is_used:
        if direction.total_n >= LONG and not (direction.metric.is_given or keeps_every_pair(direction)):
            drop_oldest(&own(direction).memory, max(own(direction).plan.count - LONG_PAIRS, 0))
    elif own(direction).plan.count and drops_spent_pairs(direction, secant):
        drop_oldest(&own(direction).memory, own(direction).plan.spent)


cdef inline bint adopt_sizes(Direction* direction, Sizes sizes) noexcept nogil:
    own(direction).dense.is_used, own(direction).steps = False, 0
    take_diagonal_from(&own(direction).ring, direction.space, sizes)
    return True


cdef inline double first_step(
    const Direction* direction, const Line* line, const LastStep* last, double natural
) noexcept nogil:
    if direction.settings.first_step == OWN:
        return natural
    return guess_first_step(direction.settings.first_step, line, last)


cdef inline void visit(Direction* direction, Record* record) noexcept nogil:
    visit_count(record, "steps", &own(direction).steps)
    visit_dense(
        part(record, "dense"), &own(direction).dense, &direction.reserve, direction.space.n,
        may_go_dense(direction) and direction.space.back_end.is_addressable,
    )
    visit_ring(record, &own(direction).ring, direction.space)
