# The tolerances that a caller may give.

from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, pow

from differences.gradient cimport THREE_POINT, TWO_POINT
from driver.state cimport Driver, Point


cdef extern from *:
    # Differences aim at an error of this share of the tolerance, or of the first gradient if that is less,
    const double OF_THE_TOLERANCE "0.1"
    const double OF_THE_START "1e-6"
    # and prove it met if their error is below this share, or below the margin by which they meet it.
    const double PROVEN "0.25"


cdef inline bint has_own_tolerance(const Driver* driver) noexcept nogil:
    return not isnan(driver.settings.gtol) or driver.settings.gtol_rel > 0 or driver.settings.gtol_fun > 0


cdef inline double tolerance(const Driver* driver, double f) noexcept nogil:
    """The gradient norm that counts as success. NaN if the caller gave none."""
    if not has_own_tolerance(driver):
        return NAN
    cdef double absolute = 0 if isnan(driver.settings.gtol) else driver.settings.gtol
    return max(
        absolute + driver.settings.gtol_fun * fabs(f), driver.settings.gtol_rel * driver.state.start.gnorm
    )


cdef inline bint meets_tolerance(const Driver* driver, Point point) noexcept nogil:
    return point.gnorm <= tolerance(driver, point.f) and isfinite(point.f) and isfinite(point.gnorm)


cdef inline bint meets_target(const Driver* driver, Point point) noexcept nogil:
    return -INFINITY < point.f <= driver.settings.ftarget


cdef inline double norm_of_ones(const Driver* driver) noexcept nogil:
    """Differences know the error of their worst slope, and every slope may have it."""
    return 1 if driver.settings.has_metric_norm else pow(driver.total_n, 1 / driver.settings.norm)


cdef inline double error_of_gradient(const Driver* driver) noexcept nogil:
    if not driver.differences.scheme:
        return 0
    return INFINITY if driver.differences.is_fit_due else driver.differences.error * norm_of_ones(driver)


cdef inline bint proves_tolerance(const Driver* driver, Point point) noexcept nogil:
    cdef double goal = tolerance(driver, point.f)
    cdef double most_error = max(goal - point.gnorm, PROVEN * goal)
    return meets_tolerance(driver, point) and error_of_gradient(driver) <= most_error


cdef inline double small_decrease(const Driver* driver) noexcept nogil:
    """Below this, a decrease of f counts towards `ftol`."""
    return driver.settings.ftol * max(fabs(driver.state.current.f), 1)


cdef inline bint has_ftol_by_values(const Driver* driver) noexcept nogil:
    return driver.settings.ftol > 0 and driver.differences.scheme in (TWO_POINT, THREE_POINT)
