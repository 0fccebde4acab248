# Many small problems with one compiled objective. Each thread calls `work`, and takes rows as it goes.

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport uintptr_t

from common.request cimport DONE, GO_ON, Request
from driver.setup cimport release_reserves
from driver.state cimport Driver
from frontends.native cimport Buffers, Objective, provide_buffers, release_buffers, serve_compiled
from threads.clock cimport now
from vectors.reserve cimport Reserve


@cython.final
cdef class Batch:
    cdef Rows rows
    cdef Objective objective
    cdef uintptr_t data, data_stride
    cdef int threads
    cdef Py_ssize_t share
    cdef public bint is_cancelled

    def __init__(
        self, Rows rows not None, uintptr_t objective, uintptr_t data, uintptr_t stride, int threads
    ):
        if rows.shape.is_float32:
            raise TypeError("a compiled objective takes doubles")
        self.rows, self.objective, self.threads = rows, <Objective>objective, threads
        self.data, self.data_stride = data, stride
        # Large enough that taking a share costs nothing, small enough that the threads end together.
        self.share = max(1, min(256, rows.total // (16 * threads)))

    def work(self):
        cdef Driver driver
        cdef Rows rows = self.rows
        cdef Py_ssize_t index, end
        cdef double until = 0
        cdef Buffers buffers = Buffers(Reserve(NULL, 0, NULL), Reserve(NULL, 0, NULL))
        try:
            if not (rows.prepare(&driver, self.threads) and provide_buffers(&driver, &buffers)):
                raise MemoryError(f"no memory for the workspace of {rows.shape.n} variables")
            while rows.taken < rows.total and not self.is_cancelled:
                index = rows.taken
                end = rows.taken = min(index + self.share, rows.total)
                with nogil:
                    while index < end and self.solve(&driver, rows.wanted[index], &until):
                        index += 1
        finally:
            release_buffers(&buffers)
            release_reserves(&driver)

    cdef bint solve(self, Driver* driver, Py_ssize_t row, double* until) except -1 nogil:
        """False if the batch was cancelled meanwhile."""
        cdef void* data = <void*>(self.data + row * self.data_stride)
        cdef Request request
        if not self.rows.take_up(driver, row):
            with gil:
                raise MemoryError("no memory for the projected gradient")
        while (request := serve_compiled(driver, self.objective, data, until[0])) != DONE:
            with gil:
                if request != GO_ON:
                    refuse_request(request, "a batch")
                PyErr_CheckSignals()
                if self.is_cancelled:
                    return False
            until[0] = now() + POLL_INTERVAL
        self.rows.record(driver, row)
        return True
