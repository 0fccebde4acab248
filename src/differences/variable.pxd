"""What differences know of one variable from gradient to gradient, and how its first step is found."""

from libc.float cimport DBL_MAX, FLT_MAX
from libc.math cimport INFINITY, cbrt, fabs, isfinite, pow, sqrt

from differences.slope cimport HALF, Gauge, Slope, epsilon_of_x, open_rung


cdef extern from *:
    # A variable's size is |x|. Near 0 it is this multiple of its start, up to 1; or 1 if the start is 0.
    const double ROOM_TO_GROW "10.0"
    # It is at least so many given steps: a long one says that f is noisy, and that a tiny start stands for 0.
    const double GIVEN_STEPS "100.0"
    # Where a variable has shrunk far below its start, as a variance may, f can bend within this share of it.
    const double FINE_SHARE "1e-3"
    # A first step grows by this factor if it changes f by less than that power of its rounding.
    const double FAINT_GROWTH "1e4"
    const double FAINT_POWER "0.75"
    # From 0, one that changes f so many times more than it should shrinks by as much, until f is linear over
    # it to this share; but to no less than that size.
    const double WILD "1e3"
    const double LINEAR "1e-4"
    const double LEAST_SIZE "1e-200"
    const double LEAST_SINGLE_SIZE "1e-25"
    # No step is longer than this share of |x|, or the size near 0. Farther out, f need not be defined.
    const double LONGEST_SHARE "0.1"
    # A size above this may come from a start that is small by chance, and float32 needs room to see a slope.
    const double MODEST_SIZE "1e-2"
    # Fitted steps may no longer fit after a move of so many of them, within these shares of the size.
    const double DRIFT_STEPS "10.0"
    const double LEAST_DRIFT "1e-3"
    const double MOST_DRIFT "0.1"


# All doubles, so that a checkpoint can hold it as an array.
cdef struct Variable:
    double size  # near 0
    double step, fitted_at, fitted_curvature  # from the last fit
    double central_at, curvature  # from the last central difference
    double given_step, given_share  # by the caller, for the cheap differences; or 0
    double longer_slope  # while the size shrinks, the slope by the step before; or 0
    double jumps  # of that slope upwards, in a row; one may be a step that passed over the minimum
    double complex_slope
    Slope slope


cdef inline double size_of(const Variable* v) noexcept nogil:
    return max(fabs(v.slope.origin), v.size)


cdef inline bint has_given_step(const Variable* v) noexcept nogil:
    return v.given_step != 0 or v.given_share != 0


cdef inline void start_size(Variable* v) noexcept nogil:
    v.size = min(ROOM_TO_GROW * fabs(v.slope.origin), 1) or 1
    v.size = max(v.size, min(GIVEN_STEPS * (v.given_step or v.given_share), 1))
    v.longer_slope = v.jumps = 0


cdef inline double cheap_step(const Variable* v, const Gauge* gauge, bint is_central) noexcept nogil:
    cdef double share = cbrt(epsilon_of_x(gauge)) if is_central else sqrt(epsilon_of_x(gauge))
    return v.given_step or v.given_share * max(fabs(v.slope.origin), 1) or share * size_of(v)


cdef inline double fine_step(const Variable* v, const Gauge* gauge) noexcept nogil:
    """For the noise and the fits. A given step is mostly a library's constant, which suits sizes from 1.
    Over it, the bending of a much smaller variable would pass for noise."""
    cdef double step = cheap_step(v, gauge, False)
    cdef double scaled = min(step * min(size_of(v), 1), FINE_SHARE * fabs(v.slope.origin))
    return max(scaled, min(step, sqrt(epsilon_of_x(gauge)) * size_of(v)))


cdef inline double longest_step(const Variable* v, const Gauge* gauge) noexcept nogil:
    cdef double size = fabs(v.slope.origin)
    cdef double least = 1 if has_given_step(v) or (gauge.is_single and v.size >= MODEST_SIZE) else v.size
    return min(max(LONGEST_SHARE * size, least), ((FLT_MAX if gauge.is_single else DBL_MAX) - size) / 2)


cdef inline bint resizes(Variable* v, const Gauge* gauge) noexcept nogil:
    """After a first forward difference. A tiny start may mean tiny units or may stand for 0, and 0 says
    nothing; only f can tell. Returns whether it wants another."""
    cdef double slope = v.slope.best.slope, longer = v.longer_slope, change = fabs(v.slope.best.near_change)
    cdef double least = LEAST_SINGLE_SIZE if gauge.is_single else LEAST_SIZE
    cdef double faint = pow(gauge.epsilon, FAINT_POWER) * fabs(gauge.f)
    cdef bint is_faint = change <= faint
    cdef bint is_terrace = change == 0 and fabs(longer * v.slope.best.near) > faint
    while has_given_step(v) and v.size < 1 and fabs(slope) * sqrt(gauge.epsilon) * size_of(v) <= faint:
        v.size = min(FAINT_GROWTH * v.size, 1)  # the step stays, so its slope serves for any size
    if has_given_step(v) or v.step:
        return False
    v.jumps = v.jumps + 1 if 0 < fabs(longer) * sqrt(WILD) < fabs(slope) and change < fabs(gauge.f) else 0
    if longer and (is_faint or fabs(slope - longer) < LINEAR * fabs(longer)):
        v.size, v.slope.best.slope = 1 if is_terrace else v.size * WILD, longer
    elif longer and (v.size < least or v.jumps > 1):
        v.size, v.slope.best.slope = 1, 0  # it is noise, or a jump
    elif longer or (v.slope.origin == 0 and not change <= WILD * sqrt(gauge.epsilon) * fabs(gauge.f) > 0):
        if gauge.f != 0:
            v.size, v.longer_slope = v.size / WILD, slope if isfinite(slope) and slope else DBL_MAX
            open_rung(&v.slope, gauge, cheap_step(v, gauge, False), HALF)
            return True
    elif is_faint and v.size < 1:
        v.size = min(FAINT_GROWTH * v.size, 1)
        open_rung(&v.slope, gauge, cheap_step(v, gauge, False), HALF)
        return True
    v.step = cheap_step(v, gauge, False)
    return False


cdef inline bint note_central(Variable* v) noexcept nogil:
    """Returns whether x has moved, and f bends otherwise, so that the fitted step may no longer fit."""
    cdef const Slope* slope = &v.slope
    cdef double reach = min(max(DRIFT_STEPS * v.step, LEAST_DRIFT * size_of(v)), MOST_DRIFT * size_of(v))
    cdef double allowed = fabs(v.fitted_curvature) / 2 + 4 * slope.best.rounding / v.step
    v.central_at, v.curvature = slope.origin, slope.best.curvature
    if slope.best.spread == INFINITY:  # the step has met a wall, and is one-sided
        return slope.origin != v.fitted_at
    if v.step > MOST_DRIFT * size_of(v):  # so long a step may have fitted only by a symmetry of that point
        return fabs(slope.origin - v.fitted_at) > LEAST_DRIFT * size_of(v)
    return fabs(slope.origin - v.fitted_at) > reach and fabs(v.curvature - v.fitted_curvature) > allowed
