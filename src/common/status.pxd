# How a solve ends. The numbers are public, and stand in cgcore.h alone.

cdef extern from *:
    """
    #define CGCORE_STANDALONE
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
    TRIAL_LIMIT, KINK, JUMP, IDLE_VARIABLE, UNCERTAIN
    TOLERANCE_MET, SMALL_DECREASE, NEGLIGIBLE_GAIN, BELOW_NOISE, SETTLED, TARGET_MET  # of a success


cdef inline bint is_success(Cause cause) noexcept nogil:
    return cause >= TOLERANCE_MET
