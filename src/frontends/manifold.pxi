# Python's half of domains/embedded.pxd. Nothing changes until Python has returned.

cimport numpy as cnp

from driver.best cimport write_best_x
from driver.state cimport D, G_BEST, START, X, X_TRIAL, Driver
from vectors.kernels cimport copy


cdef int retract_trial(Workspace space) except -1:
    cdef Driver* driver = &space.driver
    cdef void** vectors = driver.vectors
    cdef cnp.ndarray found
    manifold = space.for_domain[0]
    if driver.state.purpose == START:
        return 0
    if not driver.domain.has_tangent_direction:
        found = to_vector(
            manifold.project(space.copy_of(vectors[<int>X]), space.copy_of(vectors[<int>D])),
            space.like, "what project returned",
        )
        copy(&driver.space, vectors[<int>D], cnp.PyArray_DATA(found))
        driver.domain.has_tangent_direction = True
    step = space.copy_of(vectors[<int>D], driver.state.line.step)
    found = to_vector(
        manifold.retract(space.copy_of(vectors[<int>X]), step), space.like, "what retract returned"
    )
    copy(&driver.space, driver.domain.last_trial, cnp.PyArray_DATA(found))
    copy(&driver.space, vectors[<int>X_TRIAL], cnp.PyArray_DATA(found))
    return 0


cdef cnp.ndarray tangent_gradient(Workspace space, cnp.ndarray g):
    """At the point whose gradient was asked for. `g` is the caller's, and stays as it is."""
    cdef Driver* driver = &space.driver
    cdef const void* source = driver.vectors[<int>X]
    if driver.state.purpose != START:
        source = driver.domain.last_trial
    cdef cnp.ndarray point = space.copy_of(source)
    if driver.gradient_role == G_BEST:
        write_best_x(driver, cnp.PyArray_DATA(point))
    return to_vector(space.for_domain[0].project(point, g.copy()), space.like, "what project returned")
