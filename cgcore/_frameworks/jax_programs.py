"""The compiled programs of a function, which later solves use again, and which die with it."""

import hashlib
import weakref
from collections import deque
from functools import partial
from types import MethodType
from typing import Any, NamedTuple

import jax

from cgcore._frameworks.jax_fingerprint import Fingerprint

# For each function. A sweep over a constant makes a program for each value, and each may hold data.
_MOST_PROGRAMS = 8


class _Kept(NamedTuple):
    fingerprint: Fingerprint | None  # while it holds, there is no need to trace
    digest: bytes  # of the lowered code; while it holds, there is no need to compile
    executable: Any
    constants: list[Any]  # its first argument


# By the id of their owner, which need not be hashable.
_kept: dict[int, deque[_Kept]] = {}


class Programs:
    def __init__(self, fun: object) -> None:
        while isinstance(fun, partial | MethodType):  # these are often made anew for each call
            fun = fun.func if isinstance(fun, partial) else fun.__self__
        self._kept: deque[_Kept] = deque(maxlen=_MOST_PROGRAMS)
        if id(fun) not in _kept:
            try:
                weakref.finalize(fun, _kept.pop, id(fun), None)
            except TypeError:  # there is no telling when it dies
                return
        self._kept = _kept.setdefault(id(fun), self._kept)

    def __bool__(self) -> bool:
        return bool(self._kept)

    def known_by(self, now: Fingerprint | None) -> Any:
        """None if there is none."""
        for then, _, executable, constants in list(self._kept):
            if then and now and then.matches(now):
                return partial(executable, constants)
        return None

    def compile(
        self, lowered: Any, constants: list[Any], settings: str, fingerprint: Fingerprint | None
    ) -> Any:
        code = lowered.as_text()
        # A callback into Python is not in the text, and would keep its function alive.
        if "_callback" in code or _has_hidden_arguments(lowered):
            return partial(lowered.compile(), constants)
        digest = hashlib.blake2b(f"{code} {lowered.in_tree} {settings}".encode()).digest()
        alike = (each.executable for each in list(self._kept) if each.digest == digest)
        known = next((each for each in alike if each.out_tree == lowered.out_tree), None)
        executable = known or lowered.compile()
        if fingerprint or not known:
            self._kept.appendleft(_Kept(fingerprint, digest, executable, constants if fingerprint else []))
        return partial(executable, constants)


def _has_hidden_arguments(lowered: Any) -> bool:
    """JAX may pass constants as arguments of its own, and then they are not in the text."""
    main = next(each for each in lowered.compiler_ir().body if hasattr(each, "arguments"))
    return len(main.arguments) != len(jax.tree.leaves(lowered.args_info))
