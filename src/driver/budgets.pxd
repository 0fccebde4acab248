# The limits on iterations, calls and time, and stopping at the front end's wish.

from libc.math cimport INFINITY

from common.status cimport MAXFEV, MAXITER, MAXTIME, RUNNING, Status
from driver.state cimport NEWTON, NUDGE, RESCALED, Driver, State
from threads.clock cimport now
from vectors.kernels cimport RankNews


cdef inline void renew(Driver* driver) noexcept nogil:
    """Grant each budget in full, counted from here, and go on from where the solve was halted."""
    cdef State* state = &driver.state
    state.status = RUNNING
    state.last_nit = state.counts.nit + driver.settings.maxiter
    state.last_nfev = state.counts.nfev + driver.settings.maxfev
    driver.deadline = now() + driver.settings.maxtime if driver.settings.maxtime < INFINITY else INFINITY
    driver.space.news = RankNews(0, 0, 0)
    driver.best_is_settled = False


cdef inline void halt(Driver* driver, Status status) noexcept nogil:
    """Stop without disturbing the state. On a solve that has ended, drop the last request instead."""
    if driver.state.status == RUNNING:
        driver.state.status = status
    else:
        driver.best_is_settled = True


cdef inline Status spent_budget(const Driver* driver) noexcept nogil:
    """What forbids one more call of the objective, or RUNNING."""
    if driver.state.purpose in (RESCALED, NEWTON, NUDGE) and driver.state.counts.nit >= driver.state.last_nit:
        return MAXITER  # a second opinion may turn into an iteration
    # A separate jac is called only where fun last was, so a best point with no gradient needs the last call.
    cdef bint keeps_last_call = driver.state.best.point.gnorm == INFINITY and not driver.differences.scheme
    if driver.state.counts.nfev + keeps_last_call >= driver.state.last_nfev:
        return MAXFEV
    if driver.space.reduce:  # every process must read the same clock
        return MAXTIME if driver.space.news.out_of_time else RUNNING
    if driver.deadline < INFINITY and driver.state.counts.nfev > 0 and now() >= driver.deadline:
        return MAXTIME
    return RUNNING
