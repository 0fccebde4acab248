# Direction rules: pure functions from inner products to the coefficients of the new direction.

from libc.math cimport fabs, sqrt
from libc.string cimport strcpy

from common.parameters cimport Conflict, same_name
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

cdef Rule[MAX_RULES] rule_table
cdef int rule_count = 0
cdef Rule external_rule
cdef RuleValues no_rule_values
cdef list rule_fields = list(<object>no_rule_values)
RULES = []


cdef const Rule* find_rule(const char* name) noexcept nogil:
    cdef int index
    for index in range(rule_count):
        if same_name(name, rule_table[index].signature.name):
            return &rule_table[index]
    return NULL


cdef int pair_with(Rule* rule, tuple search) except -1:
    name, presets = search
    strcpy(rule.search, name.encode())
    rule.preset_count = len(presets)
    for index, (key, value) in enumerate(presets.items()):
        strcpy(rule.preset_names[index], key.encode())
        rule.preset_values[index] = value
    return 0


cdef int add_rule(
    str name, Formula formula, str summary, tuple search, str traits="", dict parameters=None,
    Conflict conflict=NULL,
) except -1:
    """Add a rule. Traits: "dy" if it divides by d.y, "powell" or "cycles" for the restart that it needs."""
    global rule_count
    if rule_count == MAX_RULES:
        raise OverflowError("raise MAX_RULES")
    cdef Rule* rule = &rule_table[rule_count]
    rule_count += 1
    entry = declare(&rule.signature, name, summary, parameters or {}, rule_fields)
    RULES.append(entry | {"line_search": search[0]})
    rule.signature.conflict = conflict
    rule.kind, rule.formula = FORMULA if formula else LEARNED, formula
    rule.divides_by_dy = "dy" in traits.split()
    rule.needs_powell, rule.needs_cycles = "powell" in traits.split(), "cycles" in traits.split()
    return pair_with(rule, search)


APPROXIMATE = ("approximate-wolfe", {})
STRONG = ("strong-wolfe", {})

external_rule.kind = EXTERNAL
pair_with(&external_rule, STRONG)

add_rule(
    "auto", NULL, "Conjugate gradients under a preconditioner that it learns",
    ("approximate-wolfe", {"c2": 0.8, "aim": float("inf")}), "", {"memory": (0, "[1, 128]")},
)
add_rule("sd", sd, "Steepest descent", APPROXIMATE)
add_rule("fr", fr, "Fletcher-Reeves", STRONG, "powell")
add_rule("prp", prp, "Polak-Ribiere-Polyak", STRONG)
add_rule("prp+", prp_plus, "Polak-Ribiere-Polyak, never negative", STRONG)
add_rule("hs", hs, "Hestenes-Stiefel", STRONG, "dy")
add_rule("cd", cd, "Fletcher's conjugate descent", STRONG, "powell")
add_rule("ls", ls, "Liu-Storey", STRONG)
add_rule("dy", dy, "Dai-Yuan", STRONG, "dy powell")
add_rule("hz", hz, "Hager-Zhang", APPROXIMATE, "dy cycles", {"eta": (0.01, POSITIVE)})
add_rule("dk", dk, "Dai-Kou", APPROXIMATE, "dy cycles", {"eta": (0.5, "[0, 1)")})
add_rule("dl", dl, "Dai-Liao", STRONG, "dy", {"t": (0.1, NOT_NEGATIVE)})
add_rule("hs-dy", hs_dy, "Hestenes-Stiefel, kept between 0 and Dai-Yuan", STRONG, "dy")
add_rule("fr-prp", fr_prp, "Polak-Ribiere-Polyak, clipped by Fletcher-Reeves", STRONG)
add_rule("scg", scg, "Birgin and Martinez's spectral conjugate gradients", STRONG, "dy")
add_rule("wyl", wyl, "Wei-Yao-Liu", STRONG)
add_rule("vls", vls, "Liu and Zheng's variant of Liu-Storey", STRONG)
add_rule(
    "mfr", mfr, "Fletcher-Reeves, modified to descend under any search", STRONG, "powell",
    {"mu1": (1.0, POSITIVE), "mu2": (2.0, POSITIVE), "mu3": (1.0, POSITIVE)}, mu2_above_mu1,
)
add_rule("yu", yu, "Yu-Zhao-Wei", STRONG, "", {"mu": (2.0, ABOVE_ONE)})
add_rule("mn", mn, "Fan, Zhu and Zhou's MN", STRONG, "", {"mu": (2.5, ABOVE_ONE)})
add_rule(
    "vmn", vmn, "Fan, Zhu and Zhou's MN, with three weights", STRONG, "",
    {"mu1": (1.0, POSITIVE), "mu2": (2.5, POSITIVE), "mu3": (1.1, POSITIVE)}, mu2_above_mu1,
)
add_rule(
    "logistic", logistic, "Dai-Yuan through a logistic map", STRONG, "dy powell", {"mu": (1.0, "(0, 1]")}
)
add_rule("ttdl", ttdl, "Three-term Dai-Liao", APPROXIMATE, "dy", {"t": (0.1, NOT_NEGATIVE)})
add_rule("zzl", zzl, "Zhang, Zhou and Li's three-term Hestenes-Stiefel", APPROXIMATE, "dy")
add_rule("ttdl1", ttdl1, "Three-term Dai-Liao, t from a penalty", APPROXIMATE, "dy", {"eta": (0.8, FRACTION)})
add_rule(
    "ttdl2", ttdl2, "Three-term Dai-Liao, t negative where that is safe", APPROXIMATE, "dy",
    {"eta": (0.8, FRACTION), "gamma": (0.98, FRACTION)},
)
add_rule(
    "ttdl3", ttdl3, "Three-term Dai-Liao, t from the secant equation", APPROXIMATE, "dy",
    {"xi": (0.66, NOT_NEGATIVE)},
)
add_rule(
    "ttdl4", ttdl4, "Three-term Dai-Liao, t from Oren-Spedicato scaling", APPROXIMATE, "dy",
    {"xi": (0.4, NOT_NEGATIVE)},
)
add_rule(
    "ttdl-theta", ttdl_theta, "Three-term Dai-Liao, t from a scaled memoryless BFGS", APPROXIMATE, "dy",
    {"theta": (1.0, POSITIVE), "xi": (0.4, NOT_NEGATIVE)},
)
for estimate in (1, 2, 3):
    add_rule(
        f"hs{estimate}", hs, f"Hestenes-Stiefel with Belloufi and Benzine's search, estimate {estimate}",
        ("lipschitz-armijo", {"estimate": estimate}), "dy",
    )
