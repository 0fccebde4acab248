# A driver whose buffers are NumPy arrays, so that they can be lent to Python code and taken over from it.

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, intptr_t

from differences.gradient cimport EXACT, is_contradicted
from directions.dense cimport LARGEST_DENSE
from driver.best cimport final_point, write_final_point
from driver.points cimport write_current_x
from driver.setup cimport Shape, begin, configure, release_reserves
from driver.state cimport D, G, METRIC, ROLES, X, Driver, Point, Role
from driver.steering cimport learn_last_step
from driver.tolerance cimport error_of_gradient, small_decrease, tolerance
from driver.verdict cimport Outcome, outcome
from frontends.native cimport metric_in_use
from filter.fields cimport Mishap
from metrics.metric cimport Product
from search.line cimport Line
from vectors.kernels cimport (
    CACHE_LINE, CG_MAX_PAIRS, Buffer, pair_size, scale, whole_cache_lines,
)

import numpy as np

MAX_PAIRS, MAX_DENSE = CG_MAX_PAIRS, LARGEST_DENSE


cdef class Workspace:
    cdef object __weakref__
    cdef Driver driver
    cdef list arrays
    cdef Buffer[<int>ROLES] addresses  # of their data
    cdef cnp.ndarray like, storage
    cdef bint is_cleared
    cdef tuple for_domain
    cdef readonly object for_metric

    def __init__(
        self, cnp.ndarray x not None, Options options not None, for_metric, total_size, bint is_cleared,
        int pairs,
    ):
        """Take over `x`. Cleared buffers hold no stale memory that a checkpoint could give away.

        `for_metric` is what the options' metric needs: flat weights, or a function of the gradient.
        """
        cdef int kind = cnp.PyArray_TYPE(x), role
        cdef bint is_complex = cnp.PyArray_ISCOMPLEX(x)
        cdef bint is_single = kind in (cnp.NPY_FLOAT32, cnp.NPY_COMPLEX64)
        cdef cnp.npy_intp size
        if not (cnp.PyArray_ISCARRAY(x) and (is_single or kind in (cnp.NPY_FLOAT64, cnp.NPY_COMPLEX128))):
            raise TypeError("x must be a contiguous, writable array of a floating-point type")
        if not 0 <= pairs <= CG_MAX_PAIRS:
            raise ValueError(f"there can be no room for {pairs} pairs")
        cdef Shape shape = Shape(
            cnp.PyArray_SIZE(x) << is_complex, <int64_t>total_size << is_complex, is_single, is_complex,
            pairs, False,
        )
        cdef void* given = <void*>for_metric
        if isinstance(for_metric, cnp.ndarray):
            given = data_in(for_metric, cnp.NPY_FLOAT32 if is_single else cnp.NPY_FLOAT64, shape.n)
        elif isinstance(for_metric, Grid):
            given = &(<Grid>for_metric).fields
        if not configure(&self.driver, &options.settings, shape, given):
            raise MemoryError(f"precond finds no memory for its metric of {shape.n} variables")
        self.like, self.for_metric, self.is_cleared = x, for_metric, is_cleared
        self.arrays = [None] * <int>ROLES
        for role in range(<int>ROLES):
            array = x if role == X else self.new_vector()
            self.arrays[role] = array
            self.driver.vectors[role] = self.addresses[role] = cnp.PyArray_DATA(array)

        size = self.driver.direction.storage_bytes(&self.driver.direction) + CACHE_LINE
        self.storage = (
            cnp.PyArray_ZEROS(1, &size, cnp.NPY_UINT8, 0) if is_cleared
            else cnp.PyArray_EMPTY(1, &size, cnp.NPY_UINT8, 0)
        )
        self.driver.direction.storage = <void*>whole_cache_lines(<intptr_t>cnp.PyArray_DATA(self.storage))
        begin(&self.driver)

    def __dealloc__(self):
        release_reserves(&self.driver)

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

    cdef cnp.ndarray array(self, Role role):
        return self.arrays[self.index_of(role)] if self.driver.vectors[<int>role] else None

    cdef cnp.ndarray new_vector(self):
        return np.zeros(np.shape(self.like), self.like.dtype) if self.is_cleared else new_like(self.like)

    cdef inline cnp.ndarray take(self, Role role):
        """Leave the role without a buffer. The driver must not run until `put` or `refill`."""
        cdef Py_ssize_t index = self.index_of(role)
        array, self.arrays[index] = self.arrays[index], None
        self.driver.vectors[<int>role] = self.addresses[index] = NULL
        return array

    cdef inline int put(self, Role role, cnp.ndarray array) except -1:
        cdef Py_ssize_t index = self.index_of(role)
        self.arrays[index] = array
        self.driver.vectors[<int>role] = self.addresses[index] = cnp.PyArray_DATA(array)
        return 0

    cdef inline int refill(self, Role role) except -1:
        return 0 if self.driver.vectors[<int>role] else self.put(role, self.new_vector())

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
        cdef cnp.ndarray x = new_like(self.like)
        write_current_x(&self.driver, cnp.PyArray_DATA(x))
        return x

    def sample_of_x(self, sites):
        """Of the iterate's real numbers, with no pass over it."""
        cdef double step = self.driver.state.unapplied_step
        x, d = self.array(X), self.array(D)
        sample = x.reshape(-1).view(x.real.dtype)[sites].astype(float)
        return sample + step * d.reshape(-1).view(x.real.dtype)[sites].astype(float) if step else sample

    @property
    def uses_metric(self):
        return self.driver.metric.is_used and self.driver.state.purpose != METRIC

    def in_metric(self, cnp.ndarray v not None):
        """P v, for a metric that is in use."""
        cdef cnp.ndarray z = new_like(self.like)
        cdef const void* given = data_in(v, cnp.PyArray_TYPE(self.like), self.like.size)
        if self.driver.metric.apply(&self.driver.metric, given, cnp.PyArray_DATA(z)):
            return z
        cdef Product product = Product(given, cnp.PyArray_DATA(z), 0, 0)
        cdef Mishap mishap
        cdef Grid grid
        if self.driver.metric.transform:
            grid = self.for_metric
            with nogil:
                mishap = self.driver.metric.transform(&self.driver.metric, &grid.transformer, NULL, &product)
            self.driver.space.news.failed_rank = 0
            grid.raise_for(mishap)
            return z
        return to_vector(self.for_metric(v), self.like, "what precond returned")

    def current_gradient(self):
        cdef cnp.ndarray g = new_like(self.like)
        scale(
            &self.driver.space, cnp.PyArray_DATA(g), self.driver.vectors[<int>G],
            1 / self.driver.state.factor, NULL,
        )
        return g

    def active_variables(self):
        """By the newest gradient; None without a box."""
        if not self.driver.domain.box:
            return None
        cdef cnp.ndarray projected = new_like(self.like)
        scale(&self.driver.space, cnp.PyArray_DATA(projected), self.driver.domain.projected, 1, NULL)
        slopes = projected.reshape(-1).view(projected.real.dtype)
        return (slopes == 0) & np.signbit(slopes)

    @property
    def pair_type(self):
        return np.dtype(np.float32 if pair_size(self.driver.space.precision) == sizeof(float) else np.float64)

    def final_vectors(self, bint is_last_use):
        """x and the gradient to report. On the last use they are the workspace's own arrays, not copies."""
        cdef cnp.ndarray x = self.array(X) if is_last_use else new_like(self.like)
        cdef cnp.ndarray g = self.array(G) if is_last_use else new_like(self.like)
        write_final_point(&self.driver, cnp.PyArray_DATA(x), cnp.PyArray_DATA(g))
        if final_point(&self.driver).gnorm == np.inf:
            g.fill(np.nan)
        return x, g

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
