# The passes around the transforms of a filter. passes.h says what each computes.

from libc.stdint cimport int32_t, int64_t


cdef extern from "passes.h" nogil:
    ctypedef struct Lines "cg_lines":
        void* data
        int64_t outer_stride, row_stride
        int is_complex

    ctypedef struct MixOperands "cg_mix_operands":
        Lines source "in"
        Lines out
        const int32_t* sources
        const void* weights
        int64_t outer, rows, inner

    ctypedef struct BandOperands "cg_band_operands":
        const void* source "in"
        void* out
        const int32_t* starts
        const void* weights
        int64_t rows, bands, inner
        int squares

    ctypedef struct WeighOperands "cg_weigh_operands":
        const void* source "in"
        const void* factors
        void* out
        int power

    ctypedef struct RoughnessOperands "cg_roughness_operands":
        const void* v
        int64_t distance, period

    int64_t lines_together "cg_lines_together"(int64_t outer, int64_t inner)
