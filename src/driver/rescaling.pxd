"""Looks, before a solve with no measured model ends, for variables whose units are so large that their
gradient is tiny.

A rescaled step is one of steepest descent in the units of the variables' sizes. If it lowers f it is a step
like any other, and the solve goes on. The first kind takes |x| for the size. The second takes the distance
over which the variable's steepest slope so far would have made the decrease of f, which also finds one that
has stayed near zero.
"""

from libc.math cimport INFINITY, fabs

from common.status cimport NO_CAUSE
from common.switches cimport is_on
from driver.best cimport leave_line
from driver.points cimport project_current, projected_gradient, write_current_x
from driver.progress cimport has_own_tolerance, note_breakthrough, small_decrease
from driver.scale cimport note_peaks
from driver.state cimport D, G, PEAKS, RESCALED, X, Driver, State
from driver.steering cimport noise_in_line, open_side_line, restart_next
from newton.model cimport MOST_MEASURED
from options.settings cimport Settings
from vectors.kernels cimport measure_alone
from vectors.size_kernels cimport Sizes, measure_sizes, rescale


cdef extern from *:
    # Shares of `scale_of_gain`. No such step is tried if no variable would gain this much by its whole size,
    const double WORTH_A_TRY "1e-5"
    # and none is accepted that gains less than this.
    const double WORTH_A_STEP "1e-9"
    # With this, a slope counts as small at a thousandth of its peak.
    const double PEAK_SHARE "1e-2"
    # No size from a peak is above so many radii, nor so large that float32 could not hold it.
    const double MOST_RADII "1e20"
    const double LARGEST_SIZE "1e30"
    # The first trial moves the most promising variable by this share of its size.
    const double FIRST_SHARE "0.09"
    # Variables whose sizes differ by less than this are in one unit.
    const double UNEQUAL "50.0"
    # Ordinary steps that gain this share of what it did, or Newton's, are still reaping what that found.
    const double STILL_GAINING "0.01"

cdef enum:
    BY_SIZE = 1
    BY_PEAK = 2


cdef inline double scale_of_gain(const State* state) noexcept nogil:
    """The decrease so far, unless it was mostly the way down from a very bad start."""
    cdef double size = max(fabs(state.current.f), 1), decrease = state.start.f - state.current.f
    return min(decrease, size) if decrease > 0 else fabs(state.current.f)


cdef inline double least_decrease(const Driver* driver) noexcept nogil:
    cdef double least = max(WORTH_A_STEP * scale_of_gain(&driver.state), small_decrease(driver))
    return max(driver.state.factor * least, noise_in_line(driver))


cdef inline Sizes sizes_in_hand(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef Sizes sizes = Sizes(
        driver.vectors[<int>X], NULL, min(state.scale.radius, 1), PEAK_SHARE * scale_of_gain(state),
        min(MOST_RADII * state.scale.radius, LARGEST_SIZE),
    )
    write_current_x(driver, driver.vectors[<int>X])
    if state.rescaling.tried == BY_PEAK:
        note_peaks(driver)
        sizes.peaks = driver.vectors[<int>PEAKS]
    return sizes


cdef inline bint guesses_sizes(const Driver* driver) noexcept nogil:
    """A caller who gives a preconditioner knows the units, and a paper's search keeps to its own steps."""
    return driver.domain.has_free_axes and not driver.metric.is_given and (
        driver.settings.search.is_guarded or not has_own_tolerance(driver)
    )


cdef inline bint open_rescaled_line(Driver* driver) noexcept nogil:
    """Of the next kind that is worth a try. False if there is none."""
    cdef State* state = &driver.state
    cdef bint may_try = state.counts.nit < state.last_nit and state.scale.radius > 0 and guesses_sizes(driver)
    cdef double least = max(WORTH_A_TRY * scale_of_gain(state), least_decrease(driver) / state.factor), gain
    cdef const void* g = projected_gradient(driver, G)
    cdef Sizes sizes
    while may_try and state.rescaling.tried < (BY_PEAK if state.scale.has_peaks else BY_SIZE):
        state.rescaling.tried += 1
        if state.rescaling.tried == BY_SIZE and not is_on("rescaled_step"):
            continue
        sizes = sizes_in_hand(driver)
        project_current(driver)
        gain = measure_sizes(&driver.space, sizes, g, 1 / state.factor).largest_change
        if least < gain < INFINITY:
            leave_line(driver)
            rescale(&driver.space, driver.vectors[<int>D], sizes, g, -1 / (state.factor * gain))
            open_side_line(driver, FIRST_SHARE, 0)
            state.purpose = RESCALED
            return True
    return False


cdef inline void adopt_sizes(Driver* driver) noexcept nogil:
    """Call once a rescaled step is accepted, or Newton's."""
    cdef State* state = &driver.state
    if driver.metric.is_used and not driver.metric.is_given:
        driver.metric.reset(&driver.metric)
        driver.direction.reset(&driver.direction)
    cdef Sizes sizes = sizes_in_hand(driver)
    cdef bint may_adopt = not driver.metric.is_used and is_on("adopted_sizes")
    if not (may_adopt and driver.direction.adopt_sizes(&driver.direction, sizes)):
        restart_next(state)
    state.cause, state.rescaling.decrease = NO_CAUSE, state.last.decrease / state.factor
    note_breakthrough(state)


cdef inline bint shows_units(Driver* driver) noexcept nogil:
    """Whether the start is in units of its own: the variables that f depends on most are far the smallest."""
    cdef const Settings* settings = &driver.settings
    if driver.total_n > MOST_MEASURED or driver.direction.pairs == 0 or driver.metric.is_used:
        return False
    if settings.favours_span or settings.keeps_span or not driver.domain.has_free_axes:
        return False
    write_current_x(driver, driver.vectors[<int>X])
    cdef double largest = measure_alone(&driver.space, driver.vectors[<int>X]).largest
    return largest > UNEQUAL * driver.state.scale.first_radius > 0 and is_on("start_units")


cdef inline bint is_still_gaining(const State* state) noexcept nogil:
    return is_on("follow_through") and (
        state.last.decrease / state.factor > STILL_GAINING * state.rescaling.decrease > 0
    )
