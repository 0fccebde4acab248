# Where x may go. The driver forms points, and reads gradients for its tests, through this table alone.

from vectors.kernels cimport Box, MeasureOperands, Measures, Space


# A trial, whose gradient is to be measured: `step` along d from x.
cdef struct Arrival:
    MeasureOperands vectors
    const void* x
    double step
    void* scratch  # where the free gradient may be put


cdef struct Domain:
    Space* space
    const Box* box  # for the passes that form points on their way; NULL in the whole space
    Box bounds
    bint has_whole_pairs  # the direction learns from the held variables too

    Measures (*measure)(Domain* domain, const Arrival* arrival) noexcept nogil
    # The part of the gradient last measured that a step can act on.
    const void* (*free_part)(Domain* domain, const void* g, const void* scratch) noexcept nogil
    # If need be, make the step, and turn d into the move that it really was. Returns whether it did.
    bint (*make_chord)(Domain* domain, void* x, void* d, double step, const Measures* measures) noexcept nogil
    # The farthest that any variable can go downhill.
    double (*room)(Domain* domain, const void* x, const void* g) noexcept nogil
