"""A Hessian of any sparse pattern. cgcore/_sparse/ finds the pattern, and factors it with SciPy."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uintptr_t

from common.fields cimport Record
from metrics.hessian cimport (
    DETECTING, Hessian, begin_measuring, conclude, give_up, hessian_of, passes_test, use_hessian,
    visit_hessian,
)
from metrics.metric cimport (
    IF_IT_PAYS, NEEDS_ANSWER, NEEDS_GRADIENT, NEVER, Iterate, Metric, Need, leave_to_python,
)
from vectors.hessian_kernels cimport Pattern
from vectors.kernels cimport real_size


cdef extern from *:
    # The largest squared error, as a share, with which a pattern that was asked for may predict a change of
    # the gradient.
    const double SPARSE_MISFIT "0.25"

cdef enum:
    # One with the usual steps, and one with shorter ones.
    MOST_FAILED_TESTS = 2


cdef inline bint use_sparse(Metric* metric) noexcept nogil:
    if not use_hessian(metric):
        return False
    metric.apply, metric.answer, metric.visit = leave_to_python, answer, visit
    hessian_of(metric).detect = hessian_of(metric).factor = ask_python
    metric.is_demanded = True
    metric.full_matrix = IF_IT_PAYS if metric.is_optional else NEVER  # should it have to do without
    return True


cdef inline Need ask_python(Metric* metric, const Iterate* iterate) noexcept nogil:
    return NEEDS_ANSWER


cdef inline bytes copy_of(const Metric* metric, const void* vector):
    return PyBytes_FromStringAndSize(<const char*>vector, metric.space.n * real_size(metric.space.precision))


cdef inline Need answer(Metric* metric, const Iterate* iterate) except *:
    return detect(metric, iterate) if hessian_of(metric).phase == DETECTING else factor(metric, iterate)


cdef inline Need detect(Metric* metric, const Iterate* iterate) except *:
    cdef Hessian* hessian = hessian_of(metric)
    helper = <object>metric.given
    is_clear = hessian.taken > 0 and helper.note_response(
        hessian.taken - 1, hessian.share, copy_of(metric, iterate.g), copy_of(metric, iterate.g_at_point)
    )
    if adopt_pattern(metric):
        return begin_measuring(metric, iterate)
    if choose_site(metric):
        return NEEDS_GRADIENT
    hessian.has_no_pattern = is_clear
    return give_up(metric, iterate)


cdef inline bint choose_site(Metric* metric) except -1:
    cdef Hessian* hessian = hessian_of(metric)
    site = (<object>metric.given).site(hessian.taken)
    if site is not None:
        hessian.site_count, hessian.sites[0] = 1, site
    return site is not None


cdef inline int64_t adopt_pattern(Metric* metric) except -1:
    """Returns how many entries it has; 0 if there is none yet."""
    cdef Hessian* hessian = hessian_of(metric)
    cdef uintptr_t[7] at
    layout = (<object>metric.given).layout()
    if layout is None:
        return 0
    addresses, hessian.colours, entries = layout
    at[:] = addresses
    hessian.pattern = Pattern(
        entries=<double*>at[0], width=0, starts=<int64_t*>at[1], rows=<int64_t*>at[2], mirror=<int64_t*>at[3],
        diagonal=<int64_t*>at[4], colours=<int64_t*>at[5], is_dense=<int64_t*>at[6],
    )
    return entries


cdef inline Need factor(Metric* metric, const Iterate* iterate) except *:
    cdef Hessian* hessian = hessian_of(metric)
    cdef bint fits = passes_test(metric, SPARSE_MISFIT)
    helper = <object>metric.given
    if not metric.is_used:
        helper.note_test(not fits)
    cdef bint is_factored = fits and helper.factor(
        copy_of(metric, iterate.projected) if metric.domain.projected else None
    )
    hessian.failures += not is_factored
    hessian.has_no_pattern = not fits and hessian.failures >= MOST_FAILED_TESTS
    return conclude(metric, iterate, is_factored)


cdef inline void visit(Metric* metric, Record* record, bint is_updating) noexcept nogil:
    """`adopt_pattern` comes before a load, and `resume_detection` after it."""
    cdef Hessian* hessian = hessian_of(metric)
    cdef int64_t entries = hessian.pattern.starts[metric.space.n] if hessian.colours else 0
    visit_hessian(metric, record, is_updating, entries)


cdef inline int resume_detection(Metric* metric) except -1:
    return hessian_of(metric).phase == DETECTING and choose_site(metric)
