# Typed entry points to the passes that only a solve with bounds needs. passes.h says what each computes.

from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t

from vectors.kernels cimport (
    CG_FIND_SIDES, CG_MEASURE_IN_BOX, CG_MEASURE_ROOM, CG_PROJECT_STEP, Box, MeasureOperands, Measures, Move,
    Space, cg_pass, element_of, is_finite, largest_of, measure_alone, straight_measures,
)


cdef extern from "space.h" nogil:
    enum:
        CG_PATH_SLOPE, CG_PATH_SLOPE0, CG_STEP_SLOPE0, CG_STEP_SLOPE, CG_STEP_DD
        CG_BREAKPOINTS, CG_REBOUNDS, CG_FACE_CHANGES, CG_BOX_RESULTS

    ctypedef struct BoxMeasureOperands "cg_box_measure_operands":
        MeasureOperands plain
        const Box* box
        const void* x
        void* projected
        double step

    ctypedef struct RoomOperands "cg_room_operands":
        const Box* box
        const void* x
        const void* g

    ctypedef struct SideOperands "cg_side_operands":
        const Box* box
        const void* x
        const void* g
        void* sides


cdef inline Measures measure_in_box(Space* space, const BoxMeasureOperands* operands) noexcept nogil:
    cdef double[<int>CG_BOX_RESULTS] r
    cg_pass(space, CG_MEASURE_IN_BOX, operands, r, CG_BOX_RESULTS)
    cdef Measures m = straight_measures(r)
    m.path_slope, m.path_slope0, m.step_slope0 = r[CG_PATH_SLOPE], r[CG_PATH_SLOPE0], r[CG_STEP_SLOPE0]
    m.step_slope, m.step_dd = r[CG_STEP_SLOPE], r[CG_STEP_DD]
    m.passes_breakpoint, m.rebounds = r[CG_BREAKPOINTS] > 0, r[CG_REBOUNDS] > 0
    m.changes_face = r[CG_FACE_CHANGES] > 0
    if not isfinite(m.path_slope) and isfinite(m.gg) and not is_finite(
        measure_alone(space, operands.plain.g)
    ):
        m.gg = NAN  # for an active entry
    return m


cdef inline void project_step(Space* space, const Box* box, void* x, void* d, double step) noexcept nogil:
    cdef Move move = Move(x, d, NULL, step, 0, box, NULL)
    cg_pass(space, CG_PROJECT_STEP, &move, NULL, 0)


cdef inline double measure_room(Space* space, const Box* box, const void* x, const void* g) noexcept nogil:
    cdef RoomOperands operands = RoomOperands(box, x, g)
    return largest_of(space, CG_MEASURE_ROOM, &operands)


cdef inline void find_sides(Space* space, SideOperands operands) noexcept nogil:
    cg_pass(space, CG_FIND_SIDES, &operands, NULL, 0)


cdef inline double lower_bound(const Box* box, int64_t size, int64_t index) noexcept nogil:
    return element_of(box.lower, size, index) if box.lower else box.low


cdef inline double upper_bound(const Box* box, int64_t size, int64_t index) noexcept nogil:
    return element_of(box.upper, size, index) if box.upper else box.high
