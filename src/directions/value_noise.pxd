"""Estimates the noise in f from the steps of a solve, at no cost in calls.

Two things show how far f is from a quadratic: the excess of its fall over what the slopes give, and the
asymmetry of two secant pairs. Both come from third derivatives, but only the first uses values of f. Where it
is the larger step after step, what it shows is noise.
"""

from libc.math cimport fabs, sqrt

from common.fields cimport visit_real


cdef extern from *:
    # Without noise, about one step in twenty has a change of curvature above this multiple of the asymmetry.
    const double SUSPECT "3.0"
    # The share of such steps from which f counts as noisy.
    const double OFTEN "0.25"


cdef struct ValueNoise:
    double asymmetry  # of the last two pairs
    double frequency  # of suspect steps, as a running mean
    double size  # of their excess, as a running geometric mean


cdef inline void weigh_evidence(
    ValueNoise* noise, double asymmetry, double change, double excess
) noexcept nogil:
    # One asymmetry may be small by chance.
    cdef bint is_suspect = fabs(change) > max(SUSPECT * max(asymmetry, noise.asymmetry), 1e-3)
    if is_suspect and noise.frequency > 0.05:
        noise.size *= sqrt(sqrt(fabs(excess) / noise.size))
    elif is_suspect:
        noise.size = fabs(excess)
    noise.asymmetry, noise.frequency = asymmetry, 0.9 * noise.frequency + 0.1 * is_suspect


cdef inline double noise_level(const ValueNoise* noise) noexcept nogil:
    """A bound on what noise adds to a difference of two values; 0 if none is seen."""
    return 4 * noise.size if noise.frequency > OFTEN else 0


cdef inline int visit_value_noise(object record, ValueNoise* noise) except -1:
    visit_real(record, "asymmetry", &noise.asymmetry)
    visit_real(record, "frequency", &noise.frequency)
    return visit_real(record, "size", &noise.size)
