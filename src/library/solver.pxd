# What stands behind a `cgcore_solver *`.

from libc.stdint cimport int64_t, intptr_t
from libc.stdio cimport snprintf
from libc.stdlib cimport free

from common.request cimport Request
from device.device cimport Device
from domains.sphere cimport SphereShape
from driver.state cimport Driver
from driver.verdict cimport outcome
from filter.fields cimport Field, Fields
from frontends.native cimport Buffers
from options.settings cimport Settings
from vectors.kernels cimport CG_FLOAT, Box
from vectors.reserve cimport Reserve


cdef extern from "entries.h" nogil:
    enum:
        CGCORE_ERROR, CGCORE_PRECONDITION, CGCORE_MAXIMA

    ctypedef int Traps "cg_traps"
    void hold_traps "cg_hold_traps"(Traps* traps)
    void release_traps "cg_release_traps"(const Traps* traps)

    ctypedef void (*Preconditioner "cgcore_preconditioner")(
        intptr_t, const void*, void*, void*
    ) noexcept nogil
    ctypedef int (*Transform "cgcore_transform")(void*, intptr_t, intptr_t, int, void*) noexcept nogil
    ctypedef int (*Reduce "cgcore_reduce")(double*, int, void*) noexcept nogil
    ctypedef int (*Exchange "cgcore_exchange")(
        const void*, const int64_t*, void*, const int64_t*, void*
    ) noexcept nogil


cdef enum Phase:
    IDLE, TO_ASK, TO_TELL, ENDED
    BUSY  # so a call can come only from a callback


# All that the setters were given, in doubles. Each pointer but those of `bounds` is a block from malloc.
cdef struct Given:
    Settings settings
    bint has_bounds  # on this rank
    Box bounds
    double* bound_vectors
    double* weights
    SphereShape sphere  # of length 0 if there is none
    Fields grid  # its masks follow its fields
    Field shape  # that x has in Python, kept from one checkpoint for the next; with no axes if it is unknown


cdef struct Ranks:
    int rank, count
    Reduce reduce
    Exchange exchange
    void* data
    int64_t total_n, first_index  # known from the start on
    bint has_bounds  # any of them


cdef struct Solver "cgcore_solver":
    Traps traps  # entries.c needs it first
    intptr_t n
    Ranks ranks
    Given next, used  # by the next start, and by the solve under way; they share what has not changed
    Preconditioner preconditioner
    void* preconditioner_data
    Transform transform
    void* transform_data
    void* plans  # of the transform that every solver is offered

    Driver driver
    Buffers buffers
    Device* device  # NULL for the host
    Box box  # the bounds in use, as the host has them
    Reserve rounded  # bounds and weights, for a solve in floats
    Reserve offsets  # of the ranks' elements, and of their rows in each field
    bint is_configured  # the driver and its buffers fit `next`
    Phase phase
    Request request  # the one that cgcore_ask hands out
    bint has_complaint
    char[512] text


cdef inline int refuse(Solver* solver, const char* subject, const char* complaint) noexcept nogil:
    if solver:
        snprintf(solver.text, sizeof(solver.text), "%s %s", subject, complaint)
        solver.has_complaint = True
    return CGCORE_ERROR


cdef inline int refuse_if_lost(Solver* solver) noexcept nogil:
    """After a device has failed, nothing that was computed on it can be trusted."""
    if solver.device and solver.device.health:
        solver.phase = IDLE
        return refuse(solver, "the device cannot be used:", solver.device.complaint)
    return 0


cdef inline int status_of(Solver* solver) noexcept nogil:
    if refuse_if_lost(solver):
        return CGCORE_ERROR
    solver.has_complaint = False
    return outcome(&solver.driver).status


cdef inline bint is_in_floats(const Solver* solver) noexcept nogil:
    return solver.driver.space.precision == CG_FLOAT


cdef inline void free_unshared(const Given* given, const Given* kept) noexcept nogil:
    if given.bound_vectors != kept.bound_vectors:
        free(given.bound_vectors)
    if given.weights != kept.weights:
        free(given.weights)
    if given.grid.fields != kept.grid.fields:
        free(<void*>given.grid.fields)
