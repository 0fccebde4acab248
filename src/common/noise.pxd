# The one estimate of the noise in f and in its gradient, in the caller's units. It comes from a probe, or
# from differences that were fitted to it.

from libc.math cimport fabs


cdef extern from *:
    # In units of the last place of f: what a sum of many terms usually loses.
    const double ROUNDING "8.0"
    # A bound on what noise adds to a difference of two values, over the size that was seen.
    const double NOISE_MARGIN "4.0"
    # However large f has been, its rounding counts for no more than that of these multiples of its value.
    const double MOST_CANCELLATION "1e6"
    const double MOST_IN_FLOAT "100.0"


cdef struct Noise:
    double value  # in f, as it was measured
    double gradient  # as a Euclidean norm
    double size  # of |f|, as a running mean; rounding goes by it


cdef inline double noise_in_values(const Noise* noise, double epsilon) noexcept nogil:
    """Values of f closer than this cannot be ordered."""
    return max(ROUNDING * epsilon * noise.size, noise.value)


cdef inline void follow_f(Noise* noise, double f, bint is_single) noexcept nogil:
    """Noise that is relative to f falls with it. Any other will be measured again."""
    cdef double size = (noise.size + fabs(f)) / 2
    if size < noise.size and (noise.value > 0 or noise.gradient > 0):
        noise.value *= size / noise.size
        noise.gradient *= size / noise.size
    noise.size = min(size, (MOST_IN_FLOAT if is_single else MOST_CANCELLATION) * fabs(f))
