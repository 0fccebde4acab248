# Direction rules: pure functions from inner products to the coefficients of the new direction.

from libc.math cimport INFINITY, fabs, sqrt

from common.parameters cimport MAX_PARAMETERS, Conflict, same_name
from rules.rule cimport (
    EXTERNAL, FORMULA, LEARNED, Coefficients, Formula, Products, Rule, RuleValues, two_term,
)


cdef Coefficients sd(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(0)


cdef Coefficients fr(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(p.gg / p.g0g0)


cdef Coefficients prp(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(p.gy / p.g0g0)


cdef Coefficients prp_plus(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(max(p.gy / p.g0g0, 0))


cdef Coefficients hs(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(p.gy / p.dy)


cdef Coefficients cd(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(-p.gg / p.dg0)


cdef Coefficients ls(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(-p.gy / p.dg0)


cdef Coefficients dy(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(p.gg / p.dy)


cdef Coefficients hz(const Products* p, const RuleValues* c) noexcept nogil:
    cdef double least = -1 / (sqrt(p.dd) * min(c.eta, sqrt(p.g0g0)))
    return two_term(max((p.gy - 2 * p.yy * (p.gd / p.dy)) / p.dy, least))


cdef Coefficients dk(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(max((p.gy - p.yy * (p.gd / p.dy)) / p.dy, c.eta * p.gd / p.dd))


cdef Coefficients dl(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term((p.gy - c.t * p.alpha * p.gd) / p.dy)


cdef Coefficients hs_dy(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(max(min(p.gy / p.dy, p.gg / p.dy), 0))


cdef Coefficients fr_prp(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(max(-p.gg, min(p.gy, p.gg)) / p.g0g0)


cdef Coefficients scg(const Products* p, const RuleValues* c) noexcept nogil:
    cdef double a = p.alpha * (p.dd / p.dy)
    return Coefficients(a, (a * p.gy - p.alpha * p.gd) / p.dy, 0)


cdef inline double wei_yao_liu(const Products* p) noexcept nogil:
    return p.gg - sqrt(p.gg / p.g0g0) * p.gg0


cdef Coefficients wyl(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(wei_yao_liu(p) / p.g0g0)


cdef Coefficients vls(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(-wei_yao_liu(p) / p.dg0)


cdef Coefficients mfr(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(c.mu1 * p.gg / (c.mu2 * fabs(p.gd) + c.mu3 * p.g0g0))


cdef Coefficients yu(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(max(p.gg - fabs(p.gg0), 0) / (c.mu * fabs(p.gd) + p.g0g0))


cdef Coefficients mn(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(wei_yao_liu(p) / (c.mu * fabs(p.gd) + p.g0g0))


cdef Coefficients vmn(const Products* p, const RuleValues* c) noexcept nogil:
    return two_term(c.mu1 * wei_yao_liu(p) / (c.mu2 * fabs(p.gd) + c.mu3 * p.g0g0))


cdef const char* mu2_above_mu1(const void* values) noexcept nogil:
    cdef const RuleValues* c = <const RuleValues*>values
    if c.mu2 > c.mu1:
        return NULL
    return "mu2 must be greater than mu1"


cdef Coefficients logistic(const Products* p, const RuleValues* c) noexcept nogil:
    cdef double beta = p.gg / p.dy
    return two_term(c.mu * beta * (1 - p.alpha * p.gd / p.dy * beta))


cdef inline Coefficients three_term(const Products* p, double t) noexcept nogil:
    return Coefficients(1, p.gy / p.dy - t * p.alpha * (p.gd / fabs(p.dy)), p.gd / p.dy)


cdef inline double yy_over_sy(const Products* p) noexcept nogil:
    return p.yy / p.dy / p.alpha


cdef inline double t_by_theta(const Products* p, double theta, double xi) noexcept nogil:
    return max(1 + theta * yy_over_sy(p) - (theta + 1) * (p.dy / p.dd / p.alpha), xi)


cdef Coefficients ttdl(const Products* p, const RuleValues* c) noexcept nogil:
    return three_term(p, c.t)


cdef Coefficients zzl(const Products* p, const RuleValues* c) noexcept nogil:
    return three_term(p, 0)


cdef Coefficients ttdl1(const Products* p, const RuleValues* c) noexcept nogil:
    return three_term(p, (1 / c.eta - 1) * yy_over_sy(p))


cdef Coefficients ttdl2(const Products* p, const RuleValues* c) noexcept nogil:
    if sqrt(p.yy) * fabs(p.gd) <= c.gamma * sqrt(p.gg) * p.dy:
        return three_term(p, -yy_over_sy(p))
    return ttdl1(p, c)


cdef Coefficients ttdl3(const Products* p, const RuleValues* c) noexcept nogil:
    return three_term(p, max(1 - yy_over_sy(p), c.xi))


cdef Coefficients ttdl4(const Products* p, const RuleValues* c) noexcept nogil:
    return three_term(p, t_by_theta(p, 1 / yy_over_sy(p), c.xi))


cdef Coefficients ttdl_theta(const Products* p, const RuleValues* c) noexcept nogil:
    return three_term(p, t_by_theta(p, c.theta, c.xi))


cdef enum:
    MAX_RULES = 64


cdef enum:  # a rule's traits
    DIVIDES_BY_DY = 1
    NEEDS_POWELL = 2  # restarts by his test
    NEEDS_CYCLES = 4  # restarts by a period


cdef Rule[MAX_RULES] rule_table
cdef int rule_count
cdef Rule external_rule
cdef RuleValues rule_fields


cdef const Rule* find_rule(const char* name) noexcept nogil:
    cdef int index
    for index in range(rule_count):
        if same_name(name, rule_table[index].signature.name):
            return &rule_table[index]
    return NULL


cdef void add_rule(
    const char* name, Formula formula, const char* summary, const char* search, int traits=0,
    Conflict conflict=NULL,
) noexcept nogil:
    cdef Rule* rule = &rule_table[next_index(&rule_count, MAX_RULES)]
    declare(&rule.signature, name, summary, &rule_fields)
    write_name(rule.search, search)
    rule.signature.conflict = conflict
    rule.kind, rule.formula = FORMULA if formula else LEARNED, formula
    rule.divides_by_dy = traits & DIVIDES_BY_DY != 0
    rule.needs_powell, rule.needs_cycles = traits & NEEDS_POWELL != 0, traits & NEEDS_CYCLES != 0


cdef void presets(const char* name, double value) noexcept nogil:
    """A parameter in which the last rule departs from the defaults of its search."""
    cdef Rule* rule = &rule_table[rule_count - 1]
    cdef int index = next_index(&rule.preset_count, MAX_PARAMETERS)
    write_name(rule.preset_names[index], name)
    rule.preset_values[index] = value


cdef void fill_rule_table() noexcept nogil:
    cdef const RuleValues* c = &rule_fields
    external_rule.kind = EXTERNAL
    write_name(external_rule.search, "strong-wolfe")

    add_rule("auto", NULL, "Conjugate gradients under a preconditioner that it learns", "approximate-wolfe")
    takes("memory", &c.memory, 0, "[", 1, 128, "]", is_whole=True)
    presets("c2", 0.8)
    presets("aim", INFINITY)
    add_rule("sd", sd, "Steepest descent", "approximate-wolfe")
    add_rule("fr", fr, "Fletcher-Reeves", "strong-wolfe", NEEDS_POWELL)
    add_rule("prp", prp, "Polak-Ribiere-Polyak", "strong-wolfe")
    add_rule("prp+", prp_plus, "Polak-Ribiere-Polyak, never negative", "strong-wolfe")
    add_rule("hs", hs, "Hestenes-Stiefel", "strong-wolfe", DIVIDES_BY_DY)
    add_rule("cd", cd, "Fletcher's conjugate descent", "strong-wolfe", NEEDS_POWELL)
    add_rule("ls", ls, "Liu-Storey", "strong-wolfe")
    add_rule("dy", dy, "Dai-Yuan", "strong-wolfe", DIVIDES_BY_DY | NEEDS_POWELL)
    add_rule("hz", hz, "Hager-Zhang", "approximate-wolfe", DIVIDES_BY_DY | NEEDS_CYCLES)
    takes("eta", &c.eta, 0.01, "(", 0, INFINITY, ")")
    add_rule("dk", dk, "Dai-Kou", "approximate-wolfe", DIVIDES_BY_DY | NEEDS_CYCLES)
    takes("eta", &c.eta, 0.5, "[", 0, 1, ")")
    add_rule("dl", dl, "Dai-Liao", "strong-wolfe", DIVIDES_BY_DY)
    takes("t", &c.t, 0.1, "[", 0, INFINITY, ")")
    add_rule("hs-dy", hs_dy, "Hestenes-Stiefel, kept between 0 and Dai-Yuan", "strong-wolfe", DIVIDES_BY_DY)
    add_rule("fr-prp", fr_prp, "Polak-Ribiere-Polyak, clipped by Fletcher-Reeves", "strong-wolfe")
    add_rule("scg", scg, "Birgin and Martinez's spectral conjugate gradients", "strong-wolfe", DIVIDES_BY_DY)
    add_rule("wyl", wyl, "Wei-Yao-Liu", "strong-wolfe")
    add_rule("vls", vls, "Liu and Zheng's variant of Liu-Storey", "strong-wolfe")
    add_rule(
        "mfr", mfr, "Fletcher-Reeves, modified to descend under any search",
        "strong-wolfe", NEEDS_POWELL, mu2_above_mu1,
    )
    takes("mu1", &c.mu1, 1, "(", 0, INFINITY, ")")
    takes("mu2", &c.mu2, 2, "(", 0, INFINITY, ")")
    takes("mu3", &c.mu3, 1, "(", 0, INFINITY, ")")
    add_rule("yu", yu, "Yu-Zhao-Wei", "strong-wolfe")
    takes("mu", &c.mu, 2, "(", 1, INFINITY, ")")
    add_rule("mn", mn, "Fan, Zhu and Zhou's MN", "strong-wolfe")
    takes("mu", &c.mu, 2.5, "(", 1, INFINITY, ")")
    add_rule("vmn", vmn, "Fan, Zhu and Zhou's MN, with three weights", "strong-wolfe", 0, mu2_above_mu1)
    takes("mu1", &c.mu1, 1, "(", 0, INFINITY, ")")
    takes("mu2", &c.mu2, 2.5, "(", 0, INFINITY, ")")
    takes("mu3", &c.mu3, 1.1, "(", 0, INFINITY, ")")
    add_rule(
        "logistic", logistic, "Dai-Yuan through a logistic map", "strong-wolfe", DIVIDES_BY_DY | NEEDS_POWELL,
    )
    takes("mu", &c.mu, 1, "(", 0, 1, "]")
    add_rule("ttdl", ttdl, "Three-term Dai-Liao", "approximate-wolfe", DIVIDES_BY_DY)
    takes("t", &c.t, 0.1, "[", 0, INFINITY, ")")
    add_rule(
        "zzl", zzl, "Zhang, Zhou and Li's three-term Hestenes-Stiefel", "approximate-wolfe", DIVIDES_BY_DY,
    )
    add_rule("ttdl1", ttdl1, "Three-term Dai-Liao, t from a penalty", "approximate-wolfe", DIVIDES_BY_DY)
    takes("eta", &c.eta, 0.8, "(", 0, 1, ")")
    add_rule(
        "ttdl2", ttdl2, "Three-term Dai-Liao, t negative where that is safe",
        "approximate-wolfe", DIVIDES_BY_DY,
    )
    takes("eta", &c.eta, 0.8, "(", 0, 1, ")")
    takes("gamma", &c.gamma, 0.98, "(", 0, 1, ")")
    add_rule(
        "ttdl3", ttdl3, "Three-term Dai-Liao, t from the secant equation", "approximate-wolfe", DIVIDES_BY_DY,
    )
    takes("xi", &c.xi, 0.66, "[", 0, INFINITY, ")")
    add_rule(
        "ttdl4", ttdl4, "Three-term Dai-Liao, t from Oren-Spedicato scaling",
        "approximate-wolfe", DIVIDES_BY_DY,
    )
    takes("xi", &c.xi, 0.4, "[", 0, INFINITY, ")")
    add_rule(
        "ttdl-theta", ttdl_theta, "Three-term Dai-Liao, t from a scaled memoryless BFGS",
        "approximate-wolfe", DIVIDES_BY_DY,
    )
    takes("theta", &c.theta, 1, "(", 0, INFINITY, ")")
    takes("xi", &c.xi, 0.4, "[", 0, INFINITY, ")")
    add_rule(
        "hs1", hs, "Hestenes-Stiefel with Belloufi and Benzine's search, estimate 1",
        "lipschitz-armijo", DIVIDES_BY_DY,
    )
    presets("estimate", 1)
    add_rule(
        "hs2", hs, "Hestenes-Stiefel with Belloufi and Benzine's search, estimate 2",
        "lipschitz-armijo", DIVIDES_BY_DY,
    )
    presets("estimate", 2)
    add_rule(
        "hs3", hs, "Hestenes-Stiefel with Belloufi and Benzine's search, estimate 3",
        "lipschitz-armijo", DIVIDES_BY_DY,
    )
    presets("estimate", 3)
