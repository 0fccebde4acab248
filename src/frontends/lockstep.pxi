# Many small problems with one vectorized objective: a driver for each that is running, all a call at a time.

cimport cython
cimport numpy as cnp
from libc.stdint cimport SIZE_MAX, int64_t
from libc.string cimport memcpy

from common.request cimport DIFFERENTIATE, DONE, EVALUATE, GO_ON, SAMPLE, Request, is_evaluation
from differences.gradient cimport EXACT, IMAGINARY, Differences, Scheme, use_differences
from directions.ring cimport bytes_in_row
from driver.answers cimport open_evaluation, tell_both, tell_gradient, tell_value
from driver.loop cimport advance
from driver.setup cimport release_reserves
from driver.state cimport G_TRIAL, X_TRIAL, Driver
from frontends.native cimport bytes_of_scalars, bytes_of_vectors, lay_out_buffers
from frontends.sampling cimport advance_by_values, place_sample, tell_sample
from vectors.kernels cimport CACHE_LINE, whole_cache_lines
from vectors.reserve cimport Reserve, release, reserved


cdef extern from "pool.h" nogil:
    double cg_share_out(
        void (*task)(const void*, int) noexcept nogil, const void* context, int count, int threads
    )

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address)

cdef enum:
    # Numbers in a task: about as long as it takes to wake a thread.
    NUMBERS_A_TASK = 512
    # Of a place that is about to have its turn, in bytes. Thousands of drivers do not fit in the cache.
    FETCHED_AHEAD = 8192
    # In the place of a row.
    FINISHED = -1
    FAILED = -2


@cython.final
cdef class Lockstep:
    """The first `running` entries of its lists are the problems that wait for a value."""

    cdef Rows rows
    cdef Reserve reserve
    cdef char* places  # each a driver, and its buffers
    cdef int64_t place_bytes, capacity, task_length, first_fresh
    cdef int threads
    cdef bint is_separate
    cdef readonly int64_t running
    cdef readonly cnp.ndarray row_numbers, points
    cdef cnp.ndarray place_numbers
    cdef const double* values
    cdef const char* gradients
    cdef Scheme scheme

    def __init__(self, Rows rows not None, int64_t capacity, bint is_separate, scheme, int threads):
        """If `is_separate`, each solve goes as it would with a `jac` of its own, or by that `scheme`."""
        cdef Driver sample
        cdef bint has_room = rows.prepare(&sample, threads) and capacity < SIZE_MAX >> 16
        if has_room:
            self.place_bytes = whole_cache_lines(sizeof(Driver))
            self.place_bytes += bytes_of_scalars(&sample) + whole_cache_lines(bytes_of_vectors(&sample))
            has_room = <double>capacity * self.place_bytes < SIZE_MAX >> 2
        release_reserves(&sample)
        self.places = reserved(&self.reserve, capacity * self.place_bytes) if has_room else NULL
        if not self.places:
            raise MemoryError(f"no memory for {capacity} solves at once; pass a smaller batch_size")
        self.rows, self.capacity, self.is_separate, self.threads = rows, capacity, is_separate, threads
        self.task_length = max(NUMBERS_A_TASK // rows.shape.n, capacity >> 20, 1)
        self.row_numbers = np.empty(capacity, np.int64)
        self.place_numbers = np.arange(capacity, dtype=np.int64)
        self.points = np.empty((capacity, rows.shape.n), f"f{rows.size}")
        self.scheme = SCHEMES[scheme] if scheme else EXACT
        self.fill_places()

    def __dealloc__(self):
        cdef int64_t index
        for index in range(self.capacity):  # a driver of zeros can be released too
            release_reserves(<Driver*>(self.places + index * self.place_bytes))
        release(&self.reserve)

    def tell(self, values, gradients=None):
        """Of the running problems, in order; then list those that are left, and any new ones."""
        cdef int64_t numbers = self.running * self.rows.shape.n
        self.values = doubles_in(values, self.running)
        if not self.scheme:
            self.gradients = <char*>data_in(<cnp.ndarray?>gradients, self.rows.kind, numbers)
        self.first_fresh = self.running
        self.run_from(0)
        self.close_ranks()
        self.fill_places()

    def imaginary_parts(self):
        """Of the points, under complex steps. A row of zeros wants a real value."""
        parts = np.zeros((self.running, self.rows.shape.n))
        cdef double* each = <double*>cnp.PyArray_DATA(parts)
        cdef const Differences* differences
        cdef int64_t index
        for index in range(self.running):
            differences = &(<Driver*>self.place_at(index)).differences
            if differences.phase == IMAGINARY and is_sampling(<Driver*>self.place_at(index)):
                each[index * differences.n + differences.cursor] = (
                    differences.variables[differences.cursor].slope.offset
                )
        return parts

    cdef int fill_places(self) except -1:
        cdef int64_t count = min(self.capacity - self.running, self.rows.total - self.rows.taken)
        memcpy(self.row_at(self.running), self.rows.wanted + self.rows.taken, count * sizeof(int64_t))
        self.first_fresh = self.running
        self.running += count
        self.rows.taken += count
        self.run_from(self.first_fresh)
        return self.close_ranks() if count else 0

    cdef int close_ranks(self) except -1:
        """Keep the order, and leave the free places behind the others."""
        cdef int64_t index, kept = 0, size = self.rows.row_bytes
        cdef int64_t* places = <int64_t*>cnp.PyArray_DATA(self.place_numbers)
        cdef char* points = <char*>cnp.PyArray_DATA(self.points)
        for index in range(self.running):
            if self.row_at(index)[0] == FAILED:
                raise MemoryError("no memory for one of the solves; pass a smaller batch_size")
            if self.row_at(index)[0] != FINISHED and kept < index:
                self.row_at(kept)[0] = self.row_at(index)[0]
                places[kept], places[index] = places[index], places[kept]
                memcpy(points + kept * size, points + index * size, size)
            kept += self.row_at(index)[0] != FINISHED
        self.running = kept
        return 0

    cdef void run_from(self, int64_t start) noexcept:
        cdef Round round = Round(<void*>self, start)
        cdef int tasks = (self.running - start + self.task_length - 1) // self.task_length, index
        with nogil:
            if tasks > 1 and self.threads > 1:
                cg_share_out(run_task, &round, tasks, min(self.threads, tasks))
            else:
                for index in range(tasks):
                    run_task(&round, index)

    cdef inline int64_t* row_at(self, int64_t index) noexcept nogil:
        return <int64_t*>cnp.PyArray_DATA(self.row_numbers) + index

    cdef inline char* place_at(self, int64_t index) noexcept nogil:
        return self.places + (<int64_t*>cnp.PyArray_DATA(self.place_numbers))[index] * self.place_bytes

    cdef void fetch_ahead_and_step(self, int64_t index, int64_t end) noexcept nogil:
        """The next place but one, and what the next points to. GCC drops a function that only fetches."""
        cdef const Driver* driver = <Driver*>self.place_at(index)
        # Its pairs come last, and it has about as many as this one.
        cdef int64_t unused_pairs = max(driver.direction.pairs - driver.state.counts.nit - 1, 0)
        cdef int64_t line, size = self.place_bytes - unused_pairs * 2 * bytes_in_row(&driver.space)
        cdef const char* place
        if index + 2 < end:
            place = self.place_at(index + 2)
            for line in range(min(size, <int64_t>FETCHED_AHEAD) // CACHE_LINE):
                prefetch(place + line * CACHE_LINE)
        if index + 1 < end:
            prefetch((<Driver*>self.place_at(index + 1)).domain.box)
            prefetch((<Driver*>self.place_at(index + 1)).domain.projected)
        self.step(index)

    cdef void step(self, int64_t index) noexcept nogil:
        cdef Driver* driver = <Driver*>self.place_at(index)
        cdef int64_t* row = self.row_at(index)
        cdef bint is_fresh = index >= self.first_fresh
        cdef Request request = self.start(driver, row[0]) if is_fresh else self.answer(driver, index)
        cdef char* point = <char*>cnp.PyArray_DATA(self.points) + index * self.rows.row_bytes
        if request == SAMPLE:
            place_sample(driver, driver.differences.cursor, point)
            return
        if is_evaluation(request):
            memcpy(point, driver.vectors[<int>X_TRIAL], self.rows.row_bytes)
            return
        if request == DONE:
            self.rows.record(driver, row[0])
        row[0] = FINISHED if request == DONE else FAILED

    cdef Request start(self, Driver* driver, int64_t row) noexcept nogil:
        """GO_ON if there is no memory."""
        cdef char* scalars = <char*>driver + whole_cache_lines(sizeof(Driver))
        if driver.total_n == 0:
            if not (
                self.rows.prepare(driver, self.threads)
                and use_differences(&driver.differences, self.scheme, driver.space.n)
            ):
                return GO_ON
            lay_out_buffers(driver, scalars, scalars + bytes_of_scalars(driver))
        return advance(driver) if self.rows.take_up(driver, row) else GO_ON

    cdef Request answer(self, Driver* driver, int64_t index) noexcept nogil:
        cdef Request request
        if self.scheme:
            if is_sampling(driver):
                tell_sample(driver, driver.differences.cursor, self.values[index])
            else:
                tell_value(driver, self.values[index])
            return advance_by_values(driver)
        if self.is_separate and open_evaluation(driver) == EVALUATE:
            tell_value(driver, self.values[index])
            request = advance(driver)
            if request != DIFFERENTIATE or driver.gradient_role != G_TRIAL:
                return request
        elif self.is_separate:  # of the best point, for which fun was called again
            driver.state.counts.nfev += driver.state.counts.nfev < driver.state.last_nfev
        memcpy(
            driver.vectors[<int>driver.gradient_role], self.gradients + index * self.rows.row_bytes,
            self.rows.row_bytes,
        )
        if self.is_separate:
            tell_gradient(driver)
        else:
            tell_both(driver, self.values[index])
        return advance(driver)


cdef inline bint is_sampling(const Driver* driver) noexcept nogil:
    return open_evaluation(driver) == DIFFERENTIATE


cdef struct Round:
    void* lockstep
    int64_t start


cdef void run_task(const void* context, int task) noexcept nogil:
    cdef const Round* round = <const Round*>context
    cdef int64_t index, first = round.start + task * (<Lockstep>round.lockstep).task_length
    cdef int64_t end = min(first + (<Lockstep>round.lockstep).task_length, (<Lockstep>round.lockstep).running)
    for index in range(first, end):
        (<Lockstep>round.lockstep).fetch_ahead_and_step(index, end)
