# The pass over a full matrix. passes.h says what it computes.

from libc.stdint cimport int64_t

from vectors.kernels cimport Space


cdef extern from "space.h" nogil:
    ctypedef struct MatrixOperands "cg_matrix_operands":
        double* matrix
        const double* u
        const double* s
        const double* y
        const double* g
        double* with_y
        double* with_g
        double factor
        int64_t stride

    void update_matrix "cg_pass_over_matrix"(Space* space, const MatrixOperands* operands)
