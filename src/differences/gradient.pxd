"""A gradient from values of f: cheap differences while they serve, then fitted ones with an error bound.

It goes in rounds. In each, any variable may want one value, so they can be had in turn or all at once.
"""

from libc.float cimport FLT_MIN
from libc.math cimport INFINITY, cbrt, copysign, fabs, fmod, ilogb, isnan, pow
from libc.stdint cimport int64_t
from libc.string cimport memset

from common.fields cimport (
    Record, lack_memory, visit_array, visit_choice, visit_count, visit_flag, visit_real, visit_tally,
)
from differences.noise_line cimport NOISE_POINTS, NoiseLine, finds_noise, open_noise_line, take_noise_value
from differences.slope cimport (
    HALF, LEVEL_NOISES, WHOLE, Gauge, Slope, begin_climb, epsilon_of_x, finish_rung, fit_slope, has_room,
    open_rung, rounded, take_change,
)
from differences.variable cimport (
    Variable, cheap_step, fine_step, has_given_step, longest_step, note_central, resizes, size_of, start_size,
)
from vectors.box_kernels cimport lower_bound, upper_bound
from vectors.kernels cimport Box, element_of, set_element
from vectors.reserve cimport Reserve, reserved


cdef extern from *:
    # The curvature is taken to change so many times as fast as the variables do,
    const double CURVATURE_DRIFT "10.0"
    # and a bias of this share of the gradient does no harm.
    const double HARMLESS_BIAS "1e-2"
    # A forward difference is biased by the gradient's change over half a step, which swamps a move of a few
    # steps. So moves shorter than this power of the rounding, or than so many given steps, call for a fit.
    const double CREEP_POWER "-0.2"
    const double CREEP "50.0"
    # Changes within so many ulps of f show no gradient.
    const double LOST_IN_ROUNDING "16.0"
    # Complex steps suffer no cancellation, so they can be as short as this share, of this size at least.
    const double COMPLEX_STEP "1e-20"
    const double LEAST_COMPLEX_SIZE "1e-130"
    # Real steps contradict complex ones that they miss by so many times their error.
    const double CONTRADICTION "10.0"
    # A fit begins with steps of at most this share of the sizes, and for this share of the error aimed at.
    const double LONGEST_FIRST_RUNG "0.01"
    const double FIRST_ROUNDING "0.25"
    # With a given step, f has not been asked for the size near 0, so that may be far too large, and a climb
    # down from too long a rung stops early. With 0.01, fits of small variances end far from the optimum.
    const double LONGEST_UNSIZED_RUNG "1e-4"
    # Where the curvature shows so many times above the rounding, a slope's error hides less than the noise in
    # f. Elsewhere a rough fit aims at this share of the slope.
    const double CLEAR_BEND "10.0"
    const double OF_THE_SLOPE "1e-6"

cdef enum:
    # Under noise, a solve could ask for another for ever.
    MOST_FITS = 6


cdef enum Scheme:
    EXACT, TWO_POINT, THREE_POINT, COMPLEX_STEPS


cdef enum Phase:
    IDLE, SIZING, CHEAP, LEVELS, IMAGINARY, MEASURING_NOISE, FITTING, FORWARD, CENTRAL


# An error that is small enough in a slope: this much, and `change` over its variable's size. An infinite
# `slope` asks for a rough fit, which takes one rung for most variables.
cdef struct Aim:
    double slope, change
    bint is_central


cdef struct Differences:
    Scheme scheme
    Phase phase
    int64_t n, cursor  # the sample in hand
    Variable* variables
    Reserve reserve
    Gauge gauge
    Aim aim
    NoiseLine noise
    double error  # of the worst slope; infinite if it is not known
    int fits
    bint has_begun, is_fit_due, has_drifted
    bint has_outdated  # the first fit has shown up the earlier gradients; the driver clears it


cdef inline bint use_differences(Differences* d, Scheme scheme, int64_t n) noexcept nogil:
    """What is known of f stays, if the scheme does. False if there is no memory."""
    if scheme == d.scheme:
        return True
    d.variables = NULL
    if scheme != EXACT:
        d.variables = <Variable*>reserved(&d.reserve, n * sizeof(Variable))
    d.scheme, d.n = scheme if d.variables else EXACT, n
    forget_differences(d)
    return d.scheme == scheme


cdef inline void forget_differences(Differences* d) noexcept nogil:
    d.phase, d.error, d.fits = IDLE, INFINITY, 0
    d.has_begun = d.is_fit_due = d.has_drifted = d.has_outdated = False
    if d.variables:
        memset(d.variables, 0, d.n * sizeof(Variable))


cdef inline int64_t bytes_in_element(const Differences* d) noexcept nogil:
    return sizeof(float) if d.gauge.is_single else sizeof(double)


cdef inline bint is_at(const Differences* d, const void* x, double f) noexcept nogil:
    cdef int64_t i
    for i in range(d.n):
        if d.variables[i].slope.origin != element_of(x, bytes_in_element(d), i):
            return False
    return d.gauge.f == f


cdef inline bint is_under_way(const Differences* d, const void* x, double f) noexcept nogil:
    """Whether it is at work on that point."""
    return d.phase != IDLE and is_at(d, x, f)


cdef inline void begin_gradient(
    Differences* d, const void* x, const Box* box, double f, Aim aim, const double* wanted
) noexcept nogil:
    """A variable is left out if its entry in `wanted` is 0, unless that is NULL."""
    cdef Variable* v
    cdef int64_t i, size = bytes_in_element(d)
    cdef bint is_creeping = d.has_begun and d.scheme == TWO_POINT
    cdef bint has_moved = not is_at(d, x, f)
    d.gauge.f, d.aim = f, aim
    if d.fits == 0:
        d.gauge.epsilon = epsilon_of_x(&d.gauge)
        d.gauge.noise = d.gauge.epsilon * fabs(f) / 2
    cdef double creep = pow(d.gauge.epsilon, CREEP_POWER), here
    for i in range(d.n):
        v, here = d.variables + i, element_of(x, size, i)
        is_creeping &= fabs(here - v.slope.origin) < cheap_step(v, &d.gauge, False) * (
            CREEP if has_given_step(v) else creep
        )
        v.slope.origin, v.slope.offset, v.slope.best.slope = here, 0, 0
        if has_moved:
            v.slope.best.near = 0
        v.slope.below = here - lower_bound(box, size, i) if box else INFINITY
        v.slope.above = upper_bound(box, size, i) - here if box else INFINITY
        if wanted and wanted[i] == 0:
            v.slope.below = v.slope.above = 0
        if not d.has_begun:
            start_size(v)
    if d.scheme == COMPLEX_STEPS:
        open_round(d, IMAGINARY)
    elif not d.has_begun:
        open_round(d, SIZING)
    elif d.is_fit_due or (is_creeping and not d.fits):
        open_round(d, MEASURING_NOISE)
    else:
        open_round(d, FORWARD if d.fits else CHEAP)


cdef inline double aim_for(const Differences* d, Aim aim, const Variable* v) noexcept nogil:
    return aim.slope + aim.change / size_of(v)


cdef inline void open_round(Differences* d, Phase phase) noexcept nogil:
    cdef Variable* v
    cdef Slope* slope
    cdef double extent = INFINITY, step
    cdef bint is_central = d.scheme == THREE_POINT
    cdef int64_t i
    d.phase, d.cursor = phase, 0
    for i in range(d.n):
        v, slope = d.variables + i, &d.variables[i].slope
        if not has_room(slope, &d.gauge):
            continue
        step = cheap_step(v, &d.gauge, is_central and phase == CHEAP)
        slope.longest = max(longest_step(v, &d.gauge), step)
        if phase == MEASURING_NOISE or phase == FITTING:
            step = fine_step(v, &d.gauge)
        extent = min(extent, slope.longest / step)
        if phase == SIZING or phase == CHEAP:
            open_rung(slope, &d.gauge, step, WHOLE if is_central and phase == CHEAP else HALF)
        elif phase == LEVELS and slope.best.near_change == 0:
            fit_slope(slope, &d.gauge, step, INFINITY)
        elif phase == IMAGINARY:
            slope.offset = COMPLEX_STEP * max(fabs(slope.origin), LEAST_COMPLEX_SIZE)
        elif phase == FITTING:
            begin_fit(d, v, step)
        elif phase == FORWARD:
            open_rung(slope, &d.gauge, v.step, HALF)
        elif phase == CENTRAL:
            finish_rung(slope)
    if phase == MEASURING_NOISE:
        open_noise_line(&d.noise, extent)


cdef inline void begin_fit(const Differences* d, Variable* v, double cheap) noexcept nogil:
    """Complex steps need only a rough check."""
    cdef double aim = INFINITY if d.scheme == COMPLEX_STEPS else aim_for(d, d.aim, v)
    cdef double step = cheap * d.noise.spacing, least = v.step
    cdef double near_zero = (LONGEST_UNSIZED_RUNG if has_given_step(v) else LONGEST_FIRST_RUNG) * v.size
    cdef double longest = max(LONGEST_FIRST_RUNG * fabs(v.slope.origin), near_zero)
    if aim == INFINITY:  # a line of noise that had to be shortened shows f to bend within the sizes
        least = max(cheap, cbrt(epsilon_of_x(&d.gauge)) * size_of(v)) * min(d.noise.spacing, 1)
    elif aim > 0:
        least = min(d.gauge.noise / (FIRST_ROUNDING * aim), longest)
    elif d.has_drifted:
        least = min(least, longest)
    if d.fits == 0 and d.gauge.epsilon > epsilon_of_x(&d.gauge):  # the rounding of f has passed for terraces
        v.slope.quantum = 0
    fit_slope(&v.slope, &d.gauge, max(step, least), aim)
    if v.slope.offset == v.slope.best.near:  # the last gradient took that value, at this very point
        take_change(&v.slope, &d.gauge, v.slope.best.near_change)


cdef inline bint refines(const Differences* d, Variable* v) noexcept nogil:
    """After the one rung of a rough fit. Returns whether it wants more."""
    cdef Slope* slope = &v.slope
    if slope.aim == INFINITY and slope.best.spread < CLEAR_BEND * slope.best.rounding:
        slope.aim = d.aim.change / size_of(v) + OF_THE_SLOPE * fabs(slope.best.slope)
        if slope.best.step < slope.longest / 2:
            begin_climb(slope, &d.gauge)
    return slope.offset != 0


cdef inline int64_t wanted_sample(const Differences* d, int64_t start) noexcept nogil:
    """The first of this round from `start` on, or -1."""
    cdef int64_t i
    for i in range(start, <int64_t>NOISE_POINTS if d.phase == MEASURING_NOISE else d.n):
        if isnan(d.noise.values[i]) if d.phase == MEASURING_NOISE else d.variables[i].slope.offset != 0:
            return i
    return -1


cdef inline bint finds_sample(Differences* d) noexcept nogil:
    """It leaves it in `cursor`. False once the gradient is complete."""
    cdef int64_t index = wanted_sample(d, d.cursor)
    while index < 0 and d.phase != IDLE:
        if wanted_sample(d, 0) < 0:
            close_round(d)
        index = wanted_sample(d, 0)
    d.cursor = max(index, 0)
    return d.phase != IDLE


cdef inline void write_move(const Differences* d, int64_t index, void* out) noexcept nogil:
    """From the point to a sample. A complex step has none, and its `offset` is imaginary."""
    cdef int64_t i, size = bytes_in_element(d)
    cdef const Slope* slope
    cdef double extent, sign, step
    memset(out, 0, d.n * size)
    if d.phase != MEASURING_NOISE:
        set_element(out, size, index, d.variables[index].slope.offset * (d.phase != IMAGINARY))
        return
    for i in range(d.n):
        # The signs have no period, so that they are unlikely to be special to any problem.
        slope, sign = &d.variables[i].slope, 1 if fmod(0.6180339887498949 * i * i, 1) < 0.5 else -1
        extent = NOISE_POINTS * d.noise.spacing * fine_step(d.variables + i, &d.gauge)
        if slope.origin and ilogb(fabs(slope.origin) + extent) > ilogb(slope.origin):
            sign = -copysign(1, slope.origin)  # beyond a power of 2, x would lose its last bit
        if extent > min(slope.below, slope.above):
            extent, sign = min(extent, max(slope.below, slope.above)), 1 if slope.above >= slope.below else -1
        # Steps that x takes without rounding. Times a steep slope, its rounding would pass for noise.
        step = rounded(&d.gauge, fabs(slope.origin) + extent / NOISE_POINTS) - fabs(slope.origin)
        set_element(out, size, i, sign * step * (index + 1))


cdef inline void take_sample(Differences* d, int64_t index, double f) noexcept nogil:
    """For a complex step, f is the imaginary part."""
    cdef Variable* v = d.variables + index
    if d.phase == MEASURING_NOISE:
        take_noise_value(&d.noise, index, f)
    elif d.phase == IMAGINARY:
        v.slope.best.slope = v.complex_slope = f / v.slope.offset
        v.slope.offset = 0
    else:
        take_change(&v.slope, &d.gauge, f - d.gauge.f)


cdef inline void close_round(Differences* d) noexcept nogil:
    cdef Phase phase = d.phase
    cdef bint goes_on = False
    cdef int64_t i
    for i in range(d.n):
        if phase in (SIZING, FITTING) and has_room(&d.variables[i].slope, &d.gauge):
            goes_on |= resizes(d.variables + i, &d.gauge) if phase == SIZING else refines(d, d.variables + i)
    if goes_on or (phase == MEASURING_NOISE and not finds_noise(&d.noise, &d.gauge)):
        return
    d.phase = IDLE
    if phase == SIZING:
        open_round(d, LEVELS)
    elif phase == LEVELS and d.scheme == THREE_POINT:
        open_round(d, CHEAP)
    elif phase in (LEVELS, CHEAP, IMAGINARY):
        d.has_begun = True
        if d.is_fit_due or (phase != IMAGINARY and needs_fit(d)):
            open_round(d, MEASURING_NOISE)
    elif phase == MEASURING_NOISE:
        open_round(d, FITTING)
    elif phase == FITTING:
        close_fit(d)
    elif phase == FORWARD and not corrects_forward(d):
        open_round(d, CENTRAL)
    elif phase == CENTRAL:
        d.has_drifted = False
        for i in range(d.n):
            d.has_drifted |= note_central(d.variables + i)


cdef inline bint needs_fit(const Differences* d) noexcept nogil:
    """With a coarse variable frozen, the others would go a long way wrong before a fit found it."""
    cdef const Slope* slope
    cdef double change = 0
    cdef int64_t i
    for i in range(d.n):
        slope = &d.variables[i].slope
        if slope.quantum > 0:
            return True
        if has_room(slope, &d.gauge):
            change = max(change, fabs(slope.best.slope) * cheap_step(d.variables + i, &d.gauge, False))
    return change <= LOST_IN_ROUNDING * d.gauge.epsilon * fabs(d.gauge.f)


cdef inline void close_fit(Differences* d) noexcept nogil:
    cdef Variable* v
    cdef Slope* slope
    cdef double allowed
    cdef int64_t i
    d.has_outdated = d.fits == 0
    d.error, d.fits, d.is_fit_due, d.has_drifted = 0, d.fits + 1, False, False
    for i in range(d.n):
        v, slope = d.variables + i, &d.variables[i].slope
        if not has_room(slope, &d.gauge):
            continue
        v.step, v.fitted_at, v.fitted_curvature = slope.best.step, slope.origin, slope.best.curvature
        note_central(v)
        if d.scheme == COMPLEX_STEPS:  # they are exact if f is analytic, and silently wrong if not
            allowed = CONTRADICTION * (slope.error + OF_THE_SLOPE * fabs(v.complex_slope))
            slope.error = INFINITY if fabs(slope.best.slope - v.complex_slope) > allowed else 0
            slope.best.slope = v.complex_slope
        elif (slope.below if slope.best.slope >= 0 else slope.above) == 0:  # surely active, it may have any
            d.error = max(d.error, slope.error - fabs(slope.best.slope))
            continue
        d.error = max(d.error, slope.error)


cdef inline bint is_contradicted(const Differences* d) noexcept nogil:
    """Whether real steps have shown complex ones to be wrong."""
    return d.scheme == COMPLEX_STEPS and d.fits > 0 and d.error == INFINITY


cdef inline bint corrects_forward(Differences* d) noexcept nogil:
    """A forward difference, less the bias that the curvature gives it, is as good as a central one nearby."""
    cdef Variable* v
    cdef double drift = 0, bias = 0, largest = 0
    cdef int64_t i
    for i in range(d.n):
        v = d.variables + i
        if v.slope.task == HALF and has_room(&v.slope, &d.gauge):
            v.slope.best.slope -= v.curvature * v.slope.best.near / 2
            drift = max(drift, CURVATURE_DRIFT * fabs(v.slope.origin - v.central_at) / size_of(v))
            bias = max(bias, fabs(v.curvature * v.slope.best.near / 2))
        largest = max(largest, fabs(v.slope.best.slope))
    if d.scheme != TWO_POINT or d.aim.is_central or d.aim.slope + d.aim.change == 0:
        return False
    return drift < 1 and drift * bias <= max(HARMLESS_BIAS * largest, d.error)


cdef inline void write_gradient(const Differences* d, void* out) noexcept nogil:
    cdef int64_t i
    for i in range(d.n):
        set_element(out, bytes_in_element(d), i, d.variables[i].slope.best.slope)


cdef inline void forget_noisy_slopes(const Differences* d, void* slopes) noexcept nogil:
    """Of the sizes of slopes by cheap differences, once the noise is known: those that it may have made.

    They stay above 0. Such a slope may have moved its variable off 0, by a distance that is no size.
    """
    cdef int64_t i, size = bytes_in_element(d)
    cdef double slope
    for i in range(d.n):
        slope = element_of(slopes, size, i)
        if slope * cheap_step(d.variables + i, &d.gauge, False) < LEVEL_NOISES * d.gauge.noise:
            set_element(slopes, size, i, min(slope, FLT_MIN))


cdef inline double terrace_height(const Differences* d) noexcept nogil:
    """The highest that f has here, in a variable that it sees only coarsely."""
    cdef const Slope* slope
    cdef double height = 0
    cdef int64_t i
    for i in range(d.n):
        slope = &d.variables[i].slope
        if slope.quantum > 0:
            height = max(height, slope.quantum * slope.quantum * fabs(d.variables[i].curvature) / 8)
    return height


cdef inline bint is_forward(const Differences* d) noexcept nogil:
    cdef int64_t i
    for i in range(d.n):
        if d.variables[i].slope.task == HALF and has_room(&d.variables[i].slope, &d.gauge):
            return True
    return False


cdef inline bint sharpens(Differences* d, Aim aim, bint may_aim_higher) noexcept nogil:
    """Whether a new fit would give a better gradient than the last. If so, it is made for the next."""
    cdef const Variable* v
    cdef int64_t i
    if d.scheme == EXACT or d.fits >= (1 if d.scheme == COMPLEX_STEPS else MOST_FITS):
        return False
    d.is_fit_due |= d.fits == 0 or d.has_drifted
    for i in range(d.n * may_aim_higher):
        v = d.variables + i
        d.is_fit_due |= min(v.slope.error, v.slope.aim) > 2 * aim_for(d, aim, v)
    if aim.is_central and d.scheme == TWO_POINT and not d.is_fit_due and is_forward(d):
        open_round(d, CENTRAL)
        return True
    return d.is_fit_due


cdef inline void visit_differences(Record* record, Differences* d, int64_t n) noexcept nogil:
    cdef Scheme scheme = <Scheme>visit_choice(record, "scheme", d.scheme, "none 2-point 3-point cs")
    if not use_differences(d, scheme, n):
        lack_memory(record, "the differences")
        return
    if scheme == EXACT:
        return
    d.phase = <Phase>visit_choice(
        record, "phase", d.phase, "idle sizing cheap levels imaginary noise fitting forward central"
    )
    visit_count(record, "cursor", &d.cursor)
    visit_real(record, "f", &d.gauge.f)
    visit_real(record, "noise", &d.gauge.noise)
    visit_real(record, "epsilon", &d.gauge.epsilon)
    visit_real(record, "aim_in_slope", &d.aim.slope)
    visit_real(record, "aim_in_change", &d.aim.change)
    visit_flag(record, "is_central", &d.aim.is_central)
    visit_real(record, "error", &d.error)
    visit_tally(record, "fits", &d.fits)
    visit_flag(record, "has_begun", &d.has_begun)
    visit_flag(record, "is_fit_due", &d.is_fit_due)
    visit_flag(record, "has_outdated", &d.has_outdated)
    visit_flag(record, "has_drifted", &d.has_drifted)
    visit_array(record, "noise_line", &d.noise, sizeof(NoiseLine) // sizeof(double), sizeof(double))
    cdef int64_t numbers = n * sizeof(Variable) // sizeof(double)
    visit_array(record, "variables", d.variables, numbers, sizeof(double))
