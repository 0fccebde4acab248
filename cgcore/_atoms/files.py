"""Refuses the names under which an optimizer would destroy a file of another kind."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

# ASE's present trajectories, and its two older kinds.
_TRAJECTORIES = (b"- of Ulm", b"AFFormat", b"PickleTrajectory")
# A log is appended to, which would spoil a trajectory, or a restart file: ours opens like a checkpoint or
# was a zip, and ASE's is a JSON list that opens with its arrays, or with a count and then those.
_IS_NO_LOG = re.compile(
    rb'\x89CGCORE|PK\x03\x04|\[(\d+, )?\[?(\{"__ndarray__"|\], |null)|' + b"|".join(_TRAJECTORIES)
).match
_LOG_SUFFIXES = (".log", ".out", ".txt")
_OPENING_BYTES = 32
_ORDER = "The order of the arguments is (atoms, logfile, trajectory), unlike ASE's, so pass them by name."


def check_names(logfile: Any, trajectory: Any, restart: Path | None) -> None:
    log, images = None if logfile == "-" else _as_path(logfile), _as_path(trajectory)
    if restart and restart.resolve() in [path.resolve() for path in (log, images) if path]:
        raise ValueError(f"restart needs a file of its own, but {restart} is the logfile or the trajectory")
    if log and images and log.resolve() == images.resolve():
        raise ValueError(f"logfile and trajectory each need a file of their own, but both are {log}")
    if log and _IS_NO_LOG(_opening(log)):
        raise FileExistsError(f"logfile would spoil {log}, which is a restart file or a trajectory. {_ORDER}")
    if images is None:
        return
    if images.exists() and not images.is_file():  # ASE would delete it, even a device
        raise FileExistsError(f"trajectory would replace {images}, which is not a regular file")
    opening = _opening(images)
    if not any(opening[: len(magic)] == magic[: len(opening)] for magic in _TRAJECTORIES):
        raise FileExistsError(f"trajectory would replace {images}, which is not a trajectory. {_ORDER}")
    if images.suffix in _LOG_SUFFIXES or trajectory == "-":
        warnings.warn(f"{images} will be a trajectory, and not a log. {_ORDER}", stacklevel=3)


def is_null(name: Any) -> bool:
    return _as_path(name) == Path(os.devnull)


def _as_path(name: Any) -> Path | None:
    return Path(name) if isinstance(name, str | os.PathLike) else None


def _opening(path: Path) -> bytes:
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(_OPENING_BYTES)
    except FileNotFoundError:  # under MPI, the first rank has just deleted it
        pass
    return b""
