"""The slope of f along one line, from its values, with a step that is fitted to the noise and the curvature.

It is a state machine: while `offset` is not 0, it waits for the change of f there. A *rung* is the parabola
through the origin and two points. Rungs are tried at ever longer or shorter steps until the error is least.
"""

from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN, FLT_EPSILON, FLT_MAX, FLT_MIN
from libc.math cimport INFINITY, fabs, isfinite


cdef extern from *:
    # A change of f within so many times its noise is none.
    const double LEVEL_NOISES "4.0"
    # A step grows by this factor while f stays level. It shrinks by that while f is not finite, or changes by
    # so much that its rounding there is so many times the noise.
    const double OFF_THE_LEVEL "10.0"
    const double BACK_IN "1e3"
    const double VAST "1e4"
    # Where f sees a variable only coarsely, it moves in terraces: a step shorter by this share changes
    # nothing. Steps then span so many terraces.
    const double WITHIN_A_TERRACE "0.01"
    const double TERRACES "30.0"
    # The ratio of one rung to the next. The climb ends when the error falls to no less than this share.
    const double RUNG "4.0"
    const double WORTH_ANOTHER "0.8"
    # Nine values can show a tenth of the noise by chance, so changes below this multiple prove no truncation.
    const double SURELY_SEEN "30.0"
    # Noise counts so many times as much with both points on one side.
    const double ONE_SIDED "4.0"

cdef enum:
    MOST_LEAPS = 100  # those that shrink span the range of a double
    MOST_RUNGS = 14  # they span the 8 decades from a cheap step to the longest

cdef enum:  # what a slope is doing
    HALF  # a forward difference, unless f is not finite there
    WHOLE  # one rung
    LOCATING, TESTING_TERRACE, CLIMBING


# What all the lines through one point share.
cdef struct Gauge:
    double f, noise
    double epsilon  # of the type that f is computed in
    bint is_single  # x is in float32


cdef struct Rung:
    double step, slope, curvature
    double near, far, near_change, far_change  # the two offsets, and the changes of f there
    double rounding  # the slope's error from noise
    double spread  # from the slope to a one-sided one; not finite if f is not


# All doubles, so that a checkpoint can hold it as an array.
cdef struct Slope:
    double origin, below, above  # the coordinate, and the room on either side
    double longest, aim  # the longest step, and an error that is small enough
    double quantum  # about the width of the terraces; 0 if f is smooth
    double error
    double offset, task, count, factor
    Rung best, trial
    double near_before, far_before  # the changes that a test for a terrace compares with


cdef inline double rounded(const Gauge* gauge, double x) noexcept nogil:
    return <double><float>x if gauge.is_single else x


cdef inline double epsilon_of_x(const Gauge* gauge) noexcept nogil:
    return FLT_EPSILON if gauge.is_single else DBL_EPSILON


cdef inline bint has_room(const Slope* slope, const Gauge* gauge) noexcept nogil:
    return max(slope.below, slope.above) > 4 * epsilon_of_x(gauge) * fabs(slope.origin)


cdef inline double response(const Rung* rung) noexcept nogil:
    return max(fabs(rung.near_change), fabs(rung.far_change))


cdef inline void open_rung(Slope* slope, const Gauge* gauge, double step, int task) noexcept nogil:
    """With offsets that x takes without rounding: one on each side, or both where a box has room."""
    cdef double size = fabs(slope.origin), tiny = FLT_MIN if gauge.is_single else DBL_MIN, inwards
    cdef Rung* rung = &slope.trial
    step = max(step, 2 * epsilon_of_x(gauge) * size, tiny)
    step = rounded(gauge, size + min(step, (FLT_MAX if gauge.is_single else DBL_MAX) - size)) - size
    rung.step, rung.near, rung.far = step, step, -step
    if step == 0 or step > min(slope.below, slope.above):
        inwards = min(step or 2 * epsilon_of_x(gauge) * size, max(slope.below, slope.above) / 2)
        inwards *= 1 if slope.above >= slope.below and (step or slope.origin < 0) else -1
        rung.step, rung.near = fabs(inwards), rounded(gauge, slope.origin + inwards) - slope.origin
        rung.far = rounded(gauge, slope.origin + 2 * inwards) - slope.origin
    slope.offset, slope.task = rung.near, task


cdef inline void finish_rung(Slope* slope) noexcept nogil:
    """Of a forward difference."""
    if slope.task == HALF:
        slope.offset, slope.task = slope.trial.far, WHOLE


cdef inline void fit_slope(Slope* slope, const Gauge* gauge, double step, double aim) noexcept nogil:
    slope.aim, slope.count, slope.factor = aim, 0, 1
    leap(slope, gauge, max(step, TERRACES * slope.quantum), LOCATING)


cdef inline void leap(Slope* slope, const Gauge* gauge, double step, int task) noexcept nogil:
    open_rung(slope, gauge, min(step, slope.longest), task)


cdef inline void take_change(Slope* slope, const Gauge* gauge, double change) noexcept nogil:
    cdef Rung* rung = &slope.trial
    if slope.offset != rung.far:
        rung.near_change, rung.slope, slope.offset = change, change / rung.near, rung.far
        if slope.task == HALF and isfinite(change):
            slope.best, slope.offset = rung[0], 0
        return
    rung.far_change, slope.offset = change, 0
    measure_rung(slope, gauge, rung)
    if slope.task == LOCATING:
        locate(slope, gauge)
    elif slope.task == TESTING_TERRACE:
        test_terrace(slope, gauge)
    elif slope.task == CLIMBING:
        climb(slope, gauge)
    else:
        slope.best, slope.task = rung[0], WHOLE


cdef inline void measure_rung(const Slope* slope, const Gauge* gauge, Rung* rung) noexcept nogil:
    cdef double near = rung.near_change / rung.near, far = rung.far_change / rung.far
    cdef double change = response(rung) / rung.step
    rung.curvature = 2 * (far - near) / (rung.far - rung.near)
    rung.slope, rung.spread = near - rung.near * rung.curvature / 2, fabs(rung.near * rung.curvature / 2)
    if not isfinite(rung.spread):
        rung.slope, rung.curvature, rung.spread = near if isfinite(near) else far, 0, INFINITY
    # f sees x only to its last bit, or to a terrace, and the slope changes over that.
    rung.rounding = gauge.noise / rung.step + change * (gauge.epsilon + slope.quantum / rung.step)
    rung.rounding += rung.spread * (gauge.epsilon * fabs(slope.origin) / rung.step)
    rung.rounding *= ONE_SIDED if rung.far != -rung.near else 1


cdef inline bint is_half_level(const Rung* rung, const Gauge* gauge) noexcept nogil:
    return min(fabs(rung.near_change), fabs(rung.far_change)) <= LEVEL_NOISES * gauge.noise


cdef inline void locate(Slope* slope, const Gauge* gauge) noexcept nogil:
    """Leap to a step at which f changes visibly, and stays within reason."""
    cdef const Rung* rung = &slope.trial
    cdef bint has_grown = slope.factor > 1, is_stuck = slope.count > 0 and rung.step == slope.best.step
    cdef double change = response(rung)
    cdef bint is_vast = gauge.epsilon * change > VAST * gauge.noise > 0 and rung.rounding > slope.aim > 0
    cdef bint is_abrupt = change * WITHIN_A_TERRACE > LEVEL_NOISES * LEVEL_NOISES * gauge.noise and (
        has_grown or is_half_level(rung, gauge)
    )
    slope.count += 1
    if is_stuck or slope.count > MOST_LEAPS or (has_grown and rung.spread == INFINITY):
        begin_climb(slope, gauge)
    elif rung.spread == INFINITY or (is_vast and not (has_grown or slope.quantum)):
        if slope.count == 1 or rung.spread < INFINITY:  # on an edge, the first one-sided slope is the best
            slope.best = rung[0]
        slope.factor = 1 / BACK_IN
        open_rung(slope, gauge, rung.step / BACK_IN, LOCATING)
    elif is_abrupt and slope.quantum == 0:
        if not has_grown:
            slope.best = rung[0]
        slope.near_before, slope.far_before = rung.near_change, rung.far_change
        open_rung(slope, gauge, rung.step * (1 - WITHIN_A_TERRACE), TESTING_TERRACE)
    else:
        slope.best = rung[0]
        leave_level(slope, gauge)


cdef inline void leave_level(Slope* slope, const Gauge* gauge) noexcept nogil:
    cdef const Rung* rung = &slope.best
    cdef bint may_grow = slope.factor >= 1 and rung.step < slope.longest / 2
    cdef bint is_level = response(rung) <= LEVEL_NOISES * gauge.noise
    if may_grow and (is_half_level(rung, gauge) if slope.quantum else is_level):
        slope.factor, slope.quantum = OFF_THE_LEVEL, rung.step * OFF_THE_LEVEL if slope.quantum else 0
        leap(slope, gauge, rung.step * OFF_THE_LEVEL, LOCATING)
    elif may_grow and rung.step < TERRACES * slope.quantum / 2:
        leap(slope, gauge, TERRACES * slope.quantum, LOCATING)
    else:
        begin_climb(slope, gauge)


cdef inline void test_terrace(Slope* slope, const Gauge* gauge) noexcept nogil:
    """f has left its level abruptly. If that was no terrace's edge, the level is a flat region."""
    cdef const Rung* rung = &slope.trial
    cdef double level = LEVEL_NOISES * gauge.noise
    if fabs(rung.near_change - slope.near_before) <= level < fabs(slope.near_before) * WITHIN_A_TERRACE or (
        fabs(rung.far_change - slope.far_before) <= level < fabs(slope.far_before) * WITHIN_A_TERRACE
    ):
        slope.quantum, slope.best = rung.step, rung[0]
        measure_rung(slope, gauge, &slope.best)
        leave_level(slope, gauge)
    else:
        begin_climb(slope, gauge)


cdef inline void begin_climb(Slope* slope, const Gauge* gauge) noexcept nogil:
    cdef double error = slope.best.rounding + slope.best.spread
    slope.error, slope.count = error if error < INFINITY else INFINITY, 0
    slope.factor = RUNG if slope.best.rounding > slope.aim / 2 else 1 / RUNG
    if slope.aim < slope.error < INFINITY:
        leap(slope, gauge, slope.best.step * slope.factor, CLIMBING)


cdef inline void climb(Slope* slope, const Gauge* gauge) noexcept nogil:
    """What noise cannot explain of two rungs' gap is truncation, and nearly all of it is the longer one's."""
    cdef const Rung* new = &slope.trial
    cdef double gap = max(fabs(new.slope - slope.best.slope) - new.rounding - slope.best.rounding, 0)
    if max(response(new), response(&slope.best)) < SURELY_SEEN * gauge.noise:
        gap = 0
    cdef double error = new.rounding + gap / max(1 / slope.factor, 1), before = slope.error
    cdef bint is_valid = isfinite(new.spread + gap) and new.step != slope.best.step
    if is_valid:
        slope.error = before = min(before, slope.best.rounding + gap / max(slope.factor, 1))
    if is_valid and error < before:
        slope.best, slope.error = new[0], error
    else:
        slope.factor = 1 / slope.factor  # the first move was a guess, so it may be turned round
    slope.count += 1
    if (slope.error < WORTH_ANOTHER * before or slope.count == 1) and slope.error > slope.aim:
        if slope.count < MOST_RUNGS:
            leap(slope, gauge, slope.best.step * slope.factor, CLIMBING)
