# The filter's passes. grid.h says what each computes.

from libc.stdint cimport int32_t, int64_t, uint32_t

from vectors.kernels cimport Space


cdef extern from "space.h" nogil:
    void reduce_sums "cg_reduce_sums"(Space* space, double* sums, int count)
    void share_work "cg_share_work"(
        Space* space, int64_t elements, int most, void (*share)(void*, int, int) noexcept nogil, void* context
    )


cdef extern from "grid.h" nogil:
    ctypedef enum Basis "cg_basis":
        CG_FREE, CG_PERIODIC, CG_BASES

    ctypedef struct TileOperands "cg_tile_operands":
        void* field
        void* numbers
        void* spare
        const double* roots
        int64_t length, inner, slabs, columns
        Basis basis
        int is_back

    ctypedef struct CellOperands "cg_cell_operands":
        void* v
        void* field
        const uint32_t* places
        int is_ordinary, is_back

    ctypedef struct Hat "cg_hat":
        int32_t left
        float share

    ctypedef struct Rows "cg_rows":
        const Hat* hats
        int64_t first_row, rows, inner, first_knot
        int is_periodic

    ctypedef struct BandOperands "cg_band_operands":
        Rows rows
        const void* field
        double* planes
        int64_t knots

    ctypedef struct InterpolationOperands "cg_interpolation_operands":
        Rows rows
        int64_t outer, knots
        void* at_knots
        void* at_rows
        int is_transposed, narrows

    ctypedef struct WeighOperands "cg_weigh_operands":
        Rows rows
        const void* source "in"
        const void* planes
        void* out
        int power, is_in_ordinary, is_out_ordinary

    ctypedef struct RoughnessOperands "cg_roughness_operands":
        const void* v
        int64_t distance, period

    ctypedef struct LineOperands "cg_line_operands":
        void* u
        const void* v
        int64_t u_stride, v_stride

    Hat hat_of "cg_hat_of"(const Rows* rows, int64_t row)
