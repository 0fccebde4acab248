"""The two records to which the core shows its fields by name: one notes them, the other gives them back."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Arrays: TypeAlias = dict[str, NDArray[Any]]


class Contents(NamedTuple):
    """Those parts of a file that differ between the format's versions."""

    state: dict[str, Any]
    helper: dict[str, Any]  # the state of a metric's half in Python, with its arrays
    fill: Callable[[Arrays], None]  # reads the arrays that the state names
    is_abandoned: bool = False  # the trial in hand has lost its meaning


class Saving:
    """Notes each field in `fields`, nested as the parts are, and each array under its dotted name."""

    def __init__(self, arrays: Arrays, prefix: str = "") -> None:
        self.fields: dict[str, Any] = {}
        self._arrays, self._prefix = arrays, prefix

    def part(self, name: str) -> "Saving":
        part = Saving(self._arrays, f"{self._prefix}{name}.")
        self.fields[name] = part.fields
        return part

    def real(self, name: str, value: float) -> float:
        self.fields[name] = value
        return value

    flag = real

    def count(self, name: str, value: int, most: int) -> int:
        self.fields[name] = value
        return value

    def choice(self, name: str, value: int, names: dict[int, str]) -> int:
        self.fields[name] = names[value]
        return value

    def array(self, name: str, memory: memoryview, item_bytes: int) -> None:
        self._arrays[self._prefix + name] = np.frombuffer(memory, f"f{item_bytes}")


class Loading:
    """Gives back each stored field once it is checked, or the value that it is shown if none is stored.

    The arrays that are to be filled collect in `targets`.
    """

    def __init__(self, stored: object, targets: Arrays, prefix: str = "") -> None:
        if not isinstance(stored, dict):
            raise ValueError(f"its {prefix.rstrip('.') or 'state'} is not a group of fields")
        self._unread, self._targets, self._prefix = dict(stored), targets, prefix
        self._parts: list[Loading] = []

    def part(self, name: str) -> "Loading":
        self._parts.append(Loading(self._unread.pop(name, {}), self._targets, f"{self._prefix}{name}."))
        return self._parts[-1]

    def real(self, name: str, value: float) -> float:
        stored = self._unread.pop(name, value)
        self._demand(name, type(stored) in (int, float))
        return float(stored)

    def flag(self, name: str, value: bool) -> bool:
        stored = self._unread.pop(name, value)
        self._demand(name, type(stored) is bool)
        return bool(stored)

    def count(self, name: str, value: int, most: int) -> int:
        stored = self._unread.pop(name, value)
        self._demand(name, type(stored) is int and 0 <= stored <= most)
        return int(stored)

    def choice(self, name: str, value: int, names: dict[int, str]) -> int:
        stored = self._unread.pop(name, names[value])
        self._demand(name, isinstance(stored, str))
        for code, known in names.items():
            if known == stored:
                return code
        raise UnknownNameError(f"{self._prefix}{name} = {stored!r}")

    def array(self, name: str, memory: memoryview, item_bytes: int) -> None:
        self._targets[self._prefix + name] = np.frombuffer(memory, f"f{item_bytes}")

    def check_all_read(self) -> None:
        for name in filter(lambda name: self._unread[name] != {}, self._unread):
            raise UnknownNameError(self._prefix + name)
        for part in self._parts:
            part.check_all_read()

    def _demand(self, name: str, holds: bool) -> None:
        if not holds:
            raise ValueError(f"its {self._prefix}{name} is out of range")


class UnknownNameError(Exception):
    """A checkpoint names something that a later release has added."""
