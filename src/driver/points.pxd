# The iterate and the points on its line, as the domain forms and measures them.

from domains.domain cimport Arrival, projection
from driver.state cimport D, G, X, Driver, Role
from vectors.kernels cimport Measures, copy, norm


cdef inline void place_on_line(Driver* driver, void* out, double step) noexcept nogil:
    driver.domain.place(&driver.domain, out, driver.vectors[<int>X], driver.vectors[<int>D], step)


cdef inline void write_current_x(Driver* driver, void* out) noexcept nogil:
    cdef void* x = driver.vectors[<int>X]
    if driver.state.unapplied_step != 0:
        place_on_line(driver, x, driver.state.unapplied_step)
        driver.state.unapplied_step = 0
    if out != x:
        copy(&driver.space, out, x)


cdef inline const void* projected_gradient(const Driver* driver, Role gradient) noexcept nogil:
    """Of the one that was measured last."""
    return projection(&driver.domain, driver.vectors[<int>gradient])


cdef inline Measures measure_at(Driver* driver, Role point, Role gradient) noexcept nogil:
    cdef void* g = driver.vectors[<int>gradient]
    cdef const void* x = driver.vectors[<int>point]
    cdef Arrival arrival = Arrival(g=g, g_old=g, x=x, d=x, step=0, s_row=NULL, y_row=NULL)
    cdef Measures measures
    driver.domain.measure(&driver.domain, &arrival, &measures)
    return measures


cdef inline Measures measure_current(Driver* driver) noexcept nogil:
    write_current_x(driver, driver.vectors[<int>X])
    return measure_at(driver, X, G)


cdef inline void project_current(Driver* driver) noexcept nogil:
    """After another gradient may have been measured."""
    if driver.domain.projected:
        measure_current(driver)


cdef inline double tested_norm(Driver* driver, Role gradient, const Measures* measures) noexcept nogil:
    if driver.settings.has_metric_norm:
        return driver.state.metric_norm
    return norm(
        &driver.space, projected_gradient(driver, gradient), measures, driver.settings.norm, driver.is_complex
    )
