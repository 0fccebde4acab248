# The directions of `auto`: steepest descent in the metric that the pair memory has learned.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from common.fields cimport part, visit_count
from common.request cimport GO_ON, Request
from directions.box_model cimport MODEL_SIZE, minimise_in_box
from directions.dense cimport Dense, fill_from_pairs, open_dense, plan_by_matrix, visit_dense
from directions.direction cimport Direction, Heading, Secant
from directions.memory cimport (
    LONG, Plan, default_capacity, plan_direction, take_diagonal_from, write_direction,
)
from directions.ring cimport (
    S, Y, MemoryState, Ring, bytes_in_ring, bytes_in_row, drop_oldest, forget, pair_row, ring_at, visit_ring,
)
from options.settings cimport FULL_MATRIX, UNPRECONDITIONED, chooses_own_metric
from rules.rule cimport Products
from search.line cimport Line
from search.searches cimport OWN, LastStep, guess_first_step
from vectors.kernels cimport CG_SHORT, MeasureOperands, Move, Written, whole_cache_lines


# The head of its storage. The ring follows.
cdef struct Learned:
    Ring ring
    MemoryState memory
    Plan plan
    Dense dense
    int64_t steps  # since the last restart


cdef inline void use_learned(Direction* direction, int other_vectors) noexcept nogil:
    direction.pairs = direction.pairs or <int>direction.settings.rule_values.memory or default_capacity(
        direction.total_n, direction.space, other_vectors, has_given_metric(direction)
    )
    direction.stops_at_any_solution = not direction.settings.search_was_chosen
    direction.models_bounds = (
        direction.space.n == direction.total_n <= min(direction.pairs, MODEL_SIZE)
        and not has_given_metric(direction)
    )
    direction.storage_bytes, direction.reset, direction.newest_pair = storage_bytes, reset, newest_pair
    direction.lend_storage = lend_storage
    direction.plan, direction.answer, direction.descent = plan, answer, descent
    direction.measure_step, direction.aim, direction.write = measure_step, aim, write
    direction.adopt_units, direction.first_step, direction.visit = adopt_units, first_step, visit


cdef inline bint has_given_metric(const Direction* direction) noexcept nogil:
    return direction.settings.preconditioning != UNPRECONDITIONED


cdef inline bint may_go_dense(const Direction* direction) noexcept nogil:
    if direction.settings.metric == FULL_MATRIX:
        return True
    return chooses_own_metric(direction.settings) and direction.space.n == direction.total_n <= CG_SHORT


cdef inline bint is_time_to_go_dense(const Direction* direction, const Secant* secant) noexcept nogil:
    cdef const Learned* learned = own(direction)
    if direction.is_under_metric or secant.domain.has_whole_pairs or learned.ring.state.count == 0:
        return False
    if direction.settings.metric == FULL_MATRIX:
        return learned.steps >= direction.pairs
    # A memory that stays full shows a Hessian that is steady, and a solve that is slow all the same.
    return may_go_dense(direction) and not direction.space.reduce and (
        learned.ring.state.count == direction.pairs < direction.total_n <= 2 * learned.steps
    )


cdef inline bint drops_spent_pairs(const Direction* direction, const Secant* secant) noexcept nogil:
    """Not from a memory that the caller chose, that costs little or that is to become a matrix."""
    return not (
        direction.settings.rule_values.memory or direction.total_n <= CG_SHORT or may_go_dense(direction)
        or secant.domain.box  # a new face can revive them
    )


cdef inline Learned* own(const Direction* direction) noexcept nogil:
    return <Learned*>direction.storage


cdef inline int64_t storage_bytes(const Direction* direction) noexcept nogil:
    return whole_cache_lines(sizeof(Learned)) + bytes_in_ring(
        direction.space, direction.pairs, has_given_metric(direction)
    ) + (direction.pairs == 1) * bytes_in_row(direction.space)


cdef inline int64_t lend_storage(const Direction* direction, char** start) noexcept nogil:
    if direction.total_n < LONG or direction.pairs <= 3:
        return 0
    cdef int64_t kept = storage_bytes(direction) - (2 * direction.pairs - 6) * bytes_in_row(direction.space)
    start[0] = <char*>direction.storage + whole_cache_lines(kept)
    return storage_bytes(direction) - whole_cache_lines(kept)


cdef inline void reset(Direction* direction) noexcept nogil:
    own(direction).ring = ring_at(
        <char*>direction.storage + whole_cache_lines(sizeof(Learned)), &own(direction).memory,
        direction.space, direction.total_n, direction.pairs, has_given_metric(direction),
    )
    if direction.is_under_metric:  # a pair then has three rows
        own(direction).ring.capacity = min(
            max(2 * direction.pairs // 3, 1), 2 if direction.total_n >= LONG else 6
        )
        own(direction).ring.is_preconditioned = True
    own(direction).dense.is_used, own(direction).steps = False, 0
    own(direction).ring.favours_span = direction.settings.favours_span
    own(direction).ring.keeps_span = direction.settings.keeps_span
    forget(&own(direction).ring)


cdef inline void newest_pair(const Direction* direction, MeasureOperands* operands) noexcept nogil:
    cdef const Ring* ring = &own(direction).ring
    if ring.state.count > 0 and not own(direction).dense.is_used:
        operands.s_row = pair_row(ring, ring.state.count - 1, S)
        operands.y_row = pair_row(ring, ring.state.count - 1, Y)


cdef inline Request plan(Direction* direction, const Products* products) noexcept nogil:
    return GO_ON  # all its work changes the pairs, so it waits for `aim`


cdef inline void answer(Direction* direction, double value) noexcept nogil:
    pass  # it asks nothing


cdef inline double descent(const Direction* direction, const Products* products) noexcept nogil:
    return 1  # in its own metric


cdef inline void measure_step(const Direction* direction, const Line* line, LastStep* last) noexcept nogil:
    last.dd, last.yy = line.dd, last.dy * (last.dy / line.dd)


cdef inline bint aim(Direction* direction, const Secant* secant, Heading* heading) noexcept nogil:
    cdef Learned* learned = own(direction)
    if not learned.dense.is_used and is_time_to_go_dense(direction, secant):
        if open_dense(&learned.dense, &direction.reserve, direction.space.n):
            fill_from_pairs(&learned.dense, &learned.ring, direction.space)
            learned.memory.count = 0
    learned.steps += 1
    if learned.dense.is_used:
        plan_by_matrix(
            &learned.dense, &learned.ring, direction.space, secant, -secant.products.dg0, &learned.plan
        )
    elif not plan_direction(&learned.ring, direction.space, secant, secant.plain, &learned.plan):
        return False
    if secant.domain.has_whole_pairs:
        minimise_in_box(&learned.ring, direction.space, secant, &learned.plan)
    heading[0] = Heading(learned.plan.slope, -learned.plan.slope, INFINITY, 0, 1)
    return -INFINITY < heading.slope < 0


cdef inline Written write(Direction* direction, const Secant* secant, Move move) noexcept nogil:
    move.moves_held = own(direction).plan.moves_held
    cdef Written written = write_direction(&own(direction).ring, direction.space, &own(direction).plan, move)
    if move.moves_held:
        written.slope = own(direction).plan.slope  # the pass does not see their slopes
    if own(direction).plan.count and drops_spent_pairs(direction, secant):
        drop_oldest(&own(direction).memory, own(direction).plan.spent)
    return written


cdef inline bint adopt_units(Direction* direction, const void* units) noexcept nogil:
    own(direction).dense.is_used, own(direction).steps = False, 0
    take_diagonal_from(&own(direction).ring, direction.space, units)
    return True


cdef inline double first_step(
    const Direction* direction, const Line* line, const LastStep* last, double natural
) noexcept nogil:
    if direction.settings.first_step == OWN:
        return natural
    return guess_first_step(direction.settings.first_step, line, last)


cdef inline int visit(Direction* direction, object record) except -1:
    visit_count(record, "steps", &own(direction).steps)
    visit_dense(
        part(record, "dense"), &own(direction).dense, &direction.reserve, direction.space.n,
        may_go_dense(direction),
    )
    return visit_ring(record, &own(direction).ring, direction.space)
