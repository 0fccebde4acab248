# What a solve needs from its front end. A request changes nothing until it is answered, so after an
# exception or a checkpoint it is simply made again.

cdef enum Request:
    EVALUATE  # f at X_TRIAL, and the gradient too if it comes with it
    DIFFERENTIATE  # the gradient at X_TRIAL, where f is known
    SAMPLE  # f near X_TRIAL, for that gradient by differences
    PRECONDITION  # the metric's product, with the vectors of `product_in_hand`
    TRANSFORM  # the filter's product or its lesson, by `tell_transforms`
    CHOOSE_BETA
    CONSULT  # call the metric's `answer`, with the GIL
    REPORT  # an iteration has ended; needs no answer
    RANK_FAILED  # another process could not answer, so the request will be made again; or the space is lost
    DONE
    GO_ON  # no request: the driver has more to do by itself


cdef inline bint is_evaluation(Request request) noexcept nogil:
    return request == EVALUATE or request == DIFFERENTIATE
