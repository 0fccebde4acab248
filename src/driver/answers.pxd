# How a front end answers each request of `advance`.

from common.request cimport DIFFERENTIATE, EVALUATE, Request
from common.status cimport RUNNING
from domains.domain cimport Arrival
from driver.best cimport settle_best_gradient
from driver.loop cimport finish_plan
from driver.points cimport measure_at
from driver.preconditioning cimport follow_lesson, iterate_of, meet_need, product_in_hand, tell_preconditioned
from driver.state cimport (
    ASK_LESSON, ASK_NORM, ASK_VALUE, D, G, G_TRIAL, JUDGE, METRIC, MODEL, NOTHING, START, TRIAL_GRADIENT, X,
    Driver, State,
)
from filter.fields cimport NO_MISHAP, Mishap, Transformer
from metrics.metric cimport UNCHANGED, Iterate, Need, NewestPair, Product
from threads.clock cimport now
from vectors.kernels cimport RankNews, is_finite, measure_alone, scale, share_news


cdef inline Request open_evaluation(const Driver* driver) noexcept nogil:
    """Which of the two was asked for last."""
    return EVALUATE if driver.state.stage == ASK_VALUE and driver.state.status == RUNNING else DIFFERENTIATE


cdef inline void tell_value(Driver* driver, double f) noexcept nogil:
    driver.state.trial.f = f
    take_evaluation(driver, True, False)


cdef inline void tell_gradient(Driver* driver) noexcept nogil:
    if driver.state.status == RUNNING:
        take_evaluation(driver, False, True)
    else:
        settle_best_gradient(driver)
        driver.best_is_settled = not driver.space.news.failed_rank
        driver.state.counts.njev += driver.best_is_settled


cdef inline void tell_both(Driver* driver, double f) noexcept nogil:
    """Answer either kind of evaluation, for an objective that always gives f and the gradient."""
    if open_evaluation(driver) == EVALUATE:
        driver.state.trial.f = f
        take_evaluation(driver, True, True)
    else:
        driver.state.counts.nfev += 1
        if driver.state.purpose in (METRIC, MODEL):
            driver.state.trial.f = f
        tell_gradient(driver)


cdef inline void tell_need(Driver* driver, Need need) noexcept nogil:
    if driver.state.stage == ASK_LESSON:
        follow_lesson(driver, need)
    else:
        meet_need(driver, need)


cdef inline Mishap tell_transforms(Driver* driver, const Transformer* transformer) noexcept nogil:
    """Answer TRANSFORM. After a mishap it will be asked again, and the other processes get RANK_FAILED."""
    cdef Product product = product_in_hand(driver)
    cdef Iterate iterate = iterate_of(driver)
    cdef bint is_lesson = driver.state.stage == ASK_LESSON
    cdef Mishap mishap = driver.metric.transform(
        &driver.metric, transformer, &iterate, NULL if is_lesson else &product
    )
    if not is_lesson:
        tell_preconditioned(driver)
    elif not driver.space.news.failed_rank:
        follow_lesson(driver, UNCHANGED)
    if mishap != NO_MISHAP:
        driver.space.news.failed_rank = 0
    return mishap


cdef inline void tell_beta(Driver* driver, double beta) noexcept nogil:
    driver.direction.answer(&driver.direction, beta)
    finish_plan(&driver.state)


cdef inline void take_evaluation(Driver* driver, bint has_value, bint has_gradient) noexcept nogil:
    """Between processes, this is its one collective."""
    cdef State* state = &driver.state
    cdef RankNews* news = &driver.space.news
    cdef void** vectors = driver.vectors
    cdef void* g = vectors[<int>G_TRIAL]
    cdef NewestPair pair
    cdef Arrival arrival = Arrival(
        g=g, g_old=vectors[<int>G], x=vectors[<int>X], d=vectors[<int>D], step=state.line.step, s_row=NULL,
        y_row=NULL,
    )
    news.value = state.trial.f if has_value else 0
    news.out_of_time = driver.space.reduce != NULL and now() >= driver.deadline
    if not has_gradient:
        share_news(&driver.space)
    else:
        if state.factor != 1:
            scale(&driver.space, g, g, state.factor, NULL)
        if state.purpose == START:
            state.plain = measure_at(driver, X, G_TRIAL)
        elif state.purpose in (METRIC, MODEL):
            state.plain = measure_alone(&driver.space, g)
        else:
            pair = driver.direction.newest_pair(&driver.direction)
            arrival.s_row, arrival.y_row = pair.s, pair.y
            driver.domain.measure(&driver.domain, &arrival, &state.plain)
    if news.failed_rank:
        return
    if has_value:
        state.trial.f = news.value
    news.value = 0
    state.counts.nfev += has_value
    state.counts.njev += has_gradient
    state.stage, state.spare = JUDGE, TRIAL_GRADIENT if has_gradient else NOTHING
    if driver.settings.has_metric_norm and has_gradient and is_finite(state.plain):
        state.stage = ASK_NORM
