"""When to measure a Hessian, and whether to keep it. It goes by counts alone."""

from libc.math cimport INFINITY, isnan, log
from libc.stdint cimport int64_t

from common.fields cimport visit_count, visit_flag, visit_real, visit_tally
from common.switches cimport is_on
from metrics.metric cimport Iterate


cdef extern from *:
    # A Hessian that changes by less than this share along a step, or between two measurements, is steady.
    const double STEADY "0.03"
    # The weight of the newest step in the mean of that change.
    const double NEWEST_CHANGE "0.25"
    # One that has cut the gradient to this share in a cycle is kept as it is,
    const double STILL_SERVES "0.01"
    # and one that has cut it to this share, or has lowered f so many times as fast as before, has paid.
    const double PAYS_BY_GRADIENT "0.2"
    const double PAYS_BY_VALUE "3.0"
    # Rounding lets no gradient fall much below this share of its peak.
    const double DEEPEST_FALL "1e-14"

cdef enum:
    # In iterations. Most easy solves have ended by then, and the others have shown their rate.
    FIRST_TRY = 8
    # A solve under a Hessian takes about so many iterations, and so many measurements.
    USUAL_ITERATIONS = 20
    USUAL_MEASUREMENTS = 3
    # A Hessian that is not steady is tried only once that adds one part in so many to the calls,
    UNSTEADY_WAIT = 50
    # and one that has failed, one part in so many; nor before the solve is so many times as old.
    FAILED_WAIT = 20
    FAILED_AGE = 3
    # The pause after a mere mishap with one that was asked for.
    MISHAP_WAIT = 10
    # One cycle may fail by bad luck.
    MOST_FAILURES = 2
    # The shortest cycles. A sparse factor is dear.
    SHORTEST_CYCLE = 4
    SHORTEST_DEMANDED_CYCLE = 6
    MOST_DOUBLINGS = 20
    # Fewer calls than this do not show a rate.
    SHORTEST_RATE = 4


cdef enum Advice:
    KEEP_ON, MEASURE_NOW, DO_WITHOUT


cdef struct Schedule:
    bint is_demanded  # by the caller
    bint is_rough  # its pattern has predicted the gradient only roughly
    int failures  # cycles in a row that did not pay
    int64_t due, calls  # the iteration of the next measurement, and the gradients that the last took
    double mean_change, total_change  # of the curvature: along a step, and since it was last measured
    double mark_f, mark_gnorm  # where the cycle began,
    int64_t mark_calls  # and after how many gradients
    double rate  # the decrease of f a gradient, without the Hessian


cdef inline Advice advise(Schedule* schedule, const Iterate* iterate, bint is_used) noexcept nogil:
    if not isnan(iterate.curvature_change):
        schedule.mean_change += NEWEST_CHANGE * (iterate.curvature_change - schedule.mean_change)
        schedule.total_change += iterate.curvature_change
    if iterate.nit < schedule.due:
        return KEEP_ON
    return review(schedule, iterate) if is_used else consider(schedule, iterate)


cdef inline Advice consider(Schedule* schedule, const Iterate* iterate) noexcept nogil:
    if not (schedule.is_demanded or is_worth_a_try(schedule, iterate)):
        if iterate.njev > 2 * (schedule.mark_calls + SHORTEST_RATE):
            note_rate(schedule, iterate)
        return KEEP_ON
    if iterate.njev > schedule.mark_calls + SHORTEST_RATE:
        note_rate(schedule, iterate)
    set_mark(schedule, iterate)
    return MEASURE_NOW


cdef inline Advice review(Schedule* schedule, const Iterate* iterate) noexcept nogil:
    cdef bint is_steady = schedule.total_change < STEADY
    cdef bint still_serves = iterate.gnorm < STILL_SERVES * schedule.mark_gnorm
    schedule.failures = 0 if has_paid(schedule, iterate) else schedule.failures + 1
    if schedule.failures >= MOST_FAILURES and is_to_blame(schedule, is_steady):
        if is_on("hessian_review"):
            return DO_WITHOUT
    set_mark(schedule, iterate)
    # It would come out the same, and the restart would lose the conjugacy.
    if (still_serves or is_steady) and is_on("hessian_reuse"):
        schedule.due = iterate.nit + (1 if still_serves else 2) * cycle(schedule)
        return KEEP_ON
    return MEASURE_NOW


cdef inline bint is_to_blame(const Schedule* schedule, bint is_steady) noexcept nogil:
    """A steady one with a true pattern can only help. One that was asked for may keep changing."""
    return schedule.is_rough if is_steady else not schedule.is_demanded


cdef inline bint is_worth_a_try(const Schedule* schedule, const Iterate* iterate) noexcept nogil:
    cdef double cost = schedule.calls + 2  # with the gradients that find the pattern and test it
    if iterate.nit < FIRST_TRY or not (schedule.mean_change < STEADY or iterate.nit > UNSTEADY_WAIT * cost):
        return False
    return not iterations_left(iterate) < USUAL_ITERATIONS + USUAL_MEASUREMENTS * cost


cdef inline double iterations_left(const Iterate* iterate) noexcept nogil:
    """If the gradient goes on falling at its mean rate so far."""
    cdef double peak = iterate.peak_gnorm, now = iterate.lowest_gnorm
    cdef double goal = max(iterate.tolerance, DEEPEST_FALL * peak)
    return min(iterate.nit * log(now / goal) / log(peak / now) if now < peak else INFINITY, iterate.budget)


cdef inline bint has_paid(const Schedule* schedule, const Iterate* iterate) noexcept nogil:
    cdef double rate = (schedule.mark_f - iterate.f) / (iterate.njev - schedule.mark_calls)
    if iterate.gnorm < PAYS_BY_GRADIENT * schedule.mark_gnorm:
        return True
    # One that was demanded from the start has no rate to beat, and then only a steady one is judged.
    return rate > PAYS_BY_VALUE * schedule.rate and (schedule.rate > 0 or schedule.total_change >= STEADY)


cdef inline void set_mark(Schedule* schedule, const Iterate* iterate) noexcept nogil:
    schedule.mark_f, schedule.mark_gnorm, schedule.mark_calls = iterate.f, iterate.gnorm, iterate.njev


cdef inline void note_rate(Schedule* schedule, const Iterate* iterate) noexcept nogil:
    cdef double before = schedule.mark_f if schedule.mark_calls else iterate.f_at_start
    schedule.rate = (before - iterate.f) / (iterate.njev - schedule.mark_calls)
    set_mark(schedule, iterate)


cdef inline int64_t cycle(const Schedule* schedule) noexcept nogil:
    """Iterations between measurements. One that is demanded and does not pay is kept ever longer."""
    if schedule.is_demanded:
        return max(schedule.calls, <int64_t>SHORTEST_DEMANDED_CYCLE) << min(schedule.failures, MOST_DOUBLINGS)
    return max(schedule.calls // 2, <int64_t>SHORTEST_CYCLE)


cdef inline void note_measurement(Schedule* schedule, const Iterate* iterate, bint is_first) noexcept nogil:
    # The first does not know the variables' units, so a second is always worth taking.
    schedule.calls, schedule.total_change = iterate.njev - schedule.mark_calls, is_first
    schedule.due = iterate.nit + cycle(schedule)


cdef inline void put_off(Schedule* schedule, const Iterate* iterate) noexcept nogil:
    cdef bint is_mishap = schedule.is_demanded and not (
        schedule.is_rough and schedule.failures >= MOST_FAILURES
    )
    schedule.due = FAILED_AGE * iterate.nit + (MISHAP_WAIT if is_mishap else FAILED_WAIT * schedule.calls)
    schedule.failures = 0
    set_mark(schedule, iterate)


cdef inline int visit_schedule(object record, Schedule* schedule) except -1:
    visit_flag(record, "is_rough", &schedule.is_rough)
    visit_tally(record, "failures", &schedule.failures)
    visit_count(record, "due", &schedule.due)
    visit_count(record, "calls", &schedule.calls)
    visit_real(record, "mean_change", &schedule.mean_change)
    visit_real(record, "total_change", &schedule.total_change)
    visit_real(record, "mark_f", &schedule.mark_f)
    visit_real(record, "mark_gnorm", &schedule.mark_gnorm)
    visit_count(record, "mark_calls", &schedule.mark_calls)
    return visit_real(record, "rate", &schedule.rate)
