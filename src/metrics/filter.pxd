"""When a filter over a grid learns, and whether it is used. src/filter/ fits and applies it."""

from libc.stdint cimport int64_t

from common.fields cimport Record, lack_memory, numbered_part, reject, visit_array
from common.switches cimport is_on
from filter.layout cimport Filter, Fit, fit_in
from filter.lesson cimport Lesson, learn_pair
from filter.memory cimport open_filter, reserve_work
from filter.product cimport apply_filter
from filter.promise cimport promise_needs_work, promise_of
from filter.fields cimport NO_MEMORY, NO_MISHAP, Fields, Mishap, Transformer
from metrics.metric cimport NEEDS_ANSWER, UNCHANGED, Iterate, Metric, Need, Product, release_work
from metrics.policy cimport TRIAL_PAIRS, Cost, Policy, earns, note_score, put_off
from vectors.kernels cimport copy, share_news
from vectors.reserve cimport release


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
    metric.name, metric.apply, metric.learn, metric.transform = "spectral", apply, learn, transform
    metric.reset, metric.drop, metric.has_rival = reset, drop, True
    metric.visit = visit
    metric.is_demanded |= metric.is_expensive
    return True


cdef inline bint use_demanded_filter(Metric* metric) noexcept nogil:
    metric.is_demanded = True
    return use_filter(metric)


cdef inline bint has_fit(const Metric* metric) noexcept nogil:
    return metric.is_used and metric.policy.seen > 0


cdef inline Filter* laid_out(Metric* metric, bint needs_work) noexcept nogil:
    """It waits until it is needed, by when the processes have joined. NULL if there is no memory."""
    if not metric.own:
        metric.own = open_filter(&metric.for_own, <const Fields*>metric.given, metric.space)
    if not metric.own:
        release(&metric.for_own)
    elif (needs_work or promise_needs_work(<Filter*>metric.own)) and (
        not reserve_work(<Filter*>metric.own, &metric.for_work, &metric.for_tables, &metric.for_fields)
    ):
        release_fit(metric)
        return NULL
    return <Filter*>metric.own


cdef inline void release_fit(Metric* metric) noexcept nogil:
    release_work(metric)
    if metric.own:
        (<Filter*>metric.own).fields[0] = NULL


cdef inline void reset(Metric* metric) noexcept nogil:
    metric.is_used, metric.policy.score, metric.policy.seen = metric.is_demanded, 0, 0
    metric.policy.due = 0 if metric.is_demanded else FIRST_LOOK


cdef inline bint drop(Metric* metric, const Iterate* iterate) noexcept nogil:
    cdef bint was_used = metric.is_used
    if was_used:
        metric.is_used, metric.gamma = False, 0
        release_fit(metric)
        put_off(&metric.policy, iterate.pace.nit, 0)
    return was_used


cdef inline bint apply(Metric* metric, const void* v, void* z) noexcept nogil:
    if not has_fit(metric):
        copy(metric.space, z, v)
    return not has_fit(metric)


cdef inline Need learn(Metric* metric, const Iterate* iterate) noexcept nogil:
    cdef bint is_due = iterate.pair.s != NULL and iterate.pace.nit >= metric.policy.due and is_on("filter")
    return NEEDS_ANSWER if is_due else UNCHANGED


cdef inline Cost cost_of(const Metric* metric) noexcept nogil:
    return Cost(2 * ANY_GAIN, ANY_GAIN) if metric.is_demanded else Cost(WORTH_A_TRIAL, WORTH_KEEPING)


cdef inline Mishap transform(
    Metric* metric, const Transformer* transformer, const Iterate* iterate, const Product* product
) noexcept nogil:
    cdef Filter* filter = <Filter*>metric.own
    cdef Mishap mishap = NO_MISHAP
    if not product and not has_fit(metric):
        mishap = prepare_trial(metric, iterate, &filter)
    if not filter:
        return mishap
    filter.transformer, filter.mishap = transformer, NO_MISHAP
    if product:
        apply_filter(filter, product.v, product.z)
    else:
        take_lesson(metric, filter, iterate)
    return filter.mishap


cdef inline bint agrees_on_memory(
    Metric* metric, Filter** filter, bint needs_work, Mishap* mishap
) noexcept nogil:
    filter[0] = laid_out(metric, needs_work)
    if not filter[0]:
        mishap[0], metric.space.news.failed_rank = NO_MEMORY, metric.space.rank + 1
    share_news(metric.space)
    return not metric.space.news.failed_rank


cdef inline Mishap prepare_trial(Metric* metric, const Iterate* iterate, Filter** ready) noexcept nogil:
    """Leaves `ready` NULL unless the filter is to be tried."""
    cdef Mishap mishap = NO_MISHAP
    cdef Filter* filter
    cdef int64_t nit = iterate.pace.nit
    cdef double promise
    ready[0] = NULL
    if not metric.is_used:
        if not agrees_on_memory(metric, &filter, False, &mishap):
            return mishap
        promise = promise_of(filter, iterate.pair.s, iterate.pair.y) - iterate.pair.rival
        if metric.space.news.failed_rank:
            return mishap
        if not earns(promise, cost_of(metric), False):
            metric.policy.due = nit + 1 + nit // (NEAR_WAIT if 4 * promise > cost_of(metric).to_take else 1)
            return mishap
    if agrees_on_memory(metric, &filter, True, &mishap):
        ready[0] = filter
    return mishap


cdef inline void take_lesson(Metric* metric, Filter* filter, const Iterate* iterate) noexcept nogil:
    cdef Policy policy = metric.policy
    cdef Lesson lesson = learn_pair(
        filter, iterate.pair.s, iterate.pair.y, iterate.pair.sy, not has_fit(metric)
    )
    if metric.space.news.failed_rank:
        return
    if has_fit(metric):
        note_score(&policy.score, policy.seen, lesson.score)
    else:
        policy.score, policy.seen = 0, 0
    policy.seen += 1
    cdef int64_t wait = (policy.seen - EAGER_PAIRS // 2) // 4 if policy.seen > EAGER_PAIRS else 1
    policy.due = iterate.pace.nit + wait
    filter.fit, filter.next_fit, metric.policy, metric.is_used = filter.next_fit, filter.fit, policy, True
    cdef bint has_earned = earns(policy.score - iterate.pair.rival, cost_of(metric), True)
    if lesson.y_p_y > 0 and (has_earned or policy.seen < TRIAL_PAIRS):
        metric.gamma, metric.energy = iterate.pair.sy / lesson.y_p_y * iterate.pair.length, 0
    else:
        drop(metric, iterate)


cdef inline void visit(Metric* metric, Record* record, bint is_updating) noexcept nogil:
    """No number of a fit indexes memory, and one that is unsound only has the filter given up."""
    if is_updating:
        reject(record, "its metric does not fit its options")
    cdef Filter* filter = laid_out(metric, True) if has_fit(metric) else NULL
    if has_fit(metric) and not filter:
        lack_memory(record, "the filter")
    cdef Record* field
    cdef Fit fit
    cdef int index
    for index in range(filter.part_count if filter else 0):
        fit, field = fit_in(filter.fit, &filter.parts[index]), numbered_part(record, "field", index)
        visit_array(field, "pairs", fit.pairs, 1, sizeof(double))
        visit_array(field, "mismatch", fit.mismatch, fit.steps - fit.mismatch, sizeof(double))
        visit_array(field, "steps", fit.steps, fit.changes - fit.steps, sizeof(double))
        visit_array(field, "changes", fit.changes, fit.log_weights - fit.changes, sizeof(double))
        visit_array(field, "log_weights", fit.log_weights, fit.end - fit.log_weights, sizeof(double))
