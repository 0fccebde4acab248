"""Fits the filter to a secant pair. Each part makes (y.Py)(s.inv(P)s) small, which is (s.y)² at best."""

from libc.math cimport INFINITY, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from filter.ends cimport add_overlaps
from filter.layout cimport (
    IN_SPACE, IN_SPECTRUM, Filter, Fit, Part, Side, component_of, fit_in, numbers_in_fit,
)
from filter.product cimport choose_bases, take_spectrum, weigh_by_gains
from filter.promise cimport square_of
from filter.tables cimport add_energies
from filter.transform cimport transform
from vectors.grid_kernels cimport CG_BASES, reduce_sums
from vectors.kernels cimport CG_REDUCED_MAXIMA


cdef extern from *:
    # Old pairs fade by this share at first, and later by so many over their number. Gains that kept changing
    # would spoil the conjugacy.
    const double FIRST_FADING "0.5"
    const double LATER_FADING "4.0"
    # Every other pair moves the weights' logarithms by at most this much, and less where both s and y have
    # under this share of their mean energy.
    const double WEIGHT_STEP "0.3"
    const double QUIET "0.1"
    # The most by which a weight departs from their mean, as a logarithm. float32 has to hold its square.
    const double WIDEST_WEIGHT "10.0"

cdef enum:
    # The weights wait until the gains have had a first say.
    PAIRS_BEFORE_WEIGHTS = 2
    # The first so many pairs all judge the ends, and later those whose count is 2^k or 3 * 2^k.
    FIRST_JUDGES = 3


# What one row of the pair, s or y, shows of a part.
cdef struct Sighting:
    double* size  # s.inv(P)s or y.Py
    double* square
    double* energies  # by band
    double* map  # of its energy in space, as the gains see it


cdef struct Lesson:
    double score  # of the old fit, which had not seen the pair
    double y_p_y  # by the new one; 0 if that is of no use


cdef inline Sighting sighting_of(const Filter* filter, const Part* part, int row) noexcept nogil:
    cdef double* size = filter.sums + 2 * part.numbers + row * numbers_in_fit(part)
    return Sighting(size, size + 1, size + 2, size + 2 + part.components * part.entries[<int>IN_SPECTRUM])


cdef inline bint moves_weights(Fit fit) noexcept nogil:
    return fit.pairs[0] >= PAIRS_BEFORE_WEIGHTS and fit.pairs[0] % 2 == 0


cdef inline bint judges_ends(Fit fit) noexcept nogil:
    cdef double count = fit.pairs[0] + 1
    while FIRST_JUDGES < count < INFINITY and count % 2 == 0:
        count /= 2
    return count <= FIRST_JUDGES


cdef inline void judge_ends(Filter* filter, const Part* part, Fit fit) noexcept nogil:
    cdef double[<int>CG_REDUCED_MAXIMA + <int>CG_BASES] room
    cdef double* overlaps = &room[<int>CG_REDUCED_MAXIMA]
    cdef double* mismatch
    cdef double least
    cdef int64_t component
    cdef int axis, basis
    for axis in range(part.axis_count if part.axes[0].given >= 0 else 0):
        memset(room, 0, sizeof(room))
        for component in range(part.components):
            add_overlaps(filter, part, component, axis, overlaps)
        reduce_sums(filter.space, overlaps, CG_BASES)  # so that all choose alike, even if one has failed
        least, mismatch = INFINITY, fit.mismatch + axis * <int>CG_BASES
        for basis in range(<int>CG_BASES):
            least = min(least, overlaps[basis])
        for basis in range(<int>CG_BASES if 0 < least < INFINITY else 0):
            mismatch[basis] = (1 - FIRST_FADING) * mismatch[basis] + log(overlaps[basis] / least)


cdef inline void add_all_energies(
    Filter* filter, const Part* part, Side side, int array, double* tables
) noexcept nogil:
    cdef int64_t component
    for component in range(part.components):
        add_energies(
            filter, part, side, component_of(filter, part, array, component),
            tables + component * part.entries[<int>side],
        )


cdef inline void sight(Filter* filter, Part* part, const void* s, const void* y) noexcept nogil:
    """It leaves the spectrum of y in the second work array."""
    cdef Fit fit = fit_in(filter.next_fit, part)
    cdef Sighting sighting
    cdef int64_t component
    cdef int row, attempt
    choose_bases(part, fit)
    for attempt in range(2):
        take_spectrum(filter, part, fit, s, False, 0, -1)
        take_spectrum(filter, part, fit, y, False, 1, 1)
        if attempt == 0 and judges_ends(fit):
            judge_ends(filter, part, fit)
        if not choose_bases(part, fit):
            break
    for row in range(2):
        sighting = sighting_of(filter, part, row)
        sighting.square[0] = square_of(filter, part, y if row else s)
        add_all_energies(filter, part, IN_SPECTRUM, row, sighting.energies)
        sighting.size[0] = weigh_by_gains(filter, part, fit, row, 0, 1 if row else -1)
        if moves_weights(fit):
            for component in range(part.components):
                transform(filter, part, component_of(filter, part, 0, component), True)
            add_all_energies(filter, part, IN_SPACE, 0, sighting.map)


cdef inline double mean_of(const double* values, int64_t count) noexcept nogil:
    cdef double total = 0
    cdef int64_t k
    for k in range(count):
        total += values[k]
    return total / count


cdef inline void move_weights(
    double* logs, const double* of_s, const double* of_y, int64_t count
) noexcept nogil:
    """Up where the steps are long for what they change."""
    cdef double mean_s = mean_of(of_s, count), mean_y = mean_of(of_y, count), step, change, mean
    cdef int64_t k
    for k in range(count):
        step, change = of_s[k] / mean_s, of_y[k] / mean_y
        logs[k] += WEIGHT_STEP * (step - change) / (step + change + QUIET)
    mean = mean_of(logs, count)
    for k in range(count):
        logs[k] = min(max(logs[k] - mean, -WIDEST_WEIGHT), WIDEST_WEIGHT)


cdef inline void update_fit(Filter* filter, const Part* part, double sy, double ratio) noexcept nogil:
    """Each pair counts alike, and only by its shape: `ratio` takes out its overall curvature."""
    cdef Fit fit = fit_in(filter.next_fit, part)
    cdef Sighting s = sighting_of(filter, part, 0), y = sighting_of(filter, part, 1)
    cdef double kept = 1 - min(FIRST_FADING, LATER_FADING / (fit.pairs[0] + 1))
    cdef int64_t k
    if not (s.size[0] > 0 and y.size[0] > 0):  # it has not moved, or f does not depend on it yet
        return
    for k in range(part.components * part.entries[<int>IN_SPECTRUM]):
        fit.steps[k] = kept * fit.steps[k] + ratio / sy * s.energies[k]
        fit.changes[k] = kept * fit.changes[k] + y.energies[k] / (sy * ratio)
    if moves_weights(fit):
        move_weights(fit.log_weights, s.map, y.map, part.components * part.entries[<int>IN_SPACE])
    fit.pairs[0] += 1


cdef inline Lesson learn_pair(
    Filter* filter, const void* s, const void* y, double sy, bint is_first
) noexcept nogil:
    """Into the next fit."""
    cdef double[2] sizes = [0, 0], squares = [0, 0]
    cdef double y_p_y = 0
    cdef int index, row
    cdef Part* part
    memcpy(filter.next_fit, filter.fit, filter.fit_size * sizeof(double))
    memset(filter.next_fit, 0, is_first * filter.fit_size * sizeof(double))
    memset(filter.sums, 0, 2 * filter.fit_size * sizeof(double))
    for index in range(filter.part_count):
        sight(filter, &filter.parts[index], s, y)
    reduce_sums(filter.space, filter.sums, 2 * filter.fit_size)
    for index in range(filter.part_count):
        for row in range(2):
            sizes[row] += sighting_of(filter, &filter.parts[index], row).size[0]
            squares[row] += sighting_of(filter, &filter.parts[index], row).square[0]
    if not 0 < sizes[0] * sizes[1] < INFINITY:
        return Lesson(-INFINITY, 0)
    for index in range(filter.part_count):
        part = &filter.parts[index]
        update_fit(filter, part, sy, sqrt(sizes[1] / sizes[0]))
        y_p_y += weigh_by_gains(filter, part, fit_in(filter.next_fit, part), 1, 1, 1)
    filter.sums[0] = y_p_y
    reduce_sums(filter.space, filter.sums, 1)
    y_p_y = filter.sums[0] if filter.sums[0] < INFINITY else 0
    return Lesson(log(squares[0] * squares[1] / (sizes[0] * sizes[1])), y_p_y)
