"""The preconditioner that `auto` learns: a few secant pairs and a diagonal. docs/auto.md gives the reasons.

Pairs are stored at about unit length, so that float32 can hold them at any scale.
"""

from libc.math cimport INFINITY, fabs, log, pow, sqrt
from libc.stdint cimport int64_t

from directions.direction cimport Secant
from directions.ring cimport (
    DIAGONAL_ROW, FIRST_PAIR_ROW, INVERSE_SY, LENGTH, R_ROW, S, STRETCH, W, Y, MemoryState, Ring, drop_oldest,
    list_rows, numbers, pair_row, row, s_with_y,
)
from directions.value_noise cimport noise_level, weigh_evidence
from vectors.kernels cimport (
    CG_ABS_S_Y, CG_DOUBLE, CG_LEARN_ROWS, CG_MAX_PAIRS, CG_MAX_RESULTS, CG_NEW_Y_D_Y, CG_PROJECT_ROWS, CG_R_G,
    CG_SHORT, CG_S_INVERSE_D_S, CG_S_S, CG_Y_D_Y, CG_Y_Y, Buffer, CombineOperands, LearnOperands, Measures,
    Move, NewRow, ProjectOperands, RecurseOperands, Space, Written, combine, keeps_float_pairs, learn,
    project, real_size, recurse,
)
from vectors.unit_kernels cimport set_diagonal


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

cdef enum:
    LONG = 1000000
    MAX_VECTORS = 20
    NEVER_SPENT = 2  # the newest pairs


# A direction that is worked out, but not yet written into d.
cdef struct Plan:
    double slope, factor
    int count
    int spent  # how many of the oldest pairs have had next to no part in it
    bint moves_held
    double[<int>CG_MAX_PAIRS] weights


# A step as it is to be stored: s = s_factor * d - s_weight * (the previous s), and y likewise.
cdef struct Pair:
    double s_factor, s_weight, y_factor, y_weight
    double sy, length, stretch
    double curvature_change  # the share by which the curvature changed along the step


cdef inline int default_capacity(
    int64_t n, const Space* space, int other_vectors, bint is_preconditioned
) noexcept nogil:
    """As many pairs as pay for their time, and as fit in the memory that is promised for long vectors."""
    if n <= CG_SHORT:
        return min(32, max(8, 2 * n))
    if not keeps_float_pairs(n):
        return 20
    cdef int rows = (MAX_VECTORS - other_vectors) * real_size(space.precision) // sizeof(float)
    return 10 if n < LONG else min(10, (rows - FIRST_PAIR_ROW) // (2 + is_preconditioned))


cdef inline bint is_complete(const Ring* ring) noexcept nogil:
    """With room for a pair a variable, new pairs correct the stale ones, which need not be dropped early."""
    return ring.capacity >= ring.total_n


cdef inline Pair shape_pair(
    const Ring* ring, const Space* space, const Secant* secant, const Measures* m
) noexcept nogil:
    cdef double s_factor = 1 / sqrt(m.dd), y_factor = 1 / sqrt(m.yy), true_sy = secant.step * m.dy
    cdef double length = secant.step * y_factor * sqrt(m.dd)
    # By a cubic, the share by which the curvature grows from the middle of the step to its end.
    cdef double change = 6 * secant.excess / true_sy if true_sy > 0.1 * secant.noise else 0
    cdef Pair pair = Pair(s_factor, 0, y_factor, 0, m.dy * s_factor * y_factor, length, length, 0)
    cdef bint is_conjugate = False
    cdef double gap
    if ring.state.count > 0:
        gap = asymmetry(&pair, ring, m)
        weigh_evidence(&ring.state.noise, gap, change, secant.excess)
        is_conjugate = gap < SYMMETRY and ring.capacity > 1 and conjugate(&pair, ring, space, m)
    if not is_conjugate and fabs(secant.excess) > noise_level(&ring.state.noise):
        pair.stretch /= min(max(1 + change, 1 / MAX_CORRECTION), MAX_CORRECTION)
        pair.curvature_change = 0 if is_complete(ring) else fabs(change)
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
    if not left > pair.sy * (1e-6 if space.precision == CG_DOUBLE else 1e-4):
        return False  # what is left would be mostly rounding
    pair.s_weight, pair.y_weight, pair.sy = a, b, left
    return True


cdef inline bint masks_pairs(const Secant* secant) noexcept nogil:
    return secant.domain.box != NULL and not secant.domain.has_whole_pairs


cdef inline void make_room(
    const Ring* ring, const Secant* secant, const Pair* pair, LearnOperands* o
) noexcept nogil:
    """Give the pair a slot, and tell the pass what to store there."""
    cdef MemoryState* state = ring.state
    cdef int age = max(state.count - 1, 0)
    cdef const void* g = secant.whole_g
    cdef const void* mask = NULL
    if masks_pairs(secant):
        g = mask = secant.g
    o.s = NewRow(NULL, secant.d, NULL, pair_row(ring, age, S), pair.s_factor, pair.s_weight, mask, secant.d)
    o.y = NewRow(NULL, g, secant.g_old, pair_row(ring, age, Y), pair.y_factor, pair.y_weight, mask, secant.d)
    if ring.is_preconditioned:
        o.w = o.y
        o.w.v, o.w.minus, o.w.previous = secant.z, secant.z_old, pair_row(ring, age, W)
        if secant.mixes_variables:
            o.w.free = NULL

    if pair.curvature_change > STALE:
        drop_oldest(state, state.count)
    elif state.count == ring.capacity:
        drop_oldest(state, 1)
    state.count += 1
    age = state.count - 1
    o.s.row, o.y.row = pair_row(ring, age, S), pair_row(ring, age, Y)
    if ring.is_preconditioned:
        o.w.row = pair_row(ring, age, W)
    numbers(ring, age)[INVERSE_SY] = 1 / pair.sy
    numbers(ring, age)[LENGTH], numbers(ring, age)[STRETCH] = pair.length, pair.stretch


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
        state.score = 0.8 * state.score + 0.2 * log(gain)
    # 1 if some diagonal Hessian gives this pair; then every entry can be learned at once.
    cdef double agreement = min(pair.sy / sums[CG_ABS_S_Y], 1)
    cdef double rate = pow(ring.total_n, (agreement * agreement) * (agreement * agreement))
    o.s, o.y = pair_row(ring, state.count - 1, S), pair_row(ring, state.count - 1, Y)
    o.y_weight, o.s_weight = rate / sums[CG_Y_D_Y], rate / sums[CG_S_INVERSE_D_S]
    state.has_diagonal = True


cdef inline bint masks_held(const Secant* secant) noexcept nogil:
    """Whether the first guess at the inverse Hessian leaves out the held variables. Only a diagonal can."""
    return secant.domain.box != NULL and not secant.mixes_variables


cdef inline bint studies_diagonal(const Ring* ring) noexcept nogil:
    """One that keeps earning nothing is worked on only now and then, which saves its traffic."""
    cdef MemoryState* state = ring.state
    if state.has_diagonal and not state.applies_diagonal and state.score < TRUST / 3:
        state.idle = state.idle + 1 if state.idle < 11 else 8
    else:
        state.idle = 0
    return state.idle <= 8


cdef inline bint trusts_diagonal(const Ring* ring) noexcept nogil:
    if ring.keeps_span:
        return False
    if ring.favours_span:
        return ring.state.score > (TRUST if ring.state.applies_diagonal else GREAT_GAIN)
    return ring.state.score > TRUST or is_complete(ring)


cdef inline void take_diagonal_from(const Ring* ring, Space* space, const void* units) noexcept nogil:
    set_diagonal(space, row(ring, DIAGONAL_ROW), units)
    ring.state.has_diagonal, ring.state.score = True, 10 * TRUST


cdef inline bint plan_direction(
    const Ring* ring, Space* space, const Secant* secant, const Measures* m, Plan* plan
) noexcept nogil:
    """Learn from the step, and work out the next direction. False if there is no pair to go by."""
    cdef MemoryState* state = ring.state
    cdef Buffer[<int>CG_MAX_PAIRS] s_rows, y_rows, w_rows
    cdef double[<int>CG_MAX_RESULTS] sums
    cdef double[<int>CG_MAX_PAIRS] weights
    cdef double g_size = sqrt(m.gg), y_h_y, g_h_g
    cdef NewRow no_row = NewRow(NULL, NULL, NULL, NULL, 0, 0, NULL, NULL)
    cdef LearnOperands learning = LearnOperands(
        no_row, no_row, no_row, secant.g, NULL, &s_rows[0], 0, 1 / g_size
    )
    cdef Pair pair
    cdef bint stores = secant.step > 0 and m.dy > 1e-20 * sqrt(m.dd) * sqrt(m.yy) > 0
    # z - z_old is then not the masked y under the preconditioner.
    stores &= not (secant.mixes_variables and m.changes_face)
    if stores:
        pair = shape_pair(ring, space, secant, m)
        make_room(ring, secant, &pair, &learning)
    if state.count == 0:
        return False
    list_rows(ring, S, s_rows)
    list_rows(ring, Y, y_rows)
    list_rows(ring, W if ring.is_preconditioned else Y, w_rows)

    # For short vectors the passes only learn, and the recursion itself follows.
    plan.count = learning.count = 0 if ring.total_n <= CG_SHORT and not space.reduce else state.count
    cdef bint studies = studies_diagonal(ring)
    if state.has_diagonal and studies:
        learning.diagonal = row(ring, DIAGONAL_ROW)
    learn(space, &learning, sums)
    y_h_y = sums[CG_Y_D_Y] if ring.is_preconditioned else sums[CG_Y_Y]

    cdef ProjectOperands projecting = ProjectOperands(
        secant.z, secant.g, &w_rows[0], &y_rows[0], &weights[0], row(ring, R_ROW), row(ring, DIAGONAL_ROW),
        NULL, NULL, plan.count, state.has_diagonal, False, 1 / g_size, 0, 0, masks_held(secant),
    )
    if stores and studies and not ring.is_preconditioned:
        judge_diagonal(ring, &pair, sums, &projecting)
    state.applies_diagonal = state.has_diagonal and trusts_diagonal(ring)
    projecting.applies_diagonal = state.applies_diagonal
    if plan.count:
        first_loop(ring, &sums[CG_LEARN_ROWS], stores, weights)
    project(space, &projecting, sums)
    if stores:
        state.gamma = pair.length * pair.sy / (sums[CG_NEW_Y_D_Y] if projecting.applies_diagonal else y_h_y)

    if plan.count:
        g_h_g = sums[CG_R_G] + second_loop(ring, &sums[CG_PROJECT_ROWS], weights, plan.weights)
    else:
        g_h_g = recurse_directly(ring, space, &projecting, s_rows)
    plan.spent = count_spent(ring, weights, plan, g_h_g)
    plan.moves_held = False
    plan.factor = -state.gamma * g_size
    plan.slope = plan.factor * g_size * g_h_g
    return True


cdef inline void first_loop(
    const Ring* ring, const double* sums, bint has_new_pair, double* weights
) noexcept nogil:
    """The weights of the y that, taken from g, leave nothing along any s. `sums` has s.g, then s.(new y)."""
    cdef int i, j, count = ring.state.count
    cdef double total
    for i in range(count - 1, -1, -1):
        if has_new_pair:
            s_with_y(ring, i, count - 1)[0] = sums[count + i]
        total = sums[i]
        for j in range(count - 1, i, -1):
            total -= weights[j] * s_with_y(ring, i, j)[0]
        weights[i] = total * numbers(ring, i)[INVERSE_SY]


cdef inline double second_loop(
    const Ring* ring, const double* y_with_r, const double* first, double* weights
) noexcept nogil:
    """The weights of the s to add to r. Returns what they add to g.r."""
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


cdef inline int count_spent(
    const Ring* ring, const double* first, const Plan* plan, double g_h_g
) noexcept nogil:
    """What each loop changes is weighed by the Hessian, and what the first takes from g by its length too."""
    cdef double share = 0, ratio, energy
    cdef int age, candidates = max(plan.count - NEVER_SPENT, 0)
    for age in range(candidates):
        ratio = numbers(ring, age)[LENGTH] / ring.state.gamma
        energy = (first[age] ** 2 * ratio + plan.weights[age] ** 2 / ratio) / numbers(ring, age)[INVERSE_SY]
        share += energy / g_h_g + first[age] ** 2
        if not 0 <= share < SPENT:
            return age
    return candidates


cdef inline double recurse_directly(
    const Ring* ring, Space* space, const ProjectOperands* p, void** s_rows
) noexcept nogil:
    cdef double[<int>CG_MAX_PAIRS] inverse_sy, stretches
    cdef int age
    cdef RecurseOperands operands = RecurseOperands(
        p.g, NULL, NULL, s_rows, p.y_rows, p.subtracted_rows, &inverse_sy[0], &stretches[0], p.r,
        ring.state.count, p.g_factor, ring.state.gamma, p.is_free_gradient,
    )
    for age in range(ring.state.count):
        inverse_sy[age], stretches[age] = numbers(ring, age)[INVERSE_SY], numbers(ring, age)[STRETCH]
    if ring.is_preconditioned:
        operands.z = p.source
    if p.applies_diagonal:
        operands.diagonal = p.diagonal
    return recurse(space, &operands)


cdef inline Written write_direction(
    const Ring* ring, Space* space, const Plan* plan, Move move
) noexcept nogil:
    cdef Buffer[<int>CG_MAX_PAIRS] s_rows
    cdef CombineOperands operands = CombineOperands(
        move, row(ring, R_ROW), &s_rows[0], &plan.weights[0], plan.count, plan.factor
    )
    if plan.count:
        list_rows(ring, S, s_rows)
    return combine(space, &operands)
