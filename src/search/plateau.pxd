"""Crosses a stretch on which f is level although its gradient is not, as where a loss is clipped.

Values say nothing there, so it goes by the slope's sign. Only a real decrease of f is accepted.
"""

from libc.math cimport INFINITY

from search.line cimport (
    ACCEPT, FAIL, NEED_SLOPE, Line, Sample, Trial, Verdict, lacks_slope, trial_of, try_step,
)
from search.probe cimport LEVEL


cdef extern from *:
    # Slow enough not to leap over a narrow valley.
    const double GROWTH "3.0"
    # The solve would fail otherwise, so it may go so many times as far as the variables' sizes allow.
    const double BEYOND_THE_LIMIT "100.0"

cdef enum:
    MAX_TRIALS = 16


cdef inline bint is_worth_crossing(const Line* line) noexcept nogil:
    """Whether a level f is more than noise could explain."""
    return -LEVEL * line.first_step * line.slope0 > line.noise


cdef inline Verdict judge_plateau(Line* line, const Sample* sample) noexcept nogil:
    cdef Trial trial = trial_of(line, sample)
    cdef double blur = max(line.noise, -LEVEL * trial.step * line.slope0)
    if lacks_slope(sample):
        return NEED_SLOPE
    if trial.f < line.f0 - blur:
        return ACCEPT
    if trial.f <= line.f0 + blur and trial.slope < 0:
        line.low = trial
    else:
        line.high = trial
    line.trials += 1
    if line.trials >= MAX_TRIALS or line.low.step >= min(line.limit, BEYOND_THE_LIMIT * line.largest_step):
        return FAIL
    if line.high.step == INFINITY:
        return try_step(line, GROWTH * trial.step)
    return try_step(line, (line.low.step + line.high.step) / 2)
