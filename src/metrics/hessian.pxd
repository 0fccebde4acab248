"""Measures a Hessian by differences of the gradient, one for each colour of its pattern.

A band and any other pattern share this. They differ in how they detect the pattern, and how they factor it.
A measurement that finds nothing leaves the solve on the line that it had opened.
"""

from libc.math cimport log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from common.fields cimport (
    Record, lack_memory, reject, visit_array, visit_choice, visit_flag, visit_index, visit_real, visit_tally,
)
from metrics.metric cimport (
    CHANGED, NEEDS_GRADIENT, NEEDS_ROOM, UNCHANGED, Iterate, Metric, Need, release_work, reserve_own,
    reserve_z,
)
from metrics.policy cimport (
    Cost, Pace, Policy, earns, has_paid, is_worth_a_try, keeps_failing, needs_renewal, note_change,
    note_renewal, put_off,
)
from vectors.hessian_kernels cimport (
    CG_CHOOSE_STEPS, CG_IS_SINGLE, CG_MISFIT, CG_MOST_SITES, CG_PERTURB_COLOUR, CG_PERTURB_SITES,
    CG_STAGED_VECTORS, CG_TAKE_COLUMNS, HessianKernel, HessianOperands, Pattern, hessian_pass,
)
from vectors.kernels cimport LONG, can_visit_host, measure_alone, real_size
from vectors.reserve cimport reserved, return_pages, vector_stride


cdef extern from *:
    # A step, as a share of its variable's size: a little above the root of the gradient's rounding.
    const double DOUBLE_SHARE "1e-7"
    const double SINGLE_SHARE "1e-3"
    # After a failure the share takes this power: x may be far from 0 beside the scale of f's changes.
    const double SHORTER "1.6"
    # Steps that change the gradient so many times less than their share are lost in its rounding.
    const double LOST "100.0"
    # The test goes so many times as far as the steps, so that their errors cannot cancel in it.
    const double TEST_LENGTH "100.0"

cdef enum:
    # In iterations, between two measurements. A sparse factor is dear.
    SHORTEST_CYCLE = 4
    SHORTEST_DEMANDED_CYCLE = 6


cdef enum Phase:
    IDLE, DETECTING, MEASURING, TESTING, FACTORING, REFACTORING


cdef struct Hessian:
    Phase phase
    bint has_no_pattern
    int failures  # of measurements
    int taken  # gradients, in this phase
    double share, size  # a step is share * (|x| + size)
    double test_step, misfit
    void* steps

    # These are the kind's to set.
    Pattern pattern
    int colours  # 0 until the pattern is known
    int64_t own_entries  # that are to be kept here
    int site_count
    int64_t[<int>CG_MOST_SITES] sites  # the variables that the next gradient of the detection perturbs
    Need (*detect)(Metric* metric, const Iterate* iterate) noexcept nogil  # before each, and after the last
    Need (*factor)(Metric* metric, const Iterate* iterate) noexcept nogil  # it ends with `conclude`


cdef inline Hessian* hessian_of(const Metric* metric) noexcept nogil:
    return <Hessian*>metric.own


cdef inline char* stage_of(const Metric* metric) noexcept nogil:
    return <char*>metric.own + sizeof(Hessian)


cdef inline bint use_hessian(Metric* metric) noexcept nogil:
    metric.reset, metric.update, metric.drop = reset, update, drop
    metric.place, metric.take = place, take
    cdef bint has_stage = can_visit_host(metric.space) and not metric.space.back_end.is_addressable
    return reserve_own(metric, sizeof(Hessian) + has_stage * CG_STAGED_VECTORS * vector_stride(metric.space))


cdef inline void reset(Metric* metric) noexcept nogil:
    cdef Hessian* hessian = hessian_of(metric)
    memset(hessian, 0, <char*>&hessian.detect - <char*>hessian)
    memset(&metric.policy, 0, sizeof(Policy))
    metric.is_used = False
    release_work(metric)


cdef inline Need update(Metric* metric, const Iterate* iterate) noexcept nogil:
    cdef Hessian* hessian = hessian_of(metric)
    if hessian.has_no_pattern or not can_visit_host(metric.space):
        return UNCHANGED
    if not (iterate.has_exact_gradient and metric.domain.has_free_axes):
        return UNCHANGED
    note_change(&metric.policy, iterate.curvature_change)
    if is_due(metric, &iterate.pace):
        if keeps_failing(&metric.policy, &iterate.pace, metric.gamma):
            return give_up(metric, iterate)
        hessian.share, hessian.size = usual_share(metric, iterate), iterate.radius
        if hessian.colours:
            return begin_measuring(metric, iterate)
        hessian.phase, hessian.taken = DETECTING, 0
        return hessian.detect(metric, iterate)
    # A band has been factored in place, so it cannot follow the faces.
    if metric.is_demanded and metric.is_used and iterate.changes_face:
        hessian.phase = REFACTORING
        return hessian.factor(metric, iterate)
    return UNCHANGED


cdef inline bint is_due(const Metric* metric, const Pace* pace) noexcept nogil:
    if metric.is_used:
        return needs_renewal(&metric.policy, pace)
    cdef int colours = hessian_of(metric).colours
    cdef int calls = colours + 2 + (colours > 0)  # with those that find the pattern and test it
    return pace.nit >= metric.policy.due and (
        metric.is_demanded or is_worth_a_try(&metric.policy, pace, calls)
    )


cdef inline double usual_share(Metric* metric, const Iterate* iterate) noexcept nogil:
    """A float64 gradient may come from a model in float32."""
    return SINGLE_SHARE if run_pass(metric, iterate, CG_IS_SINGLE) else DOUBLE_SHARE


cdef inline HessianOperands operands_for(const Metric* metric, const Iterate* iterate) noexcept nogil:
    cdef Hessian* hessian = hessian_of(metric)
    return HessianOperands(
        pattern=hessian.pattern, box=metric.domain.box, x=iterate.x, g=iterate.g,
        g_perturbed=iterate.g_at_point, steps=hessian.steps, out=iterate.point, colour=hessian.taken,
        is_in_use=metric.is_used and hessian.phase == IDLE, site_count=hessian.site_count,
        sites=&hessian.sites[0], share=hessian.share, size=hessian.size,
        longest=iterate.max_step / (2 * sqrt(<double>metric.space.n)), stage=stage_of(metric),
    )


cdef inline double run_pass(Metric* metric, const Iterate* iterate, HessianKernel kernel) noexcept nogil:
    cdef HessianOperands operands = operands_for(metric, iterate)
    return hessian_pass(metric.space, kernel, &operands)


cdef inline bint reserve_work(Metric* metric) noexcept nogil:
    cdef Hessian* hessian = hessian_of(metric)
    cdef int64_t stride = vector_stride(metric.space)
    hessian.steps = reserved(&metric.for_work, stride + hessian.own_entries * sizeof(double))
    if hessian.steps and hessian.own_entries:
        hessian.pattern.entries = <double*>(<char*>hessian.steps + stride)
    return hessian.steps != NULL and reserve_z(metric)


cdef inline Need begin_measuring(Metric* metric, const Iterate* iterate) noexcept nogil:
    cdef Hessian* hessian = hessian_of(metric)
    if not reserve_work(metric):
        hessian.has_no_pattern = True
        return give_up(metric, iterate)
    if hessian.failures % 2:
        hessian.share **= SHORTER
    choose_steps(metric, iterate)
    return NEEDS_ROOM if metric.space.n >= LONG else NEEDS_GRADIENT


cdef inline void choose_steps(Metric* metric, const Iterate* iterate) noexcept nogil:
    cdef Hessian* hessian = hessian_of(metric)
    cdef double longest = run_pass(metric, iterate, CG_CHOOSE_STEPS)
    hessian.phase, hessian.taken, hessian.misfit = MEASURING, 0, 0
    if not metric.is_used:
        hessian.test_step = min(
            TEST_LENGTH * longest / measure_alone(metric.space, iterate.d).largest, iterate.step / 2
        )


cdef inline void place(Metric* metric, const Iterate* iterate) noexcept nogil:
    cdef Hessian* hessian = hessian_of(metric)
    cdef HessianOperands operands = operands_for(metric, iterate)
    if hessian.phase == TESTING:  # along d, where the curvature is least and so a false pattern tells most
        metric.domain.place(metric.domain, iterate.point, iterate.x, iterate.d, hessian.test_step)
    elif hessian.phase == DETECTING:  # far, so that weak couplings show
        operands.share = sqrt(hessian.share)
        hessian_pass(metric.space, CG_PERTURB_SITES, &operands)
    else:
        hessian_pass(metric.space, CG_PERTURB_COLOUR, &operands)


cdef inline Need take(Metric* metric, const Iterate* iterate) noexcept nogil:
    cdef Hessian* hessian = hessian_of(metric)
    if not iterate.g_at_point:
        return conclude(metric, iterate, False)
    if hessian.phase == DETECTING:
        hessian.taken += 1
        return hessian.detect(metric, iterate)
    if hessian.phase == TESTING:
        place(metric, iterate)
        hessian.misfit = run_pass(metric, iterate, CG_MISFIT)
    elif take_colour(metric, iterate):
        return NEEDS_GRADIENT
    elif not metric.is_used:  # a false pattern is worse than none
        hessian.phase = TESTING
        return NEEDS_GRADIENT
    hessian.phase = FACTORING
    return hessian.factor(metric, iterate)


cdef inline bint take_colour(Metric* metric, const Iterate* iterate) noexcept nogil:
    """Returns whether there is another."""
    cdef Hessian* hessian = hessian_of(metric)
    cdef double change = run_pass(metric, iterate, CG_TAKE_COLUMNS), growth
    # A start of tiny entries may stand for zero, and then says nothing of the variables' sizes.
    if hessian.taken == 0 and hessian.size == iterate.radius:
        growth = hessian.share * measure_alone(metric.space, iterate.g).largest / change
        if growth > LOST and LOST * hessian.size < 1:
            hessian.size = min(hessian.size * growth, 1)
            choose_steps(metric, iterate)
            return True
    hessian.taken += 1
    return hessian.taken < hessian.colours


cdef inline bint passes_test(const Metric* metric, double most_misfit) noexcept nogil:
    """Its score is on the change of the gradient along d, which it has not seen."""
    return earns(-log(hessian_of(metric).misfit), Cost(-log(most_misfit), 0), False)


cdef inline Need conclude(Metric* metric, const Iterate* iterate, bint is_factored) noexcept nogil:
    cdef Hessian* hessian = hessian_of(metric)
    if not is_factored:
        return give_up(metric, iterate)
    if hessian.phase == FACTORING:
        note_renewal(
            &metric.policy, &iterate.pace, cycle(metric),
            metric.is_demanded or not metric.is_used or has_paid(&metric.policy, &iterate.pace),
        )
        metric.policy.total_change = not metric.is_used  # the first does not know the variables' units
    if metric.space.n >= LONG:
        return_pages(hessian.steps, vector_stride(metric.space))
    hessian.phase, metric.is_used = IDLE, True
    return CHANGED


cdef inline int cycle(const Metric* metric) noexcept nogil:
    if metric.is_demanded:
        return max(hessian_of(metric).colours, <int>SHORTEST_DEMANDED_CYCLE)
    return max(hessian_of(metric).colours // 2, <int>SHORTEST_CYCLE)


cdef inline Need give_up(Metric* metric, const Iterate* iterate) noexcept nogil:
    cdef bint was_used = metric.is_used
    put_off(&metric.policy, iterate.pace.nit, 1 if metric.is_demanded else hessian_of(metric).colours + 1)
    hessian_of(metric).phase, metric.is_used = IDLE, False
    release_work(metric)
    return CHANGED if was_used else UNCHANGED


cdef inline bint drop(Metric* metric, const Iterate* iterate) noexcept nogil:
    return metric.is_used and give_up(metric, iterate) == CHANGED


cdef inline void visit_hessian(
    Metric* metric, Record* record, bint is_updating, int64_t entries
) noexcept nogil:
    """Once the kind has set the pattern."""
    cdef Hessian* hessian = hessian_of(metric)
    hessian.phase = <Phase>visit_choice(
        record, "phase", hessian.phase, "idle detecting measuring testing factoring refactoring"
    )
    visit_flag(record, "has_no_pattern", &hessian.has_no_pattern)
    visit_tally(record, "failures", &hessian.failures)
    visit_index(record, "taken", &hessian.taken, max(hessian.colours, <int>CG_MOST_SITES))
    visit_real(record, "share", &hessian.share)
    visit_real(record, "size", &hessian.size)
    visit_real(record, "test_step", &hessian.test_step)
    visit_real(record, "misfit", &hessian.misfit)
    cdef bint has_entries = metric.is_used or hessian.phase > DETECTING
    cdef bint has_pattern = hessian.colours > 0 and hessian.phase != DETECTING
    if is_updating != (hessian.phase != IDLE) or (has_entries and not has_pattern):
        reject(record, "its measured Hessian does not fit the rest of its state")
        return
    if not has_entries:
        return
    if not reserve_work(metric):
        lack_memory(record, "the measured Hessian")
        return
    if hessian.phase == MEASURING:
        visit_array(record, "steps", hessian.steps, metric.space.n, real_size(metric.space.precision))
    visit_array(record, "entries", hessian.pattern.entries, entries, sizeof(double))
