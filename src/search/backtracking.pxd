"""Searches that shrink the step by a fixed factor."""

from libc.math cimport INFINITY, fabs, isnan

from search.line cimport (
    ACCEPT, ACCEPT_AND_RESTART, FAIL, NEED_DESCENT, NEED_SLOPE, TRY, Line, Sample, SearchValues, Trial,
    Verdict, lacks_slope, settle_for, trial_of, try_step,
)

cdef enum:
    # Enough for a factor of 0.75 to cross two hundred orders of magnitude.
    MAX_TRIALS = 1600
    # Trials spent on the next direction, after the first that lowered f enough.
    PATIENCE = 40


cdef inline bint is_lost_in_rounding(const Line* line, double f) noexcept nogil:
    return fabs(f - line.f0) <= 2 * line.epsilon * fabs(line.f0)


cdef inline bint changes_nothing(const Line* line, const Sample* sample) noexcept nogil:
    return is_lost_in_rounding(line, sample.f) and sample.slope <= 0.999 * line.slope0


cdef inline Verdict shrink(Line* line, const Sample* sample, double factor) noexcept nogil:
    line.high = trial_of(line, sample)
    if line.trials >= MAX_TRIALS or (line.trials > 0 and is_lost_in_rounding(line, sample.f)
                                     and is_lost_in_rounding(line, line.f0 + line.step * line.slope0)):
        return FAIL
    return try_step(line, factor * line.step)


cdef inline Verdict armijo(Line* line, const Sample* sample, const SearchValues* c) noexcept nogil:
    if not sample.f - line.f0 <= c.c1 * line.step * line.slope0:
        return shrink(line, sample, c.rho)
    return NEED_SLOPE if lacks_slope(sample) else ACCEPT


cdef inline Verdict grippo_lucidi(Line* line, const Sample* sample, const SearchValues* c) noexcept nogil:
    """`line.earlier` is the lowest trial at which f fell enough."""
    cdef bint is_idle = False
    if sample.f <= line.f0 - c.delta * line.step * (line.step * line.dd):
        if lacks_slope(sample):
            return NEED_SLOPE
        if isnan(sample.descent):
            return NEED_DESCENT
        # A step so short that it changes nothing meets both conditions, and would be taken for ever.
        is_idle = line.trials > 0 and changes_nothing(line, sample)
        if c.c1 <= sample.descent <= c.c2 and not is_idle:
            return ACCEPT
        if sample.f < line.earlier.f:
            line.earlier = trial_of(line, sample)
        line.count += 1
    # Under some rules no step gives a next direction that passes; after a restart, -g does.
    if is_idle or line.count > PATIENCE or shrink(line, sample, c.rho) == FAIL:
        return settle_and_restart(line)
    return TRY


cdef inline Verdict settle_and_restart(Line* line) noexcept nogil:
    return settle_for(line, line.earlier.step, ACCEPT_AND_RESTART) if line.earlier.step > 0 else FAIL


cdef inline Verdict lipschitz_armijo(Line* line, const Sample* sample, const SearchValues* c) noexcept nogil:
    """Belloufi and Benzine's search, repaired as docs/papers.md says. `line.earlier` is its lowest trial."""
    cdef double least_descent = c.c
    cdef Trial trial = trial_of(line, sample)
    cdef bint decreases = trial.f <= line.f0 + c.mu * trial.step * line.slope0
    if decreases:
        if lacks_slope(sample):
            return NEED_SLOPE
        if trial.slope > line.slope0 and not changes_nothing(line, sample):
            if isnan(sample.descent):
                return NEED_DESCENT
            if sample.descent >= least_descent:
                return ACCEPT
        if trial.f < line.earlier.f:
            line.earlier = trial
    if decreases or line.count > 0:
        line.count += 1

    if line.count > PATIENCE or line.trials >= MAX_TRIALS:
        return settle_and_restart(line)
    if not (trial.slope < 0 if decreases else is_lost_in_rounding(line, trial.f)):
        line.high = trial
    elif decreases and trial.step >= line.limit:
        return ACCEPT_AND_RESTART
    else:
        line.low = trial

    if line.high.step == INFINITY:
        return try_step(line, 2 * trial.step)
    if line.low.step == 0:
        return try_step(line, c.rho * trial.step)
    if line.count == 0 and line.high.step - line.low.step <= line.epsilon * line.high.step:
        return FAIL
    return try_step(line, (line.low.step + line.high.step) / 2)
