"""The one judge of progress: what is negligible, and whether a solve has come to rest or run away."""

from libc.math cimport INFINITY, fabs, isfinite, isnan, sqrt

from common.noise cimport noise_in_values, proven_noise
from common.status cimport CALLBACK, CONVERGED, NO_PROGRESS, RUNNING, UNBOUNDED, Status
from common.switches cimport is_on
from driver.best cimport write_best_x
from driver.points cimport measure_current, write_current_x
from driver.state cimport AT_X, G, G_BEST, PREVIOUS_GRADIENT, X, Driver, Point, Progress, State
from search.line cimport Line, excess, trial_of
from vectors.kernels cimport CG_FLOAT, Measures, scale


cdef extern from *:
    const double DEFAULT_TOLERANCE "1e-5"
    # A decrease is negligible below this share of |f|, and of the decrease so far. For a likelihood or a sum
    # of squares, x is then within a hundredth of its standard error or better.
    const double NEGLIGIBLE "1e-9"
    # Without a model, the steps so far tell what is left: as much again as so many iterations of each ten
    # would gain. That is negligible below this share of the decrease so far.
    const double HORIZON "0.1"
    const double NEGLIGIBLE_BY_STEPS "1e-8"
    const double NEWEST_YIELD "0.3"
    # Where noise stops such a solve, its gradient must be below this share of its start. A gradient that
    # jumps by more than that, while f is clean to that share of its decrease, has met a kink.
    const double FAR_BELOW "1e-3"
    const double CLEAN "1e-7"
    # A change below this share of f, or of what the first slope gives over the radius, may be rounding.
    const double SLIGHT_CHANGE "1e-3"
    # A smooth f is quadratic over a step of this share of the sizes, to far better than that share of its
    # curvature. One that is not in most of some thirty steps is rough.
    const double TINY_STEP "1e-3"
    const double NOT_QUADRATIC "0.02"
    const double NEWEST_ROUGHNESS "0.03"
    const double ROUGH "0.5"
    # A decrease below this share of f's scale is then no progress: kinks yield such for ever.
    const double CRAWL "1e-4"
    # Where f is level, a gradient of this share of the lowest is still progress.
    const double SLIGHT_CUT "0.9"
    # f runs away if it is below zero by so many times its start and its first decrease, which no choice of
    # units explains, while the gradient keeps this share of its peak.
    const double FAR_BELOW_START "1e12"
    const double FAR_BELOW_FIRST_DECREASE "1e20"
    const double STILL_STEEP "1e-3"
    # So does one that is about to overflow, unless it started there; or whose x is.
    const double LOWEST_F "1e200"
    const double FAR_BELOW_ANY_UNIT "1e30"
    const double LONGEST_FLOAT "1e36"
    const double LONGEST_DOUBLE "1e300"
    const double LONGEST_STEP "1e307"
    # No search gets that far in one trial from a shorter step than this, which saves a root and a division.
    const double SAFE_MOVE "1e12"

cdef enum:
    # Iterations with no progress, and one more for each so many before: a slow solve has long plateaus.
    PATIENCE = 40
    PATIENCE_GROWTH = 2
    NOISY_PATIENCE = 2
    NOISY_PATIENCE_GROWTH = 20
    # In a row, for `ftol`. One small decrease is often only a poor step.
    SMALL_DECREASES = 3
    # Times that the allowance for noise may be raised with no progress between.
    MAX_NOISE_RISES = 3


cdef inline bint has_own_tolerance(const Driver* driver) noexcept nogil:
    return not isnan(driver.settings.gtol) or driver.settings.gtol_rel > 0 or driver.settings.gtol_fun > 0


cdef inline double tolerance(const Driver* driver, double f) noexcept nogil:
    """The gradient norm that counts as success."""
    if not has_own_tolerance(driver):
        return DEFAULT_TOLERANCE
    cdef double absolute = 0 if isnan(driver.settings.gtol) else driver.settings.gtol
    return max(
        absolute + driver.settings.gtol_fun * fabs(f), driver.settings.gtol_rel * driver.state.start.gnorm
    )


cdef inline bint is_success(const Driver* driver, Point point) noexcept nogil:
    return point.gnorm <= tolerance(driver, point.f) and isfinite(point.f) and isfinite(point.gnorm)


cdef inline bint reaches_goal(const Driver* driver, Point point) noexcept nogil:
    """Whether to stop here. Left to itself the solver also wants a fall, lest tiny units pass for one."""
    return is_success(driver, point) and (
        has_own_tolerance(driver) or point.gnorm <= DEFAULT_TOLERANCE * driver.state.start.gnorm
        or not is_on("relative_goal")
    )


cdef inline double small_decrease(const Driver* driver) noexcept nogil:
    """Below this, a decrease of f counts towards `ftol`."""
    return driver.settings.ftol * max(fabs(driver.state.current.f), 1)


cdef inline double noise_in_f(const State* state) noexcept nogil:
    return proven_noise(&state.noise, state.line.epsilon)


cdef inline double least_wall(const State* state) noexcept nogil:
    """The rise that takes f clearly above its start, as a penalty does. Until f has fallen, rounding may."""
    cdef double slight = SLIGHT_CHANGE * max(fabs(state.current.f), state.start.gnorm * state.scale.radius)
    cdef double decrease = state.start.f - state.current.f
    return decrease + slight if decrease > slight else INFINITY


cdef inline double scale_of_f(const State* state) noexcept nogil:
    """|f| may be mostly a constant, and the decrease mostly the way down from a very bad start."""
    return max(min(fabs(state.current.f), state.start.f - state.current.f), 0)


cdef inline double negligible_decrease(const State* state) noexcept nogil:
    return max(NEGLIGIBLE * scale_of_f(state), noise_in_f(state))


cdef inline bint is_little_left(const State* state) noexcept nogil:
    cdef double next_decrease = state.progress.yield_of_gradient * state.plain.gg
    cdef double negligible = NEGLIGIBLE_BY_STEPS * (state.start.f - state.current.f)
    return not is_on("decrease_left") or (
        next_decrease <= max(negligible / (1 + HORIZON * state.counts.nit), noise_in_f(state))
    )


cdef inline bint is_settled_by_steps(Driver* driver, Status ending) noexcept nogil:
    """The verdict where no model is measured."""
    cdef State* state = &driver.state
    if ending == CONVERGED:
        return True  # it came to rest because little was left
    state.plain = measure_current(driver)
    return is_little_left(state) and not has_kink(driver) and (
        state.current.gnorm <= max(FAR_BELOW * state.start.gnorm * (ending == NO_PROGRESS), DEFAULT_TOLERANCE)
    )


cdef inline bint has_kink(const Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    cdef double jump = max(state.noise.gradient, state.current.gnorm * (state.progress.roughness > ROUGH))
    cdef double decrease = state.start.f - state.current.f
    if not noise_in_f(state) < FAR_BELOW * decrease:
        return False  # it started at rest, where all of the gradient is rounding
    return jump > FAR_BELOW * state.start.gnorm and not driver.is_estimated and is_on("kink") and (
        state.noise.value < CLEAN * decrease
    )


cdef inline void note_start(State* state) noexcept nogil:
    """Also of a solve that begins again, with a sharper gradient."""
    cdef Progress* progress = &state.progress
    progress.f, progress.gnorm, progress.nit = state.current.f, state.current.gnorm, state.counts.nit
    progress.has_stalled, progress.negligible_decreases = False, 0
    progress.peak_gnorm = max(progress.peak_gnorm, state.current.gnorm)
    progress.small_decreases = min(progress.small_decreases, SMALL_DECREASES - 1)


cdef inline void note_line(State* state) noexcept nogil:
    if state.counts.nit == 0:
        state.progress.predicted_decrease = -state.line.step * state.line.slope0 / state.factor


cdef inline void note_step(Driver* driver, double decrease, bint is_cut_short) noexcept nogil:
    cdef Progress* progress = &driver.state.progress
    if driver.state.counts.nit == 1:
        progress.first_decrease = decrease
    if decrease >= small_decrease(driver) or driver.settings.ftol == 0:
        progress.small_decreases = 0
    elif not is_cut_short:
        progress.small_decreases = min(progress.small_decreases + 1, SMALL_DECREASES)
    progress.has_stalled = has_stalled(driver)
    progress.roughness += NEWEST_ROUGHNESS * (is_rough_step(&driver.state) - progress.roughness)
    if has_own_tolerance(driver):
        return
    cdef bint is_negligible = decrease <= negligible_decrease(&driver.state) and not is_cut_short
    progress.negligible_decreases = min(progress.negligible_decreases + 1, SMALL_DECREASES) * is_negligible
    cdef const Measures* m = &driver.state.plain
    cdef double step_yield = decrease / (m.gg - 2 * m.gy + m.yy)
    cdef double promised = -driver.state.line.step * driver.state.line.slope0 / driver.state.factor
    # A decrease that the slope did not promise may be noise that nothing has measured yet.
    if min(decrease, promised) > noise_in_f(&driver.state) and 0 < step_yield < INFINITY:
        progress.yield_of_gradient += NEWEST_YIELD * (step_yield - progress.yield_of_gradient)


cdef inline bint is_rough_step(const State* state) noexcept nogil:
    cdef const Line* line = &state.line
    return line.step * state.scale.scaled_norm < TINY_STEP and not state.plain.passes_breakpoint and (
        fabs(excess(line, trial_of(line, &state.sample))) > NOT_QUADRATIC * line.step * state.plain.dy
    )


cdef inline bint has_stalled(Driver* driver) noexcept nogil:
    """Whether the solve has got nowhere for long."""
    cdef State* state = &driver.state
    cdef Progress* progress = &state.progress
    cdef Point now = state.current
    cdef double idle = state.counts.nit - progress.nit
    cdef bint is_noisy = progress.gnorm < state.noise.gradient and is_on("gradient_floor")
    progress.peak_gnorm = max(progress.peak_gnorm, now.gnorm)
    if state.plain.step_dd == 0 and is_on("underflow"):
        return True

    cdef double least = CRAWL * scale_of_f(state) if progress.roughness > ROUGH and is_on("kink") else 0
    if now.f < progress.f - max(least, noise_in_values(&state.noise, state.line.epsilon)):
        progress.f, progress.gnorm = now.f, now.gnorm
    elif is_noisy:
        return idle > NOISY_PATIENCE + progress.nit // NOISY_PATIENCE_GROWTH
    elif now.gnorm < SLIGHT_CUT * progress.gnorm:
        progress.gnorm = now.gnorm
    else:
        return idle > PATIENCE + progress.nit // PATIENCE_GROWTH and is_on("patience")
    progress.nit, progress.noise_rises = state.counts.nit, 0
    return False


cdef inline void note_breakthrough(State* state) noexcept nogil:
    state.progress.has_stalled = False


cdef inline bint may_retry_with_more_noise(State* state) noexcept nogil:
    if state.progress.noise_rises >= MAX_NOISE_RISES or state.progress.has_stalled:
        return False
    state.progress.noise_rises += 1
    return True


cdef inline double farthest_step(const Driver* driver) noexcept nogil:
    cdef double longest = LONGEST_FLOAT if driver.space.precision == CG_FLOAT else LONGEST_DOUBLE
    cdef double step = driver.state.line.step
    if step < SAFE_MOVE and step * step * driver.state.plain.step_dd < SAFE_MOVE * SAFE_MOVE:
        return INFINITY
    return min(longest / sqrt(driver.state.plain.step_dd), LONGEST_STEP)


cdef inline bint is_in_free_fall(const State* state, Point point, double depth) noexcept nogil:
    """Whether f is far below its start and a `depth`, with no sign of levelling out."""
    return point.f < -max(FAR_BELOW_START * fabs(state.start.f), depth) and (
        point.gnorm > STILL_STEEP * state.progress.peak_gnorm and is_on("free_fall")
    )


cdef inline bint is_open_downhill(Driver* driver) noexcept nogil:
    return driver.domain.room(&driver.domain, driver.vectors[<int>X], driver.vectors[<int>G]) == INFINITY


cdef inline bint has_run_away(Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    cdef double unit = max(fabs(state.start.f), state.progress.predicted_decrease)
    if state.best.point.f < -max(LOWEST_F, FAR_BELOW_ANY_UNIT * unit) or (
        state.spare == PREVIOUS_GRADIENT and state.last.step >= farthest_step(driver)
    ):
        return is_on("overflow") and is_open_downhill(driver)
    return state.counts.nit > 1 and is_in_free_fall(
        state, state.current, FAR_BELOW_FIRST_DECREASE * max(unit, state.progress.first_decrease)
    ) and is_open_downhill(driver)


cdef inline bint was_in_free_fall(Driver* driver) noexcept nogil:
    """Of a solve that has come to rest: whether it was only rounding or overflow that ended the fall."""
    cdef const State* state = &driver.state
    return is_in_free_fall(
        state, final_point(driver), FAR_BELOW_START * state.progress.predicted_decrease
    ) and is_open_downhill(driver)


cdef inline bint reports_current(const Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    if state.status == CONVERGED or state.best.place == AT_X or state.best.point.gnorm == INFINITY:
        return True
    return is_success(driver, state.current) and not is_success(driver, state.best.point)


cdef inline Point final_point(const Driver* driver) noexcept nogil:
    return driver.state.current if reports_current(driver) else driver.state.best.point


cdef inline Status final_status(const Driver* driver) noexcept nogil:
    """A tolerance that the caller gave may be met by the best point of a solve that was stopped."""
    cdef Status status = driver.state.status
    cdef bint may_be_met = status not in (RUNNING, UNBOUNDED, CALLBACK) and has_own_tolerance(driver)
    return CONVERGED if may_be_met and is_success(driver, final_point(driver)) else status


cdef inline void write_final_point(Driver* driver, void* x, void* g) noexcept nogil:
    """`x` and `g` may be NULL, or the driver's own X and G if the solve is not to go on."""
    cdef bint is_current = reports_current(driver)
    cdef const void* stored = driver.vectors[<int>(G if is_current else G_BEST)]
    cdef double factor = 1 / (driver.state.factor if is_current else driver.state.best.factor)
    if x and is_current:
        write_current_x(driver, x)
    elif x:
        write_best_x(driver, x)
    if g and (g != stored or factor != 1):
        scale(&driver.space, g, stored, factor, NULL)
