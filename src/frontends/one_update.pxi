# One update of a direction on its own, for `cgcore.direction`.

from rules.rule cimport FORMULA, Coefficients, Products, make_products, two_term
from vectors.kernels cimport CG_DOUBLE, Measures, Move, Space, make_space, measure, next_direction


def update_direction(Options options not None, choose_beta, g_old, g, d, double alpha):
    """Replace d by the rule's next direction. `choose_beta` gets the products if the rule is the caller's."""
    cdef Space space = make_space(len(d), CG_DOUBLE, 0)
    cdef double* older = doubles_in(g_old, space.n)
    cdef double* newer = doubles_in(g, space.n)
    cdef double* direction = doubles_in(d, space.n)
    cdef Measures before = measure(&space, older, older, direction)
    cdef Measures after = measure(&space, newer, older, direction)
    cdef Products products = make_products(&after, before.gg, before.gd, alpha)
    cdef Coefficients c
    if options.settings.rule.kind == FORMULA:
        c = options.settings.rule.formula(&products, &options.settings.rule_values)
    else:
        c = two_term(choose_beta(products))
    cdef Move move = Move(NULL, direction, NULL, 0, 0, NULL, NULL)
    next_direction(&space, move, newer, older, c.a, c.beta, c.theta)
