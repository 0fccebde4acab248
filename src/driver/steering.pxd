"""From an accepted point to the next line: restarts, the new direction, and the first trial along it."""

from libc.math cimport INFINITY, fabs, sqrt

from common.request cimport Request
from common.switches cimport is_on
from directions.direction cimport Heading, Secant
from driver.best cimport stand_still
from driver.points cimport project_current, projected_gradient
from driver.rest cimport noise_in_f
from driver.scale cimport limit_step, longest_row, note_direction
from driver.state cimport (
    D, G, G_TRIAL, NOTHING, PREPARE, PREVIOUS_GRADIENT, X, X_TRIAL, Driver, Purpose, State, go_to,
)
from options.settings cimport RESTART_AS_THE_RULE_NEEDS, RESTART_POWELL, Settings
from rules.rule cimport Products, make_products
from search.line cimport Line, excess, open_line, trial_of
from search.searches cimport LastStep
from vectors.kernels cimport Measures, Move, Written, measure, measure_alone, next_direction


cdef extern from *:
    # Powell's own.
    const double POWELL "0.2"
    # Some searches' first steps assume units of about 1. Below this share of the guess, they would spend all
    # their trials doubling.
    const double ABSURDLY_SHORT "1e-10"

cdef enum:
    # Times n. Without these restarts a rule can stick in directions that barely descend. Short cycles suit
    # most solves, and long ones badly conditioned fits, so they grow by one iteration in so many.
    SHORTEST_CYCLE = 6
    LONGEST_CYCLE = 24
    CYCLE_GROWTH = 8


cdef inline Products current_products(const Driver* driver) noexcept nogil:
    cdef const Measures* m = &driver.state.in_metric
    # On another face, the slope is taken among the variables of the pair.
    cdef double slope0 = m.gd - m.dy if m.changes_face or m.passes_breakpoint else driver.state.line.slope0
    return make_products(m, driver.state.g0g0, slope0, driver.state.line.step)


cdef inline Request restart_here(Driver* driver) noexcept nogil:
    """Leave the line for steepest descent."""
    stand_still(driver)
    driver.state.must_restart = True
    return go_to(&driver.state, PREPARE)


cdef inline Request start_afresh(Driver* driver, double safe_step) noexcept nogil:
    """The same after the metric or the units of f have changed, so that no length carries over."""
    driver.direction.reset(&driver.direction)
    driver.metric.gamma = 0
    driver.state.safe_step, driver.state.last = safe_step, LastStep(0, 0, 0, 0, 0, 0)
    return restart_here(driver)


cdef inline bint restart_is_due(const Driver* driver) noexcept nogil:
    """Whether the restart policy, or a d.y that the rule cannot divide by, calls for one."""
    cdef const Settings* settings = &driver.settings
    cdef const Measures* m = &driver.state.in_metric
    if settings.rule.divides_by_dy and not m.dy > 0:
        return True
    if settings.restart == RESTART_POWELL or (
        settings.restart == RESTART_AS_THE_RULE_NEEDS and settings.rule.needs_powell
    ):
        return fabs(m.gg - m.gy) >= POWELL * m.gg
    if settings.restart == RESTART_AS_THE_RULE_NEEDS:
        return settings.rule.needs_cycles and is_on("cycles") and driver.state.since_restart + 1 >= min(
            SHORTEST_CYCLE * driver.total_n + driver.state.counts.nit // CYCLE_GROWTH,
            LONGEST_CYCLE * driver.total_n,
        )
    return 0 < settings.restart <= driver.state.since_restart + 1


cdef inline double descent_of_next_direction(const Driver* driver) noexcept nogil:
    """-g.d / g.g, were the trial accepted."""
    cdef Products products = current_products(driver)
    if products.gg == 0 or restart_is_due(driver):  # a stationary point needs no direction
        return 1
    return driver.direction.descent(&driver.direction, &products)


cdef inline double noise_in_line(const Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    cdef double stated = driver.settings.search_values.epsilon * fabs(state.current.f)
    return state.factor * max(stated, noise_in_f(state))


cdef inline bint restarts(const Driver* driver) noexcept nogil:
    return driver.state.must_restart or (driver.state.spare == PREVIOUS_GRADIENT and restart_is_due(driver))


cdef inline bint is_guessed(const Driver* driver) noexcept nogil:
    """Whether the metric is the first guess of the direction's recursion, which then makes restarts too."""
    return driver.direction.first_loop and driver.metric.is_used


cdef inline bint open_next_line(Driver* driver) noexcept nogil:
    """False if the domain has left of the direction nothing that descends."""
    cdef State* state = &driver.state
    cdef bint has_moved = state.spare == PREVIOUS_GRADIENT
    cdef Secant secant = hand_over_step(driver)
    cdef Heading heading
    driver.metric.z, driver.metric.z_old = driver.metric.z_old, driver.metric.z
    if has_moved:
        note_last_step(driver)
    cdef bint is_restart = restarts(driver)
    if is_guessed(driver):
        if not driver.direction.choose(&driver.direction, &secant, &heading):
            return False
        is_restart |= state.counts.nit == 0
    elif is_restart or not driver.direction.choose(&driver.direction, &secant, &heading):
        driver.direction.reset(&driver.direction)
        is_restart = True
        heading = Heading(-state.in_metric.gg, state.in_metric.gg, sqrt(state.in_metric.gg), 0, 0)
    state.since_restart = 0 if is_restart else state.since_restart + 1
    state.counts.nrestart += is_restart and state.counts.nit > 0
    state.has_stored_step = False
    describe_line(driver, state.in_metric.gg, heading)
    set_out(
        driver, &secant, INFINITY if driver.metric.is_used else heading.length,
        first_trial(driver, heading.natural_step or state.safe_step),
    )
    return state.line.slope0 < 0 or state.since_restart == 0


cdef inline void open_side_line(Driver* driver, double step, double slope, Purpose purpose) noexcept nogil:
    """Along a D that is none of the direction's. A `slope` of 0 stands for the gradient's."""
    cdef const void* g = projected_gradient(driver, G)
    cdef void* d = driver.vectors[<int>D]
    cdef Written unused
    driver.domain.project(&driver.domain, driver.vectors[<int>X], g, d, &unused)
    cdef Measures along = measure(&driver.space, g, g, d)
    describe_line(driver, along.gg, Heading(slope or along.gd, along.dd, 0, 0, 0))
    driver.state.line.limit = driver.settings.max_step / sqrt(along.dd)
    driver.state.scale.scaled_norm = driver.state.scale.unit_move = INFINITY
    driver.state.purpose, driver.trial_is_placed = purpose, False
    open_first_trial(driver, step)


cdef inline void describe_line(Driver* driver, double gg, Heading heading) noexcept nogil:
    cdef State* state = &driver.state
    cdef Line* line = &state.line
    state.g0g0, state.beta = gg, heading.beta
    line.f0, line.slope0, line.dd = state.factor * state.current.f, heading.slope, heading.dd
    line.noise, line.limit, line.largest_step = noise_in_line(driver), INFINITY, INFINITY


cdef inline void open_first_trial(Driver* driver, double step) noexcept nogil:
    cdef State* state = &driver.state
    open_line(&state.line, step)
    limit_step(driver)
    state.spare, state.is_planned, state.must_restart = NOTHING, False, False


cdef inline Secant hand_over_step(Driver* driver) noexcept nogil:
    """The step as the direction is to see it."""
    cdef State* state = &driver.state
    cdef void** vectors = driver.vectors
    cdef double step = state.last.step if state.spare == PREVIOUS_GRADIENT else 0
    cdef const void* g = projected_gradient(driver, G)
    cdef Secant secant = Secant(
        g=g, g_old=vectors[<int>G_TRIAL], z=g, z_old=vectors[<int>G_TRIAL], d=vectors[<int>D],
        domain=&driver.domain, step=step, is_stored=state.has_stored_step,
        safe_step=1 / state.factor if driver.metric.is_given else state.safe_step,
        mixes_variables=driver.metric.is_used and not driver.metric.is_diagonal,
        excess=excess(&state.line, trial_of(&state.line, &state.sample)),
        noise=&state.noise, factor=state.factor, line_noise=state.line.noise, epsilon=state.line.epsilon,
        plain=&state.plain, products=current_products(driver),
    )
    if state.plain.passes_breakpoint:
        secant.excess = state.line.f0 - state.sample.f + step * (
            state.plain.step_slope0 + state.plain.step_slope
        ) / 2
    if driver.metric.is_used and not driver.direction.first_loop:
        secant.z, secant.z_old = driver.metric.z, driver.metric.z_old
    return secant


cdef inline void note_last_step(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef const Measures* m = &state.in_metric
    state.last.dd, state.last.dy, state.last.yy = m.dd, m.dy, m.yy
    driver.direction.measure_step(&driver.direction, &state.line, &state.last)
    state.safe_step = state.last.step * (m.dy / m.yy)
    if not 0 < state.safe_step < INFINITY:  # f did not curve upwards: go as far again
        state.safe_step = state.last.step * sqrt((m.dd or state.g0g0) / m.gg)


cdef inline double first_trial(const Driver* driver, double natural) noexcept nogil:
    cdef const State* state = &driver.state
    cdef const Settings* settings = &driver.settings
    cdef double guess = natural, opening
    if state.spare == PREVIOUS_GRADIENT or state.since_restart > 0:
        guess = driver.direction.first_step(&driver.direction, &state.line, &state.last, natural)
    opening = settings.search.opening(&state.line, &state.last, guess, &settings.search_values)
    if ABSURDLY_SHORT * min(guess, natural) < opening < INFINITY:
        return opening
    return guess if 0 < guess < INFINITY else state.safe_step


cdef inline void set_out(Driver* driver, const Secant* secant, double length, double step) noexcept nogil:
    """In one pass, if the domain allows: finish the last step, write the direction, and place the trial."""
    cdef State* state = &driver.state
    cdef void** vectors = driver.vectors
    cdef bint needs_length = driver.settings.max_step < INFINITY
    cdef Move move = Move(
        x=vectors[<int>X], d=vectors[<int>D], x_trial=vectors[<int>X_TRIAL], last_step=state.unapplied_step,
        step=0 if needs_length else step, box=NULL, projected=NULL,
    )
    cdef Written written
    driver.domain.fuse(&driver.domain, &move)
    if state.since_restart > 0 or is_guessed(driver):
        driver.direction.write(&driver.direction, secant, &move, &written)
    else:
        written = next_direction(&driver.space, move, secant.z, secant.z_old, 1, 0, 0)
    driver.domain.project(&driver.domain, move.x, secant.g, move.d, &written)
    state.unapplied_step = 0
    if written.is_measured:
        state.line.slope0 = written.slope
        if length < INFINITY:
            state.line.dd = written.dd
    note_direction(driver, written, length, step)
    if needs_length:
        state.line.limit = driver.settings.max_step / sqrt(measure_alone(&driver.space, move.d).gg)
    if driver.settings.max_move < INFINITY:
        state.line.limit = min(state.line.limit, driver.settings.max_move / longest_row(driver, move.d))
    open_first_trial(driver, step)
    driver.trial_is_placed = state.line.step == move.step > 0


cdef inline void learn_last_step(Driver* driver) noexcept nogil:
    """A direction learns from a step as it chooses the next, which a solve that has ended never does."""
    cdef Heading heading
    if driver.state.spare != PREVIOUS_GRADIENT or driver.state.has_stored_step:
        return
    project_current(driver)
    cdef Secant secant = hand_over_step(driver)
    if is_guessed(driver):
        driver.direction.store_step(&driver.direction, &secant, False)
    elif not driver.metric.is_used:
        driver.direction.choose(&driver.direction, &secant, &heading)
