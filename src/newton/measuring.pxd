"""Measures a model where a minimum may be: a value for each doubtful bound, then a gradient a row."""

from libc.math cimport INFINITY, copysign, fabs
from libc.stdint cimport int64_t

from common.fields cimport part, visit_flag, visit_index, visit_tally
from common.switches cimport is_on
from newton.model cimport (
    EXTENTS, MOVE, SIZES, Model, add_row, change_of, dot, length_in, make_conjugate, multiply, step_of,
    vector_of,
)
from newton.step_length cimport (
    CLEAR, CURVED, STRAIGHT, TRY_AGAIN, UNDEFINED, Fit, StepLength, first_length, fit_length,
    visit_step_length,
)
from vectors.box_kernels cimport lower_bound, upper_bound
from vectors.kernels cimport Box, element_of, set_element


cdef extern from *:
    # A variable on a bound is moved in by this share of its size, unless its slope would then raise f by
    # that share of its scale. At a maximum the slope is 0 too.
    const double INWARDS "1e-2"
    const double PRESSED "1e-6"
    # A slope counts as small at a thousandth of its peak, and no extent is above so many radii.
    const double PEAK_EXTENT "0.1"
    const double MOST_RADII "1e20"
    # A step moves one variable alone if the others move by less than this share of it.
    const double ALONE "1e-3"
    # f has depended on a variable if its steepest slope, over its size, came to this share of f's scale,
    # and was clear of the noise.
    const double MATTERED "1e-6"
    # A decrease of so many times the slopes at both ends of its step contradicts them.
    const double UNEXPLAINED "10.0"

cdef enum:
    # A step may leap from one plateau to another, but not time after time.
    MOST_CONTRADICTIONS = 4


# The point. Its values are times the driver's factor, but the peaks are not.
cdef struct Site:
    const void* x
    const void* g
    const void* peaks  # or NULL
    const Box* box
    int64_t size  # of an element, in bytes
    double f, factor, noise, negligible
    double decrease, scale_of_f, radius, max_step


cdef struct Measuring:
    int variable  # in hand
    bint is_at_bounds  # they come first
    StepLength step
    int idle_variable  # one that f no longer depends on, counted from 1; or 0
    int contradictions  # in the whole solve


cdef enum Finding:
    NEEDS_VALUE, NEEDS_SLOPES  # at the point that `place_sample` writes
    FOUND_LOWER  # at MOVE
    MEASURED, UNMEASURABLE, CONTRADICTED


cdef inline double size_of(const Site* site, int i, double* extent) noexcept nogil:
    """|x|; or near 0, the distance over which its steepest slope would have made the decrease of f."""
    cdef double peak = site.factor * element_of(site.peaks, site.size, i) if site.peaks else 0
    cdef double distance = site.decrease / peak if peak > 0 else 0
    cdef double size = max(fabs(element_of(site.x, site.size, i)), min(site.radius, distance)) or site.radius
    distance = PEAK_EXTENT * site.scale_of_f / peak if peak > 0 else 0
    extent[0] = max(size, min(distance, MOST_RADII * site.radius))
    return size


cdef inline double room_of(const Site* site, int i, double sign) noexcept nogil:
    if not site.box:
        return INFINITY
    cdef double x = element_of(site.x, site.size, i)
    return upper_bound(site.box, site.size, i) - x if sign > 0 else x - lower_bound(site.box, site.size, i)


cdef inline bint is_active(const Site* site, int i) noexcept nogil:
    cdef double slope = element_of(site.g, site.size, i)
    return (slope >= 0 and room_of(site, i, -1) == 0) or (slope <= 0 and room_of(site, i, 1) == 0)


cdef inline Finding begin_measuring(Measuring* measuring, Model* model, const Site* site) noexcept nogil:
    cdef int i
    for i in range(model.n):
        vector_of(model, SIZES)[i] = size_of(site, i, vector_of(model, EXTENTS) + i)
    measuring.variable, measuring.is_at_bounds, measuring.idle_variable = -1, True, 0
    return next_bound(measuring, model, site)


cdef inline Finding next_bound(Measuring* measuring, Model* model, const Site* site) noexcept nogil:
    cdef double* move = vector_of(model, MOVE)
    cdef double sign, step
    cdef int i, j
    for i in range(measuring.variable + 1, model.n):
        if not is_active(site, i):
            continue
        sign = 1 if room_of(site, i, 1) > 0 else -1
        step = min(INWARDS * vector_of(model, SIZES)[i], room_of(site, i, sign) / 2, site.max_step)
        vector_of(model, SIZES)[i] = 0
        if step > 0 and step * fabs(element_of(site.g, site.size, i)) <= PRESSED * site.scale_of_f:
            for j in range(model.n):
                move[j] = sign * step * (j == i)
            measuring.variable = i
            if is_on("face_test"):
                return NEEDS_VALUE
    measuring.variable, measuring.is_at_bounds = -1, False
    return next_row(measuring, model, site)


cdef inline Finding next_row(Measuring* measuring, Model* model, const Site* site) noexcept nogil:
    measuring.variable += 1
    while measuring.variable < model.n and vector_of(model, SIZES)[measuring.variable] == 0:
        measuring.variable += 1
    if measuring.variable == model.n or model.count == model.n:
        return MEASURED
    measuring.step = first_length(site.size == 4)
    return aim_sample(measuring, model, site)


cdef inline Finding aim_sample(const Measuring* measuring, Model* model, const Site* site) noexcept nogil:
    """Towards 0, where a variable that has run into saturation came from, if the box allows."""
    cdef double* move = vector_of(model, MOVE)
    cdef int i, k = measuring.variable
    cdef double size = vector_of(model, SIZES)[k], sign = -copysign(1, element_of(site.x, site.size, k))
    cdef bint was_undefined = measuring.step.shortenings % 2 and measuring.step.last_curvature == INFINITY
    if room_of(site, k, sign) < min(measuring.step.length * size, room_of(site, k, -sign)) or (
        was_undefined and room_of(site, k, -sign) > 0
    ):
        sign = -sign
    for i in range(model.n):
        move[i] = sign * size * (i == k)
    make_conjugate(model, move, NULL)
    multiply(model, move, measuring.step.length / length_in(model, move, SIZES))
    if site.max_step < INFINITY:
        multiply(model, move, min(1, site.max_step / 2 / dot(model, move, move) ** 0.5))
    return NEEDS_SLOPES


cdef inline void place_sample(const Model* model, const Site* site, void* out) noexcept nogil:
    cdef double point
    cdef int i
    for i in range(model.n):
        point = element_of(site.x, site.size, i) + vector_of(model, MOVE)[i]
        if site.box:
            point = min(max(point, lower_bound(site.box, site.size, i)), upper_bound(site.box, site.size, i))
        set_element(out, site.size, i, point)


cdef inline Finding take_value(Measuring* measuring, Model* model, const Site* site, double f) noexcept nogil:
    return FOUND_LOWER if f < site.f - site.negligible else next_bound(measuring, model, site)


cdef inline Finding take_slopes(
    Measuring* measuring, Model* model, const Site* site, const void* point, double f, const void* g
) noexcept nogil:
    """`g` is NULL if it or f is not finite."""
    cdef double* step = step_of(model, model.count)
    cdef double* change = change_of(model, model.count)
    cdef double slope, miss, curvature
    cdef int i
    for i in range(model.n):
        step[i] = element_of(point, site.size, i) - element_of(site.x, site.size, i)
        change[i] = element_of(g, site.size, i) - element_of(site.g, site.size, i) if g else 0
    miss = f - site.f - slope_along(model, site, step) - dot(model, step, change) / 2 if g else INFINITY
    make_conjugate(model, step, change)  # as the bounds and rounding have left it
    slope, curvature = slope_along(model, site, step), dot(model, step, change)
    if g and measuring.step.is_lengthened and f < site.f + min(slope, 0) - site.negligible:
        measuring.contradictions += site.f - f > UNEXPLAINED * (fabs(slope) + fabs(slope + curvature))
        return CONTRADICTED if measuring.contradictions >= MOST_CONTRADICTIONS else FOUND_LOWER

    cdef Fit fit = fit_length(&measuring.step, curvature, miss, site.noise)
    if fit == TRY_AGAIN:
        return aim_sample(measuring, model, site)
    if fit == UNDEFINED or (fit == STRAIGHT and is_cramped(measuring, model, site, step)):
        return UNMEASURABLE
    cdef bint is_level = fabs(f - site.f) <= MATTERED * site.scale_of_f
    if fit == STRAIGHT and is_level and element_of(site.g, site.size, measuring.variable) != 0:
        note_straight_step(measuring, model, site, step)
    if length_in(model, step, SIZES) > 0:
        add_row(model, slope, curvature if fit == CURVED else 0, CLEAR * site.noise)
    return next_row(measuring, model, site)


cdef inline bint is_cramped(
    const Measuring* measuring, const Model* model, const Site* site, const double* step
) noexcept nogil:
    """Whether `max_step` has kept the step from showing a slope that matters."""
    cdef int k = measuring.variable
    return site.max_step < INFINITY and length_in(model, step, SIZES) < measuring.step.length / 2 and (
        fabs(element_of(site.g, site.size, k)) * vector_of(model, SIZES)[k] > site.negligible
    )


cdef inline double slope_along(const Model* model, const Site* site, const double* step) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(model.n):
        total += step[i] * element_of(site.g, site.size, i)
    return total


cdef inline void note_straight_step(
    Measuring* measuring, const Model* model, const Site* site, const double* step
) noexcept nogil:
    """If it moves one variable alone, and that once mattered. An active bound may rightly switch it off."""
    cdef const double* sizes = vector_of(model, SIZES)
    cdef double length = length_in(model, step, SIZES)
    cdef int i, moved = 0, chosen = 0
    for i in range(model.n):
        if sizes[i] == 0:
            return
        if fabs(step[i]) > ALONE * length * sizes[i]:
            moved, chosen = moved + 1, i
    if moved == 1 and site.peaks and is_on("idle_variable") and (
        site.factor * element_of(site.peaks, site.size, chosen) * sizes[chosen]
        > max(MATTERED * site.scale_of_f, CLEAR * site.noise)
    ):
        measuring.idle_variable = chosen + 1


cdef inline int visit_measuring(object record, Measuring* measuring, int n) except -1:
    visit_index(record, "variable", &measuring.variable, n)
    visit_flag(record, "is_at_bounds", &measuring.is_at_bounds)
    visit_index(record, "idle_variable", &measuring.idle_variable, n)
    visit_tally(record, "contradictions", &measuring.contradictions)
    return visit_step_length(part(record, "step"), &measuring.step)
