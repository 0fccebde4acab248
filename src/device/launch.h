/* What a kernel takes to a device, by value. Whatever a pass's operands point to on the host is copied into it. */
#ifndef CG_LAUNCH_H
#define CG_LAUNCH_H

#include "grid.h"
#include "passes.h"

enum {
    CG_THREADS = 256, /* of a block */
    CG_MOST_BLOCKS = 2048,
    /* The rows whose sums a thread can keep in its registers. More take further sweeps over its elements. */
    CG_GROUP = 10,
    CG_ROW_ROOM = (CG_MAX_PAIRS + CG_GROUP - 1) / CG_GROUP * CG_GROUP,
    /* Doubles for the blocks' sums, or for slices. */
    CG_SCRATCH = CG_MAX_RESULTS * CG_MOST_BLOCKS,
};

/* Each kernel's name, the type and the number of a thread's results, and the first of those that are by row. */
#define CG_DEVICE_KERNELS(K)                                                                               \
    K(place, double, 0, 0)                                                                                 \
    K(scale, double, 0, 0)                                                                                 \
    K(mark, double, 0, 0)                                                                                  \
    K(next_direction, double, CG_MOVE_RESULTS, 0)                                                          \
    K(measure, double, CG_MEASURE_RESULTS, 0)                                                              \
    K(measure_metric, double, CG_METRIC_RESULTS, 0)                                                        \
    K(measure_power, double, CG_POWER_RESULTS, 0)                                                          \
    K(measure_in_box, double, CG_BOX_RESULTS, 0)                                                           \
    K(project_step, double, 0, 0)                                                                          \
    K(measure_room, double, 1, 0)                                                                          \
    K(find_sides, double, 0, 0)                                                                            \
    K(scaled_norm, double, 1, 0)                                                                           \
    K(grow_peaks, double, 0, 0)                                                                            \
    K(measure_sizes, double, CG_SIZE_RESULTS, 0)                                                           \
    K(rescale, double, 0, 0)                                                                               \
    K(set_diagonal, double, 0, 0)                                                                          \
    K(scatter, double, CG_SCATTER_RESULTS, 0)                                                              \
    K(learn, pair_real, CG_LEARN_ROWS + 2 * CG_GROUP, CG_LEARN_ROWS)                                       \
    K(project, pair_real, CG_PROJECT_ROWS + CG_GROUP, CG_PROJECT_ROWS)                                     \
    K(combine, double, CG_MOVE_RESULTS, 0)                                                                 \
    K(on_short_spheres, double, 0, 0)                                                                      \
    K(slice_spheres, double, 0, 0)                                                                         \
    K(finish_spheres, double, 0, 0)                                                                        \
    K(fold_slices, double, 0, 0)                                                                           \
    K(fill_tile, double, 0, 0)                                                                             \
    K(empty_tile, double, 0, 0)                                                                            \
    K(move_cells, double, 0, 0)                                                                            \
    K(slice_bands, double, 0, 0)                                                                           \
    K(interpolate, double, 0, 0)                                                                           \
    K(weigh, pair_real, 3, 0)                                                                              \
    K(measure_roughness, pair_real, 3, 0)                                                                  \
    K(copy_line, double, 0, 0)                                                                             \
    K(sum_overlaps, double, 3, 0)

#define CG_NAME_KERNEL(name, sum, sums, first_by_row) CG_KERNEL_##name,
typedef enum { CG_DEVICE_KERNELS(CG_NAME_KERNEL) CG_DEVICE_KERNEL_COUNT } cg_device_kernel;

/* Many long sums at once: an array of the shape (items, count, columns) has a part of each sum in each of its
 * slices. A fold adds up the first `before` into the first `after`, or into `out` if that leaves one. */
typedef struct {
    double *parts, *out;
    int64_t items, count, columns, before, after;
} cg_slices;

/* Of a tile whose lines lie along the last axis, a warp takes so many columns, so that it reads whole sectors
 * of the field and writes whole sectors of the tile. */
enum { CG_TILE_COLUMNS = 4 };

typedef struct {
    int64_t elements;
    int results, row_count, has_box;
    double least; /* that the maximum can be */
    cg_box box;
    union {
        cg_place_operands place;
        cg_scale_operands scale;
        cg_mark_operands mark;
        cg_direction_operands direction;
        cg_measure_operands measure;
        cg_metric_operands metric;
        cg_power_operands power;
        cg_box_measure_operands in_box;
        cg_move move;
        cg_room_operands room;
        cg_side_operands sides;
        cg_scaled_norm_operands norm;
        cg_peak_operands peaks;
        cg_size_operands sizes;
        cg_scatter_operands scatter;
        cg_learn_operands learn;
        cg_project_operands project;
        cg_combine_operands combine;
        cg_sphere_operands spheres;
        cg_tile_operands tile;
        cg_cell_operands cells;
        cg_interpolation_operands hats;
        cg_weigh_operands weigh;
        cg_roughness_operands roughness;
        cg_line_operands line;
    } o;
    cg_slices slices;
    int squares;             /* whether `slice_bands` takes those of a field, or else doubles as they are */
    double unit_re, unit_im; /* of a tile; see bases.h */
    void *rows[CG_ROW_ROOM];
    union {
        double of_doubles[CG_ROW_ROOM];
        float of_floats[CG_ROW_ROOM];
    } weights; /* in the pairs' precision, and 0 after the last row */

    /* For a GPU's sums: each block's, how many blocks have theirs, and where the last one writes the totals. */
    double *of_blocks, *totals;
    unsigned *arrived;
} cg_launch;

#endif
