"""Finds a narrow band with one gradient, measures it with one a colour, and tests it with one more."""

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from common.reserve cimport reserved
from directions.memory cimport LONG
from driver.best cimport free_gradient, measure_current, place_on_line
from driver.state cimport (
    BEGIN, G, G_TRIAL, NO_PATTERN, NUDGE, READY, UNFIT, X, X_TRIAL, Z, Z_TRIAL, Driver, Finding, Gauge,
)
from options.settings cimport SPARSE_HESSIAN
from vectors.box_kernels cimport lower_bound, upper_bound
from vectors.kernels cimport (
    CG_BAND_FACTOR, CG_BAND_MISFIT, CG_BAND_NUDGE, CG_BAND_STEPS, CG_BAND_TAKE, CG_FLOAT, Kernel, copy,
    element_of, place, real_size, set_element, whole_cache_lines,
)
from vectors.matrix_kernels cimport CG_WIDEST_BAND, BandOperands, pass_in_order

cdef enum:
    SITES = 8
    # In bytes. From LONG variables on, the band has only what the pairs lend it.
    MOST_BAND_MEMORY = 1 << 28


cdef inline double nudge_share(const Driver* driver) noexcept nogil:
    return 1e-3 if driver.space.precision == CG_FLOAT else 1e-7


cdef inline int widest_band(const Driver* driver) noexcept nogil:
    cdef char* lent
    cdef int64_t n = driver.space.n
    cdef int64_t room = MOST_BAND_MEMORY
    if n >= LONG:
        room = driver.direction.lend_storage(&driver.direction, &lent)
    if n >= LONG and driver.space.precision == CG_FLOAT:
        return -1
    return min(<int64_t>CG_WIDEST_BAND, n // 8, room // (n * <int64_t>sizeof(double)) - 1)


cdef inline bint reserve_for_hessian(Driver* driver) noexcept nogil:
    cdef int64_t n = driver.space.n, stride = whole_cache_lines(n * real_size(driver.space.precision) + 1)
    cdef int64_t band_bytes = 0 if n >= LONG else n * driver.state.gauge.width * sizeof(double)
    cdef char* block = reserved(&driver.reserve, 2 * stride + band_bytes)
    if not block:
        return False
    driver.vectors[<int>Z], driver.vectors[<int>Z_TRIAL], block = block, block + stride, block + 2 * stride
    if n >= LONG:
        driver.direction.lend_storage(&driver.direction, &block)
    driver.band = <double*>block
    return True


cdef inline double band_pass(Driver* driver, Kernel kernel, const void* g, void* out) noexcept nogil:
    cdef const Gauge* gauge = &driver.state.gauge
    cdef void** vectors = driver.vectors
    cdef BandOperands operands = BandOperands(
        driver.band, gauge.width - 1, gauge.colour, gauge.is_used, driver.domain.box, vectors[<int>X], g,
        vectors[<int>G_TRIAL], vectors[<int>Z_TRIAL], out, nudge_share(driver),
    )
    return pass_in_order(&driver.space, kernel, &operands)


cdef inline int count_sites(const Driver* driver) noexcept nogil:
    return max(1, min(<int64_t>SITES, driver.space.n // (4 * CG_WIDEST_BAND)))


cdef inline int64_t site(const Driver* driver, int index) noexcept nogil:
    """Far apart, and at different places within any small blocks. Site -1 shows whether the ends meet."""
    if index < 0:
        return 0
    cdef int64_t middle = driver.space.n * (2 * index + 1) // (2 * count_sites(driver))
    return middle - middle % 12 + index if count_sites(driver) > 1 else middle


cdef inline void place_nudge(Driver* driver, void* out) noexcept nogil:
    cdef const Gauge* gauge = &driver.state.gauge
    cdef void** vectors = driver.vectors
    cdef int64_t size = real_size(driver.space.precision), at
    cdef double x, step, low = -INFINITY, high = INFINITY
    cdef int index
    if driver.settings.metric == SPARSE_HESSIAN:
        place(&driver.space, driver.domain.box, out, vectors[<int>X], vectors[<int>Z_TRIAL], 1)
    elif gauge.width == 0:
        copy(&driver.space, out, vectors[<int>X])
        for index in range(-1, count_sites(driver)):
            at = site(driver, index)
            x = element_of(out, size, at)
            if driver.domain.box:
                low, high = lower_bound(driver.domain.box, size, at), upper_bound(driver.domain.box, size, at)
            step = sqrt(nudge_share(driver)) * (fabs(x) or driver.state.radius)
            set_element(out, size, at, min(max(x + step if high - x >= x - low else x - step, low), high))
    elif gauge.colour < 2 * gauge.width - 1:
        band_pass(driver, CG_BAND_NUDGE, NULL, out)
    else:  # the test is along the direction, where the curvature is least and so a false pattern tells most
        place_on_line(driver, out, driver.state.line.step * (0.5 if size == 4 else 0.01))


cdef inline int width_of_response(const Driver* driver) noexcept nogil:
    """How far from the nudged sites the gradient has changed; above the widest band if it is farther."""
    cdef const void* g = driver.vectors[<int>G]
    cdef const void* nudged = driver.vectors[<int>G_TRIAL]
    cdef int64_t i, size = real_size(driver.space.precision), end, width = 0
    cdef int index, sites = count_sites(driver)
    cdef double least = 0
    for index in range(-1, sites):
        i = site(driver, index)
        least = max(
            least, nudge_share(driver) / 10 * fabs(element_of(nudged, size, i) - element_of(g, size, i))
        )
    for index in range(sites):
        end = driver.space.n * (index + 1) // sites
        for i in range(driver.space.n * index // sites, end):
            if not fabs(element_of(nudged, size, i) - element_of(g, size, i)) <= least:
                width = max(width, min(i, max(i - site(driver, index), site(driver, index) - i)))
                if width > CG_WIDEST_BAND:
                    return CG_WIDEST_BAND + 1
    return width if least > 0 else CG_WIDEST_BAND + 1


cdef inline Finding consult_band(Driver* driver, Finding told) noexcept nogil:
    cdef Gauge* gauge = &driver.state.gauge
    cdef void** vectors = driver.vectors
    cdef int width
    if gauge.width == 0 and told == BEGIN:
        return NUDGE
    if gauge.width == 0:
        width = width_of_response(driver)
        if width > widest_band(driver):
            return NO_PATTERN
        gauge.width, gauge.calls = width + 1, 2 * width + 2
        return UNFIT  # so far; whether it is worth measuring is decided anew
    if told == BEGIN:
        band_pass(driver, CG_BAND_STEPS, NULL, NULL)
        gauge.colour = 0
        return NUDGE
    if gauge.colour < 2 * gauge.width - 1:
        band_pass(driver, CG_BAND_TAKE, vectors[<int>G], NULL)
        gauge.colour += 1
        if not (gauge.is_used and gauge.colour == 2 * gauge.width - 1):  # one that is in use has been tested
            return NUDGE
    else:
        place_nudge(driver, vectors[<int>X_TRIAL])
        if not band_pass(driver, CG_BAND_MISFIT, vectors[<int>G], vectors[<int>X_TRIAL]) < 0.05:
            return UNFIT
    if driver.domain.box:
        measure_current(driver)
    return READY if band_pass(
        driver, CG_BAND_FACTOR, free_gradient(driver, G), vectors[<int>Z]
    ) >= 0 else UNFIT
