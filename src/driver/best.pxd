"""Keeps the best point seen, which a failed solve returns.

It costs no pass while the best point is the current one, or a trial that the search goes on to beat.
"""

from libc.math cimport fabs, isfinite

from domains.domain cimport Arrival
from driver.state cimport (
    AT_X, D, G, G_BEST, G_TRIAL, IN_X_BEST, ON_THE_LINE, TRIAL_GRADIENT, X, X_BEST, X_TRIAL, Best, Driver,
    Point, Role,
)
from vectors.kernels cimport MeasureOperands, Measures, copy, is_finite, norm, place


cdef inline void place_on_line(Driver* driver, void* out, double step) noexcept nogil:
    place(&driver.space, driver.domain.box, out, driver.vectors[<int>X], driver.vectors[<int>D], step)


cdef inline const void* free_gradient(Driver* driver, Role gradient) noexcept nogil:
    """Of the one that was measured last. In a box it lies in X_TRIAL."""
    return driver.domain.free_part(
        &driver.domain, driver.vectors[<int>gradient], driver.vectors[<int>X_TRIAL]
    )


cdef inline Measures measure_at(Driver* driver, Role point, Role gradient) noexcept nogil:
    """A gradient on its own."""
    cdef const void* g = driver.vectors[<int>gradient]
    cdef const void* x = driver.vectors[<int>point]
    cdef Arrival arrival = Arrival(MeasureOperands(g, g, g, NULL, NULL), x, 0, driver.vectors[<int>X_TRIAL])
    if driver.domain.box:
        arrival.vectors.d = x  # a step of 0 along g would be NaN where that is infinite
    return driver.domain.measure(&driver.domain, &arrival)


cdef inline Measures measure_current(Driver* driver) noexcept nogil:
    write_current_x(driver, driver.vectors[<int>X])
    return measure_at(driver, X, G)


cdef inline double tested_norm(Driver* driver, Role gradient, const Measures* measures) noexcept nogil:
    return norm(
        &driver.space, free_gradient(driver, gradient), measures, driver.settings.norm, driver.is_complex
    )


cdef inline void best_is_current(Driver* driver) noexcept nogil:
    driver.state.best = Best(driver.state.current, AT_X, 0, 1, driver.state.current.f)


cdef inline bint is_best(Driver* driver, Point point) noexcept nogil:
    """Lowest f wins, but among values that differ only in their last bits the smallest gradient does."""
    cdef Best* best = &driver.state.best
    best.lowest_f = min(best.lowest_f, point.f)
    cdef double tie = best.lowest_f + 4 * driver.state.line.epsilon * fabs(best.lowest_f)
    return point.f <= tie and (best.point.f > tie or point.gnorm <= best.point.gnorm)


cdef inline void offer_refused_trial(Driver* driver, double step) noexcept nogil:
    cdef Best* best = &driver.state.best
    cdef void** vectors = driver.vectors
    if isfinite(driver.state.trial.f) and is_best(driver, driver.state.trial):
        best.point, best.place = driver.state.trial, ON_THE_LINE
        best.step, best.scale = step, driver.state.scale
        if driver.state.spare == TRIAL_GRADIENT:
            vectors[<int>G_BEST], vectors[<int>G_TRIAL] = vectors[<int>G_TRIAL], vectors[<int>G_BEST]


cdef inline void offer_accepted_trial(Driver* driver) noexcept nogil:
    """Call before the trial becomes the current point."""
    cdef Best* best = &driver.state.best
    if is_best(driver, driver.state.trial):
        best.point, best.place = driver.state.trial, AT_X
    elif best.place == AT_X:
        copy(&driver.space, driver.vectors[<int>X_BEST], driver.vectors[<int>X])
        copy(&driver.space, driver.vectors[<int>G_BEST], driver.vectors[<int>G])
        best.place, best.scale = IN_X_BEST, driver.state.scale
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


cdef inline void write_current_x(Driver* driver, void* out) noexcept nogil:
    cdef void* x = driver.vectors[<int>X]
    if driver.state.unapplied_step != 0:
        place_on_line(driver, x, driver.state.unapplied_step)
        driver.state.unapplied_step = 0
    if out != x:
        copy(&driver.space, out, x)


cdef inline void settle_best_gradient(Driver* driver) noexcept nogil:
    """Take the gradient in G_BEST as that of a best point which had only its value."""
    if driver.domain.box:
        write_best_x(driver, driver.vectors[<int>X_TRIAL])
    cdef Measures measures = measure_at(driver, X_TRIAL, G_BEST)
    if is_finite(measures) and not driver.space.news.failed_rank:
        driver.state.best.scale = 1
        driver.state.best.point.gnorm = tested_norm(driver, G_BEST, &measures)
