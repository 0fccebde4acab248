# The passes over a band and over a full matrix. passes.h says what each computes.

from libc.stdint cimport int64_t

from vectors.kernels cimport Box, Kernel, Space


cdef extern from "passes.h" nogil:
    enum:
        CG_WIDEST_BAND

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

    ctypedef struct BandOperands "cg_band_operands":
        double* band
        int width, colour, is_factored
        const Box* box
        const void* x
        const void* g
        const void* g_nudged
        void* steps
        void* out
        double size

    double pass_in_order "cg_pass_in_order"(Space* space, Kernel kernel, const void* operands)
    void update_matrix "cg_pass_over_matrix"(Space* space, const MatrixOperands* operands)
