"""The one policy by which `auto` takes a metric up, keeps it and renews it. Timing never enters.

A candidate is tried when the work that is left would repay the calls that it takes. It is scored on pairs
that it has not seen, by the logarithm of the factor by which it evens them out, and is used while that beats
its cost. After a failure, the next try waits until the solve is so much older that tries stay a small part.
"""

from libc.math cimport INFINITY, isnan, log
from libc.stdint cimport int64_t

from common.fields cimport Record, visit_count, visit_index, visit_real
from common.switches cimport is_on


cdef extern from *:
    # The weight of the newest pair in the score. A first fit can be far off, so bad scores are clipped.
    const double NEWEST_PAIR "0.2"
    const double WORST_SCORE "-1.0"
    # A Hessian that changes by less than this share along a step, or since it was measured, is steady.
    const double STEADY "0.03"
    # The weight of the newest step in the mean of that change.
    const double NEWEST_CHANGE "0.25"
    # A renewal has paid if the gradient has then fallen to this share.
    const double PAYS "0.2"
    # Pairs that scale a measured Hessian's steps down to this share show that it is out of date.
    const double OUTDATED "0.25"
    # A solve with no tolerance cuts its gradient to about this share. Rounding allows none much below that.
    const double USUAL_FALL "1e-6"
    const double DEEPEST_FALL "1e-14"

cdef enum:
    # The pairs within which a candidate has to earn its place.
    TRIAL_PAIRS = 6
    # In iterations. Most easy solves have ended by then, and the others have shown their rate.
    FIRST_TRY = 8
    # A solve under a measured Hessian takes about so many iterations, and so many measurements.
    USUAL_ITERATIONS = 20
    USUAL_MEASUREMENTS = 3
    # A Hessian that is not steady is tried only once that adds one part in so many to the calls,
    UNSTEADY_WAIT = 50
    # and one that has failed, one part in so many; nor before the solve is so many times as old.
    FAILED_WAIT = 20
    FAILED_AGE = 2
    # No solve is as long as the wait then is.
    MOST_DOUBLINGS = 20


# The scores from which a candidate is taken up, and below which it is given up.
cdef struct Cost:
    double to_take, to_keep


cdef struct Policy:
    double score
    int64_t seen  # pairs, in this try
    int64_t due  # the iteration of the next try or renewal
    int doublings  # of the wait between renewals
    double mean_change, total_change  # of the curvature: along a step, and since the last renewal
    double gnorm  # at the last renewal


# How a solve is getting on.
cdef struct Pace:
    int64_t nit
    double gnorm, lowest_gnorm, peak_gnorm
    double tolerance  # NaN if there is none
    double budget  # of iterations and of calls, whichever is less


cdef inline void note_score(double* score, int64_t seen, double log_gain) noexcept nogil:
    score[0] += max(NEWEST_PAIR, 1.0 / max(seen, 1)) * (max(log_gain, WORST_SCORE) - score[0])


cdef inline bint earns(double score, Cost cost, bint is_used) noexcept nogil:
    return score > (cost.to_keep if is_used else cost.to_take) or not is_on("score")


cdef inline void note_change(Policy* policy, double change) noexcept nogil:
    if not isnan(change):
        policy.mean_change += NEWEST_CHANGE * (change - policy.mean_change)
        policy.total_change += change


cdef inline bint is_worth_a_try(const Policy* policy, const Pace* pace, double calls) noexcept nogil:
    if pace.nit < FIRST_TRY or not (policy.mean_change < STEADY or pace.nit > UNSTEADY_WAIT * calls):
        return False
    return not iterations_left(pace) < USUAL_ITERATIONS + USUAL_MEASUREMENTS * calls


cdef inline double iterations_left(const Pace* pace) noexcept nogil:
    """If the gradient goes on falling at its mean rate so far."""
    cdef double peak = pace.peak_gnorm, now = pace.lowest_gnorm
    cdef double wanted = USUAL_FALL * peak if isnan(pace.tolerance) else pace.tolerance
    cdef double goal = max(wanted, DEEPEST_FALL * peak)
    return min(pace.nit * log(now / goal) / log(peak / now) if now < peak else INFINITY, pace.budget)


cdef inline void put_off(Policy* policy, int64_t nit, int64_t calls) noexcept nogil:
    """After a try that has taken so many calls."""
    policy.score, policy.seen, policy.doublings = 0, 0, 0
    policy.due = FAILED_AGE * nit + 1 + FAILED_WAIT * calls


cdef inline void begin_anew(Policy* policy) noexcept nogil:
    """For another objective, whose iterations count from 0. It is scored as eagerly as after its trial."""
    policy.seen, policy.due, policy.doublings, policy.gnorm = min(policy.seen, <int64_t>TRIAL_PAIRS), 1, 0, 0


cdef inline bint needs_renewal(const Policy* policy, const Pace* pace) noexcept nogil:
    return pace.nit >= policy.due and (policy.total_change >= STEADY or not is_on("steady_reuse"))


cdef inline bint has_paid(const Policy* policy, const Pace* pace) noexcept nogil:
    return not pace.gnorm >= PAYS * policy.gnorm > 0


cdef inline bint keeps_failing(const Policy* policy, const Pace* pace, double gamma) noexcept nogil:
    """At a renewal. One that does not pay may be bad luck, and a Hessian that still predicts does no harm."""
    return policy.doublings > 0 and not has_paid(policy, pace) and gamma < OUTDATED and is_on("score")


cdef inline void note_renewal(Policy* policy, const Pace* pace, int64_t wait, bint paid) noexcept nogil:
    policy.doublings = 0 if paid else min(policy.doublings + 1, MOST_DOUBLINGS)
    policy.due, policy.total_change, policy.gnorm = pace.nit + (wait << policy.doublings), 0, pace.gnorm


cdef inline void visit_policy(Record* record, Policy* policy) noexcept nogil:
    visit_real(record, "score", &policy.score)
    visit_count(record, "seen", &policy.seen)
    visit_count(record, "due", &policy.due)
    visit_index(record, "doublings", &policy.doublings, MOST_DOUBLINGS)
    visit_real(record, "mean_change", &policy.mean_change)
    visit_real(record, "total_change", &policy.total_change)
    visit_real(record, "gnorm", &policy.gnorm)
