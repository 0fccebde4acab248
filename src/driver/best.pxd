"""Keeps the best point seen, which a failed solve returns.

It costs no pass while the best point is the current one, or a trial that the search goes on to beat.
"""

from libc.math cimport INFINITY, fabs, isfinite

from common.status cimport CONVERGED
from driver.points cimport measure_at, measure_current, place_on_line, tested_norm, write_current_x
from driver.state cimport (
    AT_X, CHECK, G, G_BEST, G_TRIAL, IN_X_BEST, NOTHING, ON_THE_LINE, SEARCH, TRIAL_GRADIENT, X, X_BEST,
    X_TRIAL, Best, Driver, Point, State,
)
from driver.tolerance cimport meets_tolerance
from vectors.kernels cimport Measures, copy, is_finite, scale

cdef enum:
    # In units of the last place. Among values this close, the smallest gradient wins.
    TIE = 4


cdef inline void best_is_current(Driver* driver) noexcept nogil:
    driver.state.best = Best(driver.state.current, AT_X, 0, 1, driver.state.current.f)


cdef inline bint is_best(Driver* driver, Point point) noexcept nogil:
    cdef Best* best = &driver.state.best
    best.lowest_f = min(best.lowest_f, point.f)
    cdef double tie = best.lowest_f + TIE * driver.state.line.epsilon * fabs(best.lowest_f)
    return point.f <= tie and (best.point.f > tie or point.gnorm <= best.point.gnorm)


cdef inline void offer_refused_trial(Driver* driver, double step) noexcept nogil:
    cdef Best* best = &driver.state.best
    cdef void** vectors = driver.vectors
    cdef Point trial = driver.state.trial
    cdef bint is_new = trial.f != best.point.f or trial.gnorm != best.point.gnorm
    if isfinite(trial.f) and is_new and not driver.state.nudge.steps and is_best(driver, trial):
        best.point, best.place = driver.state.trial, ON_THE_LINE
        best.step, best.factor = step, driver.state.factor
        if driver.state.spare == TRIAL_GRADIENT:
            vectors[<int>G_BEST], vectors[<int>G_TRIAL] = vectors[<int>G_TRIAL], vectors[<int>G_BEST]
        if driver.domain.last_trial:
            leave_line(driver)


cdef inline void offer_accepted_trial(Driver* driver) noexcept nogil:
    """Call before the trial becomes the current point."""
    cdef Best* best = &driver.state.best
    if is_best(driver, driver.state.trial):
        best.point, best.place = driver.state.trial, AT_X
    elif best.place == AT_X:
        set_best_aside(driver)
    else:
        leave_line(driver)


cdef inline void set_best_aside(Driver* driver) noexcept nogil:
    """From X."""
    copy(&driver.space, driver.vectors[<int>X_BEST], driver.vectors[<int>X])
    copy(&driver.space, driver.vectors[<int>G_BEST], driver.vectors[<int>G])
    driver.state.best.place, driver.state.best.factor = IN_X_BEST, driver.state.factor


cdef inline void leave_line(Driver* driver) noexcept nogil:
    """Call before X or D changes."""
    if driver.state.best.place == ON_THE_LINE:
        write_best_x(driver, driver.vectors[<int>X_BEST])
        driver.state.best.place = IN_X_BEST


cdef inline void write_best_x(Driver* driver, void* out) noexcept nogil:
    cdef Best* best = &driver.state.best
    if best.place == AT_X:
        write_current_x(driver, out)
    elif best.place == ON_THE_LINE:
        place_on_line(driver, out, best.step)
    else:
        copy(&driver.space, out, driver.vectors[<int>X_BEST])


cdef inline void settle_best_gradient(Driver* driver) noexcept nogil:
    """Take the gradient in G_BEST as that of a best point which had only its value."""
    write_best_x(driver, driver.vectors[<int>X_TRIAL])
    cdef Measures measures = measure_at(driver, X_TRIAL, G_BEST)
    if is_finite(measures) and not driver.space.news.failed_rank:
        driver.state.best.factor = 1
        driver.state.best.point.gnorm = tested_norm(driver, G_BEST, &measures)


cdef inline bint reports_current(const Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    if state.status == CONVERGED or state.best.place == AT_X or state.best.point.gnorm == INFINITY:
        return True
    return meets_tolerance(driver, state.current) and not meets_tolerance(driver, state.best.point)


cdef inline Point final_point(const Driver* driver) noexcept nogil:
    return driver.state.current if reports_current(driver) else driver.state.best.point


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


cdef inline void return_to_best(Driver* driver) noexcept nogil:
    """Make the point that would be reported the iterate."""
    cdef State* state = &driver.state
    cdef void* g = driver.vectors[<int>G]
    state.current = final_point(driver)
    write_final_point(driver, driver.vectors[<int>X], g)
    scale(&driver.space, g, g, state.factor, NULL)
    state.unapplied_step, driver.trial_is_placed = 0, False
    best_is_current(driver)
    stand_still(driver)


cdef inline void stand_still(Driver* driver) noexcept nogil:
    """Leave the line, and be at the iterate as though no step had led there."""
    cdef State* state = &driver.state
    leave_line(driver)
    state.plain = measure_current(driver)
    state.stage, state.purpose, state.spare, state.is_planned = CHECK, SEARCH, NOTHING, False
