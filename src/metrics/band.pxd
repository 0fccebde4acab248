"""A Hessian that is a narrow band, which one gradient detects. The default tries it where it may pay."""

from libc.stdint cimport int64_t

from common.fields cimport Record, visit_index
from common.switches cimport is_on
from metrics.hessian cimport (
    IDLE, Hessian, conclude, give_up, hessian_of, operands_for, passes_test, stage_of, use_hessian,
    visit_hessian,
)
from metrics.metric cimport NEEDS_GRADIENT, UNCHANGED, Iterate, Metric, Need
from vectors.hessian_kernels cimport (
    CG_BAND_FACTOR, CG_BAND_SOLVE, CG_BAND_WIDTH, CG_MOST_SITES, CG_WIDEST_BAND, HessianOperands,
    hessian_pass,
)
from vectors.kernels cimport CG_FLOAT, LONG
from vectors.reserve cimport Reserve, release, reserved, vector_stride


cdef extern from *:
    # The largest squared error, as a share, with which a band may predict a change of the gradient.
    const double BAND_MISFIT "0.05"
    # Couplings below this multiple of the steps' share are rounding.
    const double FAINT "0.1"

cdef enum:
    # In bytes. From LONG variables on, a band has only what the pairs give up.
    MOST_BAND_MEMORY = 1 << 28
    # Measuring a wider band than n over this costs as much as n / 4 iterations would.
    NARROW = 8
    # Blocks of 2, 3, 4 and 6 variables all begin at its multiples.
    BLOCK = 12


cdef inline bint use_band(Metric* metric) noexcept nogil:
    if not is_on("band"):
        return True
    if not use_hessian(metric):
        return False
    metric.name, metric.apply, metric.visit = "band", apply, visit
    hessian_of(metric).detect, hessian_of(metric).factor = detect, factor
    return True


cdef inline int widest_band(const Metric* metric) noexcept nogil:
    cdef int64_t n = metric.space.n
    cdef int64_t room = metric.spare_bytes if n >= LONG else MOST_BAND_MEMORY
    if n >= LONG and metric.space.precision == CG_FLOAT:
        return -1
    return min(<int64_t>CG_WIDEST_BAND, n // NARROW, room // (n * <int64_t>sizeof(double)) - 1)


cdef inline void choose_sites(Hessian* hessian, int64_t n) noexcept nogil:
    """Far apart, and at different places within any small blocks. The first shows whether the ends meet."""
    cdef int index, inner = max(1, min(<int64_t>CG_MOST_SITES - 1, n // (4 * CG_WIDEST_BAND)))
    cdef int64_t middle
    hessian.site_count, hessian.sites[0] = inner + 1, 0
    for index in range(inner):
        middle = n * (2 * index + 1) // (2 * inner)
        hessian.sites[index + 1] = middle - middle % BLOCK + index if inner > 1 else middle


cdef inline void set_width(Metric* metric, int width) noexcept nogil:
    cdef Hessian* hessian = hessian_of(metric)
    hessian.pattern.width, hessian.colours = width, 2 * width + 1
    hessian.own_entries = metric.space.n * (width + 1)


cdef inline Need detect(Metric* metric, const Iterate* iterate) noexcept nogil:
    cdef Hessian* hessian = hessian_of(metric)
    if hessian.taken == 0:
        choose_sites(hessian, metric.space.n)
        return NEEDS_GRADIENT
    cdef HessianOperands operands = operands_for(metric, iterate)
    operands.share = FAINT * hessian.share
    cdef double width = hessian_pass(metric.space, CG_BAND_WIDTH, &operands)
    if width > widest_band(metric):
        hessian.has_no_pattern = True
        return give_up(metric, iterate)
    set_width(metric, <int>width)
    # Whether it is worth measuring at that cost is decided anew.
    hessian.phase = IDLE
    return UNCHANGED


cdef inline Need factor(Metric* metric, const Iterate* iterate) noexcept nogil:
    cdef Reserve row_sums = Reserve(NULL, 0, NULL)
    cdef HessianOperands operands = operands_for(metric, iterate)
    operands.g, operands.out = iterate.projected, reserved(&row_sums, vector_stride(metric.space))
    cdef bint is_factored = operands.out and passes_test(metric, BAND_MISFIT) and (
        hessian_pass(metric.space, CG_BAND_FACTOR, &operands) >= 0
    )
    release(&row_sums)
    return conclude(metric, iterate, is_factored)


cdef inline bint apply(Metric* metric, const void* g, void* z) noexcept nogil:
    cdef HessianOperands operands
    operands.x = operands.g_perturbed = NULL
    operands.box, operands.stage = NULL, stage_of(metric)
    operands.pattern, operands.g, operands.out = hessian_of(metric).pattern, g, z
    hessian_pass(metric.space, CG_BAND_SOLVE, &operands)
    return True


cdef inline void visit(Metric* metric, Record* record, bint is_updating) noexcept nogil:
    cdef Hessian* hessian = hessian_of(metric)
    cdef int colours = hessian.colours
    visit_index(record, "colours", &colours, max(2 * widest_band(metric) + 1, 0))
    if colours:
        set_width(metric, colours // 2)
    choose_sites(hessian, metric.space.n)
    visit_hessian(metric, record, is_updating, hessian.own_entries)
