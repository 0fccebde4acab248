"""Open devices, kept between solves: loading and checking the kernels takes longer than a small solve."""

import os
from collections import defaultdict
from importlib.util import find_spec
from pathlib import Path

from cgcore._core.engine import Accelerator

# By ordinal, with None for the emulator. Taking from a list, or adding to it, needs no lock.
_idle: defaultdict[int | None, list[Accelerator]] = defaultdict(list)


def borrow(ordinal: int | None) -> Accelerator:
    try:
        return _idle[ordinal].pop()
    except IndexError:
        return Accelerator(ordinal, b"" if ordinal is None else _folders_of_wheels())


def give_back(ordinal: int | None, accelerator: Accelerator) -> None:
    accelerator.rest()
    if accelerator.is_sound:
        _idle[ordinal].append(accelerator)


def _folders_of_wheels() -> bytes:
    """NVIDIA's, which the frameworks' CUDA builds install."""
    spec = find_spec("nvidia")
    roots = map(Path, (spec and spec.submodule_search_locations) or ())
    folders = [
        found for root in roots for name in ("*/lib", "*/bin", "*/bin/*/") for found in root.glob(name)
    ]
    return os.fsencode(os.pathsep.join(map(str, sorted(folders))))
