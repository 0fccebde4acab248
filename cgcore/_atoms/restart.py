"""The restart file: a solver's checkpoint, and where the atoms were, as records like a checkpoint's."""

import hashlib
import os
from collections.abc import Callable
from contextlib import closing
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cgcore._atoms.work import Anchor
from cgcore._checkpoint import contents
from cgcore._checkpoint.archive import Reader
from cgcore._checkpoint.options import describe_options
from cgcore._checkpoint.records import add_group, read_into, take_group, write_file
from cgcore._core.engine import Options, Records, RefusedError
from cgcore._solve.arguments import Arguments
from cgcore._solve.solve import Solve
from cgcore._support.arrays import Floats
from cgcore._support.names import resolve

_FORMAT, _VERSION = "cgcore.ase restart", 2
# A bare word so like one of these is a slip, and no name of a file.
_OF_THE_RULE, _MISSPELT = ("powell", "never"), 0.7


class Saved(NamedTuple):
    digest: str  # of the options and the elements
    maxstep: float
    energy: float
    anchor_energy: float
    anchor_value: float
    # The rest are arrays.
    solver: Any
    x: Floats
    gradient: Floats
    correction: Floats
    anchor_x: Floats
    anchor_gradient: Floats
    geometries: Floats  # after the last step, and before it
    reference_cell: Floats  # a cell filter's

    @property
    def anchor(self) -> Anchor:
        return Anchor(self.anchor_x, self.anchor_gradient, self.anchor_energy, self.anchor_value)


_FIRST_ARRAY = Saved._fields.index("solver")


def path_in(restart: Any) -> Path | None:
    """None if it is one of the rule's values."""
    if isinstance(restart, str):
        try:
            resolve(restart, _OF_THE_RULE, "restart")
        except ValueError:
            if restart.isalpha() and get_close_matches(restart.lower(), _OF_THE_RULE, cutoff=_MISSPELT):
                raise
            return Path(restart)
    return Path(restart) if isinstance(restart, os.PathLike) else None


def read(path: Path) -> Saved | None:
    """None if there is nothing yet. Whatever else is there is refused, since it would be replaced."""
    if not path.resolve().parent.is_dir():
        raise FileNotFoundError(f"restart is {path}, whose folder does not exist")
    if path.exists() and not path.is_file():
        raise ValueError(f"restart is {path}, which is not a regular file")
    if not path.exists() or path.stat().st_size == 0:
        return None
    try:
        with closing(Records()) as records:
            found = take_group(records) if read_into(records, path, None) else _read_version_1(path)
        if found.get("format") != _FORMAT or found.get("version") not in (1, _VERSION):
            raise ValueError("it is of another kind or version")
        return Saved._make(found[name] for name in Saved._fields)
    except (MemoryError, PermissionError):
        raise
    except Exception as error:
        reason = f"it {error.args[0]}" if isinstance(error, RefusedError) else error
        raise ValueError(
            f"restart is {path}, which cgcore.ase.CG cannot go on from ({reason}); "
            "delete it, or choose another name"
        ) from error


def _read_version_1(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        reader = Reader(file)
        arrays = {name: reader.read(name) for name in Saved._fields[_FIRST_ARRAY:] if name in reader}
        return dict(reader.header()) | arrays


def write(path: Path, saved: Saved) -> None:
    add_group(records := Records(), {"format": _FORMAT, "version": _VERSION} | saved._asdict())
    write_file(records, path)


def digest_of(solve: Solve, numbers: list[Any]) -> str:
    """Budgets may change from one job to the next. A change of anything else makes another relaxation."""
    arrays: dict[str, Any] = {}
    options = describe_options(solve, arrays) | dict.fromkeys(("maxiter", "maxfev", "maxtime"))
    digest = hashlib.sha256(repr(options).encode())
    weights = solve.machine.for_metric
    for array in [*numbers, *arrays.values(), *([weights] if isinstance(weights, np.ndarray) else [])]:
        digest.update(np.asarray(array, float).tobytes())
    return digest.hexdigest()


def unpacked(saved: Saved, path: Path, given: Arguments, adjust: Callable[[Options], None]) -> Solve:
    names = ("comm", "callback", "progress", "threads", "maxiter", "maxfev", "maxtime")
    unstored = {name: getattr(given, name) for name in names}
    method = given.method if callable(given.method) else None
    precond = None if isinstance(given.precond, str) else given.precond
    return contents.load(path, method, precond, unstored, saved.solver, given.hess, given.manifold, adjust)
