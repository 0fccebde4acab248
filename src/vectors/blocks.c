/* The build defines CG_TABLE, and the sizes in bytes CG_REAL_SIZE and CG_PAIR_SIZE. */
#include "blocks.h"
#include "box_blocks.h"
#include "grid_blocks.h"
#include "matrix_blocks.h"
#include "pair_blocks.h"
#include "recursion_blocks.h"
#include "size_blocks.h"
#include "sphere_blocks.h"
#if CG_REAL_SIZE == CG_PAIR_SIZE
#include "tile_blocks.h"
#endif
#include "vector_blocks.h"

cg_block_table CG_TABLE = {
    [CG_PLACE] = place,
    [CG_SCALE] = scale,
    [CG_MARK] = mark,
    [CG_NEXT_DIRECTION] = next_direction,
    [CG_MEASURE] = measure,
    [CG_MEASURE_METRIC] = measure_metric,
    [CG_MEASURE_POWER] = measure_power,
    [CG_MEASURE_IN_BOX] = measure_in_box,
    [CG_PROJECT_STEP] = project_step,
    [CG_MEASURE_ROOM] = measure_room,
    [CG_FIND_SIDES] = find_sides,
    [CG_SCALED_NORM] = scaled_norm,
    [CG_GROW_PEAKS] = grow_peaks,
    [CG_MEASURE_SIZES] = measure_sizes,
    [CG_RESCALE] = rescale,
    [CG_SET_DIAGONAL] = set_diagonal,
    [CG_SCATTER] = scatter,
    [CG_LEARN] = learn,
    [CG_PROJECT] = project,
    [CG_COMBINE] = combine,
    [CG_RECURSE] = recurse,
    [CG_UPDATE_MATRIX] = update_matrix,
    [CG_ON_SPHERES] = on_spheres,
    [CG_MOVE_CELLS] = move_cells,
    [CG_WEIGH] = weigh_by_element,
#if CG_REAL_SIZE == CG_PAIR_SIZE
    [CG_FILL_TILE] = fill_tile,
    [CG_EMPTY_TILE] = empty_tile,
    [CG_SUM_BANDS] = sum_bands,
    [CG_MEASURE_ROUGHNESS] = measure_roughness,
    [CG_INTERPOLATE] = interpolate,
    [CG_COPY_LINE] = copy_line,
    [CG_SUM_OVERLAPS] = sum_overlaps,
#endif
};
