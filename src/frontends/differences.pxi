# Differences for Python: a solve's samples as arrays, and single lines for cgcore/_derivatives/.

cimport numpy as cnp
from libc.math cimport NAN, fabs
from libc.stdint cimport int64_t
from libc.string cimport memset

from differences.gradient cimport (
    COMPLEX_STEPS, EXACT, IMAGINARY, THREE_POINT, TWO_POINT, Differences, use_differences,
)
from differences.noise_line cimport NOISE_POINTS, NoiseLine, finds_noise, open_noise_line, take_noise_value
from differences.slope cimport HALF, Gauge, Slope, epsilon_of_x, fit_slope, has_room, open_rung, take_change
from differences.variable cimport Variable, cheap_step, longest_step, resizes, size_of, start_size
from driver.state cimport X_TRIAL, Driver
from frontends.sampling cimport place_sample

SCHEMES = {"2-point": TWO_POINT, "3-point": THREE_POINT, "cs": COMPLEX_STEPS}


cdef int choose_scheme(Driver* driver, scheme) except -1:
    """`scheme` is that of cgcore/_derivatives/scheme.py, or None for an exact gradient."""
    cdef Differences* differences = &driver.differences
    cdef int64_t i
    if not use_differences(differences, EXACT if scheme is None else SCHEMES[scheme.name], driver.space.n):
        raise MemoryError("no memory for the differences")
    if scheme is not None and scheme.steps is not None:
        for i in range(differences.n):
            differences.variables[i].given_step, differences.variables[i].given_share = scheme.steps[i]
    return 0


def sample_point(Workspace space not None, int64_t index):
    cdef Driver* driver = &space.driver
    cdef cnp.ndarray point = new_like(space.like)
    place_sample(driver, index, cnp.PyArray_DATA(point))
    if driver.differences.phase == IMAGINARY:
        point = point.astype(complex)
        point.reshape(-1)[index] += 1j * driver.differences.variables[index].slope.offset
    elif driver.domain.last_trial:
        return space.for_domain[0].nearest(space.array(X_TRIAL), point)
    return point


cdef double sample_value(const Differences* differences, returned) except? -1:
    if differences.phase != IMAGINARY:
        return to_value(returned, "what fun returned")
    if np.ma.is_masked(returned):
        return NAN
    value = np.asarray(returned)
    if value.dtype.kind != "c" or value.size != 1:
        raise TypeError(
            "with jac='cs', fun must return one complex number for a complex x. Look for float(), abs or a "
            "norm in it, or use jac='3-point'"
        )
    return value.item().imag


cdef class LineDifferences:
    """Along lines through a point whose value is f. Each is a function from an offset to f there."""

    cdef Gauge gauge
    cdef readonly double spacing

    def __init__(self, double f, bint is_single):
        self.gauge = Gauge(f, 0, 0, is_single)
        self.gauge.epsilon = epsilon_of_x(&self.gauge)
        self.gauge.noise, self.spacing = self.gauge.epsilon * fabs(f) / 2, 1

    @property
    def noise(self):
        return self.gauge.noise

    @property
    def epsilon(self):
        return self.gauge.epsilon

    def measure_noise(self, line, double extent):
        """At offsets of 1, 2, ... times a spacing that starts at 1, as far as `extent`."""
        cdef NoiseLine points
        cdef int k
        open_noise_line(&points, extent)
        while True:
            for k in range(NOISE_POINTS):
                take_noise_value(&points, k, line((k + 1) * points.spacing))
            if finds_noise(&points, &self.gauge):
                self.spacing = points.spacing
                return

    def size(self, line, double origin, double below, double above):
        """That of a variable, as a solve would find it at its start."""
        cdef Variable variable
        memset(&variable, 0, sizeof(Variable))
        variable.slope.origin, variable.slope.below, variable.slope.above = origin, below, above
        start_size(&variable)
        if has_room(&variable.slope, &self.gauge):
            open_rung(&variable.slope, &self.gauge, cheap_step(&variable, &self.gauge, False), HALF)
        while variable.slope.offset:
            self.answer(&variable.slope, line)
            resizes(&variable, &self.gauge)
        return size_of(&variable), longest_step(&variable, &self.gauge)

    def fit(self, line, double origin, double below, double above, step, longest, aim, quantum):
        """The slope, its error, and the width of the terraces."""
        cdef Slope slope
        memset(&slope, 0, sizeof(Slope))
        slope.origin, slope.below, slope.above = origin, below, above
        slope.longest, slope.quantum = longest, quantum
        fit_slope(&slope, &self.gauge, step, aim)
        self.answer(&slope, line)
        return slope.best.slope, slope.error, slope.quantum

    cdef int answer(self, Slope* slope, line) except -1:
        while slope.offset:
            take_change(slope, &self.gauge, line(slope.offset) - self.gauge.f)
        return 0


def measure_noises(const double[:] f, bint is_single, lines, const double[:] extents):
    """`LineDifferences.measure_noise` for many lines at once. Returns each one's noise and epsilon.

    `lines(spacings, k)` gives each line's value at k times its spacing. One whose spacing is 0 is finished.
    """
    cdef Py_ssize_t i, count = f.shape[0]
    cdef double[:, ::1] block = np.empty((count, sizeof(NoiseLine) // sizeof(double)))
    cdef NoiseLine* points = <NoiseLine*>&block[0, 0]
    cdef double[:] spacings = np.ones(count), noises = np.empty(count), epsilons = np.empty(count)
    cdef const double[:] values
    cdef Gauge gauge
    cdef int k
    for i in range(count):
        open_noise_line(&points[i], extents[i])
    while np.any(spacings):
        for k in range(NOISE_POINTS):
            values = lines(np.asarray(spacings), k + 1)
            for i in range(count):
                take_noise_value(&points[i], k, values[i])
        for i in range(count):
            if spacings[i]:
                gauge = Gauge(f[i], 0, 0, is_single)
                spacings[i] = 0 if finds_noise(&points[i], &gauge) else points[i].spacing
                noises[i], epsilons[i] = gauge.noise, gauge.epsilon
    return np.asarray(noises), np.asarray(epsilons)
