"""The one estimate of the noise in f and in its gradient, in the caller's units.

It has three sources: a probe, differences that were fitted to it, and the steps of `auto`. Two things show
how far f is from a quadratic there: the excess of its decrease over what the slopes give, and the asymmetry
of two secant pairs. Both come from third derivatives, but only the first uses values of f. Where it is the
larger step after step, what it shows is noise.
"""

from libc.math cimport fabs, sqrt


cdef extern from *:
    # In units of the last place of f: what a sum of many terms usually loses.
    const double ROUNDING "8.0"
    # A bound on what noise adds to a difference of two values, over the size that was seen.
    const double NOISE_MARGIN "4.0"
    # However large f has been, its rounding counts for no more than that of these multiples of its value.
    const double MOST_CANCELLATION "1e6"
    const double MOST_IN_FLOAT "100.0"
    # Without noise, about one step in twenty has a change of curvature above this multiple of the asymmetry,
    const double SUSPECT "3.0"
    # and a smaller change than this harms no pair.
    const double HARMLESS "1e-3"
    # The shares of suspect steps below which they are chance, and above which f is noisy.
    const double SELDOM "0.05"
    const double OFTEN "0.25"
    # The weight of the newest step in that share: it looks back about as far as the pairs do.
    const double NEWEST_STEP "0.1"


cdef struct Noise:
    double value  # in f, as it was measured
    double gradient  # as a Euclidean norm
    double size  # of |f|, as a running mean; rounding goes by it
    double asymmetry  # of the last two pairs
    double frequency  # of suspect steps
    double excess  # of those steps, as a running geometric mean


cdef inline double proven_noise(const Noise* noise, double epsilon) noexcept nogil:
    """For a verdict. In a narrow curved valley the steps can look noisy when f is not."""
    return max(ROUNDING * epsilon * noise.size, noise.value)


cdef inline double noise_in_values(const Noise* noise, double epsilon) noexcept nogil:
    """Values of f closer than this cannot be ordered."""
    cdef double in_steps = NOISE_MARGIN * noise.excess if noise.frequency > OFTEN else 0
    return max(proven_noise(noise, epsilon), in_steps)


cdef inline void follow_f(Noise* noise, double f, bint is_single) noexcept nogil:
    """Noise that is relative to f falls with it. Any other will be measured again."""
    cdef double size = (noise.size + fabs(f)) / 2
    if size < noise.size and (noise.value > 0 or noise.gradient > 0):
        noise.value *= size / noise.size
        noise.gradient *= size / noise.size
    noise.size = min(size, (MOST_IN_FLOAT if is_single else MOST_CANCELLATION) * fabs(f))


cdef inline void weigh_step(Noise* noise, double asymmetry, double change, double excess) noexcept nogil:
    # One asymmetry may be small by chance.
    cdef bint is_suspect = fabs(change) > max(SUSPECT * max(asymmetry, noise.asymmetry), HARMLESS)
    if is_suspect and noise.frequency > SELDOM:
        noise.excess *= sqrt(sqrt(fabs(excess) / noise.excess))
    elif is_suspect:
        noise.excess = fabs(excess)
    noise.asymmetry = asymmetry
    noise.frequency += NEWEST_STEP * (is_suspect - noise.frequency)
