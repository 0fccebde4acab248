"""Searches that enclose a minimum of phi and close in on it."""

from libc.math cimport INFINITY, fabs, isfinite, isnan, sqrt

from common.switches cimport is_on
from search.interpolation cimport cubic_minimum, model_minimum, quadratic_minimum, secant_minimum
from search.line cimport (
    ACCEPT, FAIL, FEW_ULPS, NEED_SLOPE, Line, Sample, SearchValues, Trial, Verdict, ends_non_finite, is_level,
    is_plateau, is_predictable, is_quadratic, lacks_slope, most_noise, settle_for, trial_of, try_step,
)


cdef extern from *:
    # A change of f so many times what the slope predicts is inexplicable, if the slope is as it was to within
    # this share; or if a step this much shorter than the first has kept this share of a longer one's change.
    const double INEXPLICABLE "10.0"
    const double SAME_SLOPE "0.5"
    const double MUCH_SHORTER "0.01"
    const double SAME_CHANGE "0.1"
    # The aim on a quadratic, over the usual one.
    const double QUADRATIC_AIM "0.01"
    # A decrease of so many times the noise places the minimum well enough without a slope.
    const double CLEAR_DECREASE "1e3"
    # A step that lowers f is taken from this share of the way to a region with no values,
    const double FAR_ENOUGH "0.01"
    # and that region's edge is not sought more closely than this.
    const double NEAR_THE_EDGE "0.03"
    # The most that a step grows with a model to go by, and without; and the least, once trials drag on.
    const double MODEL_GROWTH "100.0"
    const double BLIND_GROWTH "10.0"
    const double LEAST_GROWTH "1.1"
    # The usual cut. Each further miss squares the stride, and multiplies it by these, up to the longest.
    const double CUT "0.1"
    const double STRIDE_OUT "4.0"
    const double STRIDE_IN "10.0"
    const double LONGEST_STRIDE "1e20"
    # Moré and Thuente's: a bracket that two trials have not shrunk to this share is halved.
    const double SLOW "0.66"
    # Where f is level, Davidon's search takes a step whose slope is down to this share.
    const double FLATTER "0.9"

cdef enum:
    MAX_TRIALS = 60
    MAX_REPEATS = 6
    # After this many trials a step that meets the conditions is taken, however far from the aim.
    AIMED_TRIALS = 3
    # After this many, Davidon's bare interpolation gets safeguards.
    BARE_TRIALS = 10


cdef struct Conditions:
    double c1, c2
    double aim  # |slope / slope0| that is worth a further trial to reach
    bint is_strong


cdef inline Verdict wolfe(Line* line, const Sample* sample, const SearchValues* c) noexcept nogil:
    return seek(line, sample, Conditions(c.c1, c.c2, INFINITY, False))


cdef inline Verdict strong_wolfe(Line* line, const Sample* sample, const SearchValues* c) noexcept nogil:
    return seek(line, sample, Conditions(c.c1, c.c2, c.c2, True))


cdef inline bint is_inexplicable(const Line* line, const Sample* sample) noexcept nogil:
    """Whether f has changed by far more than the slope accounts for, and not because the step is long."""
    cdef double change = fabs(sample.f - line.f0)
    if not max(line.noise, -INEXPLICABLE * line.step * line.slope0) < change < most_noise(line):
        return False
    if lacks_slope(sample):
        return line.step < MUCH_SHORTER * line.first_step and (
            change > SAME_CHANGE * fabs(line.high.f - line.f0)
        )
    return fabs(sample.slope - line.slope0) < -SAME_SLOPE * line.slope0


cdef inline Verdict approximate_wolfe(Line* line, const Sample* sample, const SearchValues* c) noexcept nogil:
    cdef double aim = c.aim
    line.count += is_inexplicable(line, sample)
    if line.count >= 2 and is_on("early_probe"):
        return FAIL  # a probe finds the noise in fewer trials
    # On a quadratic the next trial is exact, and conjugacy is worth the most.
    if aim < 1 and line.trials == 0 and is_quadratic(line, sample) and is_on("exact_on_quadratics"):
        aim *= QUADRATIC_AIM
    return seek(line, sample, Conditions(c.c1, c.c2, aim, False))


cdef inline bint is_free(const Line* line, double step) noexcept nogil:
    return step < min(line.limit, line.largest_step)


cdef inline Verdict seek(Line* line, const Sample* sample, Conditions wanted) noexcept nogil:
    cdef Trial trial = trial_of(line, sample)
    cdef bint level = is_level(line, trial.f)
    cdef bint decreases = trial.f <= line.f0 + wanted.c1 * trial.step * line.slope0
    cdef double ratio = trial.slope / line.slope0, guess
    if not (decreases or level):
        return go_on(line, trial, True)

    if lacks_slope(sample):
        # The value alone may show that the first trial misses the aim, and where the minimum is.
        if line.trials == 0 and line.f0 - trial.f > CLEAR_DECREASE * line.noise and is_free(line, trial.step):
            guess = quadratic_minimum(line.low, trial)
            if fabs(1 - trial.step / guess) > wanted.aim:
                return try_step(line, min(guess, MODEL_GROWTH * trial.step))
        return NEED_SLOPE

    # Where noise hides the decrease, the slope stands in for it: the two tests agree on a quadratic.
    if ratio >= 2 * wanted.c1 - 1 if level else decreases:
        if (fabs(ratio) if wanted.is_strong else ratio) <= wanted.c2:
            if fabs(ratio) <= wanted.aim or line.trials + 1 >= AIMED_TRIALS:
                return ACCEPT
    # Going on towards a region with no values would pin a variable against its edge, and jam the solve.
    if ends_non_finite(line) and not level and trial.f < line.low.f and trial.slope < 0:
        if trial.step > FAR_ENOUGH * line.high.step and is_on("edge_distance"):
            return ACCEPT
    return go_on(line, trial, False)


cdef inline Verdict exact(Line* line, const Sample* sample, const SearchValues* c) noexcept nogil:
    cdef Trial trial = trial_of(line, sample)
    cdef double flattest = min(fabs(line.low.slope), fabs(line.high.slope))
    if lacks_slope(sample):
        return NEED_SLOPE
    if not trial.f <= line.low.f + line.noise:
        return go_on(line, trial, True)
    if fabs(trial.slope) <= -FEW_ULPS * line.epsilon * line.slope0:
        return ACCEPT
    # Interpolation converges faster than linearly, so a small slope that fails to halve is rounding.
    if flattest / 2 < fabs(trial.slope) <= -sqrt(line.epsilon) * line.slope0:
        return ACCEPT
    if isfinite(line.high.f) and trial.f <= line.f0 + line.noise and line.high.slope > 0:
        if trial.slope == line.low.slope or trial.slope == line.high.slope or is_closed(line):
            if fabs(trial.slope) < -SAME_SLOPE * line.slope0:
                return ACCEPT
    return go_on(line, trial, False)


cdef inline bint repeats(Trial trial, Trial end) noexcept nogil:
    return trial.f == end.f and trial.slope == end.slope


cdef inline bint is_closed(const Line* line) noexcept nogil:
    return line.high.step - line.low.step <= FEW_ULPS * line.epsilon * line.low.step


cdef inline Verdict go_on(Line* line, Trial trial, bint is_too_long) noexcept nogil:
    """Put a refused trial into the bracket, and name the next."""
    cdef double width
    cdef bint has_gained
    if line.low.step == 0 and trial.f == line.high.f and line.f0 + line.noise < trial.f < INFINITY:
        line.high = trial  # far out, on a plateau or in a corner of the box, where no model holds
        return try_step(line, trial.step * next_cut(line)) if line.trials < MAX_TRIALS else FAIL
    # Within a bracket, a trial that repeats one of its ends is the same x: the steps are down to rounding.
    if line.high.step < INFINITY and (repeats(trial, line.low) or repeats(trial, line.high)):
        line.repeats += 1
    if is_too_long or trial.slope >= 0 or trial.f > line.low.f + line.noise:
        if line.low.step > 0:
            line.stride = 1
        line.high = trial
    elif trial.step >= line.limit or (trial.step >= line.largest_step and not is_predictable(line, trial)):
        return FAIL if is_plateau(line, trial) else ACCEPT
    else:
        line.earlier, line.low = line.low, trial

    if line.trials >= MAX_TRIALS or line.repeats > MAX_REPEATS or is_closed(line):
        return give_up(line)
    if line.high.step == INFINITY:
        return try_step(line, step_beyond(line))

    width = line.high.step - line.low.step
    has_gained = line.low.f < line.f0 - line.noise
    if ends_non_finite(line) and width < NEAR_THE_EDGE * line.high.step:
        return give_up(line)
    # f has risen between two near steps although the slopes say that it falls: more trials will not help.
    if not has_gained and not ends_non_finite(line) and not line.high.slope >= 0 and width < line.low.step:
        return FAIL
    return try_step(line, step_within(line))


cdef inline Verdict give_up(Line* line) noexcept nogil:
    if line.low.f < line.f0 - line.noise:
        return settle_for(line, line.low.step, ACCEPT)
    return FAIL


cdef inline double step_beyond(Line* line) noexcept nogil:
    cdef double step = line.low.step
    cdef double guess = secant_minimum(line.earlier, line.low)
    cdef double growth = (BLIND_GROWTH if isnan(guess) else MODEL_GROWTH) * line.stride
    if guess < growth * step:
        line.stride = 1
        return max(guess, step * (LEAST_GROWTH if line.trials >= AIMED_TRIALS else 1))
    # Ever longer strides cross a hundred orders of magnitude in a dozen trials.
    if line.trials >= 2:
        line.stride = min(STRIDE_OUT * line.stride * line.stride, LONGEST_STRIDE)
    return growth * step


cdef inline double next_cut(Line* line) noexcept nogil:
    """Nothing has been too short yet, so trust ever larger ones."""
    cdef double cut = CUT / line.stride
    if line.trials >= 1:
        line.stride = min(STRIDE_IN * line.stride * line.stride, LONGEST_STRIDE)
    return cut


cdef inline double step_within(Line* line) noexcept nogil:
    cdef double low = line.low.step, high = line.high.step, width = high - low
    cdef double middle = sqrt(low) * sqrt(high) if high > MODEL_GROWTH * low else low + width / 2
    cdef double guess, margin, onward
    cdef bint is_slow = width > SLOW * line.older_width
    line.older_width, line.width = line.width, width

    if ends_non_finite(line):
        guess = secant_minimum(line.earlier, line.low)
    else:
        guess = model_minimum(line.low, line.high, line.noise)

    if low == 0:
        margin = next_cut(line)
        if not 0 < guess < high:
            return high * (margin if ends_non_finite(line) else 0.5)
        if line.high.slope > 0 and guess < CUT * margin * high and is_predictable(line, line.high):
            return secant_minimum(line.low, line.high)
        return min(max(guess, CUT * margin * high), high * (SLOW if is_slow else 1))

    # A steep wall at the high end drags the model's minimum towards the low one, trial after trial.
    if line.step == low and not ends_non_finite(line) and line.high.f > line.low.f + line.noise:
        onward = secant_minimum(line.earlier, line.low)
        guess = max(guess, onward if onward < low + width / 2 else middle)
    if is_slow or not low < guess < high:
        return middle
    return guess


cdef inline Verdict cubic(Line* line, const Sample* sample, const SearchValues* c) noexcept nogil:
    """Davidon's search: double until a minimum is enclosed, then interpolate until a point is lowest."""
    cdef Trial trial = trial_of(line, sample)
    cdef double guess
    if lacks_slope(sample):
        return NEED_SLOPE
    if line.high.step < INFINITY and trial.f <= min(line.low.f, line.high.f) + line.noise:
        if trial.f < line.f0 - line.noise or fabs(trial.slope) < -FLATTER * line.slope0:
            return ACCEPT

    if trial.slope > 0 or trial.f > line.low.f + line.noise:
        line.high = trial
    elif trial.step >= line.limit or trial.slope == 0:
        return ACCEPT
    else:
        line.earlier, line.low = line.low, trial
    if line.high.step == INFINITY:
        return try_step(line, trial.step + 2 * (trial.step - line.earlier.step))

    line.count += 1
    if line.count > MAX_TRIALS or is_closed(line):
        return give_up(line)
    if ends_non_finite(line) or line.count > BARE_TRIALS:
        return try_step(line, step_within(line))
    if fabs(line.high.f - line.low.f) <= line.noise:
        guess = secant_minimum(line.low, line.high)
    else:
        guess = cubic_minimum(line.low, line.high)
    if not line.low.step < guess < line.high.step:
        guess = (line.low.step + line.high.step) / 2
    return try_step(line, guess)
