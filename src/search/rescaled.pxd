"""Searches a line only to find out whether f can decrease by a worthwhile amount along it."""

from libc.math cimport INFINITY

from search.bracketing cimport Conditions, seek
from search.interpolation cimport model_minimum
from search.line cimport ACCEPT, FAIL, NEED_SLOPE, TRY, Line, Sample, Verdict, lacks_slope


cdef extern from *:
    # The usual constants of Wolfe's conditions where no conjugacy is at stake.
    const double LOOSE_C1 "1e-4"
    const double LOOSE_C2 "0.9"


cdef inline Verdict judge_rescaled(Line* line, const Sample* sample, double least_decrease) noexcept nogil:
    """ACCEPT if so, and FAIL as soon as it is plain that it cannot."""
    cdef Verdict verdict
    cdef double lowest_at
    if line.promised != TRY:
        verdict = NEED_SLOPE if lacks_slope(sample) else line.promised
    else:
        verdict = seek(line, sample, Conditions(LOOSE_C1, LOOSE_C2, INFINITY, False))
    if verdict == ACCEPT and not sample.f < line.f0 - least_decrease:
        return FAIL
    if verdict != TRY:
        return verdict
    line.trials += 1
    if line.high.step < INFINITY and not line.low.f < line.f0 - least_decrease:
        lowest_at = model_minimum(line.low, line.high, line.noise)
        if -line.slope0 * (lowest_at if 0 < lowest_at < line.high.step else line.high.step) < least_decrease:
            return FAIL
    return TRY
