# How a solve ends. The numbers are public, and stand in cgcore.h alone.

cdef extern from *:
    """
    #define CGCORE_BUILDING_
    #include "cgcore.h"
    """
    ctypedef enum Status "int":
        RUNNING "CGCORE_RUNNING"
        CONVERGED "CGCORE_CONVERGED"
        MAXITER "CGCORE_MAXITER"
        NO_PROGRESS "CGCORE_NO_PROGRESS"
        NOT_FINITE "CGCORE_NOT_FINITE"
        MAXFEV "CGCORE_MAXFEV"
        MAXTIME "CGCORE_MAXTIME"
        UNBOUNDED "CGCORE_UNBOUNDED"
        CALLBACK "CGCORE_CALLBACK_"


cdef enum Cause:
    NO_CAUSE, BAD_START, INVALID_REGION, WRONG_GRADIENT, NOISE, STALL, BAD_PRECONDITIONER
    SMALL_DECREASE, TRIAL_LIMIT, KINK, IDLE_VARIABLE, UNCERTAIN


cdef inline dict status_names():
    return {
        RUNNING: "running", CONVERGED: "converged", MAXITER: "maxiter", NO_PROGRESS: "no_progress",
        NOT_FINITE: "not_finite", MAXFEV: "maxfev", MAXTIME: "maxtime", UNBOUNDED: "unbounded",
        CALLBACK: "callback",
    }


cdef inline dict cause_names():
    return {
        NO_CAUSE: "none", BAD_START: "bad_start", INVALID_REGION: "invalid_region",
        WRONG_GRADIENT: "wrong_gradient", NOISE: "noise", STALL: "stall",
        BAD_PRECONDITIONER: "bad_preconditioner", SMALL_DECREASE: "small_decrease",
        TRIAL_LIMIT: "trial_limit", KINK: "kink", IDLE_VARIABLE: "idle_variable", UNCERTAIN: "uncertain",
    }
