"""Keeps a solve in range, in whatever units f and x come."""

from libc.math cimport INFINITY, fabs, frexp, ldexp, sqrt

from driver.best cimport measure_current, write_current_x
from driver.state cimport G, NOTHING, X, Driver, State
from options.settings cimport UNPRECONDITIONED
from search.searches cimport LastStep
from vectors.kernels cimport CG_FLOAT, measure_alone, scale


cdef extern from *:
    # A gradient beyond this, or its inverse, is rescaled, so that products of four stay in range.
    const double SAFE_SIZE "1e30"
    # So is one that starts below this, because the constants in some published rules assume units of about 1.
    const double TINY_UNITS "1e-5"


cdef inline bint keep_gradient_in_range(Driver* driver) noexcept nogil:
    """Returns whether it was rescaled."""
    cdef State* state = &driver.state
    cdef void* g = driver.vectors[<int>G]
    cdef int exponent, old_exponent, f_exponent
    cdef bint has_constants = driver.direction.assumes_unit_scale and state.counts.nit == 0
    if (TINY_UNITS if has_constants else 1 / SAFE_SIZE) < state.plain.largest < SAFE_SIZE:
        return False
    frexp(state.plain.largest, &exponent)
    frexp(state.scale, &old_exponent)
    frexp(state.current.f, &f_exponent)
    # The scale and the scaled f must stay finite themselves.
    exponent = max(min(old_exponent - 1 - exponent, 1000, 1000 - f_exponent), -1000)
    cdef double factor = ldexp(1, exponent - (old_exponent - 1))
    if factor == 1:
        return False
    scale(&driver.space, g, g, factor, NULL)
    state.scale, state.safe_step = ldexp(1, exponent), 0
    state.plain = measure_current(driver)
    state.last = LastStep(0, 0, 0, 0, 0, 0)
    state.spare, state.is_planned, state.must_restart = NOTHING, False, True
    return True


cdef inline double blind_step(Driver* driver) noexcept nogil:
    """A step along steepest descent, before anything is known of the curvature."""
    cdef State* state = &driver.state
    cdef double step
    if state.gauge.is_used:
        return 1
    if driver.settings.preconditioning != UNPRECONDITIONED:
        return 1 / state.scale
    write_current_x(driver, driver.vectors[<int>X])
    step = 0.01 * measure_alone(&driver.space, driver.vectors[<int>X]).largest / state.plain.largest
    if step > 0 and driver.settings.search.is_guarded:
        # Most of the radius, but not all: that would put a variable at exactly 0, where f is often singular.
        step = 0.7 * state.radius / state.plain.largest
    if not 0 < step < INFINITY:
        step = 2 * fabs(state.scale * state.current.f) / state.plain.gg
    return step if 0 < step < INFINITY else 1 / state.plain.largest


cdef inline double farthest_step(const Driver* driver) noexcept nogil:
    """Keeps x finite, with room to spare."""
    return min(
        (1e36 if driver.space.precision == CG_FLOAT else 1e300) / sqrt(driver.state.plain.chord_dd), 1e307
    )
