# Which directions a solve gets.

from libc.string cimport memset

from directions.direction cimport Direction
from directions.formula cimport use_formula
from directions.learned cimport use_learned
from metrics.metric cimport Metric
from options.settings cimport Settings
from rules.rule cimport LEARNED


cdef inline bint choose_direction(
    Direction* direction, const Settings* settings, Metric* metric, int other_vectors, int pairs,
    bint is_in_batch,
) noexcept nogil:
    """`other_vectors` counts those of n that the solve holds besides. `pairs` is 0 unless a file fixes it.

    False if there is no memory.
    """
    memset(direction, 0, sizeof(Direction))
    direction.space, direction.domain, direction.metric = metric.space, metric.domain, metric
    direction.settings, direction.total_n = settings, metric.total_n
    if settings.rule.kind != LEARNED:
        use_formula(direction)
        return True
    direction.pairs, direction.is_in_batch = pairs, is_in_batch
    return use_learned(direction, other_vectors)
