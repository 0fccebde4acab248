# What a direction rule is given, and what it gives.

from common.parameters cimport MAX_PARAMETERS, NAME_BYTES, Signature
from vectors.kernels cimport Measures


# g and g0 are the new and the old gradient, y = g - g0, d is the old direction and alpha its step.
# Under a preconditioner P, a product of two gradients is u.Pv and dd is d.inv(P)d.
cdef struct Products:
    double gg, gy, yy, gd, dy, dd, gg0, g0g0, dg0, alpha


# The new direction is -a * g + beta * d - theta * y.
cdef struct Coefficients:
    double a, beta, theta


# The parameters of all rules. The table says which each one has.
cdef struct RuleValues:
    double eta, gamma, memory, mu, mu1, mu2, mu3, t, theta, xi


ctypedef Coefficients (*Formula)(const Products* p, const RuleValues* c) noexcept nogil

cdef enum RuleKind:
    FORMULA  # a function in the table
    LEARNED  # the pair memory gives the direction
    EXTERNAL  # the caller gives beta


cdef struct Rule:
    Signature signature
    RuleKind kind
    Formula formula
    bint divides_by_dy, needs_powell, needs_cycles
    # The search that suits the rule, and the parameters in which it departs from that search's defaults.
    char[NAME_BYTES] search
    int preset_count
    char[MAX_PARAMETERS][NAME_BYTES] preset_names
    double[MAX_PARAMETERS] preset_values


cdef inline Products make_products(const Measures* m, double g0g0, double dg0, double alpha) noexcept nogil:
    return Products(m.gg, m.gy, m.yy, m.gd, m.dy, m.dd, m.gg - m.gy, g0g0, dg0, alpha)


cdef inline Coefficients two_term(double beta) noexcept nogil:
    return Coefficients(1, beta, 0)


cdef inline double new_slope(const Products* p, Coefficients c) noexcept nogil:
    return -c.a * p.gg + c.beta * p.gd - c.theta * p.gy


cdef inline double new_dd(const Products* p, Coefficients c) noexcept nogil:
    return (
        c.a * (c.a * p.gg - 2 * c.beta * p.gd + 2 * c.theta * p.gy)
        + c.beta * (c.beta * p.dd - 2 * c.theta * p.dy)
        + c.theta * c.theta * p.yy
    )
