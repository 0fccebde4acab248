"""What is negligible, and when a solve with no tolerance has come to rest. docs/statuses.md has the rule.

On a quadratic, the decrease that was left at one iterate is the sum of all later ones (Hestenes and Stiefel).
So a solve is at rest when a window of the latest steps has had next to nothing to gain.
"""

from libc.math cimport INFINITY, fabs, floor

from common.noise cimport NOISE_MARGIN, ROUNDING, proven_noise
from common.status cimport BELOW_NOISE, NEGLIGIBLE_GAIN, NO_CAUSE, SETTLED, Cause
from common.switches cimport is_on
from driver.state cimport D, X, Driver, State, Window
from driver.tolerance cimport has_ftol_by_values, has_own_tolerance, small_decrease
from search.line cimport Trial, excess
from vectors.size_kernels cimport scaled_norm


cdef extern from *:
    # A gain is negligible below this share of |f|, and of the decrease so far. For a likelihood or a sum of
    # squares, x is then within a hundredth of its standard error or better.
    const double NEGLIGIBLE "1e-8"
    # A warm start has made no decrease to go by. There this share of |f| is negligible, as is its noise,
    # unless x moves by more than that share of its size: then f is mostly a constant.
    const double NEGLIGIBLE_IN_F "1e-12"
    const double HARDLY_MOVES "1e-3"
    # Where f tends to 0, x has settled once its moves are this share of the sizes, or its rounding;
    const double LEAST_MOVE "1e-13"
    # or if the gain is negligible beside the decrease, that share of each variable, or of that share of the
    # radius. This takes a pass, so it is asked only after a step that is so short.
    const double SETTLED_MOVE "1e-8"
    const double NEAR_ZERO "1e-6"
    const double SHORT_MOVE "1e-6"
    # Where x never settles, as in a separable classification, a gain of this share of the decrease is none:
    # squares of rounding errors are larger. It is of 1 at most, lest a very bad start make all the rest so.
    const double VANISHED "1e-30"
    # Once f has fallen to this share of its decrease, or of 1, and the gradient to that share of its peak,
    # the fit is exact. Some variables may no longer matter then, and f may be all cancellation. So it is not
    # worth a model, nor a search of so many trials.
    const double EXACT_FIT "1e-12"
    const double FAR_BELOW "1e-3"
    const int DRAGGING "5"
    # The window is this share of the iterations, and at least so many.
    const double WINDOW_SHARE "0.2"
    const double SHORTEST_WINDOW "3.0"


cdef inline double noise_in_f(const State* state) noexcept nogil:
    return proven_noise(&state.noise, state.line.epsilon)


cdef inline double decrease_so_far(const State* state) noexcept nogil:
    return max(state.start.f - state.current.f, 0)


cdef inline double scale_of_f(const State* state) noexcept nogil:
    """|f| may be mostly a constant, and the decrease mostly the way down from a very bad start."""
    return min(fabs(state.current.f), decrease_so_far(state))


cdef inline double negligible_gain(const State* state) noexcept nogil:
    return max(NEGLIGIBLE * scale_of_f(state), VANISHED * min(decrease_so_far(state), 1))


cdef inline double negligible_decrease(const State* state) noexcept nogil:
    """Of those that values of f can show."""
    return max(negligible_gain(state), NEGLIGIBLE_IN_F * fabs(state.current.f), noise_in_f(state))


cdef inline bint noise_hides_ftol(const Driver* driver) noexcept nogil:
    """Then a step can fail to lower f far from the minimum, as its gradient is made of the same values.

    Less noise than is negligible does not count: the default rule would stop short of what was asked for.
    """
    cdef double least = max(NOISE_MARGIN * small_decrease(driver), negligible_gain(&driver.state))
    return has_ftol_by_values(driver) and driver.state.noise.value >= least


cdef inline bint uses_default_rule(const Driver* driver) noexcept nogil:
    return not has_own_tolerance(driver) or noise_hides_ftol(driver)


cdef inline bint is_exact_fit(const State* state, double rounding) noexcept nogil:
    cdef double share = max(EXACT_FIT, rounding)
    return fabs(state.current.f) < share * min(decrease_so_far(state), 1) and (
        state.current.gnorm < FAR_BELOW * state.progress.peak_gnorm and is_on("exact_fit")
    )


cdef inline double least_move(const State* state) noexcept nogil:
    return max(LEAST_MOVE, ROUNDING * state.line.epsilon)


cdef inline double reach_of(const State* state) noexcept nogil:
    """The share of the radius that x is known to come to. A guess says nothing of the units."""
    return min(state.scale.travel, 1) if state.scale.is_guessed else 1


cdef inline double share_moved(const State* state, double step) noexcept nogil:
    return step * state.scale.unit_move / reach_of(state)


cdef inline bint has_settled(const State* state, double gain, double move) noexcept nogil:
    return move <= least_move(state) or (move <= SETTLED_MOVE and gain <= NEGLIGIBLE * decrease_so_far(state))


cdef inline double move_of(Driver* driver, double step, double least_size) noexcept nogil:
    return step * scaled_norm(
        &driver.space, NULL, driver.vectors[<int>X], driver.vectors[<int>D], least_size
    )


cdef inline Cause why_line_is_spent(Driver* driver, double earlier_gain) noexcept nogil:
    """By what it offers, as the slopes at the trial in hand tell. NO_CAUSE if that matters.

    Unlike values, slopes lose no digits to a large f, and do not take a step that was cut short for the end.
    """
    cdef State* state = &driver.state
    cdef double step = step_to_minimum(state), gain = earlier_gain + gain_of_line(state)
    cdef double move = share_moved(state, step), near_zero = NEAR_ZERO * reach_of(state) * state.scale.radius
    if gain <= max(negligible_gain(state), (move <= HARDLY_MOVES) * NEGLIGIBLE_IN_F * fabs(state.current.f)):
        return NEGLIGIBLE_GAIN
    if move <= HARDLY_MOVES and gain <= noise_in_f(state) / ROUNDING:
        return BELOW_NOISE
    if move <= least_move(state) or (
        move <= SHORT_MOVE and has_settled(state, gain, move_of(driver, step, near_zero))
    ):
        return SETTLED
    return NO_CAUSE


cdef inline double step_to_minimum(const State* state) noexcept nogil:
    cdef double rise = state.plain.step_slope - state.line.slope0
    if state.plain.passes_breakpoint:
        return state.line.step
    return state.line.step * (-state.line.slope0 / rise) if rise > 0 else INFINITY


cdef inline double gain_of_line(const State* state) noexcept nogil:
    return step_to_minimum(state) * -state.line.slope0 / 2 / state.factor


cdef inline void note_gain(Driver* driver) noexcept nogil:
    """Of a step that is accepted, before x takes it."""
    cdef State* state = &driver.state
    cdef Window* window = &state.window
    window.cause = why_line_is_spent(driver, window.gain) if window.steps else NO_CAUSE
    if window.cause == NO_CAUSE:
        window.gain, window.steps, window.cause = 0, 0, why_line_is_spent(driver, 0)
    window.gain += gain_of_line(state)
    window.steps += window.cause != NO_CAUSE


cdef inline bint is_at_rest(const State* state) noexcept nogil:
    return state.window.steps >= max(floor(WINDOW_SHARE * state.counts.nit), SHORTEST_WINDOW)


cdef inline bint is_step_lost(Driver* driver, double step) noexcept nogil:
    """Whether a trial that was refused shows the lowest point of its line to be within the rounding of x."""
    cdef State* state = &driver.state
    cdef Trial trial = Trial(step, state.sample.f, state.sample.slope)
    if state.window.steps and state.line.trials >= DRAGGING and is_exact_fit(state, 0):
        return True
    if state.plain.passes_breakpoint or not (trial.slope > 0 and uses_default_rule(driver)):
        return False
    cdef double to_minimum = step * state.line.slope0 / (state.line.slope0 - trial.slope)
    return fabs(excess(&state.line, trial)) < step * trial.slope / 4 and (
        share_moved(state, to_minimum) <= least_move(state)
    )
