"""Measures a model where a minimum may be: a gradient a row.

A gradient by differences is too rough for a weak curvature. There two values give the row, and the gradient
only makes the later ones conjugate to it.
"""

from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, isnan
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from common.switches cimport is_on
from newton.model cimport (
    MOVE, SIZES, Model, add_row, change_of, dot, length_in, make_conjugate, multiply, step_of, vector_of,
)
from newton.step_length cimport (
    CLEAR, CURVED, STRAIGHT, TRY_AGAIN, UNDEFINED, Fit, StepLength, first_length, fit_length,
)
from vectors.box_kernels cimport lower_bound, upper_bound
from vectors.kernels cimport Box, element_of, set_element
from vectors.size_kernels cimport Sizes, size_at


cdef extern from *:
    # A variable on a bound presses on it if its slope, over its size, comes to this share of f's scale. At a
    # maximum the slope is 0 too.
    const double PRESSED "1e-4"
    # Values show no miss. A slope from them is biased unless the curvature is below this share of f's scale,
    # or the noise is above that share of the curvature.
    const double SLIGHT "1e-6"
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
    Sizes sizes
    const void* g
    bint is_estimated
    const Box* box
    int64_t size  # of an element, in bytes
    double f, factor, noise, negligible
    double scale_of_f, max_step


cdef struct Measuring:
    int variable  # in hand
    bint has_loose_bound  # on which a variable lies, and does not press
    StepLength step
    double twice_as_far  # f there, once the step is halved; or NaN
    int idle_variable  # one that f no longer depends on, counted from 1; or 0
    int contradictions  # in the whole solve


cdef struct Seen:
    const void* x
    double f  # not finite if the gradient is not
    const void* g  # or NULL


cdef enum Finding:
    NEEDS_SAMPLE  # at the point that `place_sample` writes
    NEEDS_SLOPES  # at the same point, whose value it has seen
    FOUND_LOWER  # at MOVE
    MEASURED, UNMEASURABLE, CONTRADICTED


cdef inline double room_of(const Site* site, int i, double sign) noexcept nogil:
    if not site.box:
        return INFINITY
    cdef double x = element_of(site.sizes.x, site.size, i)
    return upper_bound(site.box, site.size, i) - x if sign > 0 else x - lower_bound(site.box, site.size, i)


cdef inline bint is_active(const Site* site, int i) noexcept nogil:
    cdef double slope = element_of(site.g, site.size, i)
    return (slope >= 0 and room_of(site, i, -1) == 0) or (slope <= 0 and room_of(site, i, 1) == 0)


cdef inline Finding begin_measuring(Measuring* measuring, Model* model, const Site* site) noexcept nogil:
    cdef double size, change
    cdef int i
    measuring.variable, measuring.has_loose_bound, measuring.idle_variable = -1, False, 0
    for i in range(model.n):
        size = size_at(&site.sizes, site.size, i)
        vector_of(model, SIZES)[i] = 0 if is_active(site, i) else size
        if is_active(site, i) and room_of(site, i, 1) + room_of(site, i, -1) > 0:
            change = size * fabs(element_of(site.g, site.size, i))
            measuring.has_loose_bound |= change <= PRESSED * site.scale_of_f
    return next_row(measuring, model, site)


cdef inline Finding next_row(Measuring* measuring, Model* model, const Site* site) noexcept nogil:
    measuring.variable += 1
    while measuring.variable < model.n and vector_of(model, SIZES)[measuring.variable] == 0:
        measuring.variable += 1
    if measuring.variable == model.n or model.count == model.n:
        return MEASURED
    cdef double x = element_of(site.sizes.x, site.size, measuring.variable)
    cdef double to_zero = fabs(x) / vector_of(model, SIZES)[measuring.variable]
    measuring.step = first_length(site.size == 4, site.is_estimated, to_zero)
    return aim_sample(measuring, model, site)


cdef inline Finding aim_sample(Measuring* measuring, Model* model, const Site* site) noexcept nogil:
    """Towards 0, where a variable that has run into saturation came from, if the box allows."""
    cdef double* move = vector_of(model, MOVE)
    cdef int i, k = measuring.variable
    cdef double size = vector_of(model, SIZES)[k], sign = -copysign(1, element_of(site.sizes.x, site.size, k))
    if room_of(site, k, sign) < min(measuring.step.length * size, room_of(site, k, -sign)):
        sign = -sign
    for i in range(model.n):
        move[i] = sign * size * (i == k)
    make_conjugate(model, move, NULL)
    multiply(model, move, measuring.step.length / length_in(model, move))
    measuring.twice_as_far = NAN
    return UNMEASURABLE if dot(model, move, move) > site.max_step * site.max_step else NEEDS_SAMPLE


cdef inline void place_sample(const Model* model, const Site* site, void* out) noexcept nogil:
    cdef double point
    cdef int i
    for i in range(model.n):
        point = element_of(site.sizes.x, site.size, i) + vector_of(model, MOVE)[i]
        if site.box:
            point = min(max(point, lower_bound(site.box, site.size, i)), upper_bound(site.box, site.size, i))
        set_element(out, site.size, i, point)


cdef inline Finding take_sample(
    Measuring* measuring, Model* model, const Site* site, Seen seen
) noexcept nogil:
    cdef double* step = step_of(model, model.count)
    cdef double* change = change_of(model, model.count)
    cdef double rise = seen.f - site.f, far = measuring.twice_as_far - site.f, slope, curvature, miss = 0
    cdef StepLength length = measuring.step
    cdef int i
    if isfinite(rise) and not (seen.g or site.is_estimated):
        return NEEDS_SLOPES
    for i in range(model.n):
        step[i] = element_of(seen.x, site.size, i) - element_of(site.sizes.x, site.size, i)
        change[i] = element_of(seen.g, site.size, i) - element_of(site.g, site.size, i) if seen.g else 0
    if site.is_estimated:
        if length.is_lengthened and rise < -site.negligible:
            return FOUND_LOWER
        if isfinite(rise) and isnan(far):
            measuring.twice_as_far = seen.f
            memcpy(vector_of(model, MOVE), step, model.n * sizeof(double))
            multiply(model, vector_of(model, MOVE), 0.5)
            return NEEDS_SAMPLE
        slope, curvature = 2 * rise - far / 2, far - 2 * rise
        miss = curvature * (fabs(curvature) > max(SLIGHT * site.scale_of_f, site.noise / SLIGHT))
    else:
        miss = rise - slope_along(model, site, step) - dot(model, step, change) / 2
        make_conjugate(model, step, change)  # as the bounds and rounding have left it
        slope, curvature = slope_along(model, site, step), dot(model, step, change)
        if length.is_lengthened and -INFINITY < rise < min(slope, 0) - site.negligible:
            measuring.contradictions += -rise > UNEXPLAINED * (fabs(slope) + fabs(slope + curvature))
            return CONTRADICTED if measuring.contradictions >= MOST_CONTRADICTIONS else FOUND_LOWER

    cdef Fit fit = fit_length(&length, curvature, miss, site.noise)
    if fit == CURVED and not seen.g and measuring.variable + 1 < model.n:
        return NEEDS_SLOPES
    measuring.step = length
    if fit == TRY_AGAIN:
        return aim_sample(measuring, model, site)
    if fit == UNDEFINED:
        return UNMEASURABLE
    cdef bint is_level = fabs(rise) <= MATTERED * site.scale_of_f
    cdef bint has_slope = site.is_estimated or element_of(site.g, site.size, measuring.variable) != 0
    if fit == STRAIGHT and is_level and has_slope:
        note_straight_step(measuring, model, site, step)
    if length_in(model, step) > 0 and isfinite(slope):
        add_row(model, slope, curvature if fit == CURVED else 0)
    return next_row(measuring, model, site)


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
    cdef double length = length_in(model, step)
    cdef int i, moved = 0, chosen = 0
    for i in range(model.n):
        if sizes[i] == 0:
            return
        if fabs(step[i]) > ALONE * length * sizes[i]:
            moved, chosen = moved + 1, i
    if moved == 1 and site.sizes.peaks and is_on("idle_variable") and (
        site.factor * element_of(site.sizes.peaks, site.size, chosen) * sizes[chosen]
        > max(MATTERED * site.scale_of_f, CLEAR * site.noise)
    ):
        measuring.idle_variable = chosen + 1
