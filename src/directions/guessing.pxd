"""`auto` over a first guess that Python applies, between the two loops of the recursion.

The pairs do not depend on such a guess, so it may change at every iteration, and with every face of a box.
"""

from libc.math cimport sqrt

from common.fields cimport visit_array, visit_choice, visit_flag
from directions.direction cimport Secant
from directions.memory cimport Plan, first_loop, masks_active, second_loop, settle, store_step
from directions.ring cimport (
    FIRST_LOOP, INVERSE_SY, LENGTH, R_ROW, S, Y, Ring, list_rows, numbers, pair_row, row, weights_of,
)
from metrics.metric cimport Guess
from vectors.kernels cimport (
    CG_FIRST_HALF, CG_LEARN_ROWS, CG_MAX_PAIRS, CG_MAX_RESULTS, CG_PROJECT_ROWS, CG_R_G, CG_SECOND_HALF,
    LONG, Buffer, ProjectOperands, Space, pair_size, project,
)

cdef enum:
    # From LONG variables on, the guess's own vectors take the room of the other pairs.
    LONG_PAIRS = 3


cdef enum Wait:
    FOR_NOTHING
    FOR_GUESS  # the step is stored, and R_ROW has what the first loop has left of the gradient
    FOR_SECOND_LOOP


cdef struct Guessing:
    Wait wait
    bint has_new_pair


cdef inline void show_newest_pair(const Ring* ring, const Secant* secant, Guess* guess) noexcept nogil:
    cdef int newest = ring.state.count - 1
    guess.s, guess.y = pair_row(ring, newest, S), pair_row(ring, newest, Y)
    guess.sy = 1 / numbers(ring, newest)[INVERSE_SY]
    guess.length = numbers(ring, newest)[LENGTH] * secant.factor
    guess.score_of_diagonal = ring.state.score if ring.state.applies_diagonal else 0


cdef inline void project_half(
    const Ring* ring, Space* space, const Secant* secant, int half, double* sums
) noexcept nogil:
    cdef Buffer[<int>CG_MAX_PAIRS] y_rows
    cdef ProjectOperands operands = ProjectOperands(
        source=secant.g, g=secant.g, subtracted_rows=&y_rows[0], y_rows=&y_rows[0],
        weights=weights_of(ring, FIRST_LOOP), r=row(ring, R_ROW), diagonal=NULL, s=NULL, y=NULL,
        count=ring.state.count, diagonal_is_set=False, applies_diagonal=False,
        g_factor=1 / sqrt(secant.plain.gg), y_weight=0, s_weight=0, is_projected=masks_active(secant),
        half=half,
    )
    list_rows(ring, Y, y_rows)
    project(space, &operands, sums)


cdef inline void ask_guess(
    const Ring* ring, Space* space, const Secant* secant, Guessing* guessing, Guess* guess
) noexcept nogil:
    cdef double[<int>CG_MAX_RESULTS] sums
    if guessing.wait == FOR_NOTHING:
        guessing.has_new_pair = store_step(ring, space, secant, sums)
        first_loop(ring, &sums[CG_LEARN_ROWS], guessing.has_new_pair)
    if guessing.wait == FOR_NOTHING or ring.state.count == 0:
        project_half(ring, space, secant, CG_FIRST_HALF, sums)
    guessing.wait, guess.v, guess.s = FOR_GUESS, row(ring, R_ROW), NULL
    if guessing.has_new_pair and ring.state.count > 0:
        show_newest_pair(ring, secant, guess)


cdef inline void plan_by_guess(
    const Ring* ring, Space* space, const Secant* secant, Guessing* guessing, Plan* plan
) noexcept nogil:
    cdef double[<int>CG_MAX_RESULTS] sums
    cdef double g_size = sqrt(secant.plain.gg)
    project_half(ring, space, secant, CG_SECOND_HALF, sums)
    cdef double gain = second_loop(ring, &sums[CG_PROJECT_ROWS])
    plan.count = ring.state.count
    cdef int spent = max(plan.count - LONG_PAIRS, 0) if ring.total_n >= LONG else 0
    settle(ring, plan, g_size, sums[CG_R_G] + gain, spent)
    guessing.wait = FOR_NOTHING


cdef inline int visit_guessing(object record, Guessing* guessing, const Ring* ring, Space* space) except -1:
    names = {FOR_NOTHING: "nothing", FOR_GUESS: "guess"}
    guessing.wait = <Wait>visit_choice(record, "wait", guessing.wait, names)
    if guessing.wait == FOR_NOTHING:
        return 0
    visit_flag(record, "has_new_pair", &guessing.has_new_pair)
    visit_array(record, "weights", weights_of(ring, FIRST_LOOP), ring.state.count, sizeof(double))
    return visit_array(record, "v", row(ring, R_ROW), space.n, pair_size(space.precision))
