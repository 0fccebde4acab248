"""The noise in f, from fourth differences of its values at nine close points (after Moré and Wild, 2011)."""

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, NAN, fabs, hypot, isfinite, sqrt

from differences.slope cimport Gauge, epsilon_of_x


cdef extern from *:
    # The points are spread, or drawn together, by this factor. An odd one avoids a coarser type's grid.
    const double RESPACING "29.0"
    # Noise shows alike in differences of any order. If the sixth show so many times less, f merely bends.
    const double MERELY_BENDS "5.0"
    # Noise within this multiple of the rounding of f needs no second look.
    const double PLAUSIBLE "30.0"

cdef enum:
    NOISE_POINTS = 8  # with the origin, enough for three sixth differences
    MOST_RESPACINGS = 5  # they reach from the first spacing to a double's rounding, or to its size


# All doubles, so that a checkpoint can hold it as an array.
cdef struct NoiseLine:
    double spacing, widest  # as multiples of the first
    double respacings
    double[NOISE_POINTS] values  # at 1, 2, ... times the spacing; NaN until they are known


cdef inline void open_noise_line(NoiseLine* line, double extent) noexcept nogil:
    """No point is to lie beyond `extent` times the first spacing, unless the first ones do."""
    line.widest, line.respacings = extent / NOISE_POINTS, 0
    space_points(line, 1)


cdef inline void space_points(NoiseLine* line, double spacing) noexcept nogil:
    cdef int k
    line.spacing = spacing
    for k in range(NOISE_POINTS):
        line.values[k] = NAN


cdef inline void take_noise_value(NoiseLine* line, int index, double f) noexcept nogil:
    line.values[index] = f if isfinite(f) else INFINITY


cdef inline double deviation(const NoiseLine* line, double f, int order) noexcept nogil:
    cdef double[NOISE_POINTS + 1] table
    cdef double total = 0, gain = 1
    cdef int k, done
    for k in range(NOISE_POINTS + 1):
        table[k] = line.values[k - 1] - f if k else 0
    for done in range(1, order + 1):
        gain *= (4 * done - 2.0) / done
        for k in range(NOISE_POINTS + 1 - done):
            table[k] = table[k + 1] - table[k]
    for k in range(NOISE_POINTS + 1 - order):
        total = hypot(total, table[k])
    return total / sqrt(gain * (NOISE_POINTS + 1 - order))


cdef inline bint finds_noise(NoiseLine* line, Gauge* gauge) noexcept nogil:
    """Once all the values are known. False if it wants others, at a new spacing."""
    cdef double fourth = deviation(line, gauge.f, 4), spacing = 0, rise = 0
    cdef bint fits_single = <float>gauge.f == gauge.f
    cdef int k, changes = 0
    for k in range(NOISE_POINTS):
        changes += line.values[k] != (line.values[k - 1] if k else gauge.f)
        fits_single &= <float>line.values[k] == line.values[k]
        rise = max(rise, fabs(line.values[k] - gauge.f))
    cdef bint is_seen = changes >= NOISE_POINTS - 1 and isfinite(fourth)
    gauge.epsilon = FLT_EPSILON if is_seen and fits_single else epsilon_of_x(gauge)
    gauge.noise = (DBL_EPSILON if is_seen and not fits_single else gauge.epsilon) * fabs(gauge.f) / 2
    if not is_seen and isfinite(fourth) and 1 <= line.spacing <= line.widest / RESPACING:
        spacing = line.spacing * RESPACING
    elif is_seen and line.spacing <= 1 and fourth > PLAUSIBLE * gauge.noise:
        # Where f rises steeply, the rounding of its far values is not its noise here.
        if fourth > MERELY_BENDS * deviation(line, gauge.f, 6) or fourth < PLAUSIBLE * gauge.epsilon * rise:
            spacing = line.spacing / RESPACING
    if spacing and line.respacings < MOST_RESPACINGS:
        line.respacings += 1
        space_points(line, spacing)
        return False
    if is_seen:
        gauge.noise = max(gauge.noise, 2 * fourth)
    else:
        line.spacing = 1
    return True
