"""Judges a trial on a path that has bent at the bounds.

The searches' conditions are for a smooth phi, and their exact steps for conjugacy, which a new face ends
anyway. So such a trial is taken if f has fallen enough along its chord, unless the path still falls steeply.
"""

from libc.math cimport INFINITY

from search.line cimport (
    ACCEPT, TRY, Line, Sample, Trial, Verdict, is_foreseeable, is_level, trial_of, try_step,
)


cdef enum:
    MAX_TRIALS = 20


# Slopes at the two ends of a bent step.
cdef struct Bend:
    double chord_slope0, chord_slope
    double path_slope0  # of the variables that are still moving at its end


cdef inline bint falls_along_chord(const Line* line, const Sample* sample, Bend bend) noexcept nogil:
    cdef bint falls = sample.f <= line.f0 + 1e-4 * line.step * bend.chord_slope0 or (
        is_level(line, sample.f) and bend.chord_slope <= -0.8 * bend.chord_slope0
    )
    return falls and bend.chord_slope0 < 0 and sample.f <= line.low.f + line.noise


cdef inline Verdict judge_bend(Line* line, const Sample* sample, Bend bend) noexcept nogil:
    """For a trial that `falls_along_chord`."""
    cdef double ratio = sample.slope / bend.path_slope0
    cdef double step = line.step * (10 if ratio > 0.9 else 1 / (1 - ratio))
    if not (sample.slope < 0 and ratio > 0.8 and line.high.step == INFINITY and line.step < line.limit):
        return ACCEPT
    if line.promised != TRY or line.trials >= MAX_TRIALS:
        return ACCEPT

    cdef Line chord = line[0]
    chord.slope0 = bend.chord_slope0
    if is_foreseeable(&chord, Trial(line.step, sample.f, bend.chord_slope)):
        line.reach = max(step, line.reach if line.reach < INFINITY else 0)
    elif line.step >= line.reach:
        return ACCEPT
    line.earlier, line.low = line.low, trial_of(line, sample)
    line.trials += 1
    return try_step(line, step)


cdef inline void cut_to_chord(Line* line, double refused, Bend bend) noexcept nogil:
    """Far beyond the last bend the path stands still, and a search that halves its step learns nothing."""
    cdef double share = bend.chord_slope0 / line.slope0
    if 0 < share < 0.01 and line.low.step == 0 and line.step < refused:
        line.step = min(line.step, refused * share)
