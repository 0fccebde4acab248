"""For a few variables: the minimum, within the box, of the quadratic model that the pairs define.

Masking a direction loses what the model knows of how the free variables depend on the active ones. That is
costly in small fits, whose variables keep touching their bounds.
"""

from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from directions.direction cimport Secant
from directions.memory cimport Plan, plan_directly
from directions.ring cimport DIAGONAL_ROW, INVERSE_SY, R_ROW, S, STRETCH, Y, Ring, numbers, pair_row, row
from vectors.box_kernels cimport lower_bound, upper_bound
from vectors.kernels cimport Box, Space, element_of, pair_size, real_size, set_element

cdef enum:
    MODEL_SIZE = 32

ctypedef double[MODEL_SIZE] Column


# Columns are worked on four entries at a time, which spares their short loops all tests and tails.
cdef struct Four:
    double a, b, c, d


cdef struct Model:
    int n
    Column g, low, high  # the bounds are on the step
    Column[MODEL_SIZE] hessian  # its columns end in zeros, up to a multiple of four


cdef inline void plan_in_box(const Ring* ring, Space* space, const Secant* secant, Plan* plan) noexcept nogil:
    """The recursion's plan stands if it stays inside, or if rounding spoils the model."""
    cdef Model model
    cdef const Box* box = secant.domain.box
    cdef int64_t size = real_size(space.precision), row_size = pair_size(space.precision)
    cdef double x, planned
    cdef bint is_inside = True
    cdef int i
    model.n = space.n
    for i in range(model.n):
        x, model.g[i] = element_of(secant.x, size, i), element_of(secant.whole_g, size, i)
        model.low[i] = lower_bound(box, size, i) - x
        model.high[i] = upper_bound(box, size, i) - x
        is_inside &= (model.low[i] < 0) & (0 < model.high[i])
    if not is_inside:
        if not plans_by_model(&model, ring, space, secant, plan):
            plan_directly(ring, space, secant, plan)
        return
    plan_directly(ring, space, secant, plan)
    for i in range(model.n):
        planned = plan.factor * element_of(row(ring, R_ROW), row_size, i)
        is_inside &= (model.low[i] < planned) & (planned < model.high[i])
    if not is_inside:
        plans_by_model(&model, ring, space, secant, plan)


cdef inline bint plans_by_model(
    Model* model, const Ring* ring, const Space* space, const Secant* secant, Plan* plan
) noexcept nogil:
    """False leaves the plan as it was."""
    cdef Column step
    cdef int64_t size = real_size(space.precision), row_size = pair_size(space.precision)
    cdef double slope = 0, longest = 0, margin = 4 * secant.epsilon
    cdef int i
    build_hessian(model, ring, row_size)
    if not solve_model(model, step):
        return False
    for i in range(model.n):
        slope += model.g[i] * step[i]
        if step[i] != 0 and (step[i] == model.low[i] or step[i] == model.high[i]):  # so that it lands there
            step[i] += copysign(margin * (fabs(step[i]) + fabs(element_of(secant.x, size, i))), step[i])
        longest = max(longest, fabs(step[i]))
    if not -INFINITY < slope < 0:
        return False
    memset(row(ring, R_ROW), 0, ring.row_bytes)  # for its padding
    for i in range(model.n):
        set_element(row(ring, R_ROW), row_size, i, step[i] / longest)
    plan.factor, plan.slope, plan.moves_active = longest, slope, True
    return True


cdef inline void build_hessian(Model* model, const Ring* ring, int64_t row_size) noexcept nogil:
    """By BFGS updates: the inverse of what the two-loop recursion applies."""
    cdef Column s, y, product
    cdef Four total
    cdef double along, weight, with_y, with_product
    cdef int i, index, start, n = model.n
    for start in range(0, n, 4):
        memset(&y[start], 0, sizeof(Four))
        for i in range(n):
            memset(&model.hessian[i][start], 0, sizeof(Four))
    for i in range(n):
        model.hessian[i][i] = 1 / ring.state.gamma
        if ring.state.applies_diagonal:
            model.hessian[i][i] /= element_of(row(ring, DIAGONAL_ROW), row_size, i)
    for index in range(ring.state.count):
        for i in range(n):
            s[i] = element_of(pair_row(ring, index, S), row_size, i)
            y[i] = element_of(pair_row(ring, index, Y), row_size, i)
        multiply(model, s, product)
        along = 0
        for i in range(n):
            along += s[i] * product[i]
        weight = numbers(ring, index)[INVERSE_SY] / numbers(ring, index)[STRETCH]
        for i in range(n):
            with_y, with_product = weight * y[i], -product[i] / along
            for start in range(0, n, 4):
                memcpy(&total, &model.hessian[i][start], sizeof(Four))
                total = plus(plus(total, with_y, &y[start]), with_product, &product[start])
                memcpy(&model.hessian[i][start], &total, sizeof(Four))


cdef inline Four plus(Four total, double weight, const double* v) noexcept nogil:
    return Four(
        total.a + weight * v[0], total.b + weight * v[1], total.c + weight * v[2], total.d + weight * v[3]
    )


cdef inline void add_scaled(double* total, double weight, const double* v, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        total[i] += weight * v[i]


cdef inline void multiply(const Model* model, const double* v, double* product) noexcept nogil:
    cdef Four total
    cdef int i, start
    for start in range(0, model.n, 4):
        total = Four(0, 0, 0, 0)
        for i in range(model.n):
            total = plus(total, v[i], &model.hessian[i][start])
        memcpy(product + start, &total, sizeof(Four))


cdef inline bint solve_model(const Model* model, double* step) noexcept nogil:
    """An active-set method. Each round lowers the model, so one that is cut short still descends."""
    cdef Column slopes, move
    cdef bint[MODEL_SIZE] is_fixed
    cdef double share, room, pull, strongest
    cdef int i, chosen, n = model.n
    cdef bint is_lowest_on_face = False
    for i in range(n):
        step[i] = 0
        is_fixed[i] = (model.low[i] == 0 and model.g[i] >= 0) or (model.high[i] == 0 and model.g[i] <= 0)
    for _ in range(4 * n + 4):
        multiply(model, step, slopes)
        add_scaled(slopes, 1, model.g, n)
        if is_lowest_on_face:
            chosen, strongest = -1, 0
            for i in range(n):
                pull = (-slopes[i] if step[i] == model.low[i] else slopes[i]) / sqrt(model.hessian[i][i])
                if is_fixed[i] and model.low[i] < model.high[i] and pull > strongest:
                    chosen, strongest = i, pull
            if chosen < 0:
                break
            is_fixed[chosen] = False

        if not solve_on_face(model, is_fixed, slopes, move):
            return False
        chosen, share = -1, 1
        for i in range(n):
            room = (model.high[i] if move[i] > 0 else model.low[i]) - step[i]
            if move[i] != 0 and room / move[i] < share:
                chosen, share = i, max(room / move[i], 0)
        add_scaled(step, share, move, n)
        is_lowest_on_face = chosen < 0
        if chosen >= 0:
            step[chosen] = model.high[chosen] if move[chosen] > 0 else model.low[chosen]
            is_fixed[chosen] = True
    return True


cdef inline bint solve_on_face(
    const Model* model, const bint* is_fixed, const double* slopes, double* move
) noexcept nogil:
    """Newton's step in the variables that are not fixed, by Gaussian elimination with no pivoting."""
    cdef Column[MODEL_SIZE] rows
    cdef Column right
    cdef int[MODEL_SIZE] chosen
    cdef double ratio
    cdef int i, j, count = 0
    for i in range(model.n):
        move[i], chosen[count] = 0, i
        count += not is_fixed[i]
    for i in range(count):
        right[i] = -slopes[chosen[i]]
        for j in range(i, count):
            rows[i][j] = model.hessian[chosen[i]][chosen[j]]
    for i in range(count):
        if not 0 < rows[i][i] < INFINITY:
            return False
        for j in range(i + 1, count):
            ratio = -rows[i][j] / rows[i][i]
            add_scaled(&rows[j][j], ratio, &rows[i][j], count - j)
            right[j] += ratio * right[i]
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            right[i] -= rows[i][j] * right[j]
        right[i] /= rows[i][i]
        move[chosen[i]] = right[i]
    return True
