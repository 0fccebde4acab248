"""`auto` under a metric, which is the first guess of its recursion: it is applied between the two loops.

The pairs do not depend on it, so it may change at every iteration, and with every face of a box.
"""

from libc.math cimport INFINITY, fabs, sqrt

from directions.direction cimport Secant
from directions.memory cimport Plan, second_loop, settle
from directions.ring cimport (
    FIRST_LOOP, INVERSE_SY, R_ROW, STRETCH, Y, Ring, list_rows, numbers, row, weights_of,
)
from metrics.metric cimport Metric
from vectors.kernels cimport (
    CG_FLOAT, CG_MAX_PAIRS, CG_MAX_RESULTS, CG_PROJECT_ROWS, CG_R_G, CG_SECOND_HALF, Buffer, Measures,
    ProjectOperands, Space, project,
)


cdef extern from *:
    # Where a metric has next to no curvature, a direction is cut to this length, whose square is finite.
    const double LONGEST_DIRECTION "1e100"
    const double LONGEST_IN_FLOAT "1e18"
    # The share to which a step has to fit one quadratic with the last. At 0.1, fields took 20% more calls.
    const double QUADRATIC "0.01"

cdef enum:
    # From LONG variables on, a learned metric takes the room of the other pairs.
    LONG_PAIRS = 3


cdef inline void project_half(
    const Ring* ring, Space* space, const Secant* secant, int half, void* v, double factor, double* sums
) noexcept nogil:
    cdef Buffer[<int>CG_MAX_PAIRS] y_rows
    cdef ProjectOperands operands = ProjectOperands(
        g=secant.g, y_rows=&y_rows[0], weights=weights_of(ring, FIRST_LOOP), r=row(ring, R_ROW),
        diagonal=NULL, s=NULL, y=NULL, count=ring.state.count, diagonal_is_set=False, applies_diagonal=False,
        g_factor=1 / sqrt(secant.plain.gg), y_weight=0, s_weight=0, is_projected=secant.domain.box != NULL,
        half=half, v=v, v_factor=factor,
    )
    list_rows(ring, Y, y_rows)
    project(space, &operands, sums)


cdef inline void rescale_guess(
    const Ring* ring, Metric* metric, const Secant* secant, double energy
) noexcept nogil:
    """To s.y / y.Py, without applying P to y.

    On a quadratic, y.Py follows from the energies before and after the exact step. There a step is P's part,
    which has its `share` of the slope, and an exact correction of the last, which the conjugate pair leaves
    out. Only P's part may count, or unit steps get refused, and the rate of linear CG is lost.
    """
    cdef const Measures* m = secant.plain
    cdef double exact_step = secant.step * -secant.products.dg0 / m.dy, left = 1
    cdef double gamma = metric.gamma * exact_step / (1 + metric.share * energy / metric.energy)
    if ring.state.count > 1:  # the share of its s.y that the pair has kept
        left = sqrt(m.dd) * sqrt(m.yy) / m.dy / numbers(ring, ring.state.count - 1)[INVERSE_SY]
    if fabs(1 - left - (1 - metric.share) * exact_step) < QUADRATIC * left:
        gamma = metric.gamma * exact_step * metric.share / left / (1 + energy / metric.energy)
    if 0 < gamma < INFINITY and metric.energy > 0:
        metric.gamma = gamma


cdef inline void plan_by_guess(
    const Ring* ring, Space* space, const Secant* secant, Metric* metric, Plan* plan
) noexcept nogil:
    cdef double[<int>CG_MAX_RESULTS] sums
    cdef double g_size = sqrt(secant.plain.gg), largest = metric.product.largest or 1
    cdef double energy = metric.product.vz * secant.plain.gg
    cdef int index
    if metric.gamma == 0:
        metric.gamma = secant.safe_step
    elif secant.step > 0:
        rescale_guess(ring, metric, secant, energy)
    project_half(ring, space, secant, CG_SECOND_HALF, metric.product.z, 1 / largest, sums)
    cdef double longest = LONGEST_IN_FLOAT if space.precision == CG_FLOAT else LONGEST_DIRECTION
    ring.state.gamma = min(metric.gamma * largest, longest / g_size)
    for index in range(ring.state.count):  # the second loop's weights are these over gamma
        ring.state.gamma = max(ring.state.gamma, numbers(ring, index)[STRETCH] / longest)
    cdef double g_h_g = sums[CG_R_G] + second_loop(ring, &sums[CG_PROJECT_ROWS])
    metric.gamma, metric.energy = ring.state.gamma / largest, energy
    metric.share = min(metric.product.vz / largest / g_h_g, 1)
    plan.count = ring.state.count
    settle(ring, plan, g_size, g_h_g, 0)
