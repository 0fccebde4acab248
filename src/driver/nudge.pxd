"""The second opinion where no model is measured: whether the solve returns after a push off its point.

From a saddle it does not: the steps that follow find the way down. Until they do, they count as no
iterations, and the point of rest waits as the best one.
"""

from libc.math cimport INFINITY, fabs

from common.switches cimport is_on
from driver.best cimport best_is_current, return_to_best, set_best_aside, stand_still
from driver.rest cimport (
    NEGLIGIBLE, decrease_so_far, gain_of_line, negligible_decrease, noise_in_f, scale_of_f,
)
from driver.scale cimport note_peaks, sizes_of
from driver.state cimport D, G, NUDGE, Driver, Nudge, State
from driver.steering cimport open_side_line
from newton.measuring cimport PRESSED
from search.line cimport ACCEPT, FAIL, NEED_SLOPE, Sample, Verdict, lacks_slope
from vectors.kernels cimport Measures, measure_alone, norm
from vectors.size_kernels cimport Sizes, scatter


cdef extern from *:
    # The push, as a share of the sizes. f is still quadratic there, and rises far above its noise.
    const double NUDGE_SHARE "1e-3"
    # The solve has returned when a step offers this share of the rise, or after so many steps. The
    # way down from a saddle may be one of n directions, and far less curved than the others.
    const double RETURNED "1e-8"
    const int MOST_RETURN_STEPS "24"
    # Twins' slopes differ by less than this share.
    const double ALIKE "1e-6"

cdef enum:
    # Noise can pass for a way down, again and again.
    MOST_NUDGES = 3


cdef inline bint opens_nudge(Driver* driver) noexcept nogil:
    """Descent ends on a saddle only if it began there, or if a symmetry has kept it from leaving. Then some
    variable has had no slope, or its twin's."""
    cdef State* state = &driver.state
    if state.nudge.count >= MOST_NUDGES or not is_on("nudge"):
        return False
    note_peaks(driver)
    cdef Sizes sizes = sizes_of(driver)
    cdef double least = least_peak(driver, sizes.peaks) if sizes.peaks else 0
    cdef double unseen = max(NEGLIGIBLE * fabs(state.current.f), noise_in_f(state))
    best_is_current(driver)
    cdef double twins = scatter(
        &driver.space, driver.vectors[<int>D], sizes, driver.domain.box, driver.vectors[<int>G],
        state.factor * PRESSED * scale_of_f(state), (1 + ALIKE) * least,
    )
    stand_still(driver)
    cdef bint is_symmetric = least == 0 or twins > 1 or state.verdict.measuring.has_loose_bound
    if not (is_symmetric or decrease_so_far(state) <= unseen):
        return False
    state.nudge = Nudge(state.nudge.count + 1, 1, 0)
    open_side_line(driver, NUDGE_SHARE, 0, NUDGE)
    set_best_aside(driver)
    return state.line.dd > 0 or end_nudge(driver)


cdef inline double least_peak(Driver* driver, const void* peaks) noexcept nogil:
    cdef Measures measures = measure_alone(&driver.space, peaks)
    return norm(&driver.space, peaks, &measures, -INFINITY, False)


cdef inline Verdict judge_nudge(const Sample* sample) noexcept nogil:
    return NEED_SLOPE if lacks_slope(sample) else ACCEPT if sample.f < INFINITY else FAIL


cdef inline void follow_nudge(State* state) noexcept nogil:
    """With a step that is accepted."""
    cdef Nudge* nudge = &state.nudge
    if state.purpose == NUDGE:
        nudge.least_gain = RETURNED * fabs(state.line.step * state.plain.step_slope / 2 / state.factor)
    nudge.steps += 1
    if state.trial.f < state.best.point.f - max(nudge.least_gain, negligible_decrease(state)):
        nudge.steps = state.window.steps = 0
    elif state.purpose != NUDGE and gain_of_line(state) <= nudge.least_gain:
        nudge.steps = MOST_RETURN_STEPS


cdef inline bint has_returned(const State* state) noexcept nogil:
    return state.nudge.steps >= MOST_RETURN_STEPS


cdef inline bint end_nudge(Driver* driver) noexcept nogil:
    driver.state.nudge.steps = 0
    return_to_best(driver)
    return False
