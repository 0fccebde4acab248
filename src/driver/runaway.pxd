# Whether f has no lower bound.

from libc.math cimport INFINITY, fabs, sqrt

from common.switches cimport is_on
from driver.best cimport final_point
from driver.state cimport G, PREVIOUS_GRADIENT, X, Driver, Point, State
from vectors.kernels cimport CG_FLOAT


cdef extern from *:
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


cdef inline double farthest_step(const Driver* driver) noexcept nogil:
    cdef double longest = LONGEST_FLOAT if driver.space.precision == CG_FLOAT else LONGEST_DOUBLE
    cdef double step = driver.state.line.step
    if step < SAFE_MOVE and step * step * driver.state.plain.step_dd < SAFE_MOVE * SAFE_MOVE:
        return INFINITY
    return min(longest / sqrt(driver.state.plain.step_dd), LONGEST_STEP)


cdef inline bint is_open_downhill(Driver* driver) noexcept nogil:
    return is_on("runaway") and (
        driver.domain.room(&driver.domain, driver.vectors[<int>X], driver.vectors[<int>G]) == INFINITY
    )


cdef inline bint is_in_free_fall(Driver* driver, Point point, double depth) noexcept nogil:
    """Whether f is far below its start and a `depth`, with no sign of levelling out."""
    return point.f < -max(FAR_BELOW_START * fabs(driver.state.start.f), depth) and (
        point.gnorm > STILL_STEEP * driver.state.progress.peak_gnorm and is_open_downhill(driver)
    )


cdef inline bint has_run_away(Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    cdef double unit = max(fabs(state.start.f), state.progress.predicted_decrease)
    if state.best.point.f < -max(LOWEST_F, FAR_BELOW_ANY_UNIT * unit) or (
        state.spare == PREVIOUS_GRADIENT and state.last.step >= farthest_step(driver)
    ):
        return is_open_downhill(driver)
    return state.counts.nit > 1 and is_in_free_fall(
        driver, state.current, FAR_BELOW_FIRST_DECREASE * max(unit, state.progress.first_decrease)
    )


cdef inline bint was_in_free_fall(Driver* driver) noexcept nogil:
    """Of a solve that has come to rest: whether it was only rounding or overflow that ended the fall."""
    cdef double depth = FAR_BELOW_START * driver.state.progress.predicted_decrease
    return is_in_free_fall(driver, final_point(driver), depth)
