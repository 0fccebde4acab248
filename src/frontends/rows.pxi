# The problems of a batch, one a row: how a driver takes one up, and where it leaves the result.

cimport cython
cimport numpy as cnp
from libc.stdint cimport int64_t, uint8_t, uintptr_t

from domains.box cimport use_box
from domains.sphere cimport SphereShape, use_spheres
from domains.whole_space cimport use_whole_space
from driver.best cimport final_point, write_final_point
from driver.setup cimport Shape, begin, configure
from driver.state cimport X, Counts, Driver
from driver.verdict cimport Outcome, outcome
from frontends.native cimport metric_in_use
from options.settings cimport Settings
from vectors.kernels cimport Box, copy, element_of


cdef enum:  # the tallies
    NIT, NFEV, NJEV, NRESTART, STATUS, CAUSE
    METRIC_NAME  # its address, for `metric_named_at`
    TALLIES


def metric_named_at(uintptr_t address):
    return to_text(<const char*>address)


cdef struct Side:
    const char* bounds
    Py_ssize_t stride  # from row to row, in bytes
    bint is_vector


@cython.final
cdef class Rows:
    """`x` has the starts, then the solutions, as real numbers. `tallies` has a column for each."""

    cdef Settings settings
    cdef Shape shape
    cdef tuple arrays  # they own what the pointers below lead to
    cdef int kind
    cdef Py_ssize_t size, row_bytes  # of a number, and of a row
    cdef Py_ssize_t count
    cdef void* weights
    cdef char* x
    cdef char* g
    cdef double* f
    cdef int64_t* tallies
    cdef int64_t* wanted  # the rows that are to be solved
    cdef readonly Py_ssize_t total, taken
    cdef Side lower, upper
    cdef uint8_t* is_open  # NULL if there are no bounds
    cdef SphereShape spheres  # of length 0 if there are none

    def __init__(self, Options options not None, is_complex, weights, wanted, cnp.ndarray x, g, f, tallies):
        cdef Py_ssize_t count = x.shape[0], n = x.shape[1]
        cdef bint is_single = cnp.PyArray_TYPE(x) == cnp.NPY_FLOAT32
        self.settings, self.arrays = options.settings, (weights, wanted, x, g, f, tallies)
        self.kind, self.size = (cnp.NPY_FLOAT32, 4) if is_single else (cnp.NPY_FLOAT64, 8)
        self.shape = Shape(n, n, is_single, is_complex, 0, True, NULL)
        self.count, self.total, self.row_bytes = count, len(wanted), n * self.size
        self.x = <char*>data_in(x, self.kind, count * n)
        self.g, self.f = <char*>data_in(<cnp.ndarray?>g, self.kind, count * n), doubles_in(f, count)
        self.wanted = <int64_t*>data_in(<cnp.ndarray?>wanted, cnp.NPY_INT64, self.total)
        self.tallies = <int64_t*>data_in(<cnp.ndarray?>tallies, cnp.NPY_INT64, TALLIES * count)
        if weights is not None:
            self.weights = data_in(<cnp.ndarray?>weights, self.kind, n)

    def confine(self, lower, upper, is_open):
        """Each side is flat, of x's type: one bound, a row for all, or one for each. `is_open` is by row."""
        self.arrays += (lower, upper, is_open)
        self.is_open = <uint8_t*>data_in(<cnp.ndarray?>is_open, cnp.NPY_BOOL, len(self.arrays[2]))
        self.lower, self.upper = self.side_of(lower, len(is_open)), self.side_of(upper, len(is_open))

    def confine_to_spheres(self, *shape):
        self.spheres = sphere_shape_of(shape, self.shape.n)

    cdef Side side_of(self, cnp.ndarray bounds, Py_ssize_t count) except *:
        cdef Py_ssize_t size = cnp.PyArray_SIZE(bounds), n = self.shape.n
        if size not in (1, n, count * n):
            raise ValueError(f"{size} bounds do not fit {count} rows of {n}")
        return Side(<char*>data_in(bounds, self.kind, size), self.row_bytes * (size == count * n), size != 1)

    cdef bint prepare(self, Driver* driver, int threads) noexcept nogil:
        """For any number of problems. `threads` share them. False if there is no memory."""
        cdef Settings settings = self.settings
        if threads > 1:
            settings.threads = 1
        return configure(driver, &settings, self.shape, self.weights) and (
            self.spheres.length == 0 or use_spheres(&driver.domain, self.spheres)
        )

    cdef bint take_up(self, Driver* driver, Py_ssize_t row) noexcept nogil:
        """False if there is no memory."""
        cdef Box box
        copy(&driver.space, driver.vectors[<int>X], self.x + row * self.row_bytes)
        if self.is_open and self.is_open[row]:
            use_whole_space(&driver.domain)
        elif self.is_open:
            box = Box(
                NULL, NULL, element_of(self.lower.bounds, self.size, 0),
                element_of(self.upper.bounds, self.size, 0),
            )
            if self.lower.is_vector:
                box.lower = self.lower.bounds + row * self.lower.stride
            if self.upper.is_vector:
                box.upper = self.upper.bounds + row * self.upper.stride
            if not use_box(&driver.domain, box):
                return False
        begin(driver)
        return True

    cdef void record(self, Driver* driver, Py_ssize_t row) noexcept nogil:
        cdef Counts counts = driver.state.counts
        cdef Outcome ending = outcome(driver)
        write_final_point(driver, self.x + row * self.row_bytes, self.g + row * self.row_bytes)
        self.f[row] = final_point(driver).f
        self.tally(NIT, row)[0], self.tally(NFEV, row)[0] = counts.nit, counts.nfev
        self.tally(NJEV, row)[0], self.tally(NRESTART, row)[0] = counts.njev, counts.nrestart
        self.tally(STATUS, row)[0], self.tally(CAUSE, row)[0] = ending.status, ending.cause
        self.tally(METRIC_NAME, row)[0] = <uintptr_t>metric_in_use(driver)

    cdef inline int64_t* tally(self, int which, Py_ssize_t row) noexcept nogil:
        return self.tallies + which * self.count + row
