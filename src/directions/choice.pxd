# Which directions a solve gets. No code outside this folder knows the kinds.

from libc.stdint cimport int64_t
from libc.string cimport memset

from directions.direction cimport Direction
from directions.formula cimport use_formula
from directions.learned cimport use_learned
from options.settings cimport Settings
from rules.rule cimport LEARNED
from vectors.kernels cimport Space


cdef inline void choose_direction(
    Direction* direction, Space* space, const Settings* settings, int64_t total_n, int other_vectors,
    int pairs,
) noexcept nogil:
    """`other_vectors` counts those of n that the solve holds besides. `pairs` is 0 unless a file fixes it."""
    memset(direction, 0, sizeof(Direction))
    direction.space, direction.settings, direction.total_n = space, settings, total_n
    if settings.rule.kind == LEARNED:
        direction.pairs = pairs
        use_learned(direction, other_vectors)
    else:
        use_formula(direction)
