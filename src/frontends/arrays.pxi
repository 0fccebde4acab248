# What the user's functions return, turned into numbers and vectors; and which arrays may be reused.

cimport numpy as cnp
from cpython.object cimport PyObject, Py_TYPE
from cpython.ref cimport Py_REFCNT
from libc.math cimport fabs

from vectors.kernels cimport CG_DOUBLE, CG_FLOAT, Space, is_finite, make_space, measure_alone

import numpy as np

cnp.import_array()

cdef object ndarray = np.ndarray
cdef Py_ssize_t WEAK_LIST_OFFSET = ndarray.__weakrefoffset__


cdef inline bint is_unshared(PyObject* array) noexcept:
    """Whether one reference is all there is, weak ones included."""
    return (
        <PyObject*>Py_TYPE(<object>array) == <PyObject*>ndarray
        and Py_REFCNT(<object>array) == 1
        and WEAK_LIST_OFFSET > 0
        and (<PyObject**>(<char*>array + WEAK_LIST_OFFSET))[0] == NULL
    )


cdef inline bint has_layout_of(cnp.ndarray array, cnp.ndarray like) noexcept:
    return (
        cnp.PyArray_TYPE(array) == cnp.PyArray_TYPE(like)
        and cnp.PyArray_ISCARRAY_RO(array)
        and cnp.PyArray_SAMESHAPE(array, like)
    )


cdef bint is_ours_alone(cnp.ndarray array, cnp.ndarray like) noexcept:
    """Whether the caller's reference is the only way to the array's memory, and it is laid out as `like`."""
    cdef PyObject* base = cnp.PyArray_BASE(array)
    if not (is_unshared(<PyObject*>array) and cnp.PyArray_ISWRITEABLE(array) and has_layout_of(array, like)):
        return False
    if base == NULL:
        return cnp.PyArray_CHKFLAGS(array, cnp.NPY_ARRAY_OWNDATA)
    # A reshaped temporary, as from ravel(). A slice of something larger would keep the rest alive.
    return (
        is_unshared(base)
        and cnp.PyArray_CHKFLAGS(<cnp.ndarray>base, cnp.NPY_ARRAY_OWNDATA)
        and cnp.PyArray_NBYTES(<cnp.ndarray>base) == cnp.PyArray_NBYTES(array)
    )


cdef cnp.ndarray new_like(cnp.ndarray like):
    return cnp.PyArray_EMPTY(cnp.PyArray_NDIM(like), cnp.PyArray_DIMS(like), cnp.PyArray_TYPE(like), 0)


cdef void* data_in(cnp.ndarray array, int kind, cnp.npy_intp size) except NULL:
    if not (cnp.PyArray_EquivTypenums(cnp.PyArray_TYPE(array), kind) and cnp.PyArray_ISCARRAY(array)):
        raise TypeError("the core needs contiguous, writable arrays of its own types")
    if cnp.PyArray_SIZE(array) != size:
        raise ValueError(f"an array has {cnp.PyArray_SIZE(array)} elements, not {size}")
    return cnp.PyArray_DATA(array)


cdef double* doubles_in(array, cnp.npy_intp size) except NULL:
    return <double*>data_in(<cnp.ndarray?>array, cnp.NPY_FLOAT64, size)


cpdef on_host(given):
    """An array of PyTorch or CuPy as NumPy can read it. Anything else stays as it is."""
    if hasattr(given, "detach"):  # NumPy refuses one that records gradients
        given = given.detach()
        if hasattr(given, "resolve_neg"):
            given = given.cpu().resolve_conj().resolve_neg()
            return given.float() if str(given.dtype) == "torch.bfloat16" else given
        return given
    return given.get() if hasattr(given, "__cuda_array_interface__") and hasattr(given, "get") else given


cdef cnp.ndarray to_numbers(object returned, str source, str expected):
    if type(returned) is ndarray and cnp.PyArray_ISNUMBER(returned):
        return returned
    if hasattr(returned, "mask") and np.ma.isMaskedArray(returned) and returned.dtype.kind in "biufc":
        return np.asarray(returned.astype(np.result_type(returned.dtype, 1.0)).filled(np.nan))
    returned = on_host(returned)
    try:
        array = np.asarray(returned)
        if array.dtype.kind not in "biufcSU" and returned is not None:
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        kind = type(returned).__name__
        raise TypeError(f"{source} must be {expected}, not this {kind}: {error}") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{source} must be {expected}, not {type(returned).__name__}")
    return array


cdef double to_value(object returned, str source) except? -1:
    if isinstance(returned, float):
        return returned
    if isinstance(returned, tuple) and len(returned) == 2:
        raise TypeError(f"{source} must be one number, not a pair; if it is (f, gradient), pass jac=True")
    array = to_numbers(returned, source, "a real number")
    if array.size != 1:
        raise ValueError(f"{source} must be one number, not an array of shape {np.shape(array)}")
    cdef double complex value = complex(array.item())
    # Rounding leaves a trace of an imaginary part in the likes of vdot(z, A @ z).
    if fabs(value.imag) > 1e-5 * fabs(value.real) + 1e-12:
        raise TypeError(f"{source} must be real, not {value}")
    return value.real


cpdef check_fit(tuple shape, bint is_complex, cnp.ndarray like, str source):
    """Whether an array can stand for one like x."""
    wanted = np.shape(like)
    axes = [length for length in shape if length != 1]
    if axes != list(np.shape(like.squeeze())) and shape != (like.size,):
        raise ValueError(f"{source} has shape {shape}, but x has shape {wanted}")
    if is_complex and not cnp.PyArray_ISCOMPLEX(like):
        raise TypeError(f"{source} is complex, but x is real; for complex unknowns pass a complex x0")


cdef cnp.ndarray to_vector(object returned, cnp.ndarray like, str source):
    """A contiguous array with the shape and type of `like`: `returned` itself where it is one."""
    if type(returned) is ndarray and has_layout_of(returned, like):
        return returned
    array = to_numbers(returned, source, "an array of numbers")
    check_fit(np.shape(array), cnp.PyArray_ISCOMPLEX(array), like, source)
    with np.errstate(all="ignore"):  # an overflow into float32 is a step too long, like any other
        return np.require(array, like.dtype, ["C", "A", "E"]).reshape(np.shape(like))


def as_value(returned, str source):
    return to_value(returned, source)


def as_numbers(returned, str source):
    return to_numbers(returned, source, "an array of numbers")


def as_vector(returned, cnp.ndarray like not None, str source):
    return to_vector(returned, like, source)


def as_start(given, str name):
    """A contiguous copy in float32 or float64, real or complex, and whether all of it is finite."""
    cdef cnp.ndarray array = to_numbers(given, name, "an array of numbers")
    cdef int kind = cnp.PyArray_TYPE(array)
    if kind == cnp.NPY_FLOAT16:
        kind = cnp.NPY_FLOAT32
    elif kind not in (cnp.NPY_FLOAT32, cnp.NPY_FLOAT64, cnp.NPY_COMPLEX64):
        kind = cnp.NPY_COMPLEX128 if cnp.PyArray_ISCOMPLEX(array) else cnp.NPY_FLOAT64
    array = cnp.PyArray_FROM_OTF(
        array, kind, cnp.NPY_ARRAY_CARRAY | cnp.NPY_ARRAY_ENSURECOPY | cnp.NPY_ARRAY_FORCECAST
    )
    cdef Space space = make_space(
        cnp.PyArray_SIZE(array) << cnp.PyArray_ISCOMPLEX(array),
        CG_FLOAT if kind in (cnp.NPY_FLOAT32, cnp.NPY_COMPLEX64) else CG_DOUBLE, 1,
    )
    return array, is_finite(measure_alone(&space, cnp.PyArray_DATA(array)))
