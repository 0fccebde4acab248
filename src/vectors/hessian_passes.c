/* A band's passes go through the variables in order, so no device has kernels for them. Its vectors visit the host. */
#include "hessian.h"

enum { READS_X = 1, READS_G = 2, READS_PERTURBED = 4, READS_BOUNDS = 8, READS_OUT = 16, WRITES_OUT = 32 };

static const int traffic[CG_HESSIAN_KERNELS] = {
    [CG_IS_SINGLE] = READS_G,
    [CG_PERTURB_SITES] = READS_X | READS_BOUNDS | WRITES_OUT,
    [CG_CHOOSE_STEPS] = READS_X | READS_BOUNDS,
    [CG_PERTURB_COLOUR] = READS_X | READS_BOUNDS | WRITES_OUT,
    [CG_TAKE_COLUMNS] = READS_G | READS_PERTURBED,
    [CG_MISFIT] = READS_X | READS_G | READS_PERTURBED | READS_OUT,
    [CG_BAND_WIDTH] = READS_G | READS_PERTURBED,
    [CG_BAND_FACTOR] = READS_G, /* its scratch is the host's */
    [CG_BAND_SOLVE] = READS_G | WRITES_OUT,
};

static int64_t bytes_in(const cg_space *space) { return space->n * (space->precision == CG_FLOAT ? 4 : 8); }

static void *staged(cg_space *space, char **stage, const void *v, int is_read)
{
    if (is_read && v)
        space->back_end->copy_out(space, *stage, v, bytes_in(space));
    return v ? (*stage += bytes_in(space)) - bytes_in(space) : 0;
}

double cg_hessian_pass(cg_space *space, cg_hessian_kernel kernel, const cg_hessian_operands *operands)
{
    double (*const run)(const cg_hessian_operands *, int64_t) =
        (space->precision == CG_FLOAT ? cg_hessian_float : cg_hessian_double)[kernel];
    if (space->back_end->is_addressable)
        return run(operands, space->n);
    const int needs = traffic[kernel];
    cg_hessian_operands o = *operands;
    cg_box box;
    o.x = staged(space, &o.stage, o.x, needs & READS_X);
    o.g = staged(space, &o.stage, o.g, needs & READS_G);
    o.g_perturbed = staged(space, &o.stage, o.g_perturbed, needs & READS_PERTURBED);
    if (needs & (READS_OUT | WRITES_OUT))
        o.out = staged(space, &o.stage, o.out, needs & READS_OUT);
    if (o.box && needs & READS_BOUNDS) {
        box = *o.box, o.box = &box;
        box.lower = staged(space, &o.stage, box.lower, 1);
        box.upper = staged(space, &o.stage, box.upper, 1);
    }
    const double result = run(&o, space->n);
    if (needs & WRITES_OUT)
        space->back_end->copy_in(space, operands->out, o.out, bytes_in(space));
    return result;
}
