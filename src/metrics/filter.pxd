"""When a filter over a grid learns, and whether it is used. cgcore/_metrics/ fits and applies it."""

from libc.stdint cimport int64_t

from common.switches cimport is_on
from metrics.metric cimport NEEDS_ANSWER, UNCHANGED, Iterate, Metric, Need, leave_to_python, rows_of
from metrics.policy cimport TRIAL_PAIRS, Cost, Policy, earns, note_score, put_off


cdef extern from *:
    # An iteration with the filter can take two or three times as long, so the default wants it to even out
    # the pairs by a factor of 2, and keeps it down to 1.35. One that was asked for has only to beat none.
    const double WORTH_TAKING "0.7"
    const double WORTH_KEEPING "0.3"
    const double ANY_GAIN "0.1"
    # The difference between the roughness of s and of y foretells the score, at next to no cost. It has to
    # reach this at first, and less as the solve gets older than that, when a try is a small part of it.
    const double FIRST_PROMISE "1.4"
    const double LEAST_PROMISE "0.5"
    const double HALF_PROMISE_AGE "30.0"

cdef enum:
    # In iterations. The first pair is that of a blind step.
    FIRST_LOOK = 2
    # It learns from each of the first so many pairs, and then from half as many in each further octave.
    EAGER_PAIRS = 16


cdef inline bint use_filter(Metric* metric) noexcept nogil:
    metric.name, metric.apply, metric.learn, metric.answer = "spectral", leave_to_python, learn, answer
    metric.reset, metric.drop = reset, drop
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


cdef inline Need answer(Metric* metric, const Iterate* iterate) except *:
    cdef Policy policy = metric.policy
    cdef Cost cost = Cost(2 * ANY_GAIN, ANY_GAIN) if metric.is_demanded else Cost(WORTH_TAKING, WORTH_KEEPING)
    cdef int64_t nit = iterate.pace.nit
    cdef double log_gain, gamma, promise, wanted = cost.to_take
    helper, rows = <object>metric.given, rows_of(metric, &iterate.pair)
    if policy.seen == 0 and not metric.is_used:
        if not metric.is_demanded:
            wanted = max(FIRST_PROMISE / (1 + nit / HALF_PROMISE_AGE), LEAST_PROMISE)
        promise = helper.promise(*rows)
        if not earns(promise, Cost(wanted, wanted), False):
            metric.policy.due = nit + 1 + nit // (4 if 4 * promise > wanted else 1)  # sooner if it was near
            return UNCHANGED
    fit, log_gain, gamma = helper.learn(*rows, iterate.pair.sy, policy.seen == 0)
    if policy.seen > 0:
        note_score(&policy.score, policy.seen, log_gain)
    policy.seen += 1
    cdef bint has_earned = earns(policy.score - iterate.pair.rival, cost, metric.is_used)
    if not (gamma > 0 and (has_earned or policy.seen < TRIAL_PAIRS)):
        helper.release()
        helper.fit, metric.is_used, metric.gamma = None, False, 0
        put_off(&metric.policy, nit, 0)
        return UNCHANGED
    if metric.is_used or not has_earned:  # or else it is yet to see the step just taken
        policy.due = nit + ((policy.seen - EAGER_PAIRS // 2) // 4 if policy.seen > EAGER_PAIRS else 1)
    helper.fit, metric.policy, metric.is_used = fit, policy, metric.is_used or has_earned
    metric.gamma, metric.energy = gamma * iterate.pair.length, 0
    return UNCHANGED
