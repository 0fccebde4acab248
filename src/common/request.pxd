# What a solve needs from its front end. A request changes nothing until it is answered, so after an
# exception or a checkpoint it is simply made again.

cdef enum Request:
    EVALUATE  # f at X_TRIAL, and the gradient too if it comes with it
    DIFFERENTIATE  # the gradient at X_TRIAL, where f is known
    PRECONDITION  # the metric's z, from `newest_gradient`
    MEASURE_NORM  # the same into `room_for_norm`
    CHOOSE_BETA
    GUESS  # what the metric's `guess` asks
    CONSULT  # call the metric's `answer`, with the GIL
    EXAMINE  # a model of f at X, from values alone
    REPORT  # an iteration has ended; needs no answer
    RANK_FAILED  # another process could not answer; the request will be made again
    DONE
    GO_ON  # no request: the driver has more to do by itself


cdef inline bint is_evaluation(Request request) noexcept nogil:
    return request == EVALUATE or request == DIFFERENTIATE
