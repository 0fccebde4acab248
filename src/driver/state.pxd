# All that a solve consists of. docs/architecture.md has a diagram of the stages.

from libc.stdint cimport int64_t

from common.noise cimport Noise
from common.request cimport GO_ON, Request
from common.status cimport Cause, Status
from differences.gradient cimport Differences
from directions.direction cimport Direction
from domains.domain cimport Domain
from metrics.metric cimport Metric
from newton.measuring cimport Measuring
from newton.model cimport Model, Outlook
from options.settings cimport Settings
from search.line cimport Line, Sample
from search.probe cimport Probe
from search.searches cimport LastStep
from vectors.kernels cimport Buffer, Measures, Space
from vectors.reserve cimport Reserve


# The front end provides a vector for each role; the domain, the metric and the direction reserve what else
# they come to need. Roles swap vectors. While an evaluation is asked for, X_TRIAL and the one in
# `gradient_role` may be replaced, and X_TRIAL may be spoilt.
cdef enum Role:
    X, D, G, X_TRIAL, G_TRIAL, X_BEST, G_BEST
    ROLES


cdef enum Stage:
    CHECK_BUDGET, ASK_VALUE, ASK_GRADIENT, ASK_NORM, JUDGE, DECIDE  # of a trial
    END_ITERATION, CHECK  # of the point that was accepted
    PREPARE, ASK_PRECONDITIONER, PLAN  # of the next direction, at either
    NEXT_LINE, ASK_LESSON, OPEN_LINE, ASK_METRIC


cdef enum Purpose:  # of the trial in hand
    START, SEARCH, PROBE, PLATEAU, RESCALED, METRIC, MODEL, NEWTON, NUDGE


cdef enum Spare:  # what G_TRIAL holds
    NOTHING
    TRIAL_GRADIENT  # from its evaluation until the trial is accepted or refused
    PREVIOUS_GRADIENT  # from the acceptance until the next line is opened


cdef enum Whereabouts:
    AT_X, ON_THE_LINE, IN_X_BEST


cdef struct Point:
    double f, gnorm  # in the caller's units; gnorm is infinite while the gradient is not known


cdef struct Best:  # best.pxd owns it
    Point point
    Whereabouts place
    double step  # if it is ON_THE_LINE
    double factor  # of G_BEST
    double lowest_f


cdef struct Counts:
    int64_t nit, nfev, njev, nrestart


cdef struct Progress:  # progress.pxd owns it
    # The last marks by which the solve was seen to get somewhere, and the iteration of the later.
    double f, gnorm
    int64_t nit
    double peak_gnorm
    double predicted_decrease, first_decrease  # of f: by the first trial, and in the first iteration
    int small_decreases  # in a row, by `ftol`
    double roughness  # the share of recent steps that were tiny, and yet far from quadratic
    int noise_rises  # since the last mark
    bint has_stalled  # at the last step, so the next line is only probed


cdef struct Scale:  # scale.pxd owns it
    double radius  # the size of a variable that is near zero; 0 until the first line
    double first_radius  # the size of those that f depends on most
    double scaled_norm  # no variable moves by more than this share of its size in a unit step; 0 if unguarded
    double unit_move  # nor by more than this share of the radius; it is known if there is no tolerance
    double travel  # of x from a start at 0, as a share of the radius
    bint has_peaks, is_guessed  # the radius is, for such a start


cdef struct Window:  # of the latest steps, which have had next to nothing to gain; rest.pxd owns it
    int64_t steps
    double gain
    Cause cause  # why that is negligible


cdef struct Nudge:  # nudge.pxd owns it
    int count  # in the whole solve
    int steps  # of the one under way, from 1; or 0
    double least_gain


cdef struct Judgement:  # verdict.pxd owns it
    Measuring measuring
    Outlook outlook
    double lost_ground  # of f above the lowest seen, where Newton's step began
    int64_t returns  # to a lower point that a search had refused
    bint needs_nudge, has_rested, model_holds, is_unmeasurable
    bint has_failed  # a search has, so differences are to be as sharp as they can


# invariants.pxd says which values go with which stage. A checkpoint holds every field, by its name.
cdef struct State:
    Stage stage
    Purpose purpose
    Spare spare
    Status status
    Cause cause
    Counts counts
    double last_nit, last_nfev  # where the budgets end

    Point start, current, trial
    Best best
    Progress progress
    Noise noise
    Scale scale
    Window window
    Nudge nudge
    Judgement verdict

    double factor  # stored gradients and the line's values are the caller's times this power of two
    double unapplied_step  # the point is X + this * D: the sum waits for the next pass that reads both
    double safe_step  # along steepest descent
    double g0g0  # g.g at the start of the line, in the metric
    double metric_norm  # of the newest gradient, if that is the norm of the tolerance
    double beta  # of the line's direction
    Measures plain, in_metric  # of the newest gradient
    LastStep last
    int inherited_steps  # left, in which the lessons of an earlier objective are on trial
    int64_t since_restart  # 0 while the line is one of steepest descent

    bint is_planned  # `in_metric` and the direction's plan belong to the newest gradient
    bint has_stored_step  # in the pairs of `auto`, for the sake of the metric
    bint must_restart  # the next line is to be one of steepest descent; steering.pxd owns it
    bint ran_out_of_trials  # the last search was stopped by `max_trials`
    bint met_non_finite  # the last accepted step was cut short by values that are not finite

    Line line
    Sample sample
    Probe probe


# It points into itself, so it stays where `configure` found it.
cdef struct Driver:
    State state
    Settings settings
    Space space
    Domain domain
    Metric metric
    Direction direction
    Model model
    Buffer[<int>ROLES] vectors
    Differences differences
    Reserve peaks  # the largest that each entry of the gradient was seen to be, in the caller's units
    int64_t total_n  # on all processes
    bint is_complex
    double deadline
    Role gradient_role  # where the gradient that is asked for goes
    bint trial_is_placed  # X_TRIAL holds the trial point, and nobody has had the chance to spoil it
    bint best_is_settled  # its gradient will not be asked for again


cdef inline Request go_to(State* state, Stage stage) noexcept nogil:
    state.stage = stage
    return GO_ON


cdef inline Request end(State* state, Status status, Cause cause) noexcept nogil:
    state.status, state.cause = status, cause
    return GO_ON
