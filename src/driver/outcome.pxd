"""When a solve should end, and what it then reports."""

from libc.math cimport INFINITY, fabs, isfinite, isnan

from common.status cimport CALLBACK, CONVERGED, NOT_FINITE, NO_PROGRESS, RUNNING, UNBOUNDED, Status
from driver.best cimport write_best_x, write_current_x
from driver.state cimport AT_X, G, G_BEST, Driver, Point, Progress, State
from vectors.kernels cimport scale


cdef extern from *:
    const double DEFAULT_TOLERANCE "1e-5"

cdef enum:
    MAX_SETBACKS = 10
    # In a row, for `ftol`. One small fall is often only a poor step.
    SMALL_FALLS = 3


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
    return isfinite(point.f) and isfinite(point.gnorm) and point.gnorm <= tolerance(driver, point.f)


cdef inline bint reaches_goal(const Driver* driver, Point point) noexcept nogil:
    """Whether to stop here. Left to itself the solver also wants a fall, lest tiny units pass for one."""
    return is_success(driver, point) and (
        has_own_tolerance(driver) or point.gnorm <= DEFAULT_TOLERANCE * driver.state.start.gnorm
    )


cdef inline double small_fall(const Driver* driver) noexcept nogil:
    """Below this, a fall of f counts towards `ftol`."""
    return driver.settings.ftol * max(fabs(driver.state.current.f), 1)


cdef inline bint has_stalled(Driver* driver) noexcept nogil:
    """Whether the solve has got nowhere for long, or keeps failing for tiny gains. Call once an iteration."""
    cdef State* state = &driver.state
    cdef Progress* progress = &state.progress
    cdef Point now = state.current
    cdef double blur = max(state.noise, 8 * state.line.epsilon * fabs(now.f))
    progress.peak_gnorm = max(progress.peak_gnorm, now.gnorm)
    cdef bint has_fallen = progress.milestone.f - now.f > 1e-4 * (state.start.f - now.f)
    cdef bint is_floored = progress.gnorm < state.gradient_noise
    if has_fallen or (now.gnorm < progress.milestone.gnorm / 2 and not is_floored):
        progress.milestone = Point(now.f, min(now.gnorm, progress.milestone.gnorm))
        progress.setbacks = 0
    if progress.setbacks > (2 if is_floored else MAX_SETBACKS):
        return True
    if state.plain.chord_dd == 0:  # the steps underflow
        return True

    if now.f < progress.f - blur:
        progress.f, progress.gnorm = now.f, now.gnorm
    elif is_floored:
        return state.counts.nit - progress.nit > 2 + progress.nit // 20
    elif now.gnorm < 0.9 * progress.gnorm:
        progress.gnorm = now.gnorm
    else:
        # A slow solve has long plateaus, so patience grows with the work done.
        return state.counts.nit - progress.nit > 40 + progress.nit // 2
    progress.nit, state.noise_rises = state.counts.nit, 0
    return False


cdef inline bint is_in_free_fall(const State* state, Point point, double fall) noexcept nogil:
    """Whether f is far below its start and a `fall`, with no sign of levelling out."""
    return point.f < -max(1e12 * fabs(state.start.f), fall) and point.gnorm > 1e-3 * state.progress.peak_gnorm


cdef inline bint has_run_away(const Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    cdef double unit = max(fabs(state.start.f), state.foreseen_fall)
    if state.best.point.f < -max(1e200, 1e30 * unit):
        return True  # lower than any choice of units would explain
    return state.counts.nit > 1 and is_in_free_fall(state, state.current, 1e20 * max(unit, state.first_fall))


cdef inline bint reports_current(const Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    if state.status == CONVERGED or state.best.place == AT_X or state.best.point.gnorm == INFINITY:
        return True
    return is_success(driver, state.current) and not is_success(driver, state.best.point)


cdef inline Point final_point(const Driver* driver) noexcept nogil:
    return driver.state.current if reports_current(driver) else driver.state.best.point


cdef inline Status final_status(const Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    cdef Point point = final_point(driver)
    if state.status not in (RUNNING, UNBOUNDED, CALLBACK) and is_success(driver, point):
        return CONVERGED
    if state.status in (NO_PROGRESS, NOT_FINITE):
        if is_in_free_fall(state, point, 1e12 * state.foreseen_fall):
            return UNBOUNDED  # it was rounding or overflow that ended the fall
    return state.status


cdef inline void write_final_point(Driver* driver, void* x, void* g) noexcept nogil:
    """`x` and `g` may be NULL, or the driver's own X and G if the solve is not to go on."""
    cdef bint is_current = reports_current(driver)
    cdef const void* stored = driver.vectors[<int>(G if is_current else G_BEST)]
    cdef double factor = 1 / (driver.state.scale if is_current else driver.state.best.scale)
    if x and is_current:
        write_current_x(driver, x)
    elif x:
        write_best_x(driver, x)
    if g and (g != stored or factor != 1):
        scale(&driver.space, g, stored, factor, NULL)
