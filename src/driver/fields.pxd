# What a checkpoint calls each part of the driver. A field that a file lacks keeps its value from `begin`.

from common.fields cimport part, visit_choice, visit_count, visit_flag, visit_index, visit_real, visit_tally
from common.status cimport Cause, Status, cause_names, status_names
from driver.state cimport (
    ASK_GRADIENT, ASK_HESSIAN, ASK_PRECONDITIONER, ASK_VALUE, AT_X, BEGIN, CHECK, CHECK_BUDGET, CROSSING,
    DECIDE, END_ITERATION, IN_X_BEST, JUDGE, MEASURE, NEW_FACE, NOTHING, NO_PATTERN, NUDGE, NUDGED,
    ON_THE_LINE, PLAN, PREPARE, PREVIOUS_GRADIENT, PROBE, READY, ROUGHLY_READY, SEARCH, START, SURVEY,
    TRIAL_GRADIENT, TURN, UNFIT, Best, Counts, Finding, Gauge, Point, Progress, Purpose, Spare, Stage,
    State, Survey, Whereabouts,
)
from driver.units cimport BY_PEAK
from search.line cimport Sample, visit_line
from search.probe cimport visit_probe
from search.searches cimport visit_last_step
from vectors.kernels cimport Measures
from vectors.matrix_kernels cimport CG_WIDEST_BAND


cdef inline dict stage_names():
    return {
        CHECK_BUDGET: "check_budget", ASK_VALUE: "ask_value", ASK_GRADIENT: "ask_gradient", JUDGE: "judge",
        DECIDE: "decide", END_ITERATION: "end_iteration", CHECK: "check", PREPARE: "prepare",
        ASK_PRECONDITIONER: "ask_preconditioner", PLAN: "plan", TURN: "turn", ASK_HESSIAN: "ask_hessian",
    }


cdef inline int visit_state(object record, State* state) except -1:
    state.stage = <Stage>visit_choice(record, "stage", state.stage, stage_names())
    state.purpose = <Purpose>visit_choice(
        record, "purpose", state.purpose,
        {
            START: "start", SEARCH: "search", PROBE: "probe", CROSSING: "crossing", SURVEY: "survey",
            MEASURE: "measure",
        },
    )
    state.spare = <Spare>visit_choice(
        record, "spare", state.spare,
        {NOTHING: "nothing", TRIAL_GRADIENT: "trial_gradient", PREVIOUS_GRADIENT: "previous_gradient"},
    )
    state.status = <Status>visit_choice(record, "status", state.status, status_names())
    state.cause = <Cause>visit_choice(record, "cause", state.cause, cause_names())
    visit_real(record, "last_nit", &state.last_nit)
    visit_real(record, "last_nfev", &state.last_nfev)
    visit_real(record, "foreseen_fall", &state.foreseen_fall)
    visit_real(record, "first_fall", &state.first_fall)
    visit_real(record, "scale", &state.scale)
    visit_real(record, "noise", &state.noise)
    visit_real(record, "gradient_noise", &state.gradient_noise)
    visit_real(record, "recent_size", &state.recent_size)
    visit_real(record, "unapplied_step", &state.unapplied_step)
    visit_real(record, "safe_step", &state.safe_step)
    visit_real(record, "radius", &state.radius)
    visit_real(record, "pace", &state.pace)
    visit_real(record, "g0g0", &state.g0g0)
    visit_real(record, "beta", &state.beta)
    visit_tally(record, "noise_rises", &state.noise_rises)
    visit_tally(record, "small_falls", &state.small_falls)
    visit_flag(record, "ran_out_of_trials", &state.ran_out_of_trials)
    visit_count(record, "since_restart", &state.since_restart)
    visit_flag(record, "is_planned", &state.is_planned)
    visit_flag(record, "must_restart", &state.must_restart)
    visit_flag(record, "met_wall", &state.met_wall)
    visit_flag(record, "has_stalled", &state.has_stalled)
    visit_counts(part(record, "counts"), &state.counts)
    visit_point(part(record, "start"), &state.start)
    visit_point(part(record, "current"), &state.current)
    visit_point(part(record, "trial"), &state.trial)
    visit_best(part(record, "best"), &state.best)
    visit_progress(part(record, "progress"), &state.progress)
    visit_measures(part(record, "plain"), &state.plain)
    visit_measures(part(record, "metric"), &state.metric)
    visit_last_step(part(record, "last"), &state.last)
    visit_line(part(record, "line"), &state.line)
    visit_sample(part(record, "sample"), &state.sample)
    visit_probe(part(record, "probe"), &state.probe)
    visit_survey(part(record, "survey"), &state.survey)
    visit_gauge(part(record, "gauge"), &state.gauge)
    return 0


cdef inline dict finding_names():
    return {
        BEGIN: "begin", NEW_FACE: "new_face", NUDGED: "nudged", NUDGE: "nudge", READY: "ready",
        ROUGHLY_READY: "roughly_ready", UNFIT: "unfit", NO_PATTERN: "no_pattern",
    }


cdef inline int visit_gauge(object record, Gauge* gauge) except -1:
    visit_flag(record, "is_used", &gauge.is_used)
    visit_flag(record, "has_no_pattern", &gauge.has_no_pattern)
    visit_flag(record, "is_rough", &gauge.is_rough)
    gauge.finding = <Finding>visit_choice(record, "finding", gauge.finding, finding_names())
    visit_index(record, "width", &gauge.width, CG_WIDEST_BAND + 1)
    visit_index(record, "colour", &gauge.colour, 2 * gauge.width)
    visit_tally(record, "failures", &gauge.failures)
    visit_count(record, "due", &gauge.due)
    visit_count(record, "calls", &gauge.calls)
    visit_real(record, "unrest", &gauge.unrest)
    visit_real(record, "drift", &gauge.drift)
    visit_point(part(record, "mark"), &gauge.mark)
    visit_count(record, "mark_calls", &gauge.mark_calls)
    return visit_real(record, "rate", &gauge.rate)


cdef inline int visit_survey(object record, Survey* survey) except -1:
    visit_index(record, "tried", &survey.tried, BY_PEAK)
    visit_real(record, "fall", &survey.fall)
    survey.ending = <Status>visit_choice(record, "ending", survey.ending, status_names())
    return visit_flag(record, "has_peaks", &survey.has_peaks)


cdef inline int visit_counts(object record, Counts* counts) except -1:
    visit_count(record, "nit", &counts.nit)
    visit_count(record, "nfev", &counts.nfev)
    visit_count(record, "njev", &counts.njev)
    visit_count(record, "nrestart", &counts.nrestart)
    return 0


cdef inline int visit_point(object record, Point* point) except -1:
    visit_real(record, "f", &point.f)
    visit_real(record, "gnorm", &point.gnorm)
    return 0


cdef inline int visit_best(object record, Best* best) except -1:
    visit_point(part(record, "point"), &best.point)
    best.place = <Whereabouts>visit_choice(
        record, "place", best.place, {AT_X: "at_x", ON_THE_LINE: "on_the_line", IN_X_BEST: "in_x_best"}
    )
    visit_real(record, "step", &best.step)
    visit_real(record, "scale", &best.scale)
    visit_real(record, "lowest_f", &best.lowest_f)
    return 0


cdef inline int visit_progress(object record, Progress* progress) except -1:
    visit_real(record, "f", &progress.f)
    visit_real(record, "gnorm", &progress.gnorm)
    visit_real(record, "peak_gnorm", &progress.peak_gnorm)
    visit_count(record, "nit", &progress.nit)
    visit_tally(record, "setbacks", &progress.setbacks)
    visit_point(part(record, "milestone"), &progress.milestone)
    return 0


cdef inline int visit_measures(object record, Measures* measures) except -1:
    cdef bint is_blank = measures.dd == 0 and measures.gd == 0 and not measures.bends
    visit_real(record, "largest", &measures.largest)
    visit_real(record, "gg", &measures.gg)
    visit_real(record, "gy", &measures.gy)
    visit_real(record, "yy", &measures.yy)
    visit_real(record, "gd", &measures.gd)
    visit_real(record, "dy", &measures.dy)
    visit_real(record, "dd", &measures.dd)
    visit_real(record, "s_row_y", &measures.s_row_y)
    visit_real(record, "y_row_d", &measures.y_row_d)
    if is_blank:  # a file that lacks the rest is of a straight line
        measures.path_slope, measures.chord_dd = measures.gd, measures.dd
    visit_real(record, "path_slope", &measures.path_slope)
    visit_real(record, "path_slope0", &measures.path_slope0)
    visit_real(record, "chord_slope0", &measures.chord_slope0)
    visit_real(record, "chord_slope", &measures.chord_slope)
    visit_real(record, "chord_dd", &measures.chord_dd)
    visit_flag(record, "bends", &measures.bends)
    visit_flag(record, "rebounds", &measures.rebounds)
    visit_flag(record, "changes_face", &measures.changes_face)
    return 0


cdef inline int visit_sample(object record, Sample* sample) except -1:
    visit_real(record, "f", &sample.f)
    visit_real(record, "slope", &sample.slope)
    visit_real(record, "descent", &sample.descent)
    return 0
