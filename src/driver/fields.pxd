# What a checkpoint calls each part of the driver. A field that a file lacks keeps its value from `begin`.

from common.fields cimport part, visit_choice, visit_count, visit_flag, visit_index, visit_real, visit_tally
from common.noise cimport visit_noise
from common.status cimport Cause, Status, cause_names, status_names
from driver.rescaling cimport BY_PEAK
from driver.state cimport (
    ASK_GRADIENT, ASK_METRIC, ASK_MODEL, ASK_NORM, ASK_PRECONDITIONER, ASK_VALUE, AT_X, CHECK, CHECK_BUDGET,
    DECIDE, END_ITERATION, IN_X_BEST, JUDGE, METRIC, MODEL, NEWTON, NEXT_LINE, NOTHING, ON_THE_LINE, PLAN,
    PLATEAU, PREPARE, PREVIOUS_GRADIENT, PROBE, RESCALED, SEARCH, START, TRIAL_GRADIENT, Best, Counts,
    Judgement, Point, Progress, Purpose, Rescaling, Scale, Spare, Stage, State, Whereabouts,
)
from newton.measuring cimport visit_measuring
from newton.model cimport visit_outlook
from search.line cimport Sample, visit_line
from search.probe cimport visit_probe
from search.searches cimport visit_last_step
from vectors.kernels cimport Measures


cdef inline dict stage_names():
    return {
        CHECK_BUDGET: "check_budget", ASK_VALUE: "ask_value", ASK_GRADIENT: "ask_gradient", JUDGE: "judge",
        DECIDE: "decide", END_ITERATION: "end_iteration", CHECK: "check", PREPARE: "prepare",
        ASK_PRECONDITIONER: "ask_preconditioner", PLAN: "plan", NEXT_LINE: "next_line",
        ASK_METRIC: "ask_metric", ASK_MODEL: "ask_model", ASK_NORM: "ask_norm",
    }


cdef inline int visit_state(object record, State* state, int n) except -1:
    state.stage = <Stage>visit_choice(record, "stage", state.stage, stage_names())
    state.purpose = <Purpose>visit_choice(record, "purpose", state.purpose, {
        START: "start", SEARCH: "search", PROBE: "probe", PLATEAU: "plateau", RESCALED: "rescaled",
        METRIC: "metric", MODEL: "model", NEWTON: "newton",
    })
    state.spare = <Spare>visit_choice(record, "spare", state.spare, {
        NOTHING: "nothing", TRIAL_GRADIENT: "trial_gradient", PREVIOUS_GRADIENT: "previous_gradient",
    })
    state.status = <Status>visit_choice(record, "status", state.status, status_names())
    state.cause = <Cause>visit_choice(record, "cause", state.cause, cause_names())
    visit_real(record, "last_nit", &state.last_nit)
    visit_real(record, "last_nfev", &state.last_nfev)
    visit_real(record, "factor", &state.factor)
    visit_real(record, "unapplied_step", &state.unapplied_step)
    visit_real(record, "safe_step", &state.safe_step)
    visit_real(record, "g0g0", &state.g0g0)
    visit_real(record, "metric_norm", &state.metric_norm)
    visit_real(record, "beta", &state.beta)
    visit_count(record, "since_restart", &state.since_restart)
    visit_flag(record, "is_planned", &state.is_planned)
    visit_flag(record, "must_restart", &state.must_restart)
    visit_flag(record, "ran_out_of_trials", &state.ran_out_of_trials)
    visit_flag(record, "met_non_finite", &state.met_non_finite)
    visit_counts(part(record, "counts"), &state.counts)
    visit_point(part(record, "start"), &state.start)
    visit_point(part(record, "current"), &state.current)
    visit_point(part(record, "trial"), &state.trial)
    visit_best(part(record, "best"), &state.best)
    visit_progress(part(record, "progress"), &state.progress)
    visit_noise(part(record, "noise"), &state.noise)
    visit_scale(part(record, "scale"), &state.scale)
    visit_rescaling(part(record, "rescaling"), &state.rescaling)
    visit_verdict(part(record, "verdict"), &state.verdict, n)
    visit_measures(part(record, "plain"), &state.plain)
    visit_measures(part(record, "in_metric"), &state.in_metric)
    visit_last_step(part(record, "last"), &state.last)
    visit_line(part(record, "line"), &state.line)
    visit_sample(part(record, "sample"), &state.sample)
    return visit_probe(part(record, "probe"), &state.probe)


cdef inline int visit_scale(object record, Scale* scale) except -1:
    visit_real(record, "radius", &scale.radius)
    visit_real(record, "first_radius", &scale.first_radius)
    visit_real(record, "scaled_norm", &scale.scaled_norm)
    return visit_flag(record, "has_peaks", &scale.has_peaks)


cdef inline int visit_rescaling(object record, Rescaling* rescaling) except -1:
    visit_index(record, "tried", &rescaling.tried, BY_PEAK)
    return visit_real(record, "decrease", &rescaling.decrease)


cdef inline int visit_verdict(object record, Judgement* verdict, int n) except -1:
    verdict.ending = <Status>visit_choice(record, "ending", verdict.ending, status_names())
    visit_measuring(part(record, "measuring"), &verdict.measuring, n)
    visit_outlook(part(record, "outlook"), &verdict.outlook)
    visit_real(record, "lost_ground", &verdict.lost_ground)
    return visit_flag(record, "is_reached", &verdict.is_reached)


cdef inline int visit_counts(object record, Counts* counts) except -1:
    visit_count(record, "nit", &counts.nit)
    visit_count(record, "nfev", &counts.nfev)
    visit_count(record, "njev", &counts.njev)
    return visit_count(record, "nrestart", &counts.nrestart)


cdef inline int visit_point(object record, Point* point) except -1:
    visit_real(record, "f", &point.f)
    return visit_real(record, "gnorm", &point.gnorm)


cdef inline int visit_best(object record, Best* best) except -1:
    visit_point(part(record, "point"), &best.point)
    best.place = <Whereabouts>visit_choice(
        record, "place", best.place, {AT_X: "at_x", ON_THE_LINE: "on_the_line", IN_X_BEST: "in_x_best"}
    )
    visit_real(record, "step", &best.step)
    visit_real(record, "factor", &best.factor)
    return visit_real(record, "lowest_f", &best.lowest_f)


cdef inline int visit_progress(object record, Progress* progress) except -1:
    visit_real(record, "f", &progress.f)
    visit_real(record, "gnorm", &progress.gnorm)
    visit_real(record, "peak_gnorm", &progress.peak_gnorm)
    visit_count(record, "nit", &progress.nit)
    visit_real(record, "predicted_decrease", &progress.predicted_decrease)
    visit_real(record, "first_decrease", &progress.first_decrease)
    visit_tally(record, "small_decreases", &progress.small_decreases)
    visit_tally(record, "negligible_decreases", &progress.negligible_decreases)
    visit_real(record, "roughness", &progress.roughness)
    visit_real(record, "yield_of_gradient", &progress.yield_of_gradient)
    visit_tally(record, "noise_rises", &progress.noise_rises)
    return visit_flag(record, "has_stalled", &progress.has_stalled)


cdef inline int visit_measures(object record, Measures* measures) except -1:
    visit_real(record, "largest", &measures.largest)
    visit_real(record, "gg", &measures.gg)
    visit_real(record, "gy", &measures.gy)
    visit_real(record, "yy", &measures.yy)
    visit_real(record, "gd", &measures.gd)
    visit_real(record, "dy", &measures.dy)
    visit_real(record, "dd", &measures.dd)
    visit_real(record, "s_row_y", &measures.s_row_y)
    visit_real(record, "y_row_d", &measures.y_row_d)
    visit_real(record, "path_slope", &measures.path_slope)
    visit_real(record, "path_slope0", &measures.path_slope0)
    visit_real(record, "step_slope0", &measures.step_slope0)
    visit_real(record, "step_slope", &measures.step_slope)
    visit_real(record, "step_dd", &measures.step_dd)
    visit_flag(record, "passes_breakpoint", &measures.passes_breakpoint)
    visit_flag(record, "rebounds", &measures.rebounds)
    return visit_flag(record, "changes_face", &measures.changes_face)


cdef inline int visit_sample(object record, Sample* sample) except -1:
    visit_real(record, "f", &sample.f)
    visit_real(record, "slope", &sample.slope)
    return visit_real(record, "descent", &sample.descent)
