/* Turns a pass into a launch. Only sums over long unit vectors and over the filter's bands take several. */
#include <math.h>
#include <string.h>

#include "device.h"

#define INLINE static inline
#include "bases.h"

enum {
    /* A thread sums a unit vector of up to so many numbers by itself. */
    SHORT_VECTOR = 16,
    /* The fewest terms in a slice, and the most slices that a thread folds. */
    SLICE_TERMS = 8,
    FOLD = 64,
};

typedef struct {
    cg_device *device;
    cg_precision precision;
    cg_launch launch;
    double *results;
} job;

static void run(job *j, cg_device_kernel kernel, int64_t elements)
{
    j->launch.elements = elements;
    if (!j->device->health)
        j->device->kind->launch(j->device, j->precision, kernel, &j->launch, j->results);
}

static int64_t real_bytes(const job *j) { return j->precision == CG_FLOAT ? sizeof(float) : sizeof(double); }

static void run_in_box(job *j, cg_device_kernel kernel, int64_t elements, const cg_box *box)
{
    if ((j->launch.has_box = box != NULL))
        j->launch.box = *box;
    run(j, kernel, elements);
}

static void take_rows(job *j, void *const *rows, const double *weights, int count)
{
    cg_launch *l = &j->launch;
    for (int row = 0; row < (l->row_count = count); row++) {
        l->rows[row] = rows[row];
        if (weights && j->precision == CG_DOUBLE)
            l->weights.of_doubles[row] = weights[row];
        else if (weights)
            l->weights.of_floats[row] = (float)weights[row];
    }
}

static void scale(job *j, const cg_scale_operands *o, int64_t n)
{
    if (o->weights || o->factor != 1)
        run(j, CG_KERNEL_scale, n);
    else if (o->out != o->v && n && !j->device->health)
        j->device->kind->copy(j->device, o->out, o->v, n * real_bytes(j), CG_WITHIN);
}

static void project(job *j, const cg_project_operands *o, int64_t n, int count)
{
    take_rows(j, o->y_rows, o->half == CG_SECOND_HALF ? NULL : o->weights, o->count);
    if (!o->s && (o->half == CG_FIRST_HALF || (o->half == CG_WHOLE && !o->count))) { /* so there is no wait */
        memset(j->results, 0, count * sizeof(double));
        j->launch.results = 0;
    }
    run(j, CG_KERNEL_project, n);
}

/* A power of two, with so many of `each` in the scratch. */
static int64_t count_slices(int64_t terms, int64_t each)
{
    int64_t count = 1;
    while (2 * count * SLICE_TERMS <= terms && 2 * count * each <= CG_SCRATCH)
        count *= 2;
    return count;
}

static void fold(job *j)
{
    cg_slices *slices = &j->launch.slices;
    for (slices->before = slices->count; slices->before > 1; slices->before = slices->after) {
        slices->after = slices->before > FOLD ? slices->before / FOLD : 1;
        run(j, CG_KERNEL_fold_slices, slices->items * slices->after * slices->columns);
    }
}

static void on_spheres(job *j, cg_sphere_operands *o, int64_t n)
{
    const int64_t size = o->shape.length * o->shape.parts, inner = o->shape.inner;
    const int64_t slices = count_slices(size, 2 * inner), most = CG_SCRATCH / (2 * inner * slices);
    if (size <= SHORT_VECTOR || slices == 1) {
        run(j, CG_KERNEL_on_short_spheres, n / size);
        return;
    }
    for (int64_t left = n / (size * inner), outer; left > 0; left -= outer) {
        outer = left < most ? left : most;
        j->launch.slices = (cg_slices){j->device->scratch, NULL, 2 * outer, slices, inner};
        run(j, CG_KERNEL_slice_spheres, outer * slices * inner);
        fold(j);
        run(j, CG_KERNEL_finish_spheres, outer * size * inner);
        const int64_t bytes = outer * size * inner * real_bytes(j);
        o->out = (char *)o->out + bytes, o->x = (const char *)o->x + bytes, o->d = (const char *)o->d + bytes;
    }
}

static void sum_bands(job *j, const cg_interpolation_operands *o)
{
    const int64_t items = o->outer * o->knots, inner = o->rows.inner, count = count_slices(o->rows.rows, items * inner);
    j->launch.slices = (cg_slices){count > 1 ? j->device->scratch : o->at_knots, o->at_knots, items, count, inner};
    run(j, CG_KERNEL_slice_bands, items * count * inner);
    fold(j);
}

static void on_tile(job *j, cg_device_kernel kernel, const cg_tile_operands *o)
{
    const term unit = unit_of(o);
    const int64_t together = o->inner == 1 ? CG_TILE_COLUMNS : 1;
    j->launch.unit_re = unit.re, j->launch.unit_im = unit.im;
    run(j, kernel, (width_of(o) / 2 + together - 1) / together * together * o->length);
}

#define TAKE(member) memcpy(&l->o.member, operands, sizeof l->o.member)

void cg_launch_pass(cg_device *device, cg_precision precision, cg_kernel kernel, const void *operands, int64_t n,
                    double *results, int count)
{
    job j = {device, precision, {.results = count}, results};
    cg_launch *l = &j.launch;
    const cg_band_operands *bands = operands;
    switch (kernel) {
    case CG_PLACE: TAKE(place), run_in_box(&j, CG_KERNEL_place, n, l->o.place.box); break;
    case CG_SCALE: TAKE(scale), scale(&j, &l->o.scale, n); break;
    case CG_MARK: TAKE(mark), run(&j, CG_KERNEL_mark, n); break;
    case CG_NEXT_DIRECTION: TAKE(direction), run_in_box(&j, CG_KERNEL_next_direction, n, l->o.direction.move.box); break;
    case CG_MEASURE: TAKE(measure), run(&j, CG_KERNEL_measure, n); break;
    case CG_MEASURE_METRIC: TAKE(metric), run(&j, CG_KERNEL_measure_metric, n); break;
    case CG_MEASURE_POWER:
        TAKE(power), l->least = -INFINITY;
        run(&j, CG_KERNEL_measure_power, l->o.power.is_complex ? n / 2 : n);
        break;
    case CG_MEASURE_IN_BOX: TAKE(in_box), run_in_box(&j, CG_KERNEL_measure_in_box, n, l->o.in_box.box); break;
    case CG_PROJECT_STEP: TAKE(move), run_in_box(&j, CG_KERNEL_project_step, n, l->o.move.box); break;
    case CG_MEASURE_ROOM: TAKE(room), run_in_box(&j, CG_KERNEL_measure_room, n, l->o.room.box); break;
    case CG_FIND_SIDES: TAKE(sides), run_in_box(&j, CG_KERNEL_find_sides, n, l->o.sides.box); break;
    case CG_SCALED_NORM: TAKE(norm), run_in_box(&j, CG_KERNEL_scaled_norm, n, l->o.norm.box); break;
    case CG_GROW_PEAKS: TAKE(peaks), run(&j, CG_KERNEL_grow_peaks, n); break;
    case CG_MEASURE_SIZES: TAKE(sizes), run(&j, CG_KERNEL_measure_sizes, n); break;
    case CG_RESCALE: TAKE(sizes), run(&j, CG_KERNEL_rescale, n); break;
    case CG_SET_DIAGONAL: TAKE(sizes), run(&j, CG_KERNEL_set_diagonal, n); break;
    case CG_SCATTER: TAKE(scatter), run_in_box(&j, CG_KERNEL_scatter, n, l->o.scatter.box); break;
    case CG_LEARN:
        TAKE(learn), take_rows(&j, l->o.learn.s_rows, NULL, l->o.learn.count);
        run(&j, CG_KERNEL_learn, n);
        break;
    case CG_PROJECT: TAKE(project), project(&j, &l->o.project, n, count); break;
    case CG_COMBINE:
        TAKE(combine), take_rows(&j, l->o.combine.s_rows, l->o.combine.weights, l->o.combine.count);
        run_in_box(&j, CG_KERNEL_combine, n, l->o.combine.move.box);
        break;
    case CG_ON_SPHERES: TAKE(spheres), on_spheres(&j, &l->o.spheres, n); break;
    case CG_FILL_TILE: TAKE(tile), on_tile(&j, CG_KERNEL_fill_tile, &l->o.tile); break;
    case CG_EMPTY_TILE: TAKE(tile), on_tile(&j, CG_KERNEL_empty_tile, &l->o.tile); break;
    case CG_MOVE_CELLS: TAKE(cells), run(&j, CG_KERNEL_move_cells, n); break;
    case CG_SUM_BANDS:
        l->o.hats = (cg_interpolation_operands){bands->rows, 1, bands->knots, bands->planes, (void *)bands->field};
        l->squares = 1, sum_bands(&j, &l->o.hats);
        break;
    case CG_INTERPOLATE:
        if (TAKE(hats), l->o.hats.is_transposed)
            sum_bands(&j, &l->o.hats);
        else
            run(&j, CG_KERNEL_interpolate, l->o.hats.outer * l->o.hats.rows.rows * l->o.hats.rows.inner);
        break;
    case CG_WEIGH: TAKE(weigh), run(&j, CG_KERNEL_weigh, n); break;
    case CG_MEASURE_ROUGHNESS: TAKE(roughness), run(&j, CG_KERNEL_measure_roughness, n); break;
    case CG_COPY_LINE: TAKE(line), run(&j, CG_KERNEL_copy_line, n); break;
    case CG_SUM_OVERLAPS: TAKE(line), run(&j, CG_KERNEL_sum_overlaps, n); break;
    default: cg_fail_device(device, CG_FAULTED, "pass %d has no kernel on a device", kernel);
    }
}
