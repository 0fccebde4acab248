"""Objectives in compiled code."""

import ctypes
import re
import struct
import sys
from typing import Any

import numpy as np

SIGNATURE = "double f(intptr_t n, const double *x, double *g, void *data)"

_WORD = ctypes.sizeof(ctypes.c_void_p)
# The spellings of a signed integer as wide as a pointer.
_INDEX = "|".join(
    ["intptr_t|intp(_t)?|(Py_)?ssize_t|ptrdiff_t", f"int{8 * _WORD}(_t)?"]
    + [
        spelling
        for spelling, code in (("int", "i"), ("long( int)?", "l"), ("(long ?long( int)?|PY_LONG_LONG)", "q"))
        if struct.calcsize(code) == _WORD
    ]
)
_DOUBLE = "double(_t)?|float64(_t)?"
# A typedef in a Cython module could stand for anything.
_UNKNOWN = r"__pyx_t_\w+"
_VECTOR = rf"({_DOUBLE}|void|{_UNKNOWN}) \*|{_UNKNOWN}"
# The result and the parameters. Any pointer will do for the data, and a void pointer for a vector.
_TYPES = (f"{_DOUBLE}|{_UNKNOWN}", f"{_INDEX}|{_UNKNOWN}", _VECTOR, _VECTOR, rf".+ \*|{_UNKNOWN}")
_CTYPES_NAMES = {
    "d": "double", "f": "float", "i": "int", "l": "long", "q": "long long", "P": "void *", "z": "char *",
}  # fmt: skip
_CTYPES_POINTERS = (
    ctypes.c_void_p,
    ctypes.c_char_p,
    ctypes._Pointer,
    ctypes._CFuncPtr,  # type: ignore[attr-defined]
    type(ctypes.byref(ctypes.c_int())),
)
# No system maps its first page, so a smaller number is a value that was mistaken for an address.
_LOWEST_ADDRESS = 4096

# Prototypes of our own: setting `restype` on ctypes.pythonapi would change it for everybody.
_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_capsule_context = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(
    ("PyCapsule_GetContext", ctypes.pythonapi)
)


class Compiled:
    """An objective in compiled code, which runs without the GIL.

    Pass it as `fun` to `minimize`, `Solver.run` or `minimize_many`, with no `jac` or `args`. `x0` must be
    float64 or complex128. More is in docs/embedding.md.

    Parameters
    ----------
    function : Numba cfunc, ctypes or cffi function, capsule, or scipy.LowLevelCallable
        `double f(intptr_t n, const double *x, double *g, void *data)`. It returns the value at `x`, and
        always fills `g` with the gradient. It cannot raise, so return NaN where it fails.
    data : ndarray, ctypes or cffi object, capsule or int, optional
        What the last argument points to: a C-contiguous array, another object, or an address. It is kept
        alive, and not copied. A `LowLevelCallable` brings its own.

    Examples
    --------
    >>> import numba
    >>> import numpy as np
    >>> import cgcore
    >>> doubles = numba.types.CPointer(numba.float64)
    >>> @numba.cfunc(numba.float64(numba.intp, doubles, doubles, doubles))
    ... def distance(n, x, g, centre):
    ...     f = 0.0
    ...     for i in range(n):
    ...         g[i] = x[i] - centre[i]
    ...         f += g[i] ** 2 / 2
    ...     return f
    >>> cgcore.minimize(cgcore.Compiled(distance, np.array([1.0, 2.0])), [0.0, 0.0]).x.round(2)
    array([1., 2.])
    """

    __slots__ = ("_data", "_function", "_owners")

    def __init__(self, function: Any, data: Any = None) -> None:
        address, signature, own_data = _inspect(function)
        if signature is not None and not _is_right(signature):
            raise TypeError(f"function must be {SIGNATURE}, not {signature}")
        if not address:
            raise ValueError("function is a null pointer")
        self._function: int = address
        self._data: int = (own_data if data is None else _address_of(data)) or 0
        self._owners = (function, data)

    def __repr__(self) -> str:
        return f"Compiled({self._owners[0]!r})"

    def __reduce__(self) -> Any:
        raise TypeError("a Compiled holds addresses that mean nothing in another process; make it there")

    def _addresses(self, args: tuple[Any, ...], jac: object, dtype: np.dtype[Any]) -> tuple[int, int]:
        if args:
            raise ValueError("args cannot reach a Compiled objective; give them to Compiled as data")
        if jac is not None and jac is not True:
            raise ValueError(f"a Compiled objective gives its own gradient, so jac must be None, not {jac!r}")
        if dtype.char not in "dD":
            raise TypeError(f"a Compiled objective takes doubles, but x0 is {dtype}; convert x0")
        return self._function, self._data


def _is_capsule(value: object) -> bool:
    return type(value).__name__ == "PyCapsule"


def _is_cffi(value: object) -> bool:
    return type(value).__module__ == "_cffi_backend"


def _ffi() -> Any:
    """Only for a caller who holds a cffi object, so the module is loaded already."""
    return sys.modules["_cffi_backend"].FFI()


def _inspect(function: Any) -> tuple[int | None, str | None, int | None]:
    """The function's address, its C signature if that can be known, and any data that comes with it."""
    if isinstance(function, tuple) and hasattr(function, "user_data"):  # SciPy's LowLevelCallable
        function = tuple.__getitem__(function, 0)
    if _is_capsule(function):
        name = _capsule_name(function)
        is_signature = bool(name and b"(" in name)
        # SciPy keeps the user's data as the context of a capsule that is named by its signature.
        context = _capsule_context(function) if is_signature else None
        return _capsule_pointer(function, name), name.decode() if is_signature else None, context
    if hasattr(function, "native_name") and hasattr(function, "address"):  # Numba's cfunc
        return function.address, _numba_signature(function), None
    if isinstance(function, ctypes._CFuncPtr):  # type: ignore[attr-defined]
        if function._flags_ & ctypes._FUNCFLAG_PYTHONAPI:  # type: ignore[attr-defined]
            raise TypeError(
                "function needs the GIL, being from a PyDLL or a PYFUNCTYPE; use CDLL or CFUNCTYPE"
            )
        return ctypes.cast(function, ctypes.c_void_p).value, _ctypes_signature(function), None
    if _is_cffi(library := getattr(function, "__self__", None)):  # a function of a module that cffi compiled
        function = _ffi().addressof(library, function.__name__)
    if _is_cffi(function) and (kind := _ffi().typeof(function)).kind == "function":
        return int(_ffi().cast("uintptr_t", function)), kind.cname.replace("(*)", " ", 1), None
    hint = "; a Python or a jitted function needs no Compiled" if callable(function) else ""
    raise TypeError(
        "function must be a Numba cfunc, a ctypes or cffi function, a capsule or a LowLevelCallable, "
        f"not {type(function).__name__}{hint}"
    )


def _numba_signature(function: Any) -> str | None:
    try:
        return _ctypes_signature(function.ctypes)
    except TypeError as error:  # it takes something that C has no word for, such as an array
        raise TypeError(f"function must be {SIGNATURE}, with pointers (types.CPointer): {error}") from None


def _ctypes_signature(function: Any) -> str | None:
    if function.argtypes is None:
        # An undeclared function of a library has `int` for its result, which tells nothing.
        if function.restype in (ctypes.c_int, ctypes.c_double):
            return None
        return f"{_c_name(function.restype)} (...)"
    return f"{_c_name(function.restype)} ({', '.join(map(_c_name, function.argtypes))})"


def _c_name(kind: Any) -> str:
    if kind is None:
        return "void"
    if isinstance(getattr(kind, "_dtype_", None), np.dtype):  # numpy.ctypeslib.ndpointer
        return f"{_CTYPES_NAMES.get(kind._dtype_.char, kind._dtype_.name)} *"
    target = getattr(kind, "_type_", "")
    if not isinstance(target, str):
        return f"{_c_name(target)} *"
    return _CTYPES_NAMES.get(target) or str(getattr(kind, "__name__", kind))


def _is_right(signature: str) -> bool:
    result, _, parameters = signature.strip().removesuffix(")").partition("(")
    types = [result, *parameters.split(",")]
    return len(types) == len(_TYPES) and all(map(_is_spelling, types, _TYPES))


def _is_spelling(declaration: str, pattern: str) -> bool:
    bare = re.sub(r"\b(const|signed|restrict|__restrict(__)?)\b|__pyx_t_5numpy_|\bnpy_", "", declaration)
    words = " ".join(bare.replace("*", " * ").split())
    # A name may follow the type, but the second word of `long double` is no name.
    return (
        re.fullmatch(rf"({pattern})( (?!(double|char|short|unsigned|complex|_Complex)$)\w+)?", words)
        is not None
    )


def _address_of(data: Any) -> int | None:
    if isinstance(data, np.ndarray):
        if not data.flags.c_contiguous or data.dtype.hasobject:
            raise ValueError("data must be a C-contiguous array of plain values; see numpy.ascontiguousarray")
        if not (data.flags.aligned and data.dtype.isnative):
            raise ValueError("data must be aligned, and in this machine's byte order; convert it with astype")
        return data.ctypes.data
    if isinstance(data, int) and not isinstance(data, bool):
        if data and not _LOWEST_ADDRESS <= data < 256**_WORD:
            raise ValueError(f"data is taken for an address, and {data} is none; put a value in an array")
        return data
    if _is_capsule(data):
        return _capsule_pointer(data, _capsule_name(data))  # type: ignore[no-any-return]
    if _is_cffi(data):
        kind = _ffi().typeof(data)
        if kind.kind in ("primitive", "enum"):
            raise TypeError(f"data must be a pointer, an array or a struct of cffi, not a bare {kind.cname}")
        return int(
            _ffi().cast("uintptr_t", _ffi().addressof(data) if kind.kind in ("struct", "union") else data)
        )
    if isinstance(data, _CTYPES_POINTERS):
        return ctypes.cast(data, ctypes.c_void_p).value
    try:
        return ctypes.addressof(data)
    except TypeError:
        raise TypeError(
            "data must be a NumPy array, a ctypes or cffi object, a capsule or an address, "
            f"not {type(data).__name__}"
        ) from None
