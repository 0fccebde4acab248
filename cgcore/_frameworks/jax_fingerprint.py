"""Tells whether all that a function can read is as it was, without keeping any of it alive.

Tracing freezes a function's globals, closure and attributes into the program. So it may be skipped only while
they are the same. Whatever is not known to be plain data or pure code leaves no fingerprint, which costs a
trace and nothing else.
"""

import hashlib
import weakref
from collections.abc import Iterable, Iterator
from dis import opmap
from functools import cached_property, partial
from types import (
    BuiltinFunctionType,
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MemberDescriptorType,
    MethodDescriptorType,
    MethodType,
    ModuleType,
    WrapperDescriptorType,
)  # fmt: skip
from typing import Any, NamedTuple

import jax
import numpy as np

# Beyond these, looking takes about as long as tracing.
_MOST_OBJECTS, _MOST_BYTES = 10**4, 2**28
# Besides JAX, these compute from their arguments alone,
_PURE_MODULES = ("builtins", "cmath", "math", "numpy", "numpy.fft", "numpy.linalg", "operator", "_operator")
# but for what reaches files, a random state or variables by their names.
_IMPURE_NAMES = frozenset({
    "DataSource", "fromfile", "fromregex", "genfromtxt", "lib", "load", "loadtxt", "memmap", "random",
    "__globals__", "__import__", "eval", "exec", "globals", "input", "open",
})  # fmt: skip
_CONTAINERS = (tuple, list, dict, set, frozenset)
_OF_COMPILED_CLASSES = (BuiltinFunctionType, MethodDescriptorType, WrapperDescriptorType)
_JITTED = type(jax.jit(abs))


class _OpaqueError(Exception):
    """There is no telling what an object holds or reads."""


class Fingerprint(NamedTuple):
    marks: list[Any]
    known_by_id: list[weakref.ref[Any]]  # an id means nothing once its object has died

    def matches(self, now: "Fingerprint") -> bool:
        return self.marks == now.marks and all(each() is not None for each in self.known_by_id)


def fingerprint_of(root: object) -> Fingerprint | None:
    walk, pending = _Walk(), [root]
    try:
        while pending:
            pending.extend(walk.visit(pending.pop()))
            if len(walk.marks) + len(pending) > _MOST_OBJECTS:
                return None
    except Exception:  # an object may also raise anything of its own when it is looked at
        return None
    return Fingerprint(walk.marks, walk.known_by_id)


class _Walk:
    def __init__(self) -> None:
        self.marks: list[Any] = []
        self.known_by_id: list[weakref.ref[Any]] = []
        self._bytes = 0
        self._seen: dict[int, tuple[int, object]] = {}  # it holds them, so that no id is used twice

    def visit(self, item: Any) -> Iterable[Any]:
        """Mark it, and return what it refers to."""
        kind = type(item)
        if item is None or kind in (bool, int, str, bytes, range, CodeType):
            self.marks.append((kind, item))
            return ()
        if kind in (float, complex) or isinstance(item, np.number | np.bool_ | np.dtype | np.ufunc):
            self.marks.append((kind, repr(item)))  # NaN is itself, and -0.0 is not 0.0
            return (item.tobytes(),) if isinstance(item, np.generic) else ()
        if kind is not tuple:  # whether equal tuples are one object is chance
            if id(item) in self._seen:
                self.marks.append(self._seen[id(item)][0])
                return ()
            self._seen[id(item)] = len(self._seen), item
        if kind in _CONTAINERS:
            self.marks.append((kind, len(item)))
            return (*item, *item.values()) if kind is dict else item
        if kind is np.ndarray and not item.dtype.hasobject and self._bytes + item.nbytes <= _MOST_BYTES:
            self._bytes += item.nbytes
            self.marks.append((item.dtype, item.shape, hashlib.blake2b(item.tobytes()).digest()))
            return ()
        if isinstance(item, type) or _is_fixed(item):
            self.marks.append(("id", id(item)))
            self.known_by_id.append(weakref.ref(item))
            return _members(item) if isinstance(item, type) else ()
        self.marks.append(kind.__qualname__)
        return (_state(item),)


def _is_of_jax(module: object) -> bool:
    return str(module).partition(".")[0] in ("jax", "jaxlib")


def _is_fixed(item: Any) -> bool:
    if isinstance(item, ModuleType):
        return _is_of_jax(item.__name__) or item.__name__ in _PURE_MODULES
    if isinstance(item, BuiltinFunctionType):
        return item.__module__ in _PURE_MODULES and item.__name__ not in _IMPURE_NAMES
    # The caller's own jitted functions have a cache of JAX's, which may be cleared.
    return _is_of_jax(item.__module__) if isinstance(item, _JITTED) else isinstance(item, jax.Array)


def _state(item: Any) -> Any:
    if isinstance(item, FunctionType):
        return _read_by(item)
    if isinstance(item, MethodType):
        return item.__func__, item.__self__
    if type(item) is partial:
        return item.func, item.args, item.keywords
    if isinstance(item, staticmethod | classmethod):
        return item.__func__
    if isinstance(item, property | cached_property):
        return item.fget if isinstance(item, property) else item.func
    if isinstance(item, jax.tree_util.PyTreeDef):
        return item.node_data(), item.children()
    if any(_is_compiled(base) for base in type(item).__mro__ if base not in (object, tuple)):
        raise _OpaqueError
    # Its own __getstate__ may leave out what it holds.
    return type(item), object.__getstate__(item), tuple(item) if isinstance(item, tuple) else ()


def _is_compiled(kind: type) -> bool:
    return any(isinstance(member, _OF_COMPILED_CLASSES) for member in vars(kind).values())


def _read_by(function: FunctionType) -> list[Any]:
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    if not _is_of_jax(function.__globals__.get("__name__")):
        names = list(dict.fromkeys(_names_in(function.__code__)))
        if not _IMPURE_NAMES.isdisjoint(names):
            raise _OpaqueError
        values += [function.__globals__.get(name) for name in names]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, vars(function), values]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    if opmap["IMPORT_NAME"] in code.co_code[::2]:
        yield "__import__"
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _members(kind: type) -> list[Any]:
    if _is_of_jax(kind.__module__) or (kind.__module__ in _PURE_MODULES and _is_compiled(kind)):
        return []
    if _is_compiled(kind):
        raise _OpaqueError
    members = {
        name: value
        for name, value in vars(kind).items()
        if (isinstance(value, FunctionType) or not name.startswith(("__", "_abc_")))
        and name != "__repr__"
        # The instance has the values of these.
        and not isinstance(value, MemberDescriptorType | GetSetDescriptorType)
    }
    # A named tuple's own methods and fields read nothing but the tuple.
    generated = (*getattr(kind, "_fields", ()), "_make", "_replace", "_asdict", "__new__", "__getnewargs__")
    if issubclass(kind, tuple) and "_fields" in members:
        members = {name: value for name, value in members.items() if name not in generated}
    return [members, kind.__bases__]
