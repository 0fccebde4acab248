# Turns the driver's requests for a gradient into requests for values, where it comes from differences.

from libc.math cimport INFINITY, isnan
from libc.stdint cimport int64_t

from common.noise cimport Noise
from common.request cimport DIFFERENTIATE, SAMPLE, Request
from common.status cimport RUNNING, Status
from differences.gradient cimport (
    Differences, begin_gradient, finds_sample, forget_noisy_slopes, is_under_way, take_sample, terrace_height,
    write_gradient, write_move,
)
from driver.answers cimport tell_gradient
from driver.budgets cimport halt, spent_budget
from driver.loop cimport advance
from driver.modelling cimport wanted_slopes
from driver.progress cimport least_wall
from driver.scale cimport peaks_of
from driver.state cimport G_TRIAL, X_TRIAL, Driver
from driver.verdict cimport aim_of_differences
from vectors.kernels cimport place


cdef inline Request advance_by_values(Driver* driver) noexcept nogil:
    """As `advance`. With SAMPLE, X_TRIAL holds the point whose gradient is wanted."""
    cdef Differences* differences = &driver.differences
    cdef const void* x
    cdef Request request
    cdef Status spent
    cdef double f
    cdef int fits = differences.fits
    while (request := advance(driver)) == DIFFERENTIATE and differences.scheme:
        x, spent = driver.vectors[<int>X_TRIAL], spent_budget(driver)
        f = driver.state.trial.f if driver.gradient_role == G_TRIAL else driver.state.best.point.f
        if not is_under_way(differences, x, f):
            if spent != RUNNING:
                halt(driver, spent)
                continue
            # The first gradient may set the tolerance.
            differences.is_fit_due |= isnan(driver.state.start.f) and driver.settings.gtol_rel > 0
            begin_gradient(
                differences, x, driver.domain.box, f, aim_of_differences(driver), wanted_slopes(driver)
            )
        if not finds_sample(differences):
            tell_estimate(driver, fits)
        elif spent == RUNNING:
            return SAMPLE
        else:
            halt(driver, spent)
    return request


cdef inline void place_sample(Driver* driver, int64_t index, void* out) noexcept nogil:
    """`out` may be X_TRIAL. The vector that waits for the gradient holds the move."""
    cdef void* move = driver.vectors[<int>driver.gradient_role]
    cdef const void* x = driver.vectors[<int>X_TRIAL]
    write_move(&driver.differences, index, move)
    if driver.domain.last_trial:  # the front end retracts it
        place(&driver.space, NULL, out, x, move, 1)
    else:
        driver.domain.place(&driver.domain, out, x, move, 1)


cdef inline void tell_sample(Driver* driver, int64_t index, double f) noexcept nogil:
    driver.state.counts.nfev += 1
    take_sample(&driver.differences, index, f)


cdef inline void tell_estimate(Driver* driver, int fits) noexcept nogil:
    cdef const Differences* differences = &driver.differences
    cdef Noise* noise = &driver.state.noise
    write_gradient(differences, driver.vectors[<int>driver.gradient_role])
    if 0 < differences.error < INFINITY:
        noise.gradient = differences.error
    noise.value = max(noise.value, terrace_height(differences))
    if differences.fits > fits:  # a line of noise that straddles a wall looks as noisy as that is high
        noise.value = max(noise.value, min(2 * differences.gauge.noise, least_wall(&driver.state)))
    if differences.fits > fits == 0 and driver.state.scale.has_peaks:
        forget_noisy_slopes(differences, peaks_of(driver))
    tell_gradient(driver)
