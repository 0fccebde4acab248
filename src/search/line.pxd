# What every line search sees and keeps. phi(step) is f along the direction.

from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan


cdef extern from *:
    # phi is a quadratic if it misses one by this share of the rise of its slope,
    const double EXACT_QUADRATIC "1e-6"
    # and near enough to one to be followed far beyond if by this share,
    const double NEAR_QUADRATIC "1e-4"
    # or if its slope has changed by no more than this share.
    const double STRAIGHT_LINE "1e-6"
    # A change of so many times f itself is real.
    const double ABOVE_ANY_NOISE "1e4"
    # In units of the last place: two values or steps this close may differ by rounding alone.
    const double FEW_ULPS "16.0"


cdef struct Trial:
    double step, f, slope  # the slope is NaN if it was not asked for


# The point under judgement. The driver fills in more of it only when a verdict asks.
cdef struct Sample:
    double f  # infinite if anything at the point is not finite
    double slope  # NaN until NEED_SLOPE
    double descent  # -g.d/g.g for the direction that would come next; NaN until NEED_DESCENT


cdef enum Verdict:
    TRY  # evaluate at the new `line.step`
    NEED_SLOPE
    NEED_DESCENT
    ACCEPT
    ACCEPT_AND_RESTART
    FAIL


cdef struct Line:
    double f0, slope0, dd
    double noise  # values of f closer than this cannot be ordered
    double epsilon  # of the vectors' floating-point type
    double limit  # on the step
    double largest_step  # that the variables' sizes allow, once a trial has come near it; else infinite
    double first_step, step
    int trials  # judged before this one
    int repeats  # of them, those that told nothing new
    Trial low, high  # too short, and too long; high.step is infinite until one is known
    Trial earlier  # each search's own use
    double stride  # a factor that grows while trials keep missing on the same side
    double width, older_width  # of the bracket, one and two trials ago
    int count  # each search's own use
    Verdict promised  # for an earlier trial that is being evaluated again; else TRY


# The parameters of all searches. The table says which each one has.
cdef struct SearchValues:
    double c1, c2, aim, rho, stretch, tau, delta, mu, c, L0, estimate
    double epsilon  # the relative noise of f; 0 for a search that allows for rounding alone


ctypedef Verdict (*Judge)(Line* line, const Sample* sample, const SearchValues* values) noexcept nogil


cdef inline void open_line(Line* line, double step) noexcept nogil:
    line.first_step = line.step = min(step, line.limit)
    line.trials = line.repeats = line.count = 0
    line.low = line.earlier = Trial(0, line.f0, line.slope0)
    line.high = Trial(INFINITY, NAN, NAN)
    line.stride = 1
    line.width = line.older_width = INFINITY
    line.promised = TRY


cdef inline bint ends_non_finite(const Line* line) noexcept nogil:
    """Whether the shortest step known to be too long gave no finite value."""
    return line.high.f == INFINITY


cdef inline double most_noise(const Line* line) noexcept nogil:
    return ABOVE_ANY_NOISE * fabs(line.f0) or INFINITY


cdef inline bint lacks_slope(const Sample* sample) noexcept nogil:
    return isfinite(sample.f) and isnan(sample.slope)


cdef inline Trial trial_of(const Line* line, const Sample* sample) noexcept nogil:
    return Trial(line.step, sample.f, sample.slope)


cdef inline bint is_level(const Line* line, double f) noexcept nogil:
    return fabs(f - line.f0) <= line.noise


cdef inline double excess(const Line* line, Trial trial) noexcept nogil:
    """By how much f has fallen more, at the trial, than a quadratic with the same slopes would."""
    return line.f0 - trial.f + trial.step * (line.slope0 + trial.slope) / 2


cdef inline bint is_quadratic(const Line* line, const Sample* sample) noexcept nogil:
    cdef double rise = line.step * (sample.slope - line.slope0)
    return fabs(excess(line, trial_of(line, sample))) <= max(EXACT_QUADRATIC * rise, line.noise)


cdef inline bint is_plateau(const Line* line, Trial trial) noexcept nogil:
    """Whether f has not changed at all, where the slope says that it should have by far more than noise."""
    return trial.f == line.f0 and -NEAR_QUADRATIC * trial.step * line.slope0 > line.noise


cdef inline bint is_predictable(const Line* line, Trial trial) noexcept nogil:
    """Whether phi is so near to a quadratic, up to the trial, that it may be followed far beyond."""
    cdef double rise = fabs(trial.slope - line.slope0)
    cdef double rounding = FEW_ULPS * line.epsilon * max(fabs(line.f0), fabs(trial.f))
    if rise <= -STRAIGHT_LINE * line.slope0:
        return not is_plateau(line, trial)
    return fabs(excess(line, trial)) <= max(NEAR_QUADRATIC * trial.step * rise, rounding)


cdef inline Verdict try_step(Line* line, double step) noexcept nogil:
    if not 0 < step < INFINITY:
        return FAIL
    line.step = min(step, line.limit)
    return TRY


cdef inline Verdict settle_for(Line* line, double step, Verdict verdict) noexcept nogil:
    """End on a trial made before. Unless it is the latest, it has to be evaluated again."""
    if step == line.step:
        return verdict
    line.step, line.promised = step, verdict
    return TRY
