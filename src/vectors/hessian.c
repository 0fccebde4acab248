/* The build defines CG_TABLE, and the size in bytes CG_REAL_SIZE. These loops gain nothing from SIMD. */
#include "band_blocks.h"
#include "hessian.h"
#include "hessian_blocks.h"

cg_hessian_table CG_TABLE = {
    [CG_IS_SINGLE] = is_single,
    [CG_PERTURB_SITES] = perturb_sites,
    [CG_CHOOSE_STEPS] = choose_steps,
    [CG_PERTURB_COLOUR] = perturb_colour,
    [CG_TAKE_COLUMNS] = take_columns,
    [CG_MISFIT] = misfit,
    [CG_BAND_WIDTH] = band_width,
    [CG_BAND_FACTOR] = band_factor,
    [CG_BAND_SOLVE] = band_solve,
};
