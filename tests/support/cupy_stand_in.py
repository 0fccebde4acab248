"""The few parts of CuPy that cgcore and its tests use, over NumPy. As there, no array converts by itself."""

import weakref
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np

driver = None  # the stand-in, which is told where the arrays lie
stream = SimpleNamespace(ptr=0)
fetched = []  # the size of each array that was brought to the host
arrays_left = np.inf  # that `empty` can make


def _bare(given):
    return given._array if isinstance(given, ndarray) else given


def _wrapped(made):
    return ndarray(np.asarray(made)) if isinstance(made, np.ndarray | np.generic) else made


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    __cuda_array_interface__ = device = SimpleNamespace(id=0)

    def __init__(self, array):
        self._array, self.data = array, SimpleNamespace(ptr=array.ctypes.data)
        if array.base is None and array.size > 1:
            driver.register(self.data.ptr, array.nbytes)
            weakref.finalize(array, driver.register, self.data.ptr, 0)

    def get(self):
        fetched.append(self._array.size)
        return self._array.copy()

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_ufunc__(self, ufunc, method, *given, out=(), **options):
        if any(type(each) is np.ndarray and each.ndim for each in given):
            raise TypeError("Unsupported type numpy.ndarray")
        options |= {"out": tuple(map(_bare, out))} if out else {}
        made = getattr(ufunc, method)(*map(_bare, given), **options)
        return out[0] if out else _wrapped(made)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        found = getattr(self._array, name)
        return (
            (lambda *given, **options: _wrapped(found(*given, **options)))
            if callable(found)
            else _wrapped(found)
        )

    def __getitem__(self, index):
        return _wrapped(self._array[index])

    def __setitem__(self, index, value):
        self._array[index] = _bare(value)

    def __bool__(self):
        return bool(self._array)

    def __float__(self):
        return float(self._array)


class Device(nullcontext):
    id = 0


cuda = SimpleNamespace(Device=Device, get_current_stream=lambda: stream)


def asarray(given):
    return given if isinstance(given, ndarray) else ndarray(np.array(given, order="C"))


def ascontiguousarray(array, dtype):
    made = np.ascontiguousarray(array._array, dtype)
    return array if made is array._array else ndarray(made)


def empty(shape, dtype):
    global arrays_left
    if arrays_left < 1:
        raise MemoryError("Out of memory allocating")
    arrays_left -= 1
    return ndarray(np.full(shape, 77 if np.dtype(dtype).kind == "i" else np.nan, dtype))
