"""Tells whether what a function can read has changed, without keeping any of it alive.

Tracing freezes a function's globals, closure and attributes into the program. So a program may be used again
only while they are the same. In doubt there is no fingerprint, which costs a compilation and nothing else.
"""

import hashlib
import site
import sys
import sysconfig
import weakref
from collections.abc import Iterable, Iterator
from functools import cached_property
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

# Beyond these, looking takes about as long as compiling.
_MOST_OBJECTS, _MOST_BYTES = 10**5, 2**28
# What is installed there is taken not to change.
_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_JITTED = type(jax.jit(abs))
_PICKLE_PROTOCOL = 4  # the last in which no object offers a raw buffer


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
            if len(walk.marks) + len(pending) > _MOST_OBJECTS or walk.bytes > _MOST_BYTES:
                return None
    except Exception:  # whatever an object raises that will not show its state, such as a lock or a file
        return None
    return Fingerprint(walk.marks, walk.known_by_id)


class _Walk:
    def __init__(self) -> None:
        self.marks: list[Any] = []
        self.known_by_id: list[weakref.ref[Any]] = []
        self.bytes = 0
        self._seen: dict[int, tuple[int, object]] = {}  # it holds them, so that no id is used twice

    def visit(self, item: Any) -> Iterable[Any]:
        """Mark it, and return what it refers to."""
        kind = type(item)
        if item is None or kind in (bool, int, str, bytes, CodeType):
            self.marks.append((kind, item))
            return ()
        if kind in (float, complex):
            self.marks.append((kind, repr(item)))  # NaN is itself, and -0.0 is not 0.0
            return ()
        if kind is not tuple:  # whether equal tuples are one object is chance
            if id(item) in self._seen:
                self.marks.append(self._seen[id(item)][0])
                return ()
            self._seen[id(item)] = len(self._seen), item
        if kind in (tuple, list, dict):
            self.marks.append((kind, len(item)))
            return (*item, *item.values()) if kind is dict else item
        if isinstance(item, type | ModuleType | jax.Array | _JITTED):
            self.marks.append(("id", id(item)))
            self.known_by_id.append(weakref.ref(item))
            return _members(item)
        if kind is np.ndarray and not item.dtype.hasobject:
            self.bytes += item.nbytes
            digest = self.bytes <= _MOST_BYTES and hashlib.blake2b(item.tobytes()).digest()
            self.marks.append((item.dtype, item.shape, digest))
            return ()
        self.marks.append(kind.__qualname__)
        return (_state(item),)


def _state(item: Any) -> Any:
    if isinstance(item, FunctionType):
        return _read_by(item)
    if isinstance(item, MethodType):
        return item.__func__, item.__self__
    if isinstance(item, staticmethod | classmethod):
        return item.__func__
    if isinstance(item, property | cached_property):
        return item.fget if isinstance(item, property) else item.func
    if isinstance(item, jax.tree_util.PyTreeDef):
        return item.node_data(), item.children()
    if isinstance(item, np.ufunc):
        return item.__name__
    if hasattr(item, "cache_info"):  # of functools.cache, which pickles as a name
        return item.__wrapped__
    reduced = item.__reduce_ex__(_PICKLE_PROTOCOL)
    if isinstance(reduced, str):  # the name of a global, which says nothing of its state
        return type(item), reduced, getattr(item, "__dict__", None)
    return type(item), [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _read_by(function: FunctionType) -> list[Any]:
    names = list(dict.fromkeys(_names_in(function.__code__)))
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    if not _is_installed(function.__globals__):
        values += [function.__globals__.get(name) for name in names]
    # Of the caller's own modules, only the attributes that the code names.
    modules = []
    for index, value in enumerate(values):  # it grows, for a package's modules
        if isinstance(value, ModuleType) and not _is_installed(vars(value)):
            values[index] = value.__name__
            if value not in modules:
                modules.append(value)
                values.extend(vars(value).get(name) for name in names)
    return [function.__code__, function.__defaults__, function.__kwdefaults__, vars(function), values]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _members(item: object) -> list[Any]:
    """Of a class or a module of the caller's own. Arrays and jitted functions do not change."""
    module = sys.modules.get(item.__module__) if isinstance(item, type) else item
    if not isinstance(item, type | ModuleType) or (module is not None and _is_installed(vars(module))):
        return []
    members = {
        name: value
        for name, value in vars(item).items()
        if (isinstance(value, FunctionType) or not name.startswith(("__", "_abc_")))
        and type(value).__name__
        not in ("member_descriptor", "getset_descriptor")  # the instance has their values
    }
    return [members, getattr(item, "__bases__", None)]


def _is_installed(namespace: dict[str, Any]) -> bool:
    """Of a module. A notebook's has no file, and nor has a built-in one."""
    if str(namespace.get("__name__")).partition(".")[0] in (
        "jax",
        "jaxlib",
        "numpy",
        *sys.builtin_module_names,
    ):
        return True
    return namespace.get("__name__") != "__main__" and str(namespace.get("__file__")).startswith(_LIBRARIES)
