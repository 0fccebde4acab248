# How the ranks of a solve in C reach each other, and agree to start or to refuse.

from libc.stdint cimport int64_t, uint64_t
from libc.stdio cimport snprintf
from libc.string cimport memset, strlen

from library.solver cimport CGCORE_ERROR, CGCORE_MAXIMA, Given, Ranks, Solver, refuse
from filter.fields cimport Field, complaint_of_field
from options.settings cimport Settings
from vectors.kernels cimport Space
from vectors.reserve cimport reserved


cdef extern from *:
    # Those of the 64-bit FNV hash.
    const uint64_t HASH_START "14695981039346656037u"
    const uint64_t HASH_PRIME "1099511628211u"

cdef enum:
    BITS_BEYOND_A_DOUBLE = 12


cdef inline void reduce_over_ranks(void* context, double* values, int count) noexcept nogil:
    """The first value names a rank that has failed, from 1."""
    cdef const Ranks* ranks = &(<Solver*>context).ranks
    if ranks.count > 1 and ranks.reduce(values, count, ranks.data):
        values[0] = ranks.rank + 1


cdef inline int exchange_between_ranks(
    void* context, const void* sent, const int64_t* sent_bytes, void* received, const int64_t* received_bytes
) noexcept nogil:
    cdef const Ranks* ranks = &(<Solver*>context).ranks
    return ranks.exchange(sent, sent_bytes, received, received_bytes, ranks.data)


cdef inline void join_ranks(Solver* solver, Space* space) noexcept nogil:
    if solver.ranks.count > 1:
        space.reduce, space.exchange, space.reduce_context = reduce_over_ranks, exchange_between_ranks, solver
        space.rank, space.ranks = solver.ranks.rank, solver.ranks.count
        space.first_index = solver.ranks.first_index


cdef inline int refuse_for_rank(Solver* solver, double failed_rank) noexcept nogil:
    cdef char[16] rank
    snprintf(rank, sizeof(rank), "%d", <int>failed_rank - 1)
    return refuse(solver, "every rank has stopped, because of a failure on rank", rank)


cdef inline int agree(Solver* solver, int code, uint64_t digest=0) noexcept nogil:
    """A collective. CGCORE_ERROR on every rank if `code` is that on any, or if their digests differ."""
    cdef double[CGCORE_MAXIMA] values
    values[0], values[1] = solver.ranks.rank + 1 if code else 0, digest >> BITS_BEYOND_A_DOUBLE
    values[2] = -values[1]
    reduce_over_ranks(solver, values, CGCORE_MAXIMA)
    if values[0]:
        return CGCORE_ERROR if code else refuse_for_rank(solver, values[0])
    if values[1] != -values[2]:
        return refuse(
            solver, "the ranks differ",
            "in their options, precision, sphere, transform, or grid beyond its first axis",
        )
    return 0


cdef inline uint64_t with_bytes(uint64_t digest, const void* data, size_t size) noexcept nogil:
    cdef size_t index
    for index in range(size):
        digest = (digest ^ (<const unsigned char*>data)[index]) * HASH_PRIME
    return digest


cdef inline uint64_t with_number(uint64_t digest, double number) noexcept nogil:
    return with_bytes(digest, &number, sizeof(number))


cdef inline uint64_t with_name(uint64_t digest, const char* name) noexcept nogil:
    return with_bytes(digest, name, strlen(name) + 1)


cdef inline uint64_t digest_of(const Given* given, const char* metric, bint is_single) noexcept nogil:
    """Of what decides the course of the solve."""
    cdef const Settings* s = &given.settings
    cdef const Field* field
    cdef uint64_t digest = with_name(with_name(HASH_START, metric), s.rule.signature.name)
    cdef int index, axis
    cdef double number
    digest = with_name(digest, s.search.signature.name)
    digest = with_bytes(digest, &s.rule_values, sizeof(s.rule_values))
    digest = with_bytes(digest, &s.search_values, sizeof(s.search_values))
    for number in (s.gtol, s.gtol_rel, s.gtol_fun, s.norm, s.ftol, s.ftarget, s.maxiter, s.maxfev, s.maxtime):
        digest = with_number(digest, number)
    digest = with_number(with_number(with_number(digest, s.max_step), s.restart), <int>s.first_step)
    digest = with_number(with_number(with_number(digest, s.is_expensive), s.has_metric_norm), is_single)
    digest = with_number(digest, given.sphere.length)
    for index in range(given.grid.count):
        field = &given.grid.fields[index]
        digest = with_number(digest, field.ndim)
        for axis in range(1, field.ndim):
            digest = with_number(digest, field.shape[axis])
    return digest


cdef inline int share_layout(Solver* solver) noexcept nogil:
    """A collective, by which each rank learns where the others' elements and rows begin."""
    cdef Ranks* ranks = &solver.ranks
    cdef Field* fields = <Field*>solver.used.grid.fields
    cdef int lists = 1 + solver.used.grid.count, width = ranks.count + 1, index, rank
    ranks.total_n, ranks.first_index, ranks.has_bounds = solver.n, 0, solver.used.has_bounds
    if ranks.count == 1:
        return 0
    cdef int count = CGCORE_MAXIMA + lists * width
    cdef double* values = <double*>reserved(&solver.offsets, 2 * count * sizeof(double))
    if agree(solver, 0 if values else refuse(solver, "there is no memory", "for the ranks' offsets")):
        return CGCORE_ERROR
    cdef double* lengths = values + CGCORE_MAXIMA
    cdef int64_t* starts = <int64_t*>(values + count)
    memset(values, 0, 2 * count * sizeof(double))
    values[1] = ranks.has_bounds
    for index in range(lists):
        lengths[index * width + ranks.rank] = fields[index - 1].shape[0] if index else solver.n
    reduce_over_ranks(solver, values, count)
    if values[0]:
        return refuse_for_rank(solver, values[0])
    for index in range(lists):
        for rank in range(index * width, index * width + ranks.count):
            starts[rank + 1] = starts[rank] + <int64_t>lengths[rank]
        if index:
            fields[index - 1].row_starts = starts + index * width
    ranks.total_n, ranks.first_index = starts[ranks.count], starts[ranks.rank]
    ranks.has_bounds = values[1] > 0
    return 0 if ranks.total_n else refuse(solver, "n", "is 0 on every rank")


cdef inline const char* complaint_of_grid(const Solver* solver) noexcept nogil:
    """Once the layout is shared."""
    cdef int index
    for index in range(solver.used.grid.count):
        if complaint_of_field(&solver.used.grid.fields[index], solver.ranks.count):
            return complaint_of_field(&solver.used.grid.fields[index], solver.ranks.count)
    return NULL
