# Directions from a rule's coefficients: those of a formula in the table, or the caller's beta.

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport int64_t

cimport vectors.kernels as kernels
from common.fields cimport Record, visit_real
from common.request cimport CHOOSE_BETA, GO_ON, Request
from directions.direction cimport Direction, Heading, Secant
from metrics.metric cimport NewestPair
from rules.rule cimport Coefficients, Products, new_dd, new_slope, two_term
from search.line cimport FEW_ULPS, Line
from search.searches cimport LastStep, guess_first_step
from vectors.kernels cimport Move, Written
from vectors.size_kernels cimport Sizes


cdef inline void use_formula(Direction* direction) noexcept nogil:
    direction.restarts_at_non_finite = True  # it would carry on into that region
    direction.assumes_unit_scale = direction.settings.rule.formula != NULL
    direction.storage_bytes, direction.reset, direction.newest_pair = storage_bytes, reset, newest_pair
    direction.learned_metric, direction.give_up_memory = learned_metric, reset
    direction.plan, direction.answer, direction.descent = plan, answer, descent
    direction.measure_step, direction.choose, direction.write = measure_step, choose, write
    direction.adopt_sizes, direction.first_step, direction.visit = adopt_sizes, first_step, visit


cdef inline Coefficients* planned(const Direction* direction) noexcept nogil:
    return <Coefficients*>direction.storage


cdef inline int64_t storage_bytes(const Direction* direction) noexcept nogil:
    return sizeof(Coefficients)


cdef inline const char* learned_metric(const Direction* direction) noexcept nogil:
    return NULL


cdef inline void reset(Direction* direction) noexcept nogil:
    planned(direction)[0] = two_term(0)


cdef inline NewestPair newest_pair(const Direction* direction) noexcept nogil:
    return NewestPair(NULL, NULL, 0, 0, 0, 0)


cdef inline Request plan(Direction* direction, const Products* products) noexcept nogil:
    if not direction.settings.rule.formula:
        return CHOOSE_BETA
    planned(direction)[0] = direction.settings.rule.formula(products, &direction.settings.rule_values)
    return GO_ON


cdef inline void answer(Direction* direction, double beta) noexcept nogil:
    planned(direction)[0] = two_term(beta)


cdef inline double descent(const Direction* direction, const Products* products) noexcept nogil:
    cdef double share = -new_slope(products, planned(direction)[0]) / products.gg
    return share if isfinite(share) else 0


cdef inline void measure_step(const Direction* direction, const Line* line, LastStep* last) noexcept nogil:
    pass  # its metric is the caller's, in which the driver has measured the step already


cdef inline bint choose(Direction* direction, const Secant* secant, Heading* heading) noexcept nogil:
    cdef const Products* p = &secant.products
    cdef Coefficients c = planned(direction)[0]
    # Below this the slope is what rounding left of its terms.
    cdef double least = FEW_ULPS * secant.epsilon * (fabs(c.a * p.gg) + fabs(c.beta * p.gd))
    heading[0] = Heading(new_slope(p, c), new_dd(p, c), sqrt(new_dd(p, c)), c.beta, 0)
    if secant.mixes_variables and secant.plain.changes_face:
        return False  # the last two gradients were preconditioned on different faces
    return secant.step > 0 and -INFINITY < heading.slope < -least and 0 < heading.dd < INFINITY


cdef inline void write(
    Direction* direction, const Secant* secant, Move* move, Written* written
) noexcept nogil:
    cdef Coefficients c = planned(direction)[0]
    written[0] = kernels.next_direction(
        direction.space, move[0], secant.z, secant.z_old, c.a, c.beta, c.theta
    )


cdef inline bint adopt_sizes(Direction* direction, Sizes sizes) noexcept nogil:
    return False


cdef inline double first_step(
    const Direction* direction, const Line* line, const LastStep* last, double natural
) noexcept nogil:
    return guess_first_step(direction.settings.first_step, line, last)


cdef inline void visit(Direction* direction, Record* record) noexcept nogil:
    visit_real(record, "a", &planned(direction).a)
    visit_real(record, "beta", &planned(direction).beta)
    visit_real(record, "theta", &planned(direction).theta)
