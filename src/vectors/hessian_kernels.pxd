# The passes over a sparse Hessian. hessian.h says what each computes.

from libc.stdint cimport int64_t

from vectors.kernels cimport Box, Space


cdef extern from "hessian.h" nogil:
    enum:
        CG_WIDEST_BAND, CG_MOST_SITES, CG_STAGED_VECTORS

    ctypedef enum HessianKernel "cg_hessian_kernel":
        CG_IS_SINGLE, CG_PERTURB_SITES, CG_CHOOSE_STEPS, CG_PERTURB_COLOUR, CG_TAKE_COLUMNS, CG_MISFIT
        CG_BAND_WIDTH, CG_BAND_FACTOR, CG_BAND_SOLVE

    ctypedef struct Pattern "cg_pattern":
        double* entries
        int width
        const int64_t* starts
        const int64_t* rows
        const int64_t* mirror
        const int64_t* diagonal
        const int64_t* colours
        const int64_t* is_dense

    ctypedef struct HessianOperands "cg_hessian_operands":
        Pattern pattern
        const Box* box
        const void* x
        const void* g
        const void* g_perturbed
        void* steps
        void* out
        int colour, is_in_use, site_count
        const int64_t* sites
        double share, size, longest
        char* stage

    double hessian_pass "cg_hessian_pass"(
        Space* space, HessianKernel kernel, const HessianOperands* operands
    )
