# A way of choosing directions. The driver calls this table, and reads the two flags in it.
#
# In an iteration: `newest_pair` for each trial; `plan` at the one that is accepted, or that a search asks
# about; then, unless the driver restarts, `choose` and `write`. One that has a `first_loop` applies the
# metric within its recursion: before `choose` it gets `store_step`, and then that.

from libc.stdint cimport int64_t

from common.fields cimport Record
from common.noise cimport Noise
from common.request cimport Request
from domains.domain cimport Domain
from metrics.metric cimport Metric, NewestPair
from options.settings cimport Settings
from rules.rule cimport Products
from search.line cimport Line
from search.searches cimport LastStep
from vectors.kernels cimport Measures, Move, Space, Written
from vectors.reserve cimport Reserve
from vectors.size_kernels cimport Sizes


# The step just taken. g is the projected gradient, and z is g under the metric.
cdef struct Secant:
    const Domain* domain
    const void* g
    const void* g_old
    const void* z
    const void* z_old
    const void* d
    bint mixes_variables  # the metric is not a diagonal
    double step  # 0 if there is nothing to learn
    bint is_stored  # by `store_step`
    double safe_step  # along steepest descent in the metric
    double excess  # by how much f has decreased more than a quadratic with the same slopes would
    Noise* noise
    double factor  # of these values over the caller's
    double line_noise
    double epsilon  # of the vectors' floating-point type
    const Measures* plain  # of g, g_old and d
    Products products  # the same in the metric


# A direction that is worked out, but not yet written into d.
cdef struct Heading:
    double slope, dd
    double length  # Euclidean, unless a metric is used; infinite if it is not known
    double beta  # the weight of the old direction, for the trace
    double natural_step  # at which the direction's own model of f is lowest; 0 if it has no model


cdef struct Direction:
    Space* space
    Domain* domain
    Metric* metric  # a `reset` follows each change of it
    const Settings* settings
    int64_t total_n  # on all processes
    int pairs  # that there is room for
    bint is_in_batch  # so it has one process, and no checkpoint
    void* storage  # its state: `storage_bytes` from the front end, starting on a cache line
    char* rows  # and likewise `row_bytes`, which lie in the space
    int64_t row_bytes
    Reserve reserve  # for what it may come to need

    bint restarts_at_non_finite  # after a step that was cut short by values that are not finite
    bint assumes_unit_scale  # its constants suit a gradient of about 1

    int64_t (*storage_bytes)(const Direction* direction) noexcept nogil
    # What it has learned its metric as, for `result.metric`; NULL if it learns none.
    const char* (*learned_metric)(const Direction* direction) noexcept nogil
    # Reset, and hand its pages back to the system.
    void (*give_up_memory)(Direction* direction) noexcept nogil
    # Forget everything. It is the first call of a solve.
    void (*reset)(Direction* direction) noexcept nogil
    NewestPair (*newest_pair)(const Direction* direction) noexcept nogil
    # GO_ON, or what it needs to know first. It learns nothing yet, since the trial may still be refused.
    Request (*plan)(Direction* direction, const Products* products) noexcept nogil
    # Keep the step as a pair, or drop all; and write what the metric is to be applied to. Both may be NULL.
    void (*store_step)(Direction* direction, const Secant* secant, bint is_restart) noexcept nogil
    void (*first_loop)(Direction* direction, const Secant* secant, bint drops_pairs, void* v) noexcept nogil
    # The number that the plan asked for.
    void (*answer)(Direction* direction, double value) noexcept nogil
    # -g.d / g.g of the plan.
    double (*descent)(const Direction* direction, const Products* products) noexcept nogil
    # Give the step just taken along `line` the lengths by which the next first step is to be guessed.
    void (*measure_step)(const Direction* direction, const Line* line, LastStep* last) noexcept nogil
    # Learn from the step, and settle the new direction. False if it has none that descends.
    bint (*choose)(Direction* direction, const Secant* secant, Heading* heading) noexcept nogil
    void (*write)(Direction* direction, const Secant* secant, Move* move, Written* written) noexcept nogil
    # A rescaled step has found the variables to be of about these sizes. False if it can make no use of that.
    bint (*adopt_sizes)(Direction* direction, Sizes sizes) noexcept nogil
    # `natural` is the heading's natural step, or else one that is safe along steepest descent.
    double (*first_step)(
        const Direction* direction, const Line* line, const LastStep* last, double natural
    ) noexcept nogil
    # Its part of a checkpoint; see common/fields.pxd.
    void (*visit)(Direction* direction, Record* record) noexcept nogil
