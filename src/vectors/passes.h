/* The passes over vectors, which every back end of space.h makes.
 *
 * A pass takes its operands in one of the structs below. Its results are an array whose entry 0 is a
 * maximum and whose other entries are sums, always in double.
 */
#ifndef CG_PASSES_H
#define CG_PASSES_H

#include <stdint.h>

enum {
    CG_MAX_PAIRS = 128,
    CG_MAX_RESULTS = 2 * CG_MAX_PAIRS + 8,
    /* Rows of the pair memory are padded to a multiple of this, so their loops have no ragged end. */
    CG_PADDING_BYTES = 32,
    /* The most elements that CG_RECURSE can take. */
    CG_SHORT = 256,
};

/* The element types of the ordinary vectors and of the pair memory. */
typedef enum { CG_DOUBLE, CG_DOUBLE_WITH_FLOAT_PAIRS, CG_FLOAT, CG_PRECISIONS } cg_precision;

typedef enum {
    CG_PLACE,
    CG_SCALE,
    CG_MARK,
    CG_NEXT_DIRECTION,
    CG_MEASURE,
    CG_MEASURE_METRIC,
    CG_MEASURE_POWER,
    CG_MEASURE_IN_BOX,
    CG_PROJECT_STEP,
    CG_MEASURE_ROOM,
    CG_FIND_SIDES,
    CG_SCALED_NORM,
    CG_GROW_PEAKS,
    CG_MEASURE_SIZES,
    CG_RESCALE,
    CG_SET_DIAGONAL,
    CG_SCATTER,
    CG_LEARN,
    CG_PROJECT,
    CG_COMBINE,
    CG_RECURSE,
    CG_UPDATE_MATRIX,
    CG_ON_SPHERES,
    CG_FILL_TILE,
    CG_EMPTY_TILE,
    CG_MOVE_CELLS,
    CG_SUM_BANDS,
    CG_WEIGH,
    CG_MEASURE_ROUGHNESS,
    CG_INTERPOLATE,
    CG_COPY_LINE,
    CG_SUM_OVERLAPS,
    CG_KERNELS
} cg_kernel;

/* Bounds on x. A side whose vector is NULL has one bound for all. A kernel that is given no box has none.
 *
 * A variable is active if it lies on a bound and -g does not point inwards. A projected gradient is g with
 * -0.0 in the active entries, and nowhere else, so it is its own mask. A step's pair covers the variables that
 * have moved and are not active: elsewhere, s and y count as 0. */
typedef struct {
    const void *lower, *upper;
    double low, high;
} cg_box;

/* out = x + step * d, moved into the box. `out` may be `x`. */
typedef struct {
    const cg_box *box;
    void *out;
    const void *x, *d;
    double step;
} cg_place_operands;

/* out = factor * v, and times `weights` by element unless that is NULL. `out` may be `v`. */
typedef struct {
    void *out;
    const void *v, *weights;
    double factor;
} cg_scale_operands;

/* Element i is the entry of g that lies i * spacing before the last, or else the first. It gets a mark; or if the
 * pass `spoils`, it turns into NaN where it still has that. */
#define CG_MARK_VALUE -2.7315e37f
typedef struct {
    void *g;
    int64_t last, spacing;
    int spoils;
} cg_mark_operands;

/* What a pass that replaces d does on the way: x += last_step * d before, and
 * x_trial = x + step * d after. Each is left out when its step is 0. It gives max|d|.
 *
 * In a box, d is 0 where the projected gradient is active, and where it would point
 * out from a bound; the pass also gives projected . d, and d . d. */
typedef struct {
    void *x, *d, *x_trial;
    double last_step, step;
    const cg_box *box;
    const void *projected;
} cg_move;
enum { CG_D_MAX, CG_NEW_SLOPE, CG_NEW_DD, CG_MOVE_RESULTS };

/* d = -a * g + beta * d - theta * (g - g_old). A term with a zero coefficient is not read.
 * In a box, the last term covers the variables that have moved. */
typedef struct {
    cg_move move;
    const void *g, *g_old;
    double a, beta, theta;
} cg_direction_operands;

/* With y = g - g_old. The last two results are taken only if the rows, a stored pair, are not NULL. */
typedef struct {
    const void *g, *g_old, *d, *s_row, *y_row;
} cg_measure_operands;
enum { CG_G_MAX, CG_GG, CG_GY, CG_YY, CG_GD, CG_DY, CG_DD, CG_S_ROW_Y, CG_Y_ROW_D, CG_MEASURE_RESULTS };

/* The same at the point that `step` along d leads to, whose projected gradient it writes. That stands for g,
 * and the projected step from x, over `step`, for d.
 * The slopes are of the whole g: along the path after its last breakpoint, and along the projected step, for
 * g and g_old. The last three results are above 0 if any variable met a bound, if one of those is not active,
 * and if the set of inactive variables with a slope is not that of the ones that moved. */
typedef struct {
    cg_measure_operands plain;
    const cg_box *box;
    const void *x;
    void *projected;
    double step;
} cg_box_measure_operands;
enum {
    CG_PATH_SLOPE = CG_MEASURE_RESULTS,
    CG_PATH_SLOPE0,
    CG_STEP_SLOPE0,
    CG_STEP_SLOPE,
    CG_STEP_DD,
    CG_BREAKPOINTS,
    CG_REBOUNDS,
    CG_FACE_CHANGES,
    CG_BOX_RESULTS
};

/* CG_PROJECT_STEP takes a cg_move: it makes the last step, and turns d into the projected step, over its length. */

/* The farthest that any variable with a slope can go downhill. */
typedef struct {
    const cg_box *box;
    const void *x, *g;
} cg_room_operands;

/* A byte for each variable: -1 on its lower bound, 1 on its upper one, or 0. A fixed variable is on the side that
 * its gradient presses against. */
typedef struct {
    const cg_box *box;
    const void *x, *g;
    void *sides;
} cg_side_operands;

/* CG_GG, CG_GY and CG_YY in the metric of a preconditioner P, from z = P g and z_old = P g_old.
 * If `moved`, the step, is not NULL, then g is a projected gradient. */
typedef struct {
    const void *g, *g_old, *z, *z_old, *moved;
} cg_metric_operands;
enum { CG_METRIC_RESULTS = CG_YY + 1 };

/* With m = |g| / unit, of single elements or of complex pairs: max(sign(power) * m), and sum(m ^ power)
 * if the power is finite. */
typedef struct {
    const void *g;
    double unit, power;
    int is_complex;
} cg_power_operands;
enum { CG_EXTREME, CG_POWER_SUM, CG_POWER_RESULTS };

/* The maximum of |d| / max(|x|, radius), among the variables that the box lets go farther than that. */
typedef struct {
    const cg_box *box;
    const void *x, *d;
    double radius;
} cg_scaled_norm_operands;

/* peaks = max(peaks, factor * |g|). Peaks that are not yet set count as 0. */
typedef struct {
    void *peaks;
    const void *g;
    double factor;
    int is_set;
} cg_peak_operands;

/* The size of each variable: |x|, and unless `peaks` is NULL at least decrease / peaks, as far as `most`. If that
 * comes to 0, it is `for_zero`. */
typedef struct {
    const void *x, *peaks;
    double for_zero, decrease, most;
} cg_sizes;

/* CG_MEASURE_SIZES: with m = factor * |g|, or 1 if g is NULL, the maximum of m * size, and the sums of
 * m^2 * size and (m * size)^2. CG_RESCALE: out = factor * g * size^2. CG_SET_DIAGONAL: the row
 * out = (factor * size)^2. */
typedef struct {
    cg_sizes sizes;
    const void *g;
    double factor;
    void *out;
} cg_size_operands;
enum { CG_LARGEST_CHANGE, CG_WEIGHTED_SIZES, CG_SQUARED_CHANGES, CG_SIZE_RESULTS };

/* out = size * a fixed pseudo-random number of magnitude 1/2 to 1. On a bound it points inwards, and it is 0 if g
 * would then rise by more than `most_rise` over the size. It counts the peaks up to `low_peak`. */
typedef struct {
    cg_sizes sizes;
    const cg_box *box;
    const void *g;
    double most_rise, low_peak;
    int64_t first_index;
    void *out;
} cg_scatter_operands;
enum { CG_LOW_PEAKS = 1, CG_SCATTER_RESULTS };

/* row = factor * (v - minus) - weight * previous. `minus` may be NULL; `previous` is unread at weight 0.
 * If the gradient `projected` is not NULL, then v - minus counts only in the pair of the step `moved`. */
typedef struct {
    void *row;
    const void *v, *minus, *previous;
    double factor, weight;
    const void *projected, *moved;
} cg_new_row;

/* The first of the three passes of a limited-memory direction. It stores the pair s and y, unless its rows are
 * NULL. For each of `s_rows` it sums row . (g_factor * g), and after those, row . y. */
typedef struct {
    cg_new_row s, y;
    const void *g;
    const void *diagonal; /* NULL for the identity */
    void *const *s_rows;
    int count;
    double g_factor;
} cg_learn_operands;
enum { CG_S_S = 1, CG_Y_Y, CG_ABS_S_Y, CG_Y_D_Y, CG_S_INVERSE_D_S, CG_LEARN_ROWS };

/* The second. If `s` is not NULL, then with the pair (s, y) it first sets
 *     D *= (1 + u + 2 v) / (1 + 2 u + v),   u = y_weight * y^2 * D,   v = s_weight * s^2 / D,
 * where a D that is not yet set counts as 1. Then, if there are any rows,
 * r = g_factor * g - sum of weight * row of `y_rows`,
 * times D if that is applied, and 0 where g is active if `is_projected`.
 * It sums r . (g_factor * g), and r . row for each of `y_rows`.
 * The first `half` only writes r, into the vector v; the second takes v_factor * v for r.
 * Both run without rows too. */
enum { CG_WHOLE, CG_FIRST_HALF, CG_SECOND_HALF };
typedef struct {
    const void *g;
    void *const *y_rows;
    const double *weights;
    void *r, *diagonal;
    const void *s, *y;
    int count, diagonal_is_set, applies_diagonal;
    double g_factor, y_weight, s_weight;
    int is_projected, half;
    void *v;
    double v_factor;
} cg_project_operands;
enum { CG_NEW_Y_D_Y = 1, CG_R_G, CG_PROJECT_ROWS };

/* The third: d = factor * (r + sum of weight * row). */
typedef struct {
    cg_move move;
    const void *r;
    void *const *s_rows;
    const double *weights;
    int count;
    double factor;
} cg_combine_operands;

/* The two-loop recursion itself, for short vectors on one process: r = H (g_factor * g) / gamma, where H
 * starts from gamma * D. It sums r . (g_factor * g).
 * Each weight is taken from what the last left over, which on very ill-conditioned problems keeps digits
 * that the three passes lose. */
typedef struct {
    const void *g;
    const void *diagonal; /* NULL for the identity */
    void *const *s_rows, *const *y_rows;
    const double *inverse_sy, *stretches;
    void *r;
    int count;
    double g_factor, gamma;
    int is_projected; /* as in CG_PROJECT */
} cg_recurse_operands;
enum { CG_G_H_G = 1, CG_RECURSE_RESULTS };

/* H = factor * H + u s' + s u', and then H y and H g. All are doubles, and padded with zeros to `stride`. */
typedef struct {
    double *matrix;
    const double *u, *s, *y, *g;
    double *with_y, *with_g;
    double factor;
    int64_t stride;
} cg_matrix_operands;

/* x is an array of shape (outer, length, inner, parts), whose vectors run over `length` and `parts`. With
 * p = x + step * d, if it `places`, out = p / |p|, where `out` may be `x`; or else out -= p (p . out) / (p . p). */
typedef struct {
    int64_t length, inner;
    int parts;
} cg_sphere_shape;

typedef struct {
    cg_sphere_shape shape;
    void *out;
    const void *x, *d;
    double step;
    int places;
} cg_sphere_operands;

#endif
