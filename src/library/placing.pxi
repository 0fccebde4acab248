# cgcore_set_device, and what a solve needs of a device before it starts.

from common.parameters cimport same_name
from device.device cimport (
    Device, cg_close_device, cg_device_reaches, cg_open_cuda, cg_prepare_cufft, cg_prepare_device, placed_on,
)
from driver.setup cimport release_reserves
from frontends.native cimport release_buffers
from library.solver cimport BUSY, CGCORE_ERROR, IDLE, Solver, refuse, refuse_if_lost
from vectors.kernels cimport Space, make_space, precision_for


cdef void leave_device(Solver* solver) noexcept nogil:
    """With all of the solve's memory."""
    release_reserves(&solver.driver)
    release_buffers(&solver.buffers)
    cg_close_device(solver.device)
    solver.device, solver.phase, solver.is_configured = NULL, IDLE, False


cdef public int c_set_device(Solver* solver, const char* name, void* stream) noexcept nogil:
    cdef Device* device = NULL
    if not (solver and name and (same_name(name, "cpu") or same_name(name, "cuda"))):
        return refuse(solver, "the device", "must be \"cpu\" or \"cuda\"")
    if solver.phase == BUSY:
        return refuse(solver, "the device", "cannot change while the solver is running")
    if same_name(name, "cuda"):
        if solver.ranks.count > 1:
            return refuse(solver, "the device \"cuda\"", "cannot be combined with ranks")
        device = cg_open_cuda(-1, "")
        if not device:
            return refuse(solver, "there is no memory", "to open the device")
        if device.health:
            refuse(solver, "the device cannot be used:", device.complaint)
            cg_close_device(device)
            return CGCORE_ERROR
        device.stream = stream
    leave_device(solver)
    solver.device, solver.has_complaint = device, False
    return 0


cdef Space space_for(const Solver* solver, bint is_single) noexcept nogil:
    cdef Space space = make_space(solver.n, precision_for(solver.n, is_single), solver.next.settings.threads)
    return placed_on(solver.device, space)


cdef int prepare_device(Solver* solver, bint is_single, bint has_filter) noexcept nogil:
    if solver.device:
        cg_prepare_device(solver.device, precision_for(solver.n, is_single))
        if has_filter:
            cg_prepare_cufft(solver.device)
    return refuse_if_lost(solver)


cdef int check_reach(Solver* solver, const void* vector, const char* name) noexcept nogil:
    """A kernel that faulted on it would take the caller's whole context along."""
    if solver.device and vector and not cg_device_reaches(solver.device, vector):
        return refuse_if_lost(solver) or refuse(solver, name, "must lie on the device that was set")
    return 0
