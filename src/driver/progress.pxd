"""Whether a solve has stalled, and whether f has a kink there."""

from libc.math cimport INFINITY, fabs

from common.noise cimport follow_f
from common.switches cimport is_on
from driver.rest cimport (
    FAR_BELOW, SHORTEST_WINDOW, decrease_so_far, least_move, noise_hides_ftol, noise_in_f, note_gain,
    scale_of_f, share_moved, uses_default_rule,
)
from driver.state cimport Driver, Point, Progress, State
from driver.tolerance cimport small_decrease
from search.line cimport Line, excess, trial_of
from vectors.kernels cimport CG_FLOAT


cdef extern from *:
    # A gradient whose jumps are not far below its peak has met a kink, if f is clean to this share of its
    # decrease.
    const double CLEAN "1e-7"
    # A change below this share of f, or of what the first slope gives over the radius, may be rounding.
    const double SLIGHT_CHANGE "1e-3"
    # A smooth f is quadratic over a step of this share of the sizes, to far better than that share of its
    # curvature. One that is not in most of some thirty steps is rough, and in a few, suspect.
    const double TINY_STEP "1e-3"
    const double NOT_QUADRATIC "0.02"
    const double NEWEST_ROUGHNESS "0.03"
    const double ROUGH "0.5"
    const double SOMEWHAT_ROUGH "0.05"
    # A decrease below this share of f's scale is then no progress: kinks yield such for ever.
    const double CRAWL "1e-4"
    # Where f is level, a gradient of this share of the lowest is still progress.
    const double SLIGHT_CUT "0.9"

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


cdef inline double least_wall(const State* state) noexcept nogil:
    """The rise that takes f clearly above its start, as a penalty does. Until f has fallen, rounding may."""
    cdef double slight = SLIGHT_CHANGE * max(fabs(state.current.f), state.start.gnorm * state.scale.radius)
    cdef double decrease = state.start.f - state.current.f
    return decrease + slight if decrease > slight and is_on("penalty") else INFINITY


cdef inline bint has_little_noise(const State* state) noexcept nogil:
    return noise_in_f(state) <= FAR_BELOW * max(decrease_so_far(state), fabs(state.current.f))


cdef inline bint would_be_kink(const Driver* driver, double jump) noexcept nogil:
    """Of a jump in the gradient. After a start at rest, all of the gradient may be rounding."""
    cdef const State* state = &driver.state
    cdef double decrease = state.start.f - state.current.f
    return jump > FAR_BELOW * state.progress.peak_gnorm and not driver.differences.scheme and (
        noise_in_f(state) < FAR_BELOW * decrease and state.noise.value < CLEAN * decrease and is_on("kink")
    )


cdef inline bint has_kink(const Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    cdef bint is_rough = state.progress.roughness > ROUGH
    return would_be_kink(driver, max(state.noise.gradient, is_rough * state.current.gnorm))


cdef inline bint is_false_alarm(Driver* driver) noexcept nogil:
    """After a probe, of steps that seemed rough."""
    cdef Progress* progress = &driver.state.progress
    if not (progress.has_stalled and SOMEWHAT_ROUGH < progress.roughness < ROUGH) or has_kink(driver):
        return False
    progress.has_stalled, progress.roughness = False, 0
    return True


cdef inline void note_start(State* state) noexcept nogil:
    """Also of a solve that begins again, with a sharper gradient."""
    cdef Progress* progress = &state.progress
    progress.f, progress.gnorm, progress.nit = state.current.f, state.current.gnorm, state.counts.nit
    progress.has_stalled, state.window.steps = False, 0
    progress.peak_gnorm = max(progress.peak_gnorm, state.current.gnorm)
    progress.small_decreases = min(progress.small_decreases, SMALL_DECREASES - 1)


cdef inline void note_line(State* state) noexcept nogil:
    if state.counts.nit == 0:
        state.progress.predicted_decrease = -state.line.step * state.line.slope0 / state.factor


cdef inline void note_step(Driver* driver, double decrease) noexcept nogil:
    cdef State* state = &driver.state
    cdef Progress* progress = &state.progress
    cdef const Line* line = &state.line
    cdef bint is_cut_short = state.plain.passes_breakpoint or line.step >= min(line.largest_step, line.limit)
    follow_f(&state.noise, state.current.f, driver.space.precision == CG_FLOAT)
    if uses_default_rule(driver):
        note_gain(driver)
    else:
        state.window.steps = 0
    if state.counts.nit == 1:
        progress.first_decrease = decrease
    if decrease >= small_decrease(driver) or driver.settings.ftol == 0 or noise_hides_ftol(driver):
        progress.small_decreases = 0
    elif not is_cut_short:
        progress.small_decreases = min(progress.small_decreases + 1, SMALL_DECREASES)
    progress.has_stalled = has_stalled(state)
    progress.roughness += NEWEST_ROUGHNESS * (is_rough_step(state) - progress.roughness)
    # Only a probe can tell rest from a kink. But it would be misled by a pole at a bound that was just met.
    if state.window.steps >= SHORTEST_WINDOW and progress.roughness > SOMEWHAT_ROUGH:
        if would_be_kink(driver, state.current.gnorm) and not state.plain.passes_breakpoint:
            progress.has_stalled, state.window.steps = True, 0


cdef inline bint is_rough_step(const State* state) noexcept nogil:
    cdef const Line* line = &state.line
    if share_moved(state, line.step) <= least_move(state) or state.plain.passes_breakpoint:
        return False
    cdef double miss = fabs(excess(line, trial_of(line, &state.sample))) - line.noise
    cdef double curvature = line.step * state.plain.dy
    return line.step * state.scale.scaled_norm < TINY_STEP and miss > NOT_QUADRATIC * curvature


cdef inline bint has_stalled(State* state) noexcept nogil:
    """Whether the solve has got nowhere for long."""
    cdef Progress* progress = &state.progress
    cdef Point now = state.current
    cdef double idle = state.counts.nit - progress.nit
    cdef bint is_noisy = progress.gnorm < state.noise.gradient and is_on("gradient_floor")
    progress.peak_gnorm = max(progress.peak_gnorm, now.gnorm)
    if state.plain.step_dd == 0 and is_on("patience"):  # the step has underflowed
        return True

    cdef double least = CRAWL * scale_of_f(state) if progress.roughness > ROUGH and is_on("kink") else 0
    if now.f < progress.f - max(least, noise_in_f(state)):
        progress.f, progress.gnorm = now.f, now.gnorm
    elif is_noisy:
        return idle > NOISY_PATIENCE + progress.nit // NOISY_PATIENCE_GROWTH
    elif now.gnorm < SLIGHT_CUT * progress.gnorm:
        progress.gnorm = now.gnorm
    else:
        return idle > PATIENCE + progress.nit // PATIENCE_GROWTH and is_on("patience")
    progress.nit, progress.noise_rises = state.counts.nit, 0
    return False


cdef inline bint may_retry_with_more_noise(State* state) noexcept nogil:
    if state.progress.noise_rises >= MAX_NOISE_RISES or state.progress.has_stalled:
        return False
    state.progress.noise_rises += 1
    return True
