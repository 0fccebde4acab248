# Typed entry points to the passes over vectors. passes.h says what each computes.

from libc.math cimport INFINITY, fabs, isfinite, isnan, pow, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

ctypedef void* Buffer

cdef enum:
    CACHE_LINE = 64
    # From this many variables on, a pair's time is its traffic, so it is stored in float32.
    FLOAT_PAIRS = 4096
    # And from this many, memory is rationed.
    LONG = 1000000
    # Up to this many, a vector visits the host from a device in the time of a few iterations there.
    SHORT_VISIT = 1 << 17


cdef extern from "space.h" nogil:
    enum:
        CG_MAX_PAIRS, CG_MAX_RESULTS, CG_PADDING_BYTES, CG_SHORT, CG_REDUCED_MAXIMA
        CG_G_MAX, CG_GG, CG_GY, CG_YY, CG_GD, CG_DY, CG_DD, CG_S_ROW_Y, CG_Y_ROW_D
        CG_MEASURE_RESULTS, CG_METRIC_RESULTS
        CG_D_MAX, CG_NEW_SLOPE, CG_NEW_DD, CG_MOVE_RESULTS
        CG_EXTREME, CG_POWER_SUM, CG_POWER_RESULTS
        CG_S_S, CG_Y_Y, CG_ABS_S_Y, CG_Y_D_Y, CG_S_INVERSE_D_S, CG_LEARN_ROWS
        CG_NEW_Y_D_Y, CG_R_G, CG_PROJECT_ROWS, CG_WHOLE, CG_FIRST_HALF, CG_SECOND_HALF
        CG_G_H_G, CG_RECURSE_RESULTS

    ctypedef enum Precision "cg_precision":
        CG_DOUBLE, CG_DOUBLE_WITH_FLOAT_PAIRS, CG_FLOAT

    ctypedef enum InstructionSet "cg_instruction_set":
        CG_BASELINE, CG_AVX2

    ctypedef enum Kernel "cg_kernel":
        CG_PLACE, CG_SCALE, CG_MARK, CG_NEXT_DIRECTION, CG_MEASURE, CG_MEASURE_METRIC, CG_MEASURE_POWER
        CG_MEASURE_IN_BOX, CG_PROJECT_STEP, CG_MEASURE_ROOM, CG_FIND_SIDES
        CG_SCALED_NORM, CG_GROW_PEAKS, CG_MEASURE_SIZES, CG_RESCALE, CG_SET_DIAGONAL, CG_SCATTER
        CG_LEARN, CG_PROJECT, CG_COMBINE, CG_RECURSE
        CG_ON_SPHERES, CG_FILL_TILE, CG_EMPTY_TILE, CG_MOVE_CELLS, CG_SUM_BANDS, CG_WEIGH
        CG_MEASURE_ROUGHNESS, CG_INTERPOLATE, CG_COPY_LINE, CG_SUM_OVERLAPS

    ctypedef struct RankNews "cg_rank_news":
        double failed_rank, out_of_time, value

    ctypedef struct Governor "cg_governor":
        int cores

    ctypedef struct Space "cg_space"

    ctypedef struct BackEnd "cg_back_end":
        void (*make_pass "pass")(Space*, Kernel, const void*, int64_t, double*, int) noexcept nogil
        void* (*allocate)(Space* space, int64_t size) noexcept nogil
        void (*release)(Space* space, void* block) noexcept nogil
        void (*clear)(Space* space, void* start, int64_t size) noexcept nogil
        int (*copy_in)(Space* space, void* to, const void* source, int64_t size) noexcept nogil
        int (*copy_out)(Space* space, void* to, const void* source, int64_t size) noexcept nogil
        bint is_addressable
        int64_t tile_elements

    const BackEnd cg_host

    ctypedef struct Space "cg_space":
        const BackEnd* back_end
        void* device
        int64_t n, first_index
        Precision precision
        InstructionSet instruction_set
        int threads
        void (*reduce)(void* context, double* values, int count) noexcept nogil
        int (*exchange)(
            void* context, const void* sent, const int64_t* sent_bytes, void* received,
            const int64_t* received_bytes,
        ) noexcept nogil
        void* reduce_context
        int rank, ranks
        RankNews news
        Governor governor

    ctypedef struct Box "cg_box":
        const void* lower
        const void* upper
        double low, high

    ctypedef struct Move "cg_move":
        void* x
        void* d
        void* x_trial
        double last_step, step
        const Box* box
        const void* projected

    ctypedef struct NewRow "cg_new_row":
        void* row
        const void* v
        const void* minus
        const void* previous
        double factor, weight
        const void* projected
        const void* moved

    ctypedef struct LearnOperands "cg_learn_operands":
        NewRow s, y
        const void* g
        const void* diagonal
        void** s_rows
        int count
        double g_factor

    ctypedef struct ProjectOperands "cg_project_operands":
        const void* g
        void** y_rows
        const double* weights
        void* r
        void* diagonal
        const void* s
        const void* y
        int count, diagonal_is_set, applies_diagonal
        double g_factor, y_weight, s_weight
        int is_projected, half
        void* v
        double v_factor

    ctypedef struct CombineOperands "cg_combine_operands":
        Move move
        const void* r
        void** s_rows
        const double* weights
        int count
        double factor

    ctypedef struct RecurseOperands "cg_recurse_operands":
        const void* g
        const void* diagonal
        void** s_rows
        void** y_rows
        const double* inverse_sy
        const double* stretches
        void* r
        int count
        double g_factor, gamma
        int is_projected

    ctypedef struct PlaceOperands "cg_place_operands":
        const Box* box
        void* out
        const void* x
        const void* d
        double step

    ctypedef struct ScaleOperands "cg_scale_operands":
        void* out
        const void* v
        const void* weights
        double factor

    ctypedef struct DirectionOperands "cg_direction_operands":
        Move move
        const void* g
        const void* g_old
        double a, beta, theta

    ctypedef struct MeasureOperands "cg_measure_operands":
        const void* g
        const void* g_old
        const void* d
        const void* s_row
        const void* y_row

    ctypedef struct MetricOperands "cg_metric_operands":
        const void* g
        const void* g_old
        const void* z
        const void* z_old
        const void* moved

    ctypedef struct PowerOperands "cg_power_operands":
        const void* g
        double unit, power
        int is_complex

    void cg_pass(Space* space, Kernel kernel, const void* operands, double* results, int count)
    void cg_pass_here(Space* space, Kernel kernel, const void* operands, double* results, int count)
    void cg_reduce(Space* space, double* results, int count)
    void share_news "cg_share_news"(Space* space)
    bint cg_can_run(InstructionSet instruction_set)


# What one pass learns of a gradient g, with y = g - g_old. A NaN anywhere in g makes `gg` NaN.
cdef struct Measures:
    double largest, gg, gy, yy, gd, dy, dd
    double s_row_y, y_row_d  # with a stored pair, if one was given
    # Along the path, and along the projected step to the trial. passes.h explains them, and the flags.
    double path_slope, path_slope0, step_slope0, step_slope, step_dd
    bint passes_breakpoint, rebounds, changes_face


# Of a direction that has just been written.
cdef struct Written:
    double largest, slope, dd
    bint is_measured  # all three were taken, over all processes; or else the first alone, on this one


cdef inline Space make_space(int64_t n, Precision precision, int threads) noexcept nogil:
    cdef Space space
    memset(&space, 0, sizeof(Space))
    space.n, space.precision, space.back_end, space.threads = n, precision, &cg_host, threads
    space.instruction_set = CG_AVX2 if cg_can_run(CG_AVX2) else CG_BASELINE
    return space


cdef inline bint is_whole_here(const Space* space) noexcept nogil:
    """Whether any code may read all of a vector, as a matrix or a model of f needs."""
    return space.back_end.is_addressable and not space.reduce


cdef inline bint can_visit_host(const Space* space) noexcept nogil:
    """Whether work on the host may pay that needs all of a vector, as a band's does."""
    return (space.back_end.is_addressable or space.n <= SHORT_VISIT) and not space.reduce


cdef inline double largest_of(Space* space, Kernel kernel, const void* operands) noexcept nogil:
    """Run a kernel whose one result is a maximum."""
    cdef double largest
    cg_pass(space, kernel, operands, &largest, 1)
    return largest


cdef inline double largest_anywhere(Space* space, double here) noexcept nogil:
    cg_reduce(space, &here, 1)
    return here


cdef inline Written write_by(Space* space, Kernel kernel, const void* operands, bint is_boxed) noexcept nogil:
    cdef double[<int>CG_MOVE_RESULTS] r
    cg_pass_here(space, kernel, operands, r, CG_MOVE_RESULTS)
    if is_boxed:
        cg_reduce(space, r, CG_MOVE_RESULTS)
    return Written(r[CG_D_MAX], r[CG_NEW_SLOPE], r[CG_NEW_DD], is_boxed)


cdef inline void place(
    Space* space, const Box* box, void* out, const void* x, const void* d, double step
) noexcept nogil:
    cdef PlaceOperands operands = PlaceOperands(box, out, x, d, step)
    cg_pass(space, CG_PLACE, &operands, NULL, 0)


cdef inline void scale(
    Space* space, void* out, const void* v, double factor, const void* weights
) noexcept nogil:
    cdef ScaleOperands operands = ScaleOperands(out, v, weights, factor)
    cg_pass(space, CG_SCALE, &operands, NULL, 0)


cdef inline Written next_direction(
    Space* space, Move move, const void* g, const void* g_old, double a, double beta, double theta
) noexcept nogil:
    cdef DirectionOperands operands = DirectionOperands(move, g, g_old, a, beta, theta)
    return write_by(space, CG_NEXT_DIRECTION, &operands, move.box != NULL)


cdef inline Measures measure_with_pair(
    Space* space, const void* g, const void* g_old, const void* d, const void* s_row, const void* y_row
) noexcept nogil:
    cdef MeasureOperands operands = MeasureOperands(g, g_old, d, s_row, y_row)
    cdef double[<int>CG_MEASURE_RESULTS] r
    cg_pass(space, CG_MEASURE, &operands, r, CG_MEASURE_RESULTS)
    return straight_measures(r)


cdef inline Measures straight_measures(const double* r) noexcept nogil:
    return Measures(
        r[CG_G_MAX], r[CG_GG], r[CG_GY], r[CG_YY], r[CG_GD], r[CG_DY], r[CG_DD], r[CG_S_ROW_Y], r[CG_Y_ROW_D],
        r[CG_GD], r[CG_GD] - r[CG_DY], r[CG_GD] - r[CG_DY], r[CG_GD], r[CG_DD], False, False, False,
    )


cdef inline void measure_metric(Space* space, Measures* measures, MetricOperands operands) noexcept nogil:
    cdef double[<int>CG_METRIC_RESULTS] r
    cg_pass(space, CG_MEASURE_METRIC, &operands, r, CG_METRIC_RESULTS)
    measures.gg, measures.gy, measures.yy = r[CG_GG], r[CG_GY], r[CG_YY]


cdef inline double norm(
    Space* space, const void* g, const Measures* measures, double order, bint is_complex
) noexcept nogil:
    """The norm of a finite, measured g. The two usual ones need no further pass."""
    cdef PowerOperands operands = PowerOperands(g, measures.largest, order, is_complex)
    cdef double[<int>CG_POWER_RESULTS] r
    if measures.largest == 0 or (order == INFINITY and not is_complex):
        return measures.largest
    if order == 2 and 1e-280 < measures.gg < INFINITY:
        return sqrt(measures.gg)
    cg_pass(space, CG_MEASURE_POWER, &operands, r, CG_POWER_RESULTS)
    return measures.largest * (pow(r[CG_POWER_SUM], 1 / order) if isfinite(order) else fabs(r[CG_EXTREME]))


cdef inline void learn(Space* space, const LearnOperands* operands, double* results) noexcept nogil:
    cg_pass(space, CG_LEARN, operands, results, CG_LEARN_ROWS + 2 * operands.count)


cdef inline void project(Space* space, const ProjectOperands* operands, double* results) noexcept nogil:
    cg_pass(space, CG_PROJECT, operands, results, CG_PROJECT_ROWS + operands.count)


cdef inline Written combine(Space* space, const CombineOperands* operands) noexcept nogil:
    return write_by(space, CG_COMBINE, operands, operands.move.box != NULL)


cdef inline double recurse(Space* space, const RecurseOperands* operands) noexcept nogil:
    cdef double[<int>CG_RECURSE_RESULTS] r
    cg_pass(space, CG_RECURSE, operands, r, CG_RECURSE_RESULTS)
    return r[CG_G_H_G]


cdef inline Precision precision_for(int64_t total_n, bint is_single) noexcept nogil:
    return CG_FLOAT if is_single else CG_DOUBLE_WITH_FLOAT_PAIRS if total_n >= FLOAT_PAIRS else CG_DOUBLE


cdef inline int64_t real_size(Precision precision) noexcept nogil:
    return 4 if precision == CG_FLOAT else 8


cdef inline int64_t pair_size(Precision precision) noexcept nogil:
    return 8 if precision == CG_DOUBLE else 4


cdef inline int64_t whole_cache_lines(int64_t size) noexcept nogil:
    """The first multiple of a cache line that is not below a size, or an address."""
    return (size + CACHE_LINE - 1) & -CACHE_LINE


cdef inline void copy(Space* space, void* out, const void* v) noexcept nogil:
    scale(space, out, v, 1, NULL)


cdef inline Measures measure(Space* space, const void* g, const void* g_old, const void* d) noexcept nogil:
    return measure_with_pair(space, g, g_old, d, NULL, NULL)


cdef inline Measures measure_alone(Space* space, const void* v) noexcept nogil:
    return measure(space, v, v, v)


cdef inline bint is_finite(Measures measures) noexcept nogil:
    """Whether every element is finite. Their sum of squares may have overflowed."""
    return not isnan(measures.gg) and measures.largest < INFINITY


cdef inline double element_of(const void* v, int64_t size, int64_t index) noexcept nogil:
    """Of an addressable vector or row whose elements have `size` bytes."""
    return (<const float*>v)[index] if size == 4 else (<const double*>v)[index]


cdef inline void set_element(void* v, int64_t size, int64_t index, double value) noexcept nogil:
    if size == 4:
        (<float*>v)[index] = <float>value
    else:
        (<double*>v)[index] = value
