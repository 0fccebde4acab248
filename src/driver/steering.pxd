"""From an accepted point to the next line: restarts, the new direction, and the first trial along it."""

from libc.math cimport INFINITY, fabs, sqrt

from directions.direction cimport Direction, Heading, Secant
from driver.best cimport free_gradient, measure_current
from driver.radius cimport keep_within_reach, set_pace
from driver.state cimport (
    D, G, G_TRIAL, NOTHING, PREVIOUS_GRADIENT, TRIAL_GRADIENT, X, X_TRIAL, Z, Z_TRIAL, Driver, Role, State,
    is_preconditioned,
)
from options.settings cimport BY_CALLER, RESTART_AS_THE_RULE_NEEDS, RESTART_POWELL, Settings
from rules.rule cimport Products, make_products
from search.line cimport Line, excess, open_line, trial_of
from vectors.kernels cimport Measures, MetricOperands, Move, Written, measure_alone, measure_metric, turn

cdef enum:
    # Times n. Without these restarts a rule can stick in directions that barely descend; with shorter
    # cycles it loses badly conditioned fits.
    CYCLE = 12


cdef inline Role newest_gradient(const Driver* driver) noexcept nogil:
    return G_TRIAL if driver.state.spare == TRIAL_GRADIENT else G


cdef inline const void* newest_free_gradient(Driver* driver) noexcept nogil:
    return free_gradient(driver, newest_gradient(driver))


cdef inline Products current_products(const Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    cdef double slope0 = state.line.slope0
    if driver.domain.box:  # among the variables of the pair
        slope0 = state.metric.gd - state.metric.dy
    return make_products(&state.metric, state.g0g0, slope0, state.line.step)


cdef inline void measure_in_metric(Driver* driver) noexcept nogil:
    """Turn the newest gradient's products into those under the preconditioner, which is in Z_TRIAL."""
    cdef State* state = &driver.state
    cdef void** vectors = driver.vectors
    state.metric.dd = state.line.dd
    cdef const void* g = newest_free_gradient(driver)
    cdef MetricOperands operands = MetricOperands(g, g, vectors[<int>Z_TRIAL], vectors[<int>Z_TRIAL], NULL)
    if state.spare != NOTHING:
        operands.g_old = vectors[<int>(G if state.spare == TRIAL_GRADIENT else G_TRIAL)]
        operands.z_old = vectors[<int>Z]
        if driver.domain.box:
            operands.moved = vectors[<int>D]
    measure_metric(&driver.space, &state.metric, operands)


cdef inline bint restart_is_due(const Driver* driver) noexcept nogil:
    """Whether the restart policy, or a d.y that the rule cannot divide by, calls for one."""
    cdef const Settings* settings = &driver.settings
    cdef const Measures* m = &driver.state.metric
    if settings.rule.divides_by_dy and not m.dy > 0:
        return True
    if settings.restart == RESTART_POWELL or (
        settings.restart == RESTART_AS_THE_RULE_NEEDS and settings.rule.needs_powell
    ):
        return fabs(m.gg - m.gy) >= 0.2 * m.gg
    if settings.restart == RESTART_AS_THE_RULE_NEEDS:
        return settings.rule.needs_cycles and driver.state.since_restart + 1 >= CYCLE * driver.total_n
    return 0 < settings.restart <= driver.state.since_restart + 1


cdef inline double descent_of_next_direction(const Driver* driver) noexcept nogil:
    """-g.d / g.g, were the trial accepted."""
    cdef Products products = current_products(driver)
    if products.gg == 0 or restart_is_due(driver):  # a stationary point needs no direction
        return 1
    return driver.direction.descent(&driver.direction, &products)


cdef inline double noise_in_line(const Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    cdef double relative = driver.settings.search_values.epsilon
    cdef double rounding = 8 * state.line.epsilon * state.recent_size
    return state.scale * max(relative * fabs(state.current.f), rounding, state.noise)


cdef inline bint open_next_line(Driver* driver) noexcept nogil:
    """False if the bounds have left of the direction nothing that descends."""
    cdef State* state = &driver.state
    cdef Line* line = &state.line
    cdef bint has_moved = state.spare == PREVIOUS_GRADIENT
    cdef Secant secant = hand_over_step(driver)
    cdef Heading heading
    if has_moved:
        note_last_step(driver)
    if state.must_restart or (has_moved and restart_is_due(driver)) or not (
        driver.direction.aim(&driver.direction, &secant, &heading)
    ):
        heading = restart(driver)
    else:
        state.since_restart += 1

    state.g0g0, state.beta = state.metric.gg, heading.beta
    line.f0, line.slope0, line.dd = state.scale * state.current.f, heading.slope, heading.dd
    line.noise, line.limit, line.reach = noise_in_line(driver), INFINITY, INFINITY
    set_out(
        driver, &secant, INFINITY if is_preconditioned(driver) else heading.length,
        first_trial(driver, heading.natural_step or state.safe_step),
    )
    state.spare, state.is_planned, state.must_restart = NOTHING, False, False
    if state.counts.nit == 0:
        state.foreseen_fall = -line.step * line.slope0 / state.scale
    return line.slope0 < 0 or state.since_restart == 0


cdef inline Secant hand_over_step(Driver* driver) noexcept nogil:
    """The step as the direction is to see it. Z becomes the current gradient's."""
    cdef State* state = &driver.state
    cdef void** vectors = driver.vectors
    cdef double step = state.last.step if state.spare == PREVIOUS_GRADIENT else 0
    cdef const void* g = free_gradient(driver, G)
    cdef double surplus = excess(&state.line, trial_of(&state.line, &state.sample))
    if state.plain.bends:
        surplus = state.line.f0 - state.sample.f + step * (
            state.plain.chord_slope0 + state.plain.chord_slope
        ) / 2
    cdef Secant secant = Secant(
        &driver.domain, vectors[<int>X], vectors[<int>G], g, vectors[<int>G_TRIAL], g, vectors[<int>G_TRIAL],
        vectors[<int>D], driver.settings.preconditioning == BY_CALLER or state.gauge.is_used, step, surplus,
        state.line.noise,
        state.line.epsilon, &state.plain, current_products(driver),
    )
    if is_preconditioned(driver):
        secant.z, secant.z_old = vectors[<int>Z_TRIAL], vectors[<int>Z]
        vectors[<int>Z], vectors[<int>Z_TRIAL] = vectors[<int>Z_TRIAL], vectors[<int>Z]
    return secant


cdef inline void note_last_step(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    state.last.dd, state.last.dy, state.last.yy = state.metric.dd, state.metric.dy, state.metric.yy
    driver.direction.measure_step(&driver.direction, &state.line, &state.last)
    state.safe_step = state.last.step * (state.metric.dy / state.metric.yy)
    if not 0 < state.safe_step < INFINITY:  # f did not curve upwards: go as far again
        state.safe_step = state.last.step * sqrt(state.metric.dd / state.metric.gg)
    if driver.domain.box and not 0 < state.safe_step < INFINITY:  # all that moved have come to be held
        state.safe_step = state.last.step * sqrt(state.g0g0 / state.metric.gg)


cdef inline Heading restart(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    state.since_restart = 0
    state.counts.nrestart += state.counts.nit > 0
    driver.direction.reset(&driver.direction)
    return Heading(-state.metric.gg, state.metric.gg, sqrt(state.metric.gg), 0, 0)


cdef inline double first_trial(const Driver* driver, double natural) noexcept nogil:
    cdef const State* state = &driver.state
    cdef const Settings* settings = &driver.settings
    cdef double guess = state.safe_step, opening
    if state.spare == PREVIOUS_GRADIENT or state.since_restart > 0:
        guess = driver.direction.first_step(&driver.direction, &state.line, &state.last, natural)
    opening = settings.search.opening(&state.line, &state.last, guess, &settings.search_values)
    # Some searches' formulas assume units of about 1, and in others would spend all their trials doubling.
    if 1e-10 * min(guess, natural) < opening < INFINITY:
        return opening
    return guess if 0 < guess < INFINITY else state.safe_step


cdef inline void set_out(Driver* driver, const Secant* secant, double length, double step) noexcept nogil:
    """In one pass: finish the last step, write the new direction, and place the first trial on it."""
    cdef State* state = &driver.state
    cdef Direction* direction = &driver.direction
    cdef void** vectors = driver.vectors
    # A limit on the step needs |d|, so the trial point cannot come from the pass that forms d.
    driver.trial_is_placed = driver.settings.max_step == INFINITY
    cdef Move move = Move(
        vectors[<int>X], vectors[<int>D], vectors[<int>X_TRIAL], state.unapplied_step,
        step if driver.trial_is_placed else 0, driver.domain.box, False,
    )
    cdef Written written
    if state.since_restart > 0:
        written = direction.write(direction, secant, move)
    else:
        written = turn(&driver.space, move, secant.z, secant.z_old, 1, 0, 0)
    state.unapplied_step = state.pace = 0
    if move.box:
        state.line.slope0 = written.slope
        if length < INFINITY:
            state.line.dd = written.dd
    if driver.settings.search.is_guarded:
        set_pace(driver, written.largest, length, step)
    if not driver.trial_is_placed:
        state.line.limit = driver.settings.max_step / sqrt(measure_alone(&driver.space, vectors[<int>D]).gg)
    if driver.settings.max_move < INFINITY:
        state.line.limit = min(state.line.limit, driver.settings.max_move / written.largest)
    open_line(&state.line, step)
    keep_within_reach(driver)
    driver.trial_is_placed &= state.line.step == step > 0


cdef inline void learn_last_step(Driver* driver) noexcept nogil:
    """A direction learns from a step as it plans the next, which a solve that has ended never does."""
    cdef Heading heading
    if driver.state.spare != PREVIOUS_GRADIENT or is_preconditioned(driver):
        return
    if driver.domain.box:
        measure_current(driver)
    cdef Secant secant = hand_over_step(driver)
    driver.direction.aim(&driver.direction, &secant, &heading)
