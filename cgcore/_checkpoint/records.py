"""The core's records, which are flat and have dotted names, to and from Python's files and dictionaries."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import Machine, Records

Arrays: TypeAlias = dict[str, NDArray[Any]]

_SHAPE = ".shape"


class Contents(NamedTuple):
    """Those parts of a file that differ between the format's versions."""

    state: dict[str, Any]
    helper: dict[str, Any]  # the state of a metric's half in Python, with its arrays
    fill: Callable[[Arrays], None]  # reads the arrays that the state names
    is_abandoned: bool = False  # the trial in hand has lost its meaning


class UnknownNameError(Exception):
    """A checkpoint names something that a later release has added."""


def _spelled(path: str | os.PathLike[str]) -> bytes:
    if b"\0" in (name := os.fsencode(Path(path))):
        raise ValueError("embedded null byte")
    return name


def write_file(records: Records, path: str | os.PathLike[str]) -> None:
    try:
        records.write(_spelled(path), os.fspath(path))
    except (FileNotFoundError, NotADirectoryError):
        raise FileNotFoundError(f"cannot save to {path}: its folder does not exist") from None


def read_into(records: Records, path: str | os.PathLike[str], content: NDArray[np.uint8] | None) -> bool:
    """From `content` if there is one. False if it is an archive of an older version."""
    return records.read(_spelled(path) if content is None else content, os.fspath(path))


def add_group(records: Records, values: Mapping[str, Any], prefix: str = "") -> None:
    """An array that is not flat gets a further record, of its shape."""
    for name, value in values.items():
        if isinstance(value, dict):
            add_group(records, value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray):
            records.add(prefix + name, np.ascontiguousarray(value))
            if value.ndim != 1:
                records.add(prefix + name + _SHAPE, np.array(value.shape, "q"))
        else:  # no field takes an empty text, so one that an older file has spoilt is refused
            records.add(prefix + name, value if isinstance(value, str | int | float) else "")


def take_group(records: Records, prefix: str = "") -> dict[str, Any]:
    """Those under the prefix, by the rest of their names."""
    found = {name[len(prefix) :]: records.take(name) for name in records.names() if name.startswith(prefix)}
    for name in [name for name in found if name + _SHAPE in found]:
        found[name] = found[name].reshape(found.pop(name + _SHAPE))
    return found


def state_of(machine: Machine) -> dict[str, Any]:
    """By dotted names. The arrays are the machine's own memory, and last only as long."""
    (records := Records()).visit(machine, False)
    return dict(zip(records.names(), records.values(), strict=True))
