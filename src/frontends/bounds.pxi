# Bounds as NumPy arrays, turned into the kernels' box.

cimport numpy as cnp
from libc.string cimport memcpy

from domains.box cimport BoundsReport, check_bounds
from vectors.box_kernels cimport SideOperands, find_sides
from vectors.kernels cimport CG_DOUBLE, CG_FLOAT, Box, Space, make_space


def inspect_bounds(cnp.ndarray lower not None, cnp.ndarray upper not None):
    """Each side is flat float64: one bound, or one for each variable. Returns a BoundsReport's fields."""
    cdef cnp.npy_intp lows = cnp.PyArray_SIZE(lower), highs = cnp.PyArray_SIZE(upper)
    if lows != highs and lows != 1 and highs != 1:
        raise ValueError(f"there are {lows} lower bounds, and {highs} upper ones")
    cdef BoundsReport report = check_bounds(
        highs if lows == 1 else lows, readable(lower), lows != 1, readable(upper), highs != 1
    )
    return report.first_bad, report.is_open, report.has_one_low, report.has_one_high


cdef const double* readable(cnp.ndarray array) except? NULL:
    if cnp.PyArray_TYPE(array) != cnp.NPY_FLOAT64 or not cnp.PyArray_ISCARRAY_RO(array):
        raise TypeError("the core needs contiguous arrays of float64")
    return <const double*>cnp.PyArray_DATA(array)


cdef Box box_of(lower, upper, const Space* space) except *:
    """Each side is a float, or an array that the caller keeps alive."""
    cdef Box box = Box(NULL, NULL, 0, 0)
    cdef int kind = cnp.NPY_FLOAT32 if space.precision == CG_FLOAT else cnp.NPY_FLOAT64
    if isinstance(lower, float):
        box.low = lower
    else:
        box.lower = data_in(<cnp.ndarray?>lower, kind, space.n)
    if isinstance(upper, float):
        box.high = upper
    else:
        box.upper = data_in(<cnp.ndarray?>upper, kind, space.n)
    return box


def plain_box(lower, upper, cnp.ndarray x not None):
    """The fast way to the fields of a `Box`, for valid floats or float64 arrays like x; or else None."""
    cdef double low, high
    cdef const double* lows = &low
    cdef const double* highs = &high
    if cnp.PyArray_TYPE(x) != cnp.NPY_FLOAT64 or cnp.PyArray_SIZE(x) == 0:
        return None
    for side in (lower, upper):
        if not (type(side) is float or (type(side) is ndarray and has_layout_of(side, x))):
            return None
    if type(lower) is float:
        low = lower
    else:
        lows = readable(lower)
    if type(upper) is float:
        high = upper
    else:
        highs = readable(upper)
    cdef BoundsReport report = check_bounds(cnp.PyArray_SIZE(x), lows, lows != &low, highs, highs != &high)
    if report.first_bad >= 0:
        return None
    return (
        lows[0] if report.has_one_low else flat_copy(lower),
        highs[0] if report.has_one_high else flat_copy(upper),
        report.is_open,
    )


cdef object flat_copy(cnp.ndarray array):
    cdef cnp.npy_intp size = cnp.PyArray_SIZE(array)
    cdef cnp.ndarray flat = cnp.PyArray_EMPTY(1, &size, cnp.NPY_FLOAT64, 0)
    memcpy(cnp.PyArray_DATA(flat), cnp.PyArray_DATA(array), size * sizeof(double))
    return flat


def active_mask(cnp.ndarray x not None, cnp.ndarray g not None, lower, upper):
    cdef int kind = cnp.PyArray_TYPE(x)
    cdef Space space = make_space(cnp.PyArray_SIZE(x), CG_FLOAT if kind == cnp.NPY_FLOAT32 else CG_DOUBLE, 1)
    cdef Box box = box_of(lower, upper, &space)
    cdef cnp.ndarray mask = cnp.PyArray_EMPTY(cnp.PyArray_NDIM(x), cnp.PyArray_DIMS(x), cnp.NPY_INT8, 0)
    cdef const void* at = data_in(x, kind, space.n)
    find_sides(&space, SideOperands(&box, at, data_in(g, kind, space.n), cnp.PyArray_DATA(mask)))
    return mask
