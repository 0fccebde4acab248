"""When a filter over a grid learns, and whether it is used. cgcore/_metrics/ fits and applies it."""

from libc.stdint cimport int64_t

from common.switches cimport is_on
from metrics.metric cimport NEEDS_ANSWER, UNCHANGED, Iterate, Metric, Need, leave_to_python, rows_of
from metrics.policy cimport TRIAL_PAIRS, Cost, Policy, earns, note_score, put_off


cdef extern from *:
    # An iteration with the filter can take two or three times as long, so the default wants it to even out
    # the pairs by a factor of 1.35 more than the diagonal did. Where time is no cost, any gain will do.
    const double WORTH_KEEPING "0.3"
    const double ANY_GAIN "0.1"
    # The difference between the roughness of s and of y foretells the score, at next to no cost. The default
    # tries the filter from this promise on. Steps under it score two or three times what plain ones would.
    const double WORTH_A_TRIAL "0.5"

cdef enum:
    # In iterations. The first pair is that of a blind step.
    FIRST_LOOK = 2
    # It learns from each of the first so many pairs, and then from half as many in each further octave.
    EAGER_PAIRS = 16
    # A solve grows by one part in so many before a promise that was near is looked at again; else it doubles.
    NEAR_WAIT = 8


cdef inline bint use_filter(Metric* metric) noexcept nogil:
    metric.name, metric.apply, metric.learn, metric.answer = "spectral", leave_to_python, learn, answer
    metric.reset, metric.drop, metric.has_rival = reset, drop, True
    metric.is_demanded |= metric.is_expensive
    return True


cdef inline bint use_demanded_filter(Metric* metric) noexcept nogil:
    metric.is_demanded = True
    return use_filter(metric)


cdef inline void reset(Metric* metric) noexcept nogil:
    metric.is_used, metric.policy.score, metric.policy.seen = metric.is_demanded, 0, 0
    metric.policy.due = 0 if metric.is_demanded else FIRST_LOOK


cdef inline bint drop(Metric* metric, const Iterate* iterate) noexcept nogil:
    cdef bint was_used = metric.is_used
    if was_used:
        metric.is_used = False
        put_off(&metric.policy, iterate.pace.nit, 0)
    return was_used


cdef inline Need learn(Metric* metric, const Iterate* iterate) noexcept nogil:
    cdef bint is_due = iterate.pair.s != NULL and iterate.pace.nit >= metric.policy.due and is_on("filter")
    return NEEDS_ANSWER if is_due else UNCHANGED


cdef inline Cost cost_of(const Metric* metric) noexcept nogil:
    return Cost(2 * ANY_GAIN, ANY_GAIN) if metric.is_demanded else Cost(WORTH_A_TRIAL, WORTH_KEEPING)


cdef inline Need answer(Metric* metric, const Iterate* iterate) except *:
    cdef Policy policy = metric.policy
    cdef int64_t nit = iterate.pace.nit
    cdef double log_gain, gamma, promise
    cdef Cost cost = cost_of(metric)
    helper, rows = <object>metric.given, rows_of(metric, &iterate.pair)
    if not metric.is_used:
        promise, policy.seen, policy.score = helper.promise(*rows) - iterate.pair.rival, 0, 0
        if not earns(promise, cost, False):
            metric.policy.due = nit + 1 + nit // (NEAR_WAIT if 4 * promise > cost.to_take else 1)
            return UNCHANGED
    fit, log_gain, gamma = helper.learn(*rows, iterate.pair.sy, policy.seen == 0)
    if policy.seen > 0:
        note_score(&policy.score, policy.seen, log_gain)
    policy.seen += 1
    cdef bint has_earned = earns(policy.score - iterate.pair.rival, cost, True)
    if not (gamma > 0 and (has_earned or policy.seen < TRIAL_PAIRS)):
        helper.release()
        helper.fit, metric.is_used, metric.gamma = None, False, 0
        put_off(&metric.policy, nit, 0)
        return UNCHANGED
    policy.due = nit + ((policy.seen - EAGER_PAIRS // 2) // 4 if policy.seen > EAGER_PAIRS else 1)
    helper.fit, metric.policy, metric.is_used = fit, policy, True
    metric.gamma, metric.energy = gamma * iterate.pair.length, 0
    return UNCHANGED
