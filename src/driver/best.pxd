"""Keeps the best point seen, which a failed solve returns.

It costs no pass while the best point is the current one, or a trial that the search goes on to beat.
"""

from libc.math cimport fabs, isfinite

from driver.points cimport measure_at, place_on_line, tested_norm, write_current_x
from driver.state cimport (
    AT_X, G, G_BEST, G_TRIAL, IN_X_BEST, ON_THE_LINE, TRIAL_GRADIENT, X, X_BEST, X_TRIAL, Best, Driver, Point,
)
from vectors.kernels cimport Measures, copy, is_finite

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
    if isfinite(trial.f) and is_new and is_best(driver, trial):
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
        copy(&driver.space, driver.vectors[<int>X_BEST], driver.vectors[<int>X])
        copy(&driver.space, driver.vectors[<int>G_BEST], driver.vectors[<int>G])
        best.place, best.factor = IN_X_BEST, driver.state.factor
    else:
        leave_line(driver)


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
