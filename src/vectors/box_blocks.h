/* The kernels that only a solve with bounds needs. passes.h says what each computes. */
#ifndef CG_BOX_BLOCKS_H
#define CG_BOX_BLOCKS_H

#include "lanes.h"
#include "passes.h"
#include "simd.h"
#include "vector_blocks.h"

typedef struct {
    doubles point, taken;
    lanes is_clipped;
} landing;

INLINE landing land(doubles x, double step, doubles d, doubles low, doubles high)
{
    const doubles aimed = stepped(x, step, d), point = clipped(aimed, low, high);
    const lanes is_clipped = point != aimed;
    return (landing){point, choose(is_clipped, rounded((point - x) * (1 / step)), d), is_clipped};
}

INLINE void measure_landing(const cg_box_measure_operands o, int64_t begin, int64_t end, double *results,
                            int has_rows)
{
    const real *g_new = o.plain.g, *g_old = o.plain.g_old, *direction = o.plain.d, *x = o.x;
    const pair_real *s_row = o.plain.s_row, *y_row = o.plain.y_row;
    doubles largest = {0}, gg = {0}, gy = {0}, yy = {0}, gd = {0}, dy = {0}, dd = {0}, s_row_y = {0};
    doubles y_row_d = {0}, path_slope = {0}, path_slope0 = {0}, step_slope0 = {0}, step_slope = {0};
    doubles step_dd = {0};
    lanes passes_breakpoint = {0}, rebounds = {0}, changes = {0};
    OPEN_BOX(box, o.box);
    FOR_EACH_VECTOR(begin, end, {
        const doubles low = bound_at(box.lower, i, width), high = bound_at(box.upper, i, width);
        const doubles whole = load(g_new + i, width), old = load(g_old + i, width);
        const landing at = land(load(x + i, width), o.step, load(direction + i, width), low, high);
        const lanes active = ((at.point <= low) & (whole >= 0)) | ((at.point >= high) & (whole <= 0));
        const lanes moved = at.taken != 0, in_pair = moved & ~active;
        /* Adding 0 turns a -0.0 of the objective's into 0.0. */
        const doubles g = choose(active, fill(-0.0), whole + 0.0);
        const doubles d = only(in_pair, at.taken), y = only(in_pair, whole - old);
        store((real *)o.projected + i, g, width);
        largest = grow_to_magnitude(largest, g);
        gg = add_product(gg, g, g);
        gy = add_product(gy, g, y);
        yy = add_product(yy, y, y);
        gd = add_product(gd, g, d);
        dy = add_product(dy, d, y);
        dd = add_product(dd, d, d);
        if (has_rows) {
            s_row_y = add_product(s_row_y, load_row(s_row + i), y);
            y_row_d = add_product(y_row_d, load_row(y_row + i), d);
        }
        path_slope = add_product(path_slope, whole, only(~at.is_clipped, at.taken));
        path_slope0 = add_product(path_slope0, old, only(~at.is_clipped, at.taken));
        step_slope0 = add_product(step_slope0, old, at.taken);
        step_slope = add_product(step_slope, whole, at.taken);
        step_dd = add_product(step_dd, at.taken, at.taken);
        passes_breakpoint |= at.is_clipped;
        rebounds |= at.is_clipped & ~active;
        changes |= (moved & active) | (~moved & (g != 0));
    });
    results[CG_G_MAX] = largest_lane(largest);
    results[CG_GG] = total(gg);
    results[CG_GY] = total(gy);
    results[CG_YY] = total(yy);
    results[CG_GD] = total(gd);
    results[CG_DY] = total(dy);
    results[CG_DD] = total(dd);
    results[CG_S_ROW_Y] = total(s_row_y);
    results[CG_Y_ROW_D] = total(y_row_d);
    results[CG_PATH_SLOPE] = total(path_slope);
    results[CG_PATH_SLOPE0] = total(path_slope0);
    results[CG_STEP_SLOPE0] = total(step_slope0);
    results[CG_STEP_SLOPE] = total(step_slope);
    results[CG_STEP_DD] = total(step_dd);
    results[CG_BREAKPOINTS] = any_lane(passes_breakpoint);
    results[CG_REBOUNDS] = any_lane(rebounds);
    results[CG_FACE_CHANGES] = any_lane(changes);
}

static void measure_in_box(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_box_measure_operands *o = operands;
    if (o->plain.s_row)
        measure_landing(*o, begin, end, results, 1);
    else
        measure_landing(*o, begin, end, results, 0);
}

static void project_step(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_move o = *(const cg_move *)operands;
    real *x = o.x, *d = o.d;
    OPEN_BOX(box, o.box);
    (void)results;
    FOR_EACH_VECTOR(begin, end, {
        const doubles low = bound_at(box.lower, i, width), high = bound_at(box.upper, i, width);
        const landing at = land(load(x + i, width), o.last_step, load(d + i, width), low, high);
        store(x + i, at.point, width);
        store(d + i, at.taken, width);
    });
}

INLINE doubles room_towards(const sides box, int64_t i, int width, doubles x, doubles d)
{
    return only(d != 0, choose(d > 0, bound_at(box.upper, i, width) - x, x - bound_at(box.lower, i, width)));
}

static void measure_room(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_room_operands o = *(const cg_room_operands *)operands;
    const real *x = o.x, *g = o.g;
    doubles largest = {0};
    OPEN_BOX(box, o.box);
    FOR_EACH_VECTOR(begin, end, {
        const doubles room = room_towards(box, i, width, load(x + i, width), -load(g + i, width));
        largest = grow_to_magnitude(largest, room);
    });
    results[0] = largest_lane(largest);
}

static void find_sides(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_side_operands o = *(const cg_side_operands *)operands;
    const real *x = o.x, *g = o.g;
    OPEN_BOX(box, o.box);
    (void)results;
    for (int64_t i = begin; i < end; i++)
        ((signed char *)o.sides)[i] = (signed char)side_in_box(x[i], g[i], box.lower.bounds[i & box.lower.index_mask],
                                                               box.upper.bounds[i & box.upper.index_mask]);
}

#endif
