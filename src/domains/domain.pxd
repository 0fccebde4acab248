# Where x may go. The driver forms points, and reads gradients for its tests, through this table alone.

from vectors.kernels cimport Measures, Space


cdef struct Domain:
    Space* space

    # out = the point that a step along d leads to. `out` may be `x`.
    void (*place)(Domain* domain, void* out, const void* x, const void* d, double step) noexcept nogil
    # The move that `place` really makes, divided by the step.
    const void* (*step_taken)(Domain* domain, const void* x, const void* d, double step) noexcept nogil
    # The part of the newest gradient that a step can act on.
    const void* (*free_part)(Domain* domain, const void* g) noexcept nogil
    # What the stopping rule is applied to, for a finite g with these measures.
    double (*tested_norm)(
        Domain* domain, const void* g, const Measures* measures, double order, bint is_complex
    ) noexcept nogil
