# What a front end tells the filter: where x lies, and how to take a Fourier transform.

from libc.stdint cimport int64_t, intptr_t

cdef enum:
    MAX_AXES = 64  # as in NumPy
    # A shorter axis holds components, unless the others are hardly longer.
    MOST_COMPONENTS = 8


cdef struct Field:
    int ndim
    int64_t[<int>MAX_AXES] shape  # between processes, of this one's slab of the first axis
    const unsigned char* mask  # of that shape: not 0 in the cells that x holds; NULL if it holds all
    int component_axis  # one that is no axis of the grid, however long; or -1
    const int64_t* row_starts  # of each process's slab, and their end; NULL on one process


# They lie one after another in x, and fill it. All that they point to is to last as long as the driver.
cdef struct Fields:
    int count
    const Field* fields
    bint is_complex  # each cell holds two numbers


# `numbers` has `length` rows of `count` complex ones. `run` replaces each column by its forward transform,
# with no factor, and returns 0.
cdef struct Transformer:
    int (*run)(void* data, void* numbers, intptr_t length, intptr_t count, int is_single) noexcept nogil
    void* data
    bint is_reentrant  # several threads may call it at once


cdef enum Mishap:  # in answering TRANSFORM
    NO_MISHAP, NO_MEMORY, FAILED_TRANSFORM, FAILED_EXCHANGE


cdef inline int mark_long_axes(const Field* field, const int64_t* shape, bint* is_long) noexcept nogil:
    """Those of the grid, for the field's `shape` on all processes together. Returns how many there are."""
    cdef int axis, count = 0, skipped = field.component_axis if field.ndim > 1 else -1
    cdef int64_t longest = 0
    for axis in range(field.ndim):
        longest = max(longest, shape[axis] * (axis != skipped))
    for axis in range(field.ndim):
        is_long[axis] = axis != skipped and shape[axis] > min(<int64_t>MOST_COMPONENTS, longest // 2)
        is_long[axis] |= axis == 0 and field.row_starts != NULL
        count += is_long[axis]
    return count


cdef inline const char* complaint_of_field(const Field* field, int ranks) noexcept nogil:
    """Why the filter cannot take it, to follow the word "grid"; or NULL. All processes find the same."""
    cdef int64_t[<int>MAX_AXES] shape
    cdef bint[<int>MAX_AXES] is_long
    cdef int axis
    if not field.row_starts:
        return NULL
    for axis in range(field.ndim):
        shape[axis] = field.shape[axis] if axis else field.row_starts[ranks]
    if mark_long_axes(field, shape, is_long) < 2:
        return "needs a second long axis between processes, or one of them would have to hold a whole line"
    return NULL
