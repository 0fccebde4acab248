# What a line search consists of, and the guesses at its first trial.

from libc.math cimport sqrt

from common.parameters cimport Signature
from search.line cimport FAIL, NEED_SLOPE, TRY, Judge, Line, Sample, SearchValues, Verdict, lacks_slope


cdef enum FirstStep:
    OWN, SLOPE_RATIO, NORM_RATIO, QUADRATIC, UNIT
    FIRST_STEP_CHOICES


# The last step taken, from which the next first trial is guessed.
cdef struct LastStep:
    double step, slope, dd, dy, yy
    double decrease  # of f; 0 if noise hides it


# `guess` is the first step that the caller chose; a search may have a formula of its own.
ctypedef double (*Opening)(
    const Line* line, const LastStep* last, double guess, const SearchValues* values
) noexcept nogil


cdef struct Search:
    Signature signature
    Judge judge
    Opening opening
    bint is_guarded  # the driver may keep its steps within the variables' sizes, and step in where it fails


cdef inline double guess_first_step(FirstStep choice, const Line* line, const LastStep* last) noexcept nogil:
    if choice == UNIT:
        return 1
    if choice == QUADRATIC and last.decrease > 0:
        return -2 * last.decrease / line.slope0
    if choice == QUADRATIC or choice == SLOPE_RATIO:
        return last.step * (last.slope / line.slope0)
    return last.step * sqrt(last.dd / line.dd)


cdef inline Verdict judge(
    const Search* search, Line* line, const Sample* sample, const SearchValues* values
) noexcept nogil:
    cdef Verdict verdict
    if line.promised != TRY:
        if not sample.f <= line.f0 + line.noise:
            return FAIL  # the objective gave another value the second time
        return NEED_SLOPE if lacks_slope(sample) else line.promised
    verdict = search.judge(line, sample, values)
    if verdict == TRY:
        line.trials += 1
    return verdict
