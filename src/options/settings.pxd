# The options of a solve, once they are checked.

from libc.stdint cimport int64_t

from rules.rule cimport LEARNED, Rule, RuleValues
from search.line cimport SearchValues
from search.searches cimport FirstStep, Search


cdef enum Preconditioning:
    UNPRECONDITIONED, BY_WEIGHTS, BY_CALLER


cdef enum MetricChoice:
    AS_IT_PAYS, FULL_MATRIX, SPARSE_HESSIAN


cdef enum:
    # 2 GiB of doubles.
    LARGEST_DENSE = 16384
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
    double ftol  # 0 turns it off
    double max_trials  # in one search
    double maxiter, maxfev, maxtime, max_step  # maxiter is NaN if it was not given
    double max_move  # of any one variable in a step; only `Machine.use_positions` sets it
    int threads
    Preconditioning preconditioning
    MetricChoice metric
    bint favours_span  # keep x - x0 in the span of the gradients, unless scaling the variables gains much
    bint keeps_span  # whatever scaling would gain, since a constraint may show only in the gradients
    bint reports  # whether the caller wants to hear of each iteration


cdef inline bint chooses_own_metric(const Settings* settings) noexcept nogil:
    """A caller who sets the memory, a preconditioner or a paper's search gets just that."""
    return settings.metric != FULL_MATRIX and settings.rule.kind == LEARNED and (
        settings.search.is_guarded and settings.rule_values.memory == 0
        and settings.preconditioning == UNPRECONDITIONED and not settings.keeps_span
    )
