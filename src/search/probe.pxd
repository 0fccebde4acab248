"""Finds out why a search failed, from values of f at ever shorter steps.

As the step shrinks tenfold, the miss between the true change of f and the one that the gradient predicts
shrinks a hundredfold if all is well, tenfold if the gradient is wrong, and not at all if it is noise.
"""

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt

from search.line cimport FAIL, NEED_SLOPE, TRY, Line, Sample, Verdict, lacks_slope, most_noise, open_line


cdef extern from *:
    # Each step is this many times shorter. What falls less than by its root, about, is stuck; and what falls
    # to this share of the noise that was found shows that it was none.
    const double SHRINK "10.0"
    const double STUCK "3.0"
    const double VANISHED "0.01"
    # The first step is at most so many times the shortest that was too long.
    const double LONGEST_START "1e8"
    # A slope is wrong if it misses by this share, by the same within that share twice, and by so many ulps.
    const double WRONG "0.5"
    const double ALIKE "0.1"
    const double BEYOND_ROUNDING "100.0"
    # Changes of f that agree to this share are of one point, in a corner of a box, or of a plateau far out.
    const double SAME "1e-9"
    # Rounding moves f by no more than so many times itself. A greater jump that lasts is a penalty's wall.
    const double MOST_ROUNDING "30.0"
    # Misses that agree to this share are of one jump, where a penalty is added to f. Noise seldom does.
    const double STEADY "1e-3"
    # f is level if it changes by less than this share of the prediction.
    const double LEVEL "1e-4"

cdef enum:
    MAX_TRIALS = 24
    # One finding may be chance. Noise takes two more, with the gradient, to measure that too.
    TWICE = 2
    NOISE_SAMPLES = 4


cdef struct Probe:
    double ratio  # of the latest change of f to the one that the gradient predicts
    double miss  # between those two changes
    double noise  # the largest miss that did not shrink with the step
    double yy  # the squared change of the gradient, at the latest trial that had one
    double gradient_noise  # the largest norm of that change that did not shrink with the step
    int agreements, stuck, unchanged
    bint met_jump  # that is a penalty's


cdef inline bint found_wrong_slope(const Probe* probe) noexcept nogil:
    return probe.agreements >= TWICE


cdef inline bint blames_gradient(const Probe* probe, double noise) noexcept nogil:
    """Between the teeth of noise that comes from rounding, f is smooth, but has a slope of its own."""
    return found_wrong_slope(probe) and SHRINK * SHRINK * probe.miss > noise  # the first of the three misses


cdef inline bint found_plateau(const Probe* probe) noexcept nogil:
    cdef bint is_level = fabs(probe.ratio) < LEVEL and (found_wrong_slope(probe) or probe.unchanged > 0)
    return is_level and probe.noise == 0


cdef inline void start_probe(Probe* probe, Line* line) noexcept nogil:
    probe[0] = Probe(NAN, INFINITY, 0, INFINITY, 0, 0, 0, 0, False)
    open_line(line, min(line.first_step, LONGEST_START * line.high.step))


cdef inline Verdict judge_probe(
    Probe* probe, Line* line, const Sample* sample, double yy, double least_wall
) noexcept nogil:
    """TRY until the finding is complete, then FAIL.

    `yy` counts only if the sample has a slope. A lasting jump of `least_wall` is no noise.
    """
    if lacks_slope(sample) and probe.stuck >= TWICE:
        return NEED_SLOPE
    if isfinite(sample.slope):
        if yy > probe.yy / (STUCK * STUCK):
            probe.gradient_noise = max(probe.gradient_noise, sqrt(yy))
        elif 0 < sqrt(yy) < VANISHED * probe.gradient_noise:
            probe.gradient_noise = 0
        probe.yy = yy

    cdef double change = sample.f - line.f0, predicted = line.step * line.slope0
    cdef double ratio = change / predicted, miss = fabs(change - predicted)
    cdef double last_change = probe.ratio * SHRINK * predicted
    cdef bint repeats = fabs(change - last_change) <= SAME * fabs(change)
    cdef double most_jump = min(MOST_ROUNDING * fabs(line.f0) or INFINITY, least_wall)
    cdef bint is_lasting = repeats or fabs(miss - probe.miss) < STEADY * miss
    cdef bint agrees = (
        change != 0
        and miss > BEYOND_ROUNDING * line.epsilon * fabs(line.f0)
        and fabs(ratio - 1) > WRONG
        and fabs(ratio - probe.ratio) < ALIKE * max(1, fabs(ratio))
        and not repeats
    )
    probe.agreements = probe.agreements + 1 if agrees else 0

    if change == 0:
        if probe.unchanged == 0 and isfinite(probe.miss) and fabs(last_change) < most_jump:
            probe.noise = max(probe.noise, probe.miss)  # f moves in jumps of about this size
        probe.unchanged += 1
    elif is_lasting and fabs(change) > most_jump and miss > fabs(predicted):
        probe.noise, probe.stuck, probe.met_jump = 0, 0, True
    elif most_noise(line) > miss > max(probe.miss / STUCK, fabs(predicted)):
        probe.noise = max(probe.noise, miss)
        probe.stuck += 1
    elif miss < VANISHED * probe.noise and miss < SHRINK * fabs(predicted):
        # That was a plateau far out. Noise fades too, as x ceases to move, but dwarfs the prediction.
        probe.noise, probe.stuck = 0, 0
    probe.ratio, probe.miss = ratio, miss

    line.trials += 1
    line.step /= SHRINK
    if found_wrong_slope(probe) or probe.stuck >= NOISE_SAMPLES or probe.unchanged >= TWICE:
        return FAIL
    return TRY if line.trials < MAX_TRIALS and line.step > 0 else FAIL
