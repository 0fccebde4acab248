# The functions of cgcore.h that save and load a solve.

from library.solver cimport Solver, refuse


cdef public int c_save(Solver* solver, const char* path) noexcept nogil:
    return refuse(solver, "checkpoints", "are reached from Python only")


cdef public int c_load(Solver* solver, const char* path) noexcept nogil:
    return refuse(solver, "checkpoints", "are reached from Python only")
