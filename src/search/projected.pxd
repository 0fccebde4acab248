"""Judges a trial beyond a breakpoint, where the path has left the straight line.

The searches' conditions are for a smooth phi, and their exact steps for conjugacy, which a new face ends
anyway. So such a trial is taken if f has decreased enough along the projected step, unless the path still
descends steeply.
"""

from libc.math cimport INFINITY

from common.switches cimport is_on
from search.line cimport (
    ACCEPT, TRY, Line, Sample, SearchValues, Trial, Verdict, is_level, is_predictable, trial_of, try_step,
)
from search.searches cimport Search, judge


cdef extern from *:
    # Armijo's usual constant.
    const double ENOUGH "1e-4"
    # A slope that has kept this share of its size is still steep,
    const double STEEP "0.8"
    # and a secant through one that has kept this share would go more than so many times as far.
    const double STRAIGHT "0.9"
    const double MOST_GROWTH "10.0"

cdef enum:
    MAX_TRIALS = 20


cdef struct Slopes:
    double step0, step  # along the projected step, at its two ends
    double path0  # at its start, of the variables that are still moving at its end


cdef inline Verdict judge_projected(
    const Search* search, Line* line, const Sample* sample, const SearchValues* values, Slopes slopes
) noexcept nogil:
    if decreases_enough(line, sample, slopes) and is_on("projected_search"):
        return accept_or_extend(line, sample, slopes)
    return judge(search, line, sample, values)


cdef inline bint decreases_enough(const Line* line, const Sample* sample, Slopes slopes) noexcept nogil:
    cdef bint decreases = sample.f <= line.f0 + ENOUGH * line.step * slopes.step0 or (
        is_level(line, sample.f) and slopes.step <= -STEEP * slopes.step0
    )
    return decreases and slopes.step0 < 0 and sample.f <= line.low.f + line.noise


cdef inline Verdict accept_or_extend(Line* line, const Sample* sample, Slopes slopes) noexcept nogil:
    cdef double ratio = sample.slope / slopes.path0
    cdef double step = line.step * (MOST_GROWTH if ratio > STRAIGHT else 1 / (1 - ratio))
    if not (sample.slope < 0 and ratio > STEEP and line.high.step == INFINITY and line.step < line.limit):
        return ACCEPT
    if line.promised != TRY or line.trials >= MAX_TRIALS:
        return ACCEPT

    cdef Line projected = line[0]
    projected.slope0 = slopes.step0
    if is_predictable(&projected, Trial(line.step, sample.f, slopes.step)):
        line.largest_step = max(step, line.largest_step if line.largest_step < INFINITY else 0)
    elif line.step >= line.largest_step:
        return ACCEPT
    line.earlier, line.low = line.low, trial_of(line, sample)
    line.trials += 1
    return try_step(line, step)
