"""Searches that enclose a minimum of phi and close in on it."""

from libc.math cimport INFINITY, fabs, isfinite, isnan, sqrt

from search.interpolation cimport cubic_minimum, model_minimum, quadratic_minimum, secant_minimum
from search.line cimport (
    ACCEPT, FAIL, NEED_SLOPE, Line, Sample, SearchValues, Trial, Verdict, is_foreseeable, is_level,
    is_quadratic, is_walled, lacks_slope, settle_for, trial_of, try_step,
)

cdef enum:
    MAX_TRIALS = 60
    MAX_REPEATS = 6
    # After this many trials a step that meets the conditions is taken, however far from the aim.
    AIMED_TRIALS = 3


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
    if not max(line.noise, -10 * line.step * line.slope0) < change < INFINITY:
        return False
    if lacks_slope(sample):
        return line.step < 0.01 * line.first_step and change > 0.1 * fabs(line.high.f - line.f0)
    return fabs(sample.slope - line.slope0) < -0.5 * line.slope0


cdef inline Verdict approximate_wolfe(Line* line, const Sample* sample, const SearchValues* c) noexcept nogil:
    cdef double aim = c.aim
    line.count += is_inexplicable(line, sample)
    if line.count >= 2:
        return FAIL  # a probe finds the noise in fewer trials
    # On a quadratic the next trial is exact, and conjugacy is worth the most.
    if aim < 1 and line.trials == 0 and is_quadratic(line, sample):
        aim *= 0.01
    return seek(line, sample, Conditions(c.c1, c.c2, aim, False))


cdef inline bint is_free(const Line* line, double step) noexcept nogil:
    return step < min(line.limit, line.reach)


cdef inline Verdict seek(Line* line, const Sample* sample, Conditions wanted) noexcept nogil:
    cdef Trial trial = trial_of(line, sample)
    cdef bint level = is_level(line, trial.f)
    cdef bint falls = trial.f <= line.f0 + wanted.c1 * trial.step * line.slope0
    cdef double ratio = trial.slope / line.slope0, guess
    if not (falls or level):
        return go_on(line, trial, True)

    if lacks_slope(sample):
        # The value alone may show that the first trial misses the aim, and where the minimum is.
        if line.trials == 0 and line.f0 - trial.f > 1e3 * line.noise and is_free(line, trial.step):
            guess = quadratic_minimum(line.low, trial)
            if fabs(1 - trial.step / guess) > wanted.aim:
                return try_step(line, min(guess, 100 * trial.step))
        return NEED_SLOPE

    # Where noise hides the decrease, the slope stands in for it: the two tests agree on a quadratic.
    if ratio >= 2 * wanted.c1 - 1 if level else falls:
        if (fabs(ratio) if wanted.is_strong else ratio) <= wanted.c2:
            if fabs(ratio) <= wanted.aim or line.trials + 1 >= AIMED_TRIALS:
                return ACCEPT
    # Going on towards a region with no values would pin a variable against its edge, and jam the solve.
    if is_walled(line) and not level and trial.f < line.low.f and trial.slope < 0:
        if trial.step > 0.01 * line.high.step:
            return ACCEPT
    return go_on(line, trial, False)


cdef inline Verdict exact(Line* line, const Sample* sample, const SearchValues* c) noexcept nogil:
    cdef Trial trial = trial_of(line, sample)
    cdef double flattest = min(fabs(line.low.slope), fabs(line.high.slope))
    if lacks_slope(sample):
        return NEED_SLOPE
    if not trial.f <= line.low.f + line.noise:
        return go_on(line, trial, True)
    if fabs(trial.slope) <= -16 * line.epsilon * line.slope0:
        return ACCEPT
    # Interpolation converges faster than linearly, so a small slope that fails to halve is rounding.
    if flattest / 2 < fabs(trial.slope) <= -sqrt(line.epsilon) * line.slope0:
        return ACCEPT
    if isfinite(line.high.f) and trial.f <= line.f0 + line.noise and line.high.slope > 0:
        if trial.slope == line.low.slope or trial.slope == line.high.slope or is_closed(line):
            if fabs(trial.slope) < -0.5 * line.slope0:
                return ACCEPT
    return go_on(line, trial, False)


cdef inline bint repeats(Trial trial, Trial end) noexcept nogil:
    return trial.f == end.f and trial.slope == end.slope


cdef inline bint is_closed(const Line* line) noexcept nogil:
    return line.high.step - line.low.step <= 16 * line.epsilon * line.low.step


cdef inline Verdict go_on(Line* line, Trial trial, bint is_too_long) noexcept nogil:
    """Put a refused trial into the bracket, and name the next."""
    cdef double width
    cdef bint has_gained
    # Within a bracket, a trial that repeats one of its ends is the same x: the steps are down to rounding.
    if line.high.step < INFINITY and (repeats(trial, line.low) or repeats(trial, line.high)):
        line.repeats += 1
    if is_too_long or trial.slope >= 0 or trial.f > line.low.f + line.noise:
        if line.low.step > 0:
            line.stride = 1
        line.high = trial
    elif trial.step >= line.limit or (trial.step >= line.reach and not is_foreseeable(line, trial)):
        return ACCEPT
    else:
        line.earlier, line.low = line.low, trial

    if line.trials >= MAX_TRIALS or line.repeats > MAX_REPEATS or is_closed(line):
        return give_up(line)
    if line.high.step == INFINITY:
        return try_step(line, step_beyond(line))

    width = line.high.step - line.low.step
    has_gained = line.low.f < line.f0 - line.noise
    if is_walled(line) and width < 0.03 * line.high.step:
        return give_up(line)
    # f has risen between two near steps although the slopes say that it falls: more trials will not help.
    if not has_gained and not is_walled(line) and not line.high.slope >= 0 and width < line.low.step:
        return FAIL
    return try_step(line, step_within(line))


cdef inline Verdict give_up(Line* line) noexcept nogil:
    if line.low.f < line.f0 - line.noise:
        return settle_for(line, line.low.step, ACCEPT)
    return FAIL


cdef inline double step_beyond(Line* line) noexcept nogil:
    cdef double step = line.low.step
    cdef double guess = secant_minimum(line.earlier, line.low)
    cdef double growth = (10 if isnan(guess) else 100) * line.stride
    if guess < growth * step:
        line.stride = 1
        return max(guess, step * (1.1 if line.trials >= AIMED_TRIALS else 1))
    # Ever longer strides cross a hundred orders of magnitude in a dozen trials.
    if line.trials >= 2:
        line.stride = min(4 * line.stride * line.stride, 1e20)
    return growth * step


cdef inline double step_within(Line* line) noexcept nogil:
    cdef double low = line.low.step, high = line.high.step, width = high - low
    cdef double middle = sqrt(low) * sqrt(high) if high > 100 * low else low + width / 2
    cdef double guess, margin, onward
    cdef bint is_slow = width > 0.66 * line.older_width
    line.older_width, line.width = line.width, width

    if is_walled(line):
        guess = secant_minimum(line.earlier, line.low)
    else:
        guess = model_minimum(line.low, line.high, line.noise)

    if low == 0:
        # Nothing has been too short yet, so trust ever larger cuts.
        margin = 0.1 / line.stride
        if line.trials >= 1:
            line.stride = min(10 * line.stride * line.stride, 1e20)
        if not 0 < guess < high:
            return high * (margin if is_walled(line) else 0.5)
        return min(max(guess, 0.1 * margin * high), high * (0.66 if is_slow else 1))

    # A steep wall at the high end drags the model's minimum towards the low one, trial after trial.
    if line.step == low and not is_walled(line) and line.high.f > line.low.f + line.noise:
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
        if trial.f < line.f0 - line.noise or fabs(trial.slope) < -0.9 * line.slope0:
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
    if is_walled(line) or line.count > 10:
        return try_step(line, step_within(line))
    if fabs(line.high.f - line.low.f) <= line.noise:
        guess = secant_minimum(line.low, line.high)
    else:
        guess = cubic_minimum(line.low, line.high)
    if not line.low.step < guess < line.high.step:
        guess = (line.low.step + line.high.step) / 2
    return try_step(line, guess)
