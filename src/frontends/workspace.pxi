# A driver whose buffers are Python's, so that they can be lent to the caller and taken over from it.
#
# A vector is a NumPy array; or on a device, a pair of its owner and its address.

cimport numpy as cnp
from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF, Py_XDECREF
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t, intptr_t, uintptr_t

from device.device cimport Device, cg_await_device
from differences.gradient cimport EXACT, is_contradicted
from directions.dense cimport LARGEST_DENSE
from domains.domain cimport Arrival
from driver.best cimport final_point, write_final_point
from driver.points cimport write_current_x
from driver.setup cimport Shape, begin, configure, release_reserves
from driver.state cimport D, G, METRIC, ROLES, X, X_TRIAL, Driver, Point, Role
from driver.steering cimport learn_last_step
from driver.tolerance cimport error_of_gradient, small_decrease, tolerance
from driver.verdict cimport Outcome, outcome
from frontends.native cimport bytes_of_scalars, metric_in_use
from filter.fields cimport Mishap
from metrics.metric cimport Product
from search.line cimport Line
from vectors.box_kernels cimport SideOperands, find_sides
from vectors.kernels cimport (
    CACHE_LINE, CG_MAX_PAIRS, CG_SHORT, Buffer, Measures, Space, copy, pair_size, real_size, scale,
    whole_cache_lines,
)
from vectors.reserve cimport Reserve, release, reserved_in

import numpy as np

MAX_PAIRS, MAX_DENSE, SHORT = CG_MAX_PAIRS, LARGEST_DENSE, CG_SHORT


cdef class Workspace:
    cdef object __weakref__
    cdef Driver driver
    cdef list arrays
    cdef Buffer[<int>ROLES] addresses  # of their data
    cdef cnp.ndarray like, storage
    cdef Reserve rows  # on a device; on the host they are in `storage`
    cdef bint is_cleared
    cdef tuple for_domain
    cdef readonly object for_metric
    cdef object placement  # None if the caller has the vectors as they are
    cdef Accelerator accelerator  # None on the host
    cdef PyObject* lease  # the placement again, where the collector cannot take it before the memory is freed

    def __init__(
        self, start, Options options not None, for_metric, total_size, bint is_cleared, int pairs, placement
    ):
        """The host takes over `start`. Cleared buffers have nothing stale for a checkpoint to give away.

        `for_metric` is what the options' metric needs: flat weights, or a function of the gradient.
        """
        cdef Device* device = NULL
        self.placement = placement
        if placement is not None and placement.accelerator is not None:
            self.accelerator = placement.accelerator
            device, self.lease = self.accelerator.device, <PyObject*>placement
            Py_INCREF(placement)
        cdef cnp.ndarray x = placement.like if device else start
        cdef int kind = cnp.PyArray_TYPE(x), role
        cdef bint is_complex = cnp.PyArray_ISCOMPLEX(x)
        cdef bint is_single = kind in (cnp.NPY_FLOAT32, cnp.NPY_COMPLEX64)
        cdef bint has_known_type = is_single or kind in (cnp.NPY_FLOAT64, cnp.NPY_COMPLEX128)
        if not (has_known_type and (device or cnp.PyArray_ISCARRAY(x))):
            raise TypeError("x must be a contiguous, writable array of a floating-point type")
        if not 0 <= pairs <= CG_MAX_PAIRS:
            raise ValueError(f"there can be no room for {pairs} pairs")
        cdef Shape shape = Shape(
            cnp.PyArray_SIZE(x) << is_complex, <int64_t>total_size << is_complex, is_single, is_complex,
            pairs, False, device,
        )
        cdef void* given = <void*>for_metric
        if isinstance(for_metric, cnp.ndarray):
            given = data_in(for_metric, cnp.NPY_FLOAT32 if is_single else cnp.NPY_FLOAT64, shape.n)
        elif isinstance(for_metric, Grid):
            given = &(<Grid>for_metric).fields
            if device:
                (<Grid>for_metric).place_on(self.accelerator)
        if not configure(&self.driver, &options.settings, shape, given):
            self.lack_memory("precond's metric" if not device else "the solver's vectors")
        self.like, self.for_metric, self.is_cleared = x, for_metric, is_cleared
        self.arrays = [None] * <int>ROLES
        for role in range(<int>ROLES):
            vector = self.vector_from(start) if role == X else self.new_vector(is_cleared)
            self.arrays[role] = vector
            self.driver.vectors[role] = self.addresses[role] = self.address_of(vector)
        self.provide_for_direction()
        begin(&self.driver)

    cdef int provide_for_direction(self) except -1:
        cdef int64_t scalars = bytes_of_scalars(&self.driver), rows = self.driver.direction.row_bytes
        cdef cnp.npy_intp size = CACHE_LINE + scalars + (rows if self.accelerator is None else 0)
        self.storage = (
            cnp.PyArray_ZEROS(1, &size, cnp.NPY_UINT8, 0) if self.is_cleared
            else cnp.PyArray_EMPTY(1, &size, cnp.NPY_UINT8, 0)
        )
        cdef char* storage = <char*>whole_cache_lines(<intptr_t>cnp.PyArray_DATA(self.storage))
        self.driver.direction.storage, self.driver.direction.rows = storage, storage + scalars
        if self.accelerator is not None:
            self.driver.direction.rows = reserved_in(&self.driver.space, &self.rows, rows)
        return 0 if self.driver.direction.rows else self.lack_memory("the pairs")

    cdef int lack_memory(self, str purpose) except -1:
        self.check_device()
        raise MemoryError(f"there is no memory for {purpose}, of {self.driver.space.n} variables")

    cdef inline int check_device(self) except -1:
        return 0 if self.accelerator is None else self.accelerator.check()

    def __dealloc__(self):
        if self.driver.space.device:
            with nogil:
                cg_await_device(<Device*>self.driver.space.device, True)
        release_reserves(&self.driver)
        release(&self.rows)
        Py_XDECREF(self.lease)

    def confine(self, str domain, *given):
        """To a domain in the table. A "box" takes two sides, each a float or a flat array of x's type."""
        if self.driver.state.counts.nfev:
            raise ValueError("only a solve that has not begun can be confined")
        self.for_domain = given
        use_domain(&self.driver.domain, domain, given)
        begin(&self.driver)

    def learn_last_step(self):
        """For a solve that has ended, and will not go on."""
        learn_last_step(&self.driver)

    cdef inline Py_ssize_t index_of(self, Role role) noexcept:
        """The driver swaps bare pointers between roles, so an array is found by its address.

        For a role that has none, it is a vacant place.
        """
        cdef Py_ssize_t index = 0
        while self.addresses[index] != self.driver.vectors[<int>role]:
            index += 1
        return index

    cdef object array(self, Role role):
        return self.arrays[self.index_of(role)] if self.driver.vectors[<int>role] else None

    cdef inline void* address_of(self, vector) except? NULL:
        if self.accelerator is None:
            return cnp.PyArray_DATA(<cnp.ndarray>vector)
        return <void*><uintptr_t>vector[1]

    cdef object new_vector(self, bint is_cleared=False):
        cdef Space* space = &self.driver.space
        if self.accelerator is None:
            return np.zeros(np.shape(self.like), self.like.dtype) if is_cleared else new_like(self.like)
        vector = self.placement.new_vector(self.like.dtype)
        if is_cleared:
            space.back_end.clear(space, self.address_of(vector), space.n * real_size(space.precision))
        return vector

    cdef object copy_of(self, const void* v, double factor=1):
        vector = self.new_vector()
        scale(&self.driver.space, self.address_of(vector), v, factor, NULL)
        return vector

    cdef object vector_from(self, array):
        """The caller's array, on a device as a copy."""
        if self.accelerator is None:
            return <cnp.ndarray?>array
        vector = self.new_vector()
        self.store(self.address_of(vector), self.received(array, "x0"))
        return vector

    cdef inline object for_objective(self, vector):
        return vector if self.placement is None else self.placement.for_objective(vector)

    cdef inline object for_option(self, vector):
        """For a callback, `precond` or `hess`."""
        return vector if self.placement is None else self.placement.for_option(vector)

    cdef inline int wait_for_caller(self) except -1:
        """Whose work on the GPU may be on any stream."""
        if self.accelerator is not None:
            self.accelerator.wait(True)
        return 0

    cdef inline bint is_reusable(self, vector) except -1:
        """Once the caller has been shown it."""
        if self.accelerator is None:
            return is_ours_alone(<cnp.ndarray>vector, self.like)
        return not self.placement.lends

    cdef inline object received(self, returned, str source):
        """A vector, or a NumPy array if the caller's lies on the host."""
        if self.accelerator is not None and (vector := self.placement.receive(returned, source)) is not None:
            return vector
        return to_vector(returned, self.like, source)

    cdef int store(self, void* out, received) except -1:
        if self.accelerator is not None and type(received) is not tuple:
            self.accelerator.copy(<uintptr_t>out, received, True)
            return 0
        copy(&self.driver.space, out, self.address_of(received))
        if self.accelerator is not None:
            self.accelerator.wait(False)  # before the caller's array can be freed
        return 0

    cdef inline object take(self, Role role):
        """Leave the role without a buffer. The driver must not run until `put` or `refill`."""
        cdef Py_ssize_t index = self.index_of(role)
        vector, self.arrays[index] = self.arrays[index], None
        self.driver.vectors[<int>role] = self.addresses[index] = NULL
        return vector

    cdef inline int put(self, Role role, vector) except -1:
        cdef Py_ssize_t index = self.index_of(role)
        self.arrays[index] = vector
        self.driver.vectors[<int>role] = self.addresses[index] = self.address_of(vector)
        return 0

    cdef inline int refill(self, Role role) except -1:
        if self.driver.vectors[<int>role]:
            return 0
        return self.put(role, self.new_vector(self.is_cleared and role != X_TRIAL))  # which is never saved

    @property
    def dtype(self):
        return self.like.dtype

    @property
    def shape(self):
        return np.shape(self.like)

    @property
    def counts(self):
        return self.driver.state.counts

    @property
    def pairs(self):
        return self.driver.direction.pairs

    @property
    def stage(self):
        return names_of_Stage()[self.driver.state.stage]

    @property
    def current(self):
        """f and the gradient's norm at the current iterate, and the norm that counts as success there."""
        cdef Point point = self.driver.state.current
        return point.f, point.gnorm, tolerance(&self.driver, point.f)

    def current_x(self):
        x = self.new_vector()
        write_current_x(&self.driver, self.address_of(x))
        return self.for_option(x)

    def sample(self, vector, sites):
        """Of its real numbers."""
        if self.accelerator is not None:
            return self.placement.sample(vector, sites)
        return vector.reshape(-1).view(vector.real.dtype)[sites].astype(float)

    def sample_of_x(self, sites):
        """Of the iterate, with no pass over it."""
        cdef double step = self.driver.state.unapplied_step
        sample = self.sample(self.array(X), sites)
        return sample + step * self.sample(self.array(D), sites) if step else sample

    @property
    def uses_metric(self):
        return self.driver.metric.is_used and self.driver.state.purpose != METRIC

    def in_metric(self, cnp.ndarray v not None):
        """P v, for a metric that is in use."""
        data_in(v, cnp.PyArray_TYPE(self.like), self.like.size)
        given, z = self.vector_from(v), self.new_vector()
        cdef Product product = Product(self.address_of(given), self.address_of(z), 0, 0)
        cdef Mishap mishap
        cdef Grid grid
        if self.driver.metric.apply(&self.driver.metric, product.v, product.z):
            return self.for_option(z)
        if self.driver.metric.transform:
            grid = self.for_metric
            with nogil:
                mishap = self.driver.metric.transform(&self.driver.metric, &grid.transformer, NULL, &product)
            self.driver.space.news.failed_rank = 0
            grid.raise_for(mishap)
        else:
            self.precondition(product)
        return self.for_option(z)

    cdef int precondition(self, Product product) except -1:
        v = self.copy_of(product.v)
        is_callers = self.driver.settings.metric == find_metric("function")
        returned = self.for_metric(self.for_option(v) if is_callers else v)
        return self.store(product.z, self.received(returned, "what precond returned"))

    def current_gradient(self):
        return self.for_option(self.copy_of(self.driver.vectors[<int>G], 1 / self.driver.state.factor))

    def tangent_part(self, x, g):
        """Of the caller's gradient at the caller's point, on a manifold that has kernels."""
        point, tangent = self.new_vector(), self.new_vector()
        cdef void* at = self.address_of(point)
        cdef void* slopes = self.address_of(tangent)
        cdef Arrival arrival = Arrival(slopes, slopes, at, at, 0, NULL, NULL)
        cdef Measures measures
        self.store(at, self.received(x, "x"))
        self.store(slopes, self.received(g, "g"))
        self.driver.domain.measure(&self.driver.domain, &arrival, &measures)
        return self.for_objective(tangent)

    def active_variables(self):
        """By the newest gradient; None without a box."""
        if not self.driver.domain.box:
            return None
        projected = self.copy_of(self.driver.domain.projected)
        slopes = projected.reshape(-1).view(projected.real.dtype)
        return (slopes == 0) & np.signbit(slopes)

    @property
    def pair_type(self):
        return np.dtype(np.float32 if pair_size(self.driver.space.precision) == sizeof(float) else np.float64)

    def final_vectors(self, bint is_last_use):
        """x and the gradient to report. On the last use they are the workspace's own arrays, not copies."""
        x = self.array(X) if is_last_use else self.new_vector()
        g = self.array(G) if is_last_use else self.new_vector()
        write_final_point(&self.driver, self.address_of(x), self.address_of(g))
        if final_point(&self.driver).gnorm == INFINITY:
            scale(&self.driver.space, self.address_of(g), self.address_of(g), NAN, NULL)
        return x, g

    def find_sides(self, x, g, sides):
        """The active mask of those two, into a vector of bytes."""
        cdef Space* space = &self.driver.space
        cdef const void* at = self.address_of(x)
        cdef void* out = self.address_of(sides)
        if self.driver.domain.box:
            find_sides(space, SideOperands(self.driver.domain.box, at, self.address_of(g), out))
        else:
            space.back_end.clear(space, out, space.n)

    def findings(self):
        """The numbers from which the facade writes the result."""
        cdef Point point = final_point(&self.driver)
        cdef const Line* line = &self.driver.state.line
        cdef Outcome ending = outcome(&self.driver)
        return (
            <int>ending.status, <int>ending.cause,
            point.f, point.gnorm, tolerance(&self.driver, point.f), self.driver.state.start.f,
            self.driver.state.probe.ratio, self.driver.state.noise.value,
            self.driver.state.counts.nit, self.driver.state.counts.nfev, self.driver.state.counts.njev,
            self.driver.state.counts.nrestart,
            self.driver.settings.max_step < INFINITY and self.driver.state.counts.nfev > 1
            and line.limit <= max(line.first_step, line.step),
            small_decrease(&self.driver), self.driver.total_n, to_text(metric_in_use(&self.driver)),
            self.driver.state.verdict.measuring.idle_variable - 1, self.driver.differences.scheme != EXACT,
            is_contradicted(&self.driver.differences), error_of_gradient(&self.driver),
        )
