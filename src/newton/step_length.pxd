"""Fits the length of a step that measures a curvature: above the noise, and within the quadratic range."""

from libc.math cimport INFINITY, fabs, isfinite, sqrt


cdef extern from *:
    # Lengths are shares of the variables' sizes. The first is well above the root of the rounding, for the
    # sake of weak curvatures; the longest stops short of 0.
    const double FIRST_DOUBLE "1e-6"
    const double FIRST_ESTIMATED "3e-5"
    const double FIRST_SINGLE "3e-3"
    const double LONGEST "0.9"
    # A curvature is seen if it is so many times the noise in f, and in the slope.
    const double CLEAR "30.0"
    # f is not quadratic over a step if its value misses by this share of the curvature,
    const double MISS "0.2"
    # unless one so many times shorter gives the same curvature to within this share.
    const double SHORTER "30.0"
    const double AGREE "0.3"
    # From one look at the edge of a plateau, or of the region where f is defined, to the next.
    const double STRIDE "10.0"
    # f is straight as far as it is defined, if that is less than this length.
    const double SHORT "1e-3"

cdef enum:
    MOST_SHORTENINGS = 5


cdef struct StepLength:
    double length, longest
    double near_zero  # the length that takes its variable there, which no stretch leaps over
    int shortenings
    bint is_lengthened
    double last_curvature  # of the longer step before, for a length of 1


cdef enum Fit:
    TRY_AGAIN, CURVED, STRAIGHT, UNDEFINED


cdef inline StepLength first_length(bint is_single, bint is_estimated, double to_zero) noexcept nogil:
    cdef double length = FIRST_SINGLE if is_single else FIRST_ESTIMATED if is_estimated else FIRST_DOUBLE
    return StepLength(length, LONGEST, LONGEST * to_zero, 0, False, INFINITY)


cdef inline Fit fit_length(StepLength* step, double curvature, double miss, double noise) noexcept nogil:
    """`curvature` is s.y, and `miss` is by how much f departs from the quadratic that has both slopes."""
    cdef double length = step.length, for_one = curvature / (length * length), last = step.last_curvature
    cdef double least = CLEAR * noise, stretch
    if not isfinite(curvature + miss):
        if not step.is_lengthened:
            return shorten(step, INFINITY)
        step.length = step.longest = length / STRIDE
        return TRY_AGAIN if step.length > SHORT else STRAIGHT
    if not step.is_lengthened and fabs(for_one - last) < AGREE * fabs(last):
        return CURVED  # it was the values that were noisy
    if step.shortenings and (fabs(curvature) <= least or fabs(for_one) > sqrt(SHORTER) * fabs(last)):
        return UNDEFINED  # no length fits: the slope jumps, at a kink or by noise
    if fabs(curvature) <= least:
        if length >= step.longest:
            return STRAIGHT
        stretch = max(SHORTER, 1 / sqrt(length))  # halfway to 1, on a log scale
        return lengthen(step, min(2 * sqrt(least / fabs(curvature)), stretch) if curvature else stretch)
    if step.is_lengthened and curvature < 0 and length < step.longest:  # perhaps the far edge of a plateau
        return lengthen(step, STRIDE)
    if step.is_lengthened or fabs(miss) <= MISS * fabs(curvature) + noise:
        return CURVED
    return shorten(step, for_one)


cdef inline Fit lengthen(StepLength* step, double stretch) noexcept nogil:
    cdef double length = min(step.length * stretch, step.longest)
    step.length = step.near_zero if step.length < step.near_zero < length else length
    step.is_lengthened = True
    return TRY_AGAIN


cdef inline Fit shorten(StepLength* step, double curvature) noexcept nogil:
    step.length, step.last_curvature = step.length / SHORTER, curvature
    step.shortenings += 1
    return TRY_AGAIN if step.shortenings <= MOST_SHORTENINGS else UNDEFINED
