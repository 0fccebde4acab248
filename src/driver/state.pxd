# All that a solve consists of. docs/architecture.md has a diagram of the stages.

from libc.stdint cimport int64_t

from common.request cimport GO_ON, Request
from common.reserve cimport Reserve
from common.status cimport Cause, Status
from directions.direction cimport Direction
from domains.domain cimport Domain
from options.settings cimport BY_CALLER, SPARSE_HESSIAN, UNPRECONDITIONED, Settings
from search.line cimport Line, Sample
from search.probe cimport Probe
from search.searches cimport LastStep
from vectors.kernels cimport Buffer, Measures, Space


# The driver allocates nothing: its front end provides a vector for each role. Roles swap vectors, X_TRIAL
# and the one in `gradient_role` may be replaced while an evaluation is asked for, and X_TRIAL may be spoilt.
# In a box, X_TRIAL then holds the free part of the newest gradient, until the next point is placed.
cdef enum Role:
    X, D, G, X_TRIAL, G_TRIAL, X_BEST, G_BEST
    Z, Z_TRIAL  # G and G_TRIAL under the preconditioner
    WEIGHTS
    PEAKS  # the largest that each entry of the gradient was seen to be, in the caller's units
    ROLES


cdef enum Stage:
    CHECK_BUDGET, ASK_VALUE, ASK_GRADIENT, JUDGE, DECIDE  # of a trial
    END_ITERATION, CHECK  # of the point that was accepted
    PREPARE, ASK_PRECONDITIONER, PLAN  # of the next direction, at either
    TURN
    ASK_HESSIAN  # between the gradients that measure it


cdef enum Purpose:  # of the trial in hand
    START, SEARCH, PROBE, CROSSING, SURVEY, MEASURE


cdef enum Spare:  # what G_TRIAL holds
    NOTHING
    TRIAL_GRADIENT  # from its evaluation until the trial is accepted or refused
    PREVIOUS_GRADIENT  # from the acceptance until the next line is opened


cdef enum Whereabouts:
    AT_X, ON_THE_LINE, IN_X_BEST


cdef struct Point:
    double f, gnorm  # in the caller's units; gnorm is infinite while the gradient is not known


cdef struct Best:
    Point point
    Whereabouts place
    double step  # if it is ON_THE_LINE
    double scale  # of G_BEST
    double lowest_f


# Only code in this folder changes them.
cdef struct Counts:
    int64_t nit, nfev, njev, nrestart


cdef struct Progress:
    # The last marks by which the solve was seen to get somewhere, and the iteration of the later.
    double f, gnorm
    int64_t nit
    # Failed searches since f or the gradient last fell by a large share, and their values then.
    int setbacks
    Point milestone
    double peak_gnorm


# See units.pxd.
cdef struct Survey:
    int tried  # kinds of survey, from the current point
    double fall  # of f in the last one that was accepted; 0 before that
    Status ending  # of the solve, should they all find nothing
    bint has_peaks


# What a measured Hessian answers, and is told, between two gradients.
cdef enum Finding:
    BEGIN, NEW_FACE, NUDGED  # told: measure; factor again; G_TRIAL has the gradient that was wanted
    NUDGE  # answered: the gradient at a nudged point is wanted
    READY, ROUGHLY_READY, UNFIT, NO_PATTERN


# See hessian.pxd.
cdef struct Gauge:
    bint is_used  # as the preconditioner
    bint has_no_pattern
    bint is_rough  # its pattern has foretold the gradient only roughly
    Finding finding
    int width, colour  # of the band, and of the nudge in hand; the width is 1 too high, and 0 until known
    int failures  # cycles in a row that did not pay
    int64_t due, calls  # the iteration of the next measurement, and the gradients that the last took
    double unrest  # the share by which the curvature changes along a step, as a running mean
    double drift  # the sum of those shares since it was last measured
    Point mark  # where the cycle began,
    int64_t mark_calls  # and after how many gradients
    double rate  # the fall of f a gradient, without the Hessian


# invariants.pxd says which values go with which stage, and fields.pxd what a checkpoint calls them.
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
    double foreseen_fall, first_fall  # of f: as the first trial predicted it, and in the first iteration

    # Stored gradients and the line's values are the caller's times this power of two.
    double scale
    double noise  # in f, as measured; in the caller's units
    double gradient_noise  # its Euclidean norm, likewise
    double recent_size  # of |f|
    int small_falls  # in a row, by `ftol`
    int noise_rises  # since the last progress

    # The point is X + unapplied_step * D: the sum waits for the next pass that reads both.
    double unapplied_step
    double safe_step  # along steepest descent
    double radius  # see radius.pxd; 0 until the first line
    double pace  # no variable moves by more than this share of its radius in a unit step; 0 if unguarded
    double g0g0  # g.g at the start of the line, in the preconditioner's metric
    double beta  # of the line's direction
    Measures plain, metric  # of the newest gradient
    LastStep last
    int64_t since_restart  # 0 while the line is one of steepest descent

    bint is_planned  # `metric` and the direction's plan belong to the newest gradient
    bint must_restart  # the next line is to be one of steepest descent
    bint ran_out_of_trials  # the last search was stopped by `max_trials`
    # Two findings on the last accepted step, which stand until the next.
    bint met_wall  # it was cut short by values that are not finite
    bint has_stalled  # the solve was getting nowhere, so the next line is only probed

    Line line
    Sample sample
    Probe probe
    Survey survey
    Gauge gauge


# It points into itself, so it stays where `configure` found it.
cdef struct Driver:
    State state
    Settings settings
    Space space
    Domain domain
    Direction direction
    Buffer[<int>ROLES] vectors
    Reserve reserve  # for a measured Hessian: Z and Z_TRIAL, and a band
    double* band
    bint is_estimated  # gradients come from differences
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


cdef inline bint is_preconditioned(const Driver* driver) noexcept nogil:
    return driver.settings.preconditioning != UNPRECONDITIONED or driver.state.gauge.is_used


cdef inline bint asks_to_precondition(const Driver* driver) noexcept nogil:
    return driver.settings.preconditioning == BY_CALLER or (
        driver.state.gauge.is_used and driver.settings.metric == SPARSE_HESSIAN
    )


cdef inline void set_metric(Driver* driver, bint is_used) noexcept nogil:
    driver.state.gauge.is_used = driver.direction.is_under_metric = is_used
    driver.direction.reset(&driver.direction)
