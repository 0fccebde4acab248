/* The build defines CG_TABLE, and the sizes in bytes CG_REAL_SIZE and CG_PAIR_SIZE. */
#include "band_blocks.h"
#include "blocks.h"
#include "box_blocks.h"
#include "matrix_blocks.h"
#include "pair_blocks.h"
#include "recursion_blocks.h"
#include "unit_blocks.h"
#include "vector_blocks.h"

cg_block_table CG_TABLE = {
    [CG_PLACE] = place,
    [CG_SCALE] = scale,
    [CG_TURN] = turn,
    [CG_MEASURE] = measure,
    [CG_MEASURE_METRIC] = measure_metric,
    [CG_MEASURE_POWER] = measure_power,
    [CG_MEASURE_IN_BOX] = measure_in_box,
    [CG_STRAIGHTEN] = straighten,
    [CG_MEASURE_ROOM] = measure_room,
    [CG_MEASURE_MOVE] = measure_move,
    [CG_GROW_PEAKS] = grow_peaks,
    [CG_GUESS_UNITS] = guess_units,
    [CG_SET_DIAGONAL] = set_diagonal,
    [CG_LEARN] = learn,
    [CG_PROJECT] = project,
    [CG_COMBINE] = combine,
    [CG_RECURSE] = recurse,
    [CG_UPDATE_MATRIX] = update_matrix,
    [CG_BAND_STEPS] = band_steps,
    [CG_BAND_NUDGE] = band_nudge,
    [CG_BAND_TAKE] = band_take,
    [CG_BAND_MISFIT] = band_misfit,
    [CG_BAND_FACTOR] = band_factor,
    [CG_BAND_SOLVE] = band_solve,
};
