# Where models of phi through two trials have their minimum. NaN means that the model has none.

from libc.math cimport NAN, fabs, isnan, pow, sqrt

from search.line cimport Trial


cdef inline double secant_minimum(Trial a, Trial b) noexcept nogil:
    """From the slopes alone."""
    if not b.slope > a.slope:
        return NAN
    return a.step + (b.step - a.step) * (a.slope / (a.slope - b.slope))


cdef inline double quadratic_minimum(Trial a, Trial b) noexcept nogil:
    """From the values and the slope at `a`."""
    cdef double rise = (b.f - a.f) / (b.step - a.step) - a.slope
    if not rise > 0:
        return NAN
    return a.step - (b.step - a.step) * (a.slope / (2 * rise))


cdef inline double cubic_minimum(Trial a, Trial b) noexcept nogil:
    """From the values and the slopes, with a.step < b.step and a.slope < 0."""
    cdef double width = b.step - a.step
    cdef double z = 3 * (a.f - b.f) / width + a.slope + b.slope
    cdef double unit = max(fabs(z), fabs(a.slope), fabs(b.slope))  # keeps the squares in range
    cdef double w = unit * sqrt((z / unit) * (z / unit) - (a.slope / unit) * (b.slope / unit))
    # The root that does not cancel when the minimum is very near `a`.
    cdef double divisor = w - z - a.slope
    if not divisor > 0:
        return NAN
    return a.step - width * (a.slope / divisor)


cdef inline double model_minimum(Trial a, Trial b, double noise) noexcept nogil:
    """By the richest model that the two trials support."""
    cdef double width = b.step - a.step
    cdef double rise = (b.f - a.f) / width - a.slope
    cdef double power = (b.slope - a.slope) / rise
    if isnan(b.slope):
        return quadratic_minimum(a, b)
    if fabs(rise - (b.slope - a.slope) / 2) * width <= noise:
        return secant_minimum(a, b)
    if power > 3 and b.f > a.f:
        # No convex cubic rises this steeply, so fit f(a) + slope(a) * t + c * t^power.
        return a.step + width * pow(a.slope / (a.slope - b.slope), 1 / (power - 1))
    return cubic_minimum(a, b)
