# Answers for a metric that is a first guess. cgcore/_metrics/guess.py describes Python's half.

cimport numpy as cnp
from libc.string cimport memcpy

from common.status cimport BAD_PRECONDITIONER, NO_PROGRESS
from driver.state cimport Driver, end
from metrics.metric cimport Guess
from vectors.kernels cimport pair_size


cdef cnp.ndarray view_of_row(Workspace space, const void* row):
    """Read-only. It keeps the pairs' storage alive."""
    cdef Py_ssize_t size = pair_size(space.driver.space.precision)
    cdef Py_ssize_t start = <const char*>row - <const char*>cnp.PyArray_DATA(space.storage)
    view = space.storage[start : start + size * space.driver.space.n].view(f"f{size}")
    cnp.PyArray_CLEARFLAGS(view, cnp.NPY_ARRAY_WRITEABLE)
    return view


cdef int answer_for_guess(Workspace space) except -1:
    """Nothing changes until Python has returned."""
    cdef Driver* driver = &space.driver
    cdef Guess* guess = &driver.metric.guess
    cdef double gamma
    cdef cnp.ndarray product, v
    helper, pair = space.for_metric, None
    if guess.s:
        pair = view_of_row(space, guess.s), view_of_row(space, guess.y), guess.sy, guess.length
    if not guess.v:
        known, guess.is_applied, guess.due = helper.watch(space, pair, guess.score_of_diagonal)
        helper.known = known
        return 0
    v = view_of_row(space, guess.v)
    known, product, gamma, guess.due = helper.apply(space, pair, v)
    if product is not None:
        memcpy(guess.v, data_in(product, cnp.PyArray_TYPE(v), v.size), cnp.PyArray_NBYTES(v))
    if gamma < 0:
        end(&driver.state, NO_PROGRESS, BAD_PRECONDITIONER)
        return 0
    helper.known, guess.is_applied = known, guess.due == 0
    driver.direction.answer(&driver.direction, gamma / driver.state.factor if product is not None else NAN)
    return 0
