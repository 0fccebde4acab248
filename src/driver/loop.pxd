"""The one iteration loop, as a state machine: `advance` runs until it needs something, and says what."""

from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan
from libc.stdlib cimport abort

from common.request cimport DIFFERENTIATE, DONE, EVALUATE, GO_ON, PRECONDITION, RANK_FAILED, REPORT, Request
from common.status cimport (
    BAD_PRECONDITIONER, BAD_START, CONVERGED, MAXITER, NOISE, NOT_FINITE, NO_CAUSE, NO_PROGRESS, RUNNING,
    SMALL_FALL, UNBOUNDED,
)
from driver.band cimport band_pass, place_nudge
from driver.best cimport (
    best_is_current, measure_current, offer_accepted_trial, offer_refused_trial, place_on_line, tested_norm,
    write_best_x, write_current_x,
)
from driver.budgets cimport spent_budget
from driver.hessian cimport ask_hessian, consider_hessian, do_without, note_unrest, take_finding
from driver.invariants cimport broken_invariant
from driver.outcome cimport (
    SMALL_FALLS, has_own_tolerance, has_run_away, has_stalled, reaches_goal, small_fall,
)
from driver.radius cimport keep_within_reach, set_first_radius, widen_radius
from driver.recovery cimport begin_probe, is_lost_in_noise, recover, survey_or_end
from driver.scaling cimport blind_step, farthest_step, keep_gradient_in_range
from driver.state cimport (
    ASK_GRADIENT, ASK_HESSIAN, ASK_PRECONDITIONER, ASK_VALUE, CHECK, CHECK_BUDGET, CROSSING, D, DECIDE,
    END_ITERATION, G, G_BEST, G_TRIAL, JUDGE, MEASURE, NOTHING, NUDGED, PLAN, PREPARE, PREVIOUS_GRADIENT,
    PROBE, SEARCH, START, SURVEY, TRIAL_GRADIENT, TURN, UNFIT, WEIGHTS, X, X_TRIAL, Z_TRIAL, Driver, Progress,
    Stage, State, asks_to_precondition, end, go_to, set_metric,
)
from driver.steering cimport (
    current_products, descent_of_next_direction, measure_in_metric, newest_free_gradient, open_next_line,
)
from driver.units cimport least_fall, note_peaks, profit_from_survey, still_gains_from_survey
from options.settings cimport BY_WEIGHTS, Settings
from rules.rule cimport Products
from search.bend cimport Bend, cut_to_chord, falls_along_chord, judge_bend
from search.line cimport (
    ACCEPT, ACCEPT_AND_RESTART, FAIL, NEED_DESCENT, NEED_SLOPE, TRY, Sample, Verdict, is_walled,
)
from search.plateau cimport judge_crossing
from search.probe cimport judge_probe
from search.searches cimport LastStep, judge
from search.survey cimport judge_survey
from vectors.kernels cimport CG_BAND_SOLVE, is_finite, scale


cdef extern from *:
    const bint CG_CHECKS


cdef inline Request advance(Driver* driver) noexcept nogil:
    cdef Request request = GO_ON
    if driver.space.news.failed_rank:
        return RANK_FAILED
    while request == GO_ON:
        if driver.state.status != RUNNING:
            return wind_up(driver)
        request = run_stage(driver)
        if CG_CHECKS and broken_invariant(driver):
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
    elif stage == ASK_PRECONDITIONER:
        return PRECONDITION
    elif stage == PLAN:
        return plan(driver)
    elif stage == ASK_HESSIAN:
        return ask_hessian(driver)
    return take_turn(driver)


cdef inline Request wind_up(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    if driver.best_is_settled or state.status == CONVERGED or state.purpose == START:
        return DONE
    if state.best.point.gnorm < INFINITY:
        return DONE
    write_best_x(driver, driver.vectors[<int>X_TRIAL])
    driver.trial_is_placed, driver.gradient_role = False, G_BEST
    return DIFFERENTIATE


cdef inline Request offer_trial(Driver* driver, Request request) noexcept nogil:
    cdef void** vectors = driver.vectors
    if driver.state.purpose == START:
        write_current_x(driver, vectors[<int>X_TRIAL])
    elif driver.state.purpose == MEASURE:
        place_nudge(driver, vectors[<int>X_TRIAL])
    elif not driver.trial_is_placed:
        place_on_line(driver, vectors[<int>X_TRIAL], driver.state.line.step)
    driver.trial_is_placed, driver.gradient_role = False, G_TRIAL
    return request


cdef inline Request check_budget(Driver* driver) noexcept nogil:
    driver.state.status = spent_budget(driver)
    if driver.state.status != RUNNING:
        return GO_ON
    return go_to(&driver.state, ASK_GRADIENT if driver.state.purpose == MEASURE else ASK_VALUE)


cdef inline Request judge_trial(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef double f = state.scale * state.trial.f
    if state.purpose == START:
        return judge_start(driver)
    if state.purpose == MEASURE:
        state.spare, state.gauge.finding = NOTHING, NUDGED
        if isfinite(state.trial.f) and is_finite(state.plain):
            return go_to(state, ASK_HESSIAN)
        return take_finding(driver, UNFIT)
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


cdef inline double trial_norm(Driver* driver) noexcept nogil:
    return tested_norm(driver, G_TRIAL, &driver.state.plain) / driver.state.scale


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

    state.progress = Progress(
        state.current.f, state.current.gnorm, state.counts.nit, 0, state.current,
        max(state.current.gnorm, state.progress.peak_gnorm),
    )
    state.purpose = SEARCH
    if not isnan(state.start.f):
        return go_to(state, CHECK)
    state.start, state.recent_size = state.current, fabs(state.current.f)
    return go_to(state, END_ITERATION)


cdef inline void arrive(Driver* driver) noexcept nogil:
    cdef void** vectors = driver.vectors
    vectors[<int>G], vectors[<int>G_TRIAL] = vectors[<int>G_TRIAL], vectors[<int>G]
    driver.state.current = driver.state.trial
    driver.state.spare = NOTHING


cdef inline Request decide(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef double step = state.line.step
    cdef Verdict verdict
    if state.is_planned:
        state.sample.descent = descent_of_next_direction(driver)

    if state.purpose == PROBE:
        verdict = judge_probe(&state.probe, &state.line, &state.sample, state.plain.yy)
    elif state.purpose == CROSSING:
        verdict = judge_crossing(&state.line, &state.sample)
    elif state.purpose == SURVEY:
        verdict = judge_survey(&state.line, &state.sample, least_fall(driver))
    elif driver.direction.stops_at_any_solution and reaches_goal(driver, state.trial) and (
        state.sample.f <= state.line.f0 + state.line.noise and not reaches_goal(driver, state.current)
    ):
        verdict = ACCEPT
    else:
        verdict = judge_in_search(driver)

    if verdict == NEED_SLOPE:
        return go_to(state, ASK_GRADIENT)
    if verdict == NEED_DESCENT:
        return go_to(state, PREPARE)
    if verdict in (ACCEPT, ACCEPT_AND_RESTART) and state.sample.f < INFINITY:
        state.met_wall = is_walled(&state.line)
        state.must_restart = state.met_wall and driver.direction.restarts_at_walls or verdict != ACCEPT
        return accept(driver)

    offer_refused_trial(driver, step)
    state.spare, state.is_planned = NOTHING, False
    if has_run_away(driver):
        return end(state, UNBOUNDED, NO_CAUSE)
    if state.purpose == SEARCH and is_lost_in_noise(driver):
        return survey_or_end(driver, NO_PROGRESS, NOISE)
    if verdict == TRY:
        keep_within_reach(driver)
        return go_to(state, CHECK_BUDGET)
    if state.purpose == SURVEY:
        return survey_or_end(driver, state.survey.ending, state.cause)
    if state.purpose == SEARCH and not is_walled(&state.line):
        return begin_probe(driver)
    return recover(driver)


cdef inline Verdict judge_in_search(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef const Settings* settings = &driver.settings
    cdef Bend bend = Bend(state.plain.chord_slope0, state.plain.chord_slope, state.plain.path_slope0)
    cdef bint is_bent = state.plain.bends and isfinite(state.sample.slope)
    cdef double step = state.line.step
    if is_bent and falls_along_chord(&state.line, &state.sample, bend):
        return judge_bend(&state.line, &state.sample, bend)
    cdef Verdict verdict = judge(settings.search, &state.line, &state.sample, &settings.search_values)
    if verdict == TRY and is_bent:
        cut_to_chord(&state.line, step, bend)
    state.ran_out_of_trials = verdict == TRY and state.line.trials >= settings.max_trials
    return FAIL if state.ran_out_of_trials else verdict


cdef inline Request accept(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef double fall = state.line.f0 - state.sample.f
    cdef double size = 0.5 * (state.recent_size + fabs(state.trial.f))
    offer_accepted_trial(driver)
    arrive(driver)
    state.unapplied_step, state.spare = state.line.step, PREVIOUS_GRADIENT
    state.last = LastStep(state.line.step, state.line.slope0, 0, 0, 0, fall if fall > state.line.noise else 0)
    # Noise that is relative to f falls with it. Any other will be measured again.
    if size < state.recent_size:
        state.noise *= size / state.recent_size
        state.gradient_noise *= size / state.recent_size
    state.recent_size = min(size, 1e6 * fabs(state.trial.f))
    if state.counts.nit == 0:
        state.first_fall = fall / state.scale
    state.counts.nit += 1
    state.has_stalled = has_stalled(driver)
    note_unrest(state)
    widen_radius(driver)
    if fall / state.scale >= small_fall(driver) or driver.settings.ftol == 0:
        state.small_falls = 0
    elif not state.plain.bends and state.line.step < min(state.line.reach, state.line.limit):
        state.small_falls += 1
    if driver.domain.make_chord(
        &driver.domain, driver.vectors[<int>X], driver.vectors[<int>D], state.line.step, &state.plain
    ):
        state.unapplied_step = 0
    if state.purpose == SURVEY:
        profit_from_survey(driver)
    state.purpose, state.survey.tried = SEARCH, 0
    return go_to(state, END_ITERATION)


cdef inline Request end_iteration(Driver* driver) noexcept nogil:
    driver.state.stage = CHECK
    return REPORT if driver.settings.reports else GO_ON


cdef inline Request check(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef bint has_moved = state.spare == PREVIOUS_GRADIENT
    if has_run_away(driver) or (has_moved and state.last.step >= farthest_step(driver)):
        return end(state, UNBOUNDED, NO_CAUSE)
    note_peaks(driver)
    if reaches_goal(driver, state.current):
        if has_own_tolerance(driver) or state.current.gnorm == 0:
            return end(state, CONVERGED, NO_CAUSE)
        if not (has_moved and still_gains_from_survey(state)):
            return survey_or_end(driver, CONVERGED, NO_CAUSE)
    if state.small_falls >= SMALL_FALLS:
        state.small_falls = SMALL_FALLS
        return survey_or_end(driver, CONVERGED, SMALL_FALL)
    if state.counts.nit >= state.last_nit:
        return end(state, MAXITER, NO_CAUSE)
    if keep_gradient_in_range(driver) and state.gauge.is_used:
        set_metric(driver, False)
    state.must_restart |= state.has_stalled
    return go_to(state, TURN if state.is_planned else PREPARE)


cdef inline Request prepare(Driver* driver) noexcept nogil:
    """Take the newest gradient, accepted or not, into the preconditioner's metric."""
    cdef void** vectors = driver.vectors
    driver.state.metric = driver.state.plain
    if asks_to_precondition(driver):
        return go_to(&driver.state, ASK_PRECONDITIONER)
    if driver.state.gauge.is_used:
        band_pass(driver, CG_BAND_SOLVE, newest_free_gradient(driver), vectors[<int>Z_TRIAL])
        measure_in_metric(driver)
    elif driver.settings.preconditioning == BY_WEIGHTS:
        scale(
            &driver.space, vectors[<int>Z_TRIAL], newest_free_gradient(driver), 1, vectors[<int>WEIGHTS]
        )
        measure_in_metric(driver)
    return go_to(&driver.state, PLAN)


cdef inline Request plan(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef Products products = current_products(driver)
    cdef Request request = GO_ON
    if not (0 < products.gg < INFINITY or state.spare == TRIAL_GRADIENT):
        if state.gauge.is_used:
            return do_without(driver)
        return end(state, NO_PROGRESS, NOISE if products.gg == state.plain.gg else BAD_PRECONDITIONER)
    if state.spare != NOTHING:
        request = driver.direction.plan(&driver.direction, &products)
    return finish_plan(state) if request == GO_ON else request


cdef inline Request finish_plan(State* state) noexcept nogil:
    state.is_planned = True
    return go_to(state, DECIDE if state.spare == TRIAL_GRADIENT else TURN)


cdef inline Request take_turn(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    if state.radius == 0:
        set_first_radius(driver)
    if state.safe_step == 0:
        state.safe_step = blind_step(driver)
    cdef bint has_new_face = state.spare == PREVIOUS_GRADIENT and state.plain.changes_face
    if not open_next_line(driver):
        state.plain = measure_current(driver)
        state.must_restart = True
        return go_to(state, PREPARE)
    if state.has_stalled:
        return begin_probe(driver)
    return consider_hessian(driver, has_new_face)
