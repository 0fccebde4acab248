"""The preconditioner that `auto` learns: a few secant pairs and a diagonal. docs/auto.md gives the reasons.

Pairs are stored at about unit length, so that float32 can hold them at any scale.
"""

from libc.math cimport INFINITY, exp2, fabs, log, sqrt
from libc.stdint cimport int64_t

from common.noise cimport noise_in_values, weigh_step
from common.switches cimport is_on
from directions.direction cimport Secant
from directions.ring cimport (
    DIAGONAL_ROW, FIRST_LOOP, FIRST_PAIR_ROW, INVERSE_SY, LENGTH, R_ROW, S, SECOND_LOOP, STRETCH, Y,
    MemoryState, Ring, drop_oldest, list_pairs, list_rows, numbers, pair_row, row, s_with_y, weights_of,
)
from metrics.policy cimport TRIAL_PAIRS, Cost, earns, note_score
from vectors.kernels cimport (
    CG_ABS_S_Y, CG_DOUBLE, CG_LEARN_ROWS, CG_MAX_PAIRS, CG_MAX_RESULTS, CG_NEW_Y_D_Y, CG_PROJECT_ROWS, CG_R_G,
    CG_SHORT, CG_S_INVERSE_D_S, CG_S_S, CG_WHOLE, CG_Y_D_Y, CG_Y_Y, FLOAT_PAIRS, LONG, Buffer,
    CombineOperands, LearnOperands, Measures, Move, NewRow, ProjectOperands, RecurseOperands, Space, Written,
    combine, is_whole_here, learn, pair_size, project, real_size, recurse,
)
from vectors.size_kernels cimport Sizes, set_diagonal


cdef extern from *:
    # Two pairs this close to sharing one symmetric Hessian are made conjugate.
    const double SYMMETRY "0.03"
    # A step along which the curvature changes by more than these shares makes stale the older pairs, and
    # the diagonal.
    const double STALE "0.25"
    const double VERY_STALE "1.0"
    # The largest factor by which values of f may correct a pair's curvature.
    const double MAX_CORRECTION "3.0"
    # The diagonal is applied above this score.
    const double TRUST "0.3"
    # And first above this, where x is rather to stay in the span of the gradients.
    const double GREAT_GAIN "2.0"
    # The oldest pairs are spent if together they change the direction's square by less than this share.
    const double SPENT "1e-3"
    # The cosine of s and y below which s.y is all rounding, even with very unequal units.
    const double LEAST_COSINE "1e-20"
    # A pair that keeps less than this share of its s.y on being made conjugate would be mostly rounding.
    const double LEAST_LEFT "1e-6"
    const double LEAST_LEFT_IN_FLOAT "1e-4"
    # Values of f say nothing of a step whose s.y is below this share of their noise.
    const double LEAST_SY "0.1"

cdef enum:
    MAX_VECTORS = 20  # from LONG variables on
    # Pairs: for short vectors, where they cost next to nothing; while they fit in the cache; and beyond.
    FEWEST_SHORT_PAIRS = 8
    MOST_SHORT_PAIRS = 32
    CACHED_PAIRS = 20
    STREAMED_PAIRS = 10
    # Steps along a face teach nothing of the other variables, so a small box needs a longer memory.
    PAIRS_A_VARIABLE = 2
    PAIRS_A_VARIABLE_IN_A_BOX = 4
    # A diagonal that has earned nothing for so many iterations is worked on only once in so many.
    IDLE_ITERATIONS = 8
    IDLE_PERIOD = 4
    EXPENSIVE_MEBIBYTES = 2048  # that the pairs may take, on all processes together, if only calls count
    NEVER_SPENT = 2  # the newest pairs


# A direction that is worked out, but not yet written into d.
cdef struct Plan:
    double slope, factor
    int count  # of the pairs whose s are still to be added, by the second loop's weights
    int spent  # how many of the oldest pairs have had next to no part in it


# A step as it is to be stored: s = s_factor * d - s_weight * (the previous s), and y likewise.
cdef struct Pair:
    double s_factor, s_weight, y_factor, y_weight
    double sy, length, stretch
    double curvature_change  # the share by which the curvature changed along the step


cdef inline int short_capacity(int64_t n, int pairs_a_variable) noexcept nogil:
    return min(<int64_t>MOST_SHORT_PAIRS, max(<int64_t>FEWEST_SHORT_PAIRS, pairs_a_variable * n))


cdef inline int default_capacity(int64_t n, const Space* space, int other_vectors) noexcept nogil:
    """As many pairs as pay for their time, and as fit in the memory that is promised for long vectors."""
    if n <= CG_SHORT:
        return short_capacity(n, PAIRS_A_VARIABLE_IN_A_BOX)
    if n < 2 * FLOAT_PAIRS:  # in float32, twice as long a pair fits
        return CACHED_PAIRS
    cdef int rows = (MAX_VECTORS - other_vectors) * real_size(space.precision) // sizeof(float)
    if n < LONG:
        return STREAMED_PAIRS
    return min(<int>STREAMED_PAIRS, (rows - FIRST_PAIR_ROW) // 2)


cdef inline int expensive_capacity(int64_t n, const Space* space) noexcept nogil:
    cdef int64_t room = (<int64_t>EXPENSIVE_MEBIBYTES << 20) // (2 * n * pair_size(space.precision))
    return min(<int64_t>CG_MAX_PAIRS, room)


cdef inline bint is_complete(const Ring* ring) noexcept nogil:
    """With room for a pair a variable, new pairs correct the stale ones, which need not be dropped early."""
    return ring.capacity >= ring.total_n


cdef inline bint has_curvature(const Secant* secant) noexcept nogil:
    cdef const Measures* m = secant.plain
    return secant.step > 0 and m.dy > LEAST_COSINE * sqrt(m.dd) * sqrt(m.yy) > 0


cdef inline Pair shape_pair(
    const Ring* ring, const Space* space, const Secant* secant, const Measures* m
) noexcept nogil:
    cdef double s_factor = 1 / sqrt(m.dd), y_factor = 1 / sqrt(m.yy), true_sy = secant.step * m.dy
    cdef double length = secant.step * y_factor * sqrt(m.dd)
    # By a cubic, the share by which the curvature grows from the middle of the step to its end.
    cdef double change = 6 * secant.excess / true_sy if true_sy > LEAST_SY * secant.line_noise else 0
    cdef Pair pair = Pair(s_factor, 0, y_factor, 0, m.dy * s_factor * y_factor, length, length, 0)
    cdef bint is_conjugate = False
    cdef double gap
    if ring.state.count > 0:
        gap = asymmetry(&pair, ring, m)
        # On a manifold a long step bends, and its slopes miss the values for that reason.
        if secant.domain.has_free_axes and is_on("step_noise"):
            weigh_step(secant.noise, gap, change, secant.excess / secant.factor)
        is_conjugate = gap < SYMMETRY and ring.capacity > 1 and is_on("conjugacy") and (
            conjugate(&pair, ring, space, m)
        )
    cdef double noise = secant.factor * noise_in_values(secant.noise, secant.epsilon)
    if not is_conjugate and fabs(secant.excess) > noise:
        if is_on("cubic_curvature"):
            pair.stretch /= min(max(1 + change, 1 / MAX_CORRECTION), MAX_CORRECTION)
        pair.curvature_change = 0 if is_complete(ring) or not is_on("stale_pairs") else fabs(change)
        if secant.domain.box:  # a few variables meet a steep wall at a bound, and the diagonal suits the rest
            pair.curvature_change = min(pair.curvature_change, VERY_STALE)
    return pair


cdef inline double asymmetry(const Pair* pair, const Ring* ring, const Measures* m) noexcept nogil:
    """|s.y' - s'.y| / sqrt(s.y s'.y'), with the previous pair. It is 0 if one quadratic fits them both."""
    cdef const double* previous = numbers(ring, ring.state.count - 1)
    cdef double ratio = pair.length / previous[LENGTH]
    cdef double gap = m.y_row_d * pair.s_factor * ratio - m.s_row_y * pair.y_factor
    return fabs(gap) * sqrt(previous[INVERSE_SY] / (ratio * pair.sy))


cdef inline bint conjugate(
    Pair* pair, const Ring* ring, const Space* space, const Measures* m
) noexcept nogil:
    """Take the previous pair's part out of this one."""
    cdef double inverse_sy = numbers(ring, ring.state.count - 1)[INVERSE_SY]
    cdef double a = m.y_row_d * pair.s_factor * inverse_sy, b = m.s_row_y * pair.y_factor * inverse_sy
    cdef double left = pair.sy - a * (m.s_row_y * pair.y_factor)
    if not left > pair.sy * (LEAST_LEFT if space.precision == CG_DOUBLE else LEAST_LEFT_IN_FLOAT):
        return False
    pair.s_weight, pair.y_weight, pair.sy = a, b, left
    return True


cdef inline void make_room(
    const Ring* ring, const Secant* secant, const Pair* pair, LearnOperands* o
) noexcept nogil:
    """Give the pair a slot, and tell the pass what to store there."""
    cdef MemoryState* state = ring.state
    cdef int index = max(state.count - 1, 0)
    cdef const void* g = secant.g
    cdef const void* mask = g if secant.domain.box else NULL
    o.s = NewRow(NULL, secant.d, NULL, pair_row(ring, index, S), pair.s_factor, pair.s_weight, mask, secant.d)
    o.y = NewRow(
        NULL, g, secant.g_old, pair_row(ring, index, Y), pair.y_factor, pair.y_weight, mask, secant.d
    )

    if pair.curvature_change > STALE:
        drop_oldest(state, state.count)
    elif state.count == ring.capacity:
        drop_oldest(state, 1)
    state.count += 1
    index = state.count - 1
    o.s.row, o.y.row = pair_row(ring, index, S), pair_row(ring, index, Y)
    numbers(ring, index)[INVERSE_SY] = 1 / pair.sy
    numbers(ring, index)[LENGTH], numbers(ring, index)[STRETCH] = pair.length, pair.stretch


cdef inline void judge_diagonal(
    const Ring* ring, const Pair* pair, const double* sums, ProjectOperands* o
) noexcept nogil:
    """Score the diagonal on a pair that it has not seen, then have it step down log(y.Dy * s.inv(D)s)."""
    cdef MemoryState* state = ring.state
    cdef double gain = sums[CG_Y_Y] / sums[CG_Y_D_Y] * (sums[CG_S_S] / sums[CG_S_INVERSE_D_S])
    if pair.curvature_change > VERY_STALE or not 0 < gain < INFINITY:
        state.has_diagonal, state.score = False, 0
        return
    if ring.favours_span or not is_complete(ring):
        note_score(&state.score, TRIAL_PAIRS, log(gain))  # it starts as the identity, whose score is 0
    # 1 if some diagonal Hessian gives this pair; then every entry can be learned at once.
    cdef double agreement = min(pair.sy / sums[CG_ABS_S_Y], 1)
    cdef double rate = exp2(ring.log2_n * ((agreement * agreement) * (agreement * agreement)))
    o.s, o.y = pair_row(ring, state.count - 1, S), pair_row(ring, state.count - 1, Y)
    o.y_weight, o.s_weight = rate / sums[CG_Y_D_Y], rate / sums[CG_S_INVERSE_D_S]
    state.has_diagonal = True


cdef inline bint studies_diagonal(const Ring* ring) noexcept nogil:
    """One that keeps earning nothing is worked on only now and then, which saves its traffic."""
    cdef MemoryState* state = ring.state
    if state.has_diagonal and not state.applies_diagonal and state.score < TRUST / 3:
        state.idle = state.idle + 1 if state.idle + 1 < IDLE_ITERATIONS + IDLE_PERIOD else IDLE_ITERATIONS
    else:
        state.idle = 0
    return state.idle <= IDLE_ITERATIONS


cdef inline bint trusts_diagonal(const Ring* ring) noexcept nogil:
    if ring.keeps_span or not is_on("learned_diagonal"):
        return False
    cdef Cost cost = Cost(GREAT_GAIN if ring.favours_span else TRUST, TRUST)
    if is_complete(ring) and not ring.favours_span:
        return True
    return earns(ring.state.score, cost, ring.state.applies_diagonal)


cdef inline void take_diagonal_from(const Ring* ring, Space* space, Sizes sizes) noexcept nogil:
    set_diagonal(space, row(ring, DIAGONAL_ROW), sizes)
    ring.state.has_diagonal, ring.state.score = True, 10 * TRUST  # which lasts for some ten pairs


cdef inline LearnOperands first_pass(
    const Ring* ring, const Space* space, const Secant* secant, Pair* pair, void** s_rows
) noexcept nogil:
    """Unless `pair` is NULL, the step becomes that pair, and gets a slot."""
    cdef NewRow no_row = NewRow(NULL, NULL, NULL, NULL, 0, 0, NULL, NULL)
    cdef LearnOperands o = LearnOperands(no_row, no_row, secant.g, NULL, s_rows, 0, 1 / sqrt(secant.plain.gg))
    if pair:
        pair[0] = shape_pair(ring, space, secant, secant.plain)
        make_room(ring, secant, pair, &o)
    return o


cdef inline void store_step(
    const Ring* ring, Space* space, const Secant* secant, bint has_rival
) noexcept nogil:
    """Under a metric: the first pass and the first loop. The diagonal learns only as the metric's rival."""
    cdef Buffer[<int>CG_MAX_PAIRS] s_rows
    cdef double[<int>CG_MAX_RESULTS] sums
    cdef Pair pair
    cdef bint stores = has_curvature(secant), studies = stores and has_rival and studies_diagonal(ring)
    cdef LearnOperands learning = first_pass(ring, space, secant, &pair if stores else NULL, s_rows)
    list_rows(ring, S, s_rows)
    learning.count = ring.state.count
    if ring.state.has_diagonal and studies:
        learning.diagonal = row(ring, DIAGONAL_ROW)
    learn(space, &learning, sums)
    first_loop(ring, &sums[CG_LEARN_ROWS], stores)
    cdef ProjectOperands projecting = operands_for_diagonal(ring, secant)
    if studies:
        judge_diagonal(ring, &pair, sums, &projecting)
        project(space, &projecting, sums)
    ring.state.applies_diagonal = ring.state.has_diagonal and trusts_diagonal(ring)


cdef inline ProjectOperands operands_for_diagonal(const Ring* ring, const Secant* secant) noexcept nogil:
    """With no pairs to apply, as yet."""
    return ProjectOperands(
        secant.g, NULL, NULL, row(ring, R_ROW), row(ring, DIAGONAL_ROW), NULL, NULL, 0,
        ring.state.has_diagonal, False, 1 / sqrt(secant.plain.gg), 0, 0, secant.domain.box != NULL, CG_WHOLE,
        NULL, 0,
    )


cdef inline bint plan_direction(
    const Ring* ring, Space* space, const Secant* secant, bint may_be_direct, Plan* plan
) noexcept nogil:
    """Learn from the step, and work out the next direction. False if there is no pair to go by.

    For short vectors it only learns, and leaves the plan's count at 0 and the rest to `plan_directly`.
    """
    cdef MemoryState* state = ring.state
    cdef Buffer[<int>CG_MAX_PAIRS] s_rows, y_rows
    cdef double[<int>CG_MAX_RESULTS] sums
    cdef double g_size = sqrt(secant.plain.gg), y_h_y, g_h_g
    cdef Pair pair
    cdef bint stores = has_curvature(secant) and not secant.is_stored
    cdef LearnOperands learning = first_pass(ring, space, secant, &pair if stores else NULL, s_rows)
    if state.count == 0:
        return False
    if secant.is_stored:  # for a metric that has just been given up
        state.gamma = numbers(ring, state.count - 1)[LENGTH] / numbers(ring, state.count - 1)[INVERSE_SY]

    cdef bint is_direct = may_be_direct and ring.total_n <= CG_SHORT and is_whole_here(space)
    plan.count = learning.count = 0 if is_direct else state.count
    if plan.count:
        list_pairs(ring, s_rows, y_rows)
    cdef bint studies = studies_diagonal(ring)
    if state.has_diagonal and studies:
        learning.diagonal = row(ring, DIAGONAL_ROW)
    learn(space, &learning, sums)
    y_h_y = sums[CG_Y_Y]

    cdef ProjectOperands projecting = operands_for_diagonal(ring, secant)
    projecting.y_rows, projecting.count = &y_rows[0], plan.count
    if stores and studies:
        judge_diagonal(ring, &pair, sums, &projecting)
    state.applies_diagonal = state.has_diagonal and trusts_diagonal(ring)
    projecting.applies_diagonal = state.applies_diagonal
    if plan.count:
        first_loop(ring, &sums[CG_LEARN_ROWS], stores)
        projecting.weights = weights_of(ring, FIRST_LOOP)
    project(space, &projecting, sums)
    if stores:
        state.gamma = pair.length * pair.sy / (sums[CG_NEW_Y_D_Y] if projecting.applies_diagonal else y_h_y)

    if plan.count:
        g_h_g = sums[CG_R_G] + second_loop(ring, &sums[CG_PROJECT_ROWS])
        settle(ring, plan, g_size, g_h_g, count_spent(ring, g_h_g))
    return True


cdef inline void settle(const Ring* ring, Plan* plan, double g_size, double g_h_g, int spent) noexcept nogil:
    plan.spent, plan.factor = spent, -ring.state.gamma * g_size
    plan.slope = plan.factor * g_size * g_h_g


cdef inline void first_loop(const Ring* ring, const double* sums, bint has_new_pair) noexcept nogil:
    """The weights of the y that, taken from g, leave nothing along any s. `sums` has s.g, then s.(new y)."""
    cdef double* weights = weights_of(ring, FIRST_LOOP)
    cdef int i, j, count = ring.state.count
    cdef double total
    for i in range(count - 1, -1, -1):
        if has_new_pair:
            s_with_y(ring, i, count - 1)[0] = sums[count + i]
        total = sums[i]
        for j in range(count - 1, i, -1):
            total -= weights[j] * s_with_y(ring, i, j)[0]
        weights[i] = total * numbers(ring, i)[INVERSE_SY]


cdef inline double second_loop(const Ring* ring, const double* y_with_r) noexcept nogil:
    """The weights of the s to add to r. Returns what they add to g.r."""
    cdef const double* first = weights_of(ring, FIRST_LOOP)
    cdef double* weights = weights_of(ring, SECOND_LOOP)
    cdef int i, j
    cdef double total, gain = 0
    for i in range(ring.state.count):
        total = y_with_r[i]
        for j in range(i):
            total += weights[j] * s_with_y(ring, j, i)[0]
        weights[i] = first[i] * (numbers(ring, i)[STRETCH] / ring.state.gamma)
        gain += first[i] * (weights[i] / numbers(ring, i)[INVERSE_SY] - y_with_r[i])
        weights[i] -= total * numbers(ring, i)[INVERSE_SY]
    return gain


cdef inline int count_spent(const Ring* ring, double g_h_g) noexcept nogil:
    """What each loop changes is weighed by the Hessian, and what the first takes from g by its length too."""
    cdef const double* first = weights_of(ring, FIRST_LOOP)
    cdef const double* second = weights_of(ring, SECOND_LOOP)
    cdef double share = 0, ratio, energy
    cdef int index, candidates = max(ring.state.count - NEVER_SPENT, 0)
    for index in range(candidates):
        ratio = numbers(ring, index)[LENGTH] / ring.state.gamma
        energy = first[index] ** 2 * ratio + second[index] ** 2 / ratio
        share += energy / numbers(ring, index)[INVERSE_SY] / g_h_g + first[index] ** 2
        if not 0 <= share < SPENT:
            return index
    return candidates


cdef inline void plan_directly(
    const Ring* ring, Space* space, const Secant* secant, Plan* plan
) noexcept nogil:
    """By the two-loop recursion as it is usually written."""
    cdef Buffer[<int>CG_MAX_PAIRS] s_rows, y_rows
    cdef double[<int>CG_MAX_PAIRS] inverse_sy, stretches
    cdef double g_size = sqrt(secant.plain.gg)
    cdef int index
    cdef RecurseOperands operands = RecurseOperands(
        secant.g, NULL, &s_rows[0], &y_rows[0], &inverse_sy[0], &stretches[0],
        row(ring, R_ROW), ring.state.count, 1 / g_size, ring.state.gamma, secant.domain.box != NULL,
    )
    list_pairs(ring, s_rows, y_rows)
    for index in range(ring.state.count):
        inverse_sy[index], stretches[index] = numbers(ring, index)[INVERSE_SY], numbers(ring, index)[STRETCH]
    if ring.state.applies_diagonal:
        operands.diagonal = row(ring, DIAGONAL_ROW)
    settle(ring, plan, g_size, recurse(space, &operands), 0)


cdef inline Written write_direction(
    const Ring* ring, Space* space, const Plan* plan, const Move* move
) noexcept nogil:
    cdef Buffer[<int>CG_MAX_PAIRS] s_rows
    cdef CombineOperands operands = CombineOperands(
        move[0], row(ring, R_ROW), &s_rows[0], NULL, plan.count, plan.factor
    )
    if plan.count:
        list_rows(ring, S, s_rows)
        operands.weights = weights_of(ring, SECOND_LOOP)
    return combine(space, &operands)
