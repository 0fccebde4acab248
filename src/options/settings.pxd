# The options of a solve, once they are checked.

from libc.stdint cimport int64_t

from metrics.metric cimport MetricKind
from rules.rule cimport Rule, RuleValues
from search.line cimport SearchValues
from search.searches cimport FirstStep, Search


cdef enum:
    # Any positive `restart` is a period.
    RESTART_AS_THE_RULE_NEEDS = 0
    RESTART_NEVER = -1
    RESTART_POWELL = -2


cdef struct Settings:
    const Rule* rule
    const Search* search
    RuleValues rule_values
    SearchValues search_values
    FirstStep first_step
    bint search_was_chosen
    int64_t restart
    double gtol, gtol_rel, gtol_fun, norm  # gtol is NaN if it was not given
    bint has_metric_norm  # in place of `norm`, the root of g.Pg
    double ftol  # 0 turns it off
    double ftarget  # -inf turns it off
    double max_trials  # in one search
    double maxiter, maxfev, maxtime, max_step  # maxiter is NaN if it was not given
    double max_move, safe_step  # of any one position, and the first step or 0; see `Options.use_positions`
    int threads
    const MetricKind* metric
    bint is_expensive  # only the calls count, and not the solver's own time
    bint favours_span  # keep x - x0 in the span of the gradients, unless scaling the variables gains much
    bint keeps_span  # whatever scaling would gain, since a constraint may show only in the gradients
    bint reports  # whether the caller wants to hear of each iteration
