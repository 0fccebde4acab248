"""The one iteration loop, as a state machine: `advance` runs until it needs something, and says what."""

from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan
from libc.stdlib cimport abort

from common.request cimport (
    CONSULT, DIFFERENTIATE, DONE, EVALUATE, GO_ON, RANK_FAILED, REPORT, TRANSFORM, Request,
)
from common.status cimport (
    BAD_START, CONVERGED, MAXITER, NOISE, NOT_FINITE, NO_CAUSE, RUNNING, SETTLED, UNBOUNDED, Cause,
)
from common.switches cimport is_on
from driver.best cimport best_is_current, offer_accepted_trial, offer_refused_trial, stand_still, write_best_x
from driver.budgets cimport spent_budget
from driver.inheritance cimport judge_inheritance
from driver.invariants cimport broken_invariant
from driver.modelling cimport does_model_hold, least_newton_decrease, place_for_model, take_for_model
from driver.nudge cimport follow_nudge, judge_nudge
from driver.points cimport place_on_line, tested_norm, write_current_x
from driver.preconditioning cimport (
    apply_metric, curvature_change, iterate_of, meet_need, prepare, refuse_metric, teach_metric,
)
from driver.progress cimport least_wall, note_line, note_start, note_step
from driver.range cimport bring_gradient_into_range
from driver.recovery cimport begin_probe, end_in_noise, is_lost_in_noise, recover
from driver.rescaling cimport adopt_sizes, adopt_units_of_start, least_decrease
from driver.rest cimport is_step_lost
from driver.runaway cimport farthest_step, has_run_away
from driver.scale cimport blind_step, limit_step, note_peaks, set_first_radius, widen_radius
from driver.state cimport (
    ASK_GRADIENT, ASK_LESSON, ASK_METRIC, ASK_NORM, ASK_PRECONDITIONER, ASK_VALUE, CHECK, CHECK_BUDGET, D,
    DECIDE, END_ITERATION, G, G_BEST, G_TRIAL, JUDGE, METRIC, MODEL, NEWTON, NEXT_LINE, NOTHING, NUDGE, PLAN,
    PLATEAU, PREPARE, PREVIOUS_GRADIENT, PROBE, RESCALED, SEARCH, START, TRIAL_GRADIENT, X, X_TRIAL, Driver,
    Stage, State, end, go_to,
)
from driver.steering cimport (
    current_products, descent_of_next_direction, is_guessed, open_next_line, restart_here, start_afresh,
)
from driver.tolerance cimport meets_target
from driver.verdict cimport (
    after_failed_newton_line, come_to_rest, conclude, follow_finding, take_gradient_again, why_to_stop,
)
from metrics.metric cimport Iterate
from options.settings cimport Settings
from rules.rule cimport Products
from search.line cimport (
    ACCEPT, ACCEPT_AND_RESTART, FAIL, NEED_DESCENT, NEED_SLOPE, TRY, Line, Sample, Verdict, ends_non_finite,
    lacks_slope,
)
from search.plateau cimport judge_plateau
from search.probe cimport judge_probe
from search.projected cimport Slopes, judge_projected
from search.rescaled cimport judge_rescaled
from search.searches cimport LastStep, judge
from vectors.kernels cimport Measures, is_finite


cdef extern from *:
    const bint CG_CHECKS


cdef inline Request advance(Driver* driver) noexcept nogil:
    cdef Request request = GO_ON
    while request == GO_ON:
        if driver.space.news.failed_rank:
            return RANK_FAILED
        if driver.state.status != RUNNING:
            return wind_up(driver)
        request = run_stage(driver)
        if CG_CHECKS and broken_invariant(driver) and not driver.space.news.failed_rank:
            abort()
    return request


cdef inline Request run_stage(Driver* driver) noexcept nogil:
    cdef Stage stage = driver.state.stage
    if stage == CHECK_BUDGET:
        return check_budget(driver)
    elif stage == ASK_VALUE:
        return offer_trial(driver, EVALUATE)
    elif stage == ASK_GRADIENT:
        return offer_trial(driver, DIFFERENTIATE)
    elif stage == JUDGE:
        return judge_trial(driver)
    elif stage == DECIDE:
        return decide(driver)
    elif stage == END_ITERATION:
        return end_iteration(driver)
    elif stage == CHECK:
        return check(driver)
    elif stage == PREPARE:
        return prepare(driver)
    elif stage == ASK_PRECONDITIONER or stage == ASK_NORM:
        return apply_metric(driver)
    elif stage == PLAN:
        return plan(driver)
    elif stage == ASK_METRIC or stage == ASK_LESSON:
        return TRANSFORM if driver.metric.transform else CONSULT
    elif stage == NEXT_LINE and (is_guessed(driver) or (driver.direction.first_loop and driver.metric.learn)):
        return teach_metric(driver)
    return next_line(driver)


cdef inline Request wind_up(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    if driver.best_is_settled or state.status == CONVERGED or state.purpose == START:
        return DONE
    if state.best.point.gnorm < INFINITY or driver.settings.has_metric_norm:
        return DONE
    write_best_x(driver, driver.vectors[<int>X_TRIAL])
    driver.trial_is_placed, driver.gradient_role = False, G_BEST
    return DIFFERENTIATE


cdef inline Request offer_trial(Driver* driver, Request request) noexcept nogil:
    cdef void** vectors = driver.vectors
    cdef Iterate iterate
    if driver.state.purpose == START:
        write_current_x(driver, vectors[<int>X_TRIAL])
    elif driver.state.purpose == METRIC:
        iterate = iterate_of(driver)
        driver.metric.place(&driver.metric, &iterate)
    elif driver.state.purpose == MODEL:
        place_for_model(driver)
    elif not driver.trial_is_placed:
        place_on_line(driver, vectors[<int>X_TRIAL], driver.state.line.step)
    driver.trial_is_placed, driver.gradient_role = False, G_TRIAL
    return request


cdef inline Request check_budget(Driver* driver) noexcept nogil:
    driver.state.status = spent_budget(driver)
    return go_to(&driver.state, ASK_VALUE) if driver.state.status == RUNNING else GO_ON


cdef inline Request judge_trial(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef double f = state.factor * state.trial.f
    if state.purpose == START:
        return judge_start(driver)
    if state.purpose == METRIC:
        return hand_to_metric(driver)
    if state.purpose == MODEL:
        return follow_finding(driver, take_for_model(driver))
    state.sample = Sample(f if isfinite(f) else INFINITY, NAN, NAN)
    state.trial.gnorm = INFINITY
    if state.spare == TRIAL_GRADIENT and not is_finite(state.plain):
        state.trial.f = state.sample.f = INFINITY
    elif state.spare == TRIAL_GRADIENT and isfinite(state.trial.f):
        state.trial.gnorm = trial_norm(driver)
        state.line.limit = min(state.line.limit, farthest_step(driver))
        if isfinite(f + state.plain.gg + state.plain.yy + state.plain.path_slope):
            state.sample.slope = state.plain.path_slope
        else:
            state.sample.f = INFINITY  # too far out to go on from, though it may be the best point
    return go_to(state, DECIDE)


cdef inline Request hand_to_metric(Driver* driver) noexcept nogil:
    cdef Iterate iterate = iterate_of(driver)
    cdef bint is_usable = isfinite(driver.state.trial.f) and iterate.has_exact_gradient
    if is_usable and driver.state.spare != TRIAL_GRADIENT:
        return go_to(&driver.state, ASK_GRADIENT)
    if not (is_usable and is_finite(driver.state.plain)):
        iterate.g_at_point = NULL
    return meet_need(driver, driver.metric.take(&driver.metric, &iterate))


cdef inline double trial_norm(Driver* driver) noexcept nogil:
    return tested_norm(driver, G_TRIAL, &driver.state.plain) / driver.state.factor


cdef inline Request judge_start(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    state.current.f = state.trial.f
    if state.spare != TRIAL_GRADIENT:
        return go_to(state, ASK_GRADIENT) if isfinite(state.trial.f) else end(state, NOT_FINITE, BAD_START)
    state.trial.gnorm = trial_norm(driver) if is_finite(state.plain) else NAN
    arrive(driver)
    best_is_current(driver)
    if not isfinite(state.current.f) or isnan(state.current.gnorm):
        return end(state, NOT_FINITE, BAD_START)

    note_start(state)
    state.purpose = SEARCH
    if not isnan(state.start.f):
        return go_to(state, CHECK)
    state.start, state.noise.size = state.current, fabs(state.current.f)
    return go_to(state, END_ITERATION)


cdef inline void arrive(Driver* driver) noexcept nogil:
    cdef void** vectors = driver.vectors
    vectors[<int>G], vectors[<int>G_TRIAL] = vectors[<int>G_TRIAL], vectors[<int>G]
    driver.state.current = driver.state.trial
    driver.state.spare, driver.differences.has_outdated = NOTHING, False


cdef inline Request decide(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef double step = state.line.step
    cdef Verdict verdict
    if state.is_planned:
        state.sample.descent = descent_of_next_direction(driver)

    if meets_target(driver, state.trial):
        verdict, state.nudge.steps = NEED_SLOPE if lacks_slope(&state.sample) else ACCEPT, 0
    elif state.purpose == PROBE:
        if state.spare == TRIAL_GRADIENT and state.plain.passes_breakpoint:  # it has left the line
            state.sample = Sample(INFINITY, NAN, NAN)
        verdict = judge_probe(
            &state.probe, &state.line, &state.sample, state.plain.yy, state.factor * least_wall(state)
        )
    elif state.purpose == PLATEAU:
        verdict = judge_plateau(&state.line, &state.sample)
    elif state.purpose == RESCALED:
        verdict = judge_rescaled(&state.line, &state.sample, least_decrease(driver))
    elif state.purpose == NEWTON:
        verdict = judge_rescaled(&state.line, &state.sample, least_newton_decrease(state))
    elif state.purpose == NUDGE:
        verdict = judge_nudge(&state.sample)
    else:
        verdict = judge_in_search(driver)

    if verdict == NEED_SLOPE:
        return go_to(state, ASK_GRADIENT)
    if verdict == NEED_DESCENT:
        return go_to(state, PREPARE)
    if verdict in (ACCEPT, ACCEPT_AND_RESTART) and state.sample.f < INFINITY:
        state.met_non_finite = ends_non_finite(&state.line)
        if verdict != ACCEPT or driver.domain.outdates_pairs(&state.plain) or (
            state.met_non_finite and driver.direction.restarts_at_non_finite and is_on("edge_restart")
        ):
            state.must_restart = True
        return accept(driver)

    cdef bint is_stuck = state.purpose == SEARCH and is_step_lost(driver, step)
    offer_refused_trial(driver, step)
    state.spare, state.is_planned = NOTHING, False
    if has_run_away(driver):
        return end(state, UNBOUNDED, NO_CAUSE)
    if is_stuck or (state.nudge.steps and verdict != TRY):
        return come_to_rest(driver, SETTLED)
    if driver.differences.has_outdated:
        return take_gradient_again(driver)
    if state.purpose == SEARCH and is_lost_in_noise(driver):
        return end_in_noise(driver, NOISE)
    if verdict == TRY:
        if state.purpose != PLATEAU:  # which has a limit of its own
            limit_step(driver)
        return go_to(state, CHECK_BUDGET)
    if state.purpose == RESCALED:
        return conclude(driver)
    if state.purpose == NEWTON:
        return after_failed_newton_line(driver)
    if state.purpose == SEARCH and not ends_non_finite(&state.line):
        return begin_probe(driver)
    return recover(driver)


cdef inline Verdict judge_in_search(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef const Settings* settings = &driver.settings
    cdef const Measures* m = &state.plain
    cdef Verdict verdict
    if m.passes_breakpoint and isfinite(state.sample.slope):
        verdict = judge_projected(
            settings.search, &state.line, &state.sample, &settings.search_values,
            Slopes(m.step_slope0, m.step_slope, m.path_slope0),
        )
    else:
        verdict = judge(settings.search, &state.line, &state.sample, &settings.search_values)
    state.ran_out_of_trials = verdict == TRY and state.line.trials >= settings.max_trials
    return FAIL if state.ran_out_of_trials else verdict


cdef inline Request accept(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef const Line* line = &state.line
    cdef double decrease = line.f0 - state.sample.f
    if state.nudge.steps:
        follow_nudge(state)
    cdef bint is_iteration = state.nudge.steps == 0, mixes_gradients = driver.differences.has_outdated
    if is_iteration:
        offer_accepted_trial(driver)
    arrive(driver)
    state.spare, state.counts.nit = PREVIOUS_GRADIENT, state.counts.nit + is_iteration
    state.last = LastStep(line.step, line.slope0, 0, 0, 0, decrease if decrease > line.noise else 0)
    if is_iteration:
        note_step(driver, decrease / state.factor)
        judge_inheritance(driver)
        # Under the caller's metric, steps may gain nothing only because it hides the way.
        state.verdict.model_holds = does_model_hold(state) and not driver.metric.is_given
    widen_radius(driver)
    if not driver.domain.take_step(
        &driver.domain, driver.vectors[<int>X], driver.vectors[<int>D], line.step, &state.plain
    ):
        state.unapplied_step = line.step
    if state.purpose in (RESCALED, NEWTON):
        adopt_sizes(driver)
    elif state.counts.nit == 1 and is_iteration and state.purpose == SEARCH:
        adopt_units_of_start(driver)
    elif state.purpose == NUDGE:
        stand_still(driver)  # a direction that had learned of it would lead straight back
    elif mixes_gradients:
        stand_still(driver)  # it would take the error of the cheap differences for curvature
    state.purpose = SEARCH
    return go_to(state, END_ITERATION if is_iteration else CHECK)


cdef inline Request end_iteration(Driver* driver) noexcept nogil:
    driver.state.stage = CHECK
    return REPORT if driver.settings.reports else GO_ON


cdef inline Request check(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    if has_run_away(driver):
        return end(state, UNBOUNDED, NO_CAUSE)
    # Iterations 0, 1, 2, 4 and so on see enough of them.
    if state.counts.nit & (state.counts.nit - 1) == 0 and not state.nudge.steps:
        note_peaks(driver)
    cdef Cause cause = why_to_stop(driver)
    if cause != NO_CAUSE:
        return come_to_rest(driver, cause)
    if state.counts.nit >= state.last_nit and not state.nudge.steps:
        return end(state, MAXITER, NO_CAUSE)
    if bring_gradient_into_range(driver):
        if not driver.metric.is_given:
            driver.metric.reset(&driver.metric)
        return start_afresh(driver, 0)
    if state.progress.has_stalled:
        state.must_restart = True
    return go_to(state, NEXT_LINE if state.is_planned else PREPARE)


cdef inline Request plan(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef Products products = current_products(driver)
    cdef Request request = GO_ON
    if not (0 < products.gg < INFINITY or state.spare == TRIAL_GRADIENT):
        return come_to_rest(driver, NOISE) if products.gg == state.plain.gg else refuse_metric(driver)
    if state.spare != NOTHING:
        request = driver.direction.plan(&driver.direction, &products)
    return finish_plan(state) if request == GO_ON else request


cdef inline Request finish_plan(State* state) noexcept nogil:
    state.is_planned = True
    return go_to(state, DECIDE if state.spare == TRIAL_GRADIENT else NEXT_LINE)


cdef inline Request next_line(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef bint changes_face = state.spare == PREVIOUS_GRADIENT and state.plain.changes_face
    cdef double change = curvature_change(state) if driver.metric.update else NAN
    if is_guessed(driver) and not 0 <= driver.metric.product.vz < INFINITY:
        return refuse_metric(driver)
    if state.scale.radius == 0:
        set_first_radius(driver)
    if state.safe_step == 0:
        state.safe_step = blind_step(driver)
    if not open_next_line(driver):
        return refuse_metric(driver) if state.must_restart else restart_here(driver)
    note_line(state)
    if state.progress.has_stalled:
        return begin_probe(driver)
    if not driver.metric.update or state.nudge.steps:
        return go_to(state, CHECK_BUDGET)
    cdef Iterate iterate = iterate_of(driver)
    iterate.curvature_change, iterate.changes_face = change, changes_face
    return meet_need(driver, driver.metric.update(&driver.metric, &iterate))
