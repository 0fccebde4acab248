"""Keeps the gradient in range, in whatever units f comes."""

from libc.math cimport frexp, ldexp

from common.switches cimport is_on
from driver.state cimport G, Driver, State
from vectors.kernels cimport scale


cdef extern from *:
    # A gradient beyond this, or its inverse, is rescaled, so that products of four stay in range.
    const double SAFE_SIZE "1e30"
    # So is one that starts below this, because the constants in some published rules assume units of about 1.
    const double TINY_UNITS "1e-5"

cdef enum:
    # The factor, and f times it, must stay finite themselves.
    LARGEST_EXPONENT = 1000


cdef inline bint bring_gradient_into_range(Driver* driver) noexcept nogil:
    """Returns whether it was rescaled."""
    cdef State* state = &driver.state
    cdef void* g = driver.vectors[<int>G]
    cdef int exponent, old_exponent, f_exponent, most = LARGEST_EXPONENT
    cdef bint has_constants = driver.direction.assumes_unit_scale and state.counts.nit == 0
    cdef double least = TINY_UNITS if has_constants else 1 / SAFE_SIZE
    if least < state.plain.largest < SAFE_SIZE or not is_on("range"):
        return False
    frexp(state.plain.largest, &exponent)
    frexp(state.factor, &old_exponent)
    frexp(state.current.f, &f_exponent)
    cdef double factor = ldexp(1, max(min(old_exponent - 1 - exponent, most, most - f_exponent), -most))
    if factor == state.factor:
        return False
    scale(&driver.space, g, g, factor / state.factor, NULL)
    state.factor = factor
    return True
