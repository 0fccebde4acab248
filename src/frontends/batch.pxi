# Many small problems with one compiled objective. Each thread calls `work`, and takes rows as it goes.

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t, uint8_t, uintptr_t
from libc.stdlib cimport free

from common.request cimport DONE, GO_ON, Request
from domains.box cimport use_box
from domains.sphere cimport SphereShape, use_spheres
from domains.whole_space cimport use_whole_space
from driver.progress cimport final_point, final_status, write_final_point
from driver.setup cimport Shape, begin, configure, release_reserves
from driver.state cimport X, Driver
from frontends.native cimport Objective, metric_in_use, provide_buffers, serve_compiled
from options.settings cimport Settings
from threads.clock cimport now
from vectors.kernels cimport Box, copy


cdef struct Tally:
    int64_t nit, nfev, njev, nrestart, status, cause
    int64_t metric  # the address of its name, for `metric_named_at`


def metric_named_at(uintptr_t address):
    return to_text(<const char*>address)


cdef struct Side:
    const double* bounds
    Py_ssize_t stride  # from row to row
    bint is_vector


cdef Side side_of_batch(cnp.ndarray bounds, Py_ssize_t count, Py_ssize_t n) except *:
    cdef Py_ssize_t size = cnp.PyArray_SIZE(bounds)
    if size not in (1, n, count * n):
        raise ValueError(f"{size} bounds do not fit {count} rows of {n}")
    return Side(readable(bounds), n if size == count * n else 0, size != 1)


cdef class Batch:
    """`x` has the starts, then the solutions. `tallies` gets a Tally for each."""

    cdef Settings settings
    cdef Objective objective
    cdef uintptr_t data, data_stride
    cdef Shape shape
    cdef tuple arrays  # they own what the pointers below lead to
    cdef double* weights
    cdef double* x
    cdef double* g
    cdef double* f
    cdef int64_t* rows
    cdef Tally* tallies
    cdef Side lower, upper
    cdef uint8_t* is_open  # NULL if there are no bounds
    cdef SphereShape spheres  # of length 0 if there are none
    cdef Py_ssize_t total, taken, share
    cdef public bint is_cancelled

    def __init__(
        self, Options options not None, uintptr_t objective, uintptr_t data, uintptr_t data_stride,
        is_complex, weights, rows, x, g, f, tallies, int threads,
    ):
        self.settings, self.objective = options.settings, <Objective>objective
        self.data, self.data_stride, self.arrays = data, data_stride, (weights, rows, x, g, f, tallies)
        count, n = x.shape
        self.shape, self.total = Shape(n, n, False, is_complex, 0), len(rows)
        self.x, self.g, self.f = doubles_in(x, count * n), doubles_in(g, count * n), doubles_in(f, count)
        self.rows = <int64_t*>data_in(<cnp.ndarray?>rows, cnp.NPY_INT64, self.total)
        self.tallies = <Tally*>data_in(<cnp.ndarray?>tallies, cnp.NPY_INT64, 7 * count)
        if threads > 1:
            self.settings.threads = 1
        if weights is not None:
            self.weights = doubles_in(weights, n)
        # Large enough that taking a share costs nothing, small enough that the threads end together.
        self.share = max(1, min(256, len(rows) // (16 * threads)))

    def confine(self, lower, upper, is_open):
        """Each side is flat float64: one bound, a row for all, or a row for each. `is_open` is by row."""
        cdef Py_ssize_t count = len(is_open), n = self.shape.n
        self.arrays += (lower, upper, is_open)
        self.is_open = <uint8_t*>data_in(<cnp.ndarray?>is_open, cnp.NPY_BOOL, len(self.arrays[2]))
        self.lower, self.upper = side_of_batch(lower, count, n), side_of_batch(upper, count, n)

    def confine_to_spheres(self, *shape):
        self.spheres = sphere_shape_of(shape, self.shape.n)

    def work(self):
        cdef Driver driver
        cdef Py_ssize_t index, end
        cdef double until = 0
        cdef void* block = NULL
        try:
            if configure(&driver, &self.settings, self.shape, self.weights):
                block = provide_buffers(&driver)
            if not block or (self.spheres.length and not use_spheres(&driver.domain, self.spheres)):
                raise MemoryError(f"no memory for the workspace of {self.shape.n} variables")
            while self.taken < self.total and not self.is_cancelled:
                index = self.taken
                end = self.taken = min(index + self.share, self.total)
                with nogil:
                    while index < end and self.solve(&driver, self.rows[index], &until):
                        index += 1
        finally:
            free(block)
            release_reserves(&driver)

    cdef bint solve(self, Driver* driver, Py_ssize_t row, double* until) except -1 nogil:
        """False if the batch was cancelled meanwhile."""
        cdef void* data = <void*>(self.data + row * self.data_stride)
        cdef double* x = self.x + row * self.shape.n
        cdef Request request
        cdef Box box
        copy(&driver.space, driver.vectors[<int>X], x)
        if self.is_open:
            box = Box(NULL, NULL, self.lower.bounds[0], self.upper.bounds[0])
            if self.lower.is_vector:
                box.lower = self.lower.bounds + row * self.lower.stride
            if self.upper.is_vector:
                box.upper = self.upper.bounds + row * self.upper.stride
            if self.is_open[row]:
                use_whole_space(&driver.domain)
            elif not use_box(&driver.domain, box):
                with gil:
                    raise MemoryError("no memory for the projected gradient")
        begin(driver)
        while (request := serve_compiled(driver, self.objective, data, until[0])) != DONE:
            with gil:
                if request != GO_ON:
                    refuse_request(request, "a batch")
                PyErr_CheckSignals()
                if self.is_cancelled:
                    return False
            until[0] = now() + POLL_INTERVAL

        write_final_point(driver, x, self.g + row * self.shape.n)
        self.f[row] = final_point(driver).f
        self.tallies[row] = Tally(
            driver.state.counts.nit, driver.state.counts.nfev, driver.state.counts.njev,
            driver.state.counts.nrestart, final_status(driver), driver.state.cause,
            <uintptr_t>metric_in_use(driver),
        )
        return True
