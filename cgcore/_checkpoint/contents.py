"""What a checkpoint holds. docs/checkpoint-format.md describes it, and when it needs a new version."""

import os
import zipfile
from array import array
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from cgcore._checkpoint import version1, version2, version3
from cgcore._checkpoint.archive import Reader, has_our_opening, joined, split, write_archive
from cgcore._checkpoint.options import completed, describe_options, stored_arguments
from cgcore._checkpoint.records import Arrays, Contents, Loading, Saving, UnknownNameError
from cgcore._core.engine import (
    MAX_PAIRS,
    Grid,
    Machine,
    Options,
    abandon_trial,
    describe,
    restore,
    vectors_of,
)
from cgcore._core.engine import VERSION as RELEASE
from cgcore._methods import MethodLike
from cgcore._result import TRACE_COLUMNS
from cgcore._solve.ranks import check_same_moment, together
from cgcore._solve.solve import Solve
from cgcore._support.files import replacing

FORMAT, VERSION = "cgcore checkpoint", 4


def save(solve: Solve, path: str | os.PathLike[str]) -> None:
    with replacing(Path(path)) as file:
        write(solve, file)


def write(solve: Solve, file: IO[bytes]) -> None:
    machine = solve.machine
    arrays = vectors_of(machine)
    describe(machine, state := Saving(arrays))
    if isinstance(machine.for_metric, np.ndarray):
        arrays["weights"] = machine.for_metric
    if machine.trace is not None:
        arrays["trace"] = np.array(machine.trace).reshape(-1, len(TRACE_COLUMNS))
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": RELEASE,
        "rank": solve.layout.rank,
        "ranks": solve.layout.ranks,
        "options": describe_options(solve, arrays),
        "state": {"pairs": machine.pairs} | state.fields,
    }
    if solve.sparse:
        header["sparse"] = split(solve.sparse.state(), "sparse", arrays)
    elif solve.learner:
        header["guess"] = split(solve.learner.state(), "guess", arrays)
    if isinstance(machine.for_metric, Grid):
        header["filter"] = True
    if solve.curve:
        header["l_curve"] = split(solve.curve.state(), "l_curve", arrays)
    write_archive(file, header, arrays)


def load(
    path: str | os.PathLike[str],
    method: MethodLike | None,
    precond: Any,
    unstored: dict[str, Any],
    file: IO[bytes] | None = None,
    hess: Any = None,
    manifold: Any = None,
    adjust: Callable[[Options], None] | None = None,
) -> Solve:
    """If `file` is given, `path` is only what the messages call it. `adjust` is as for `Solve`."""
    comm = unstored["comm"]
    with ExitStack() as files:
        with together(comm):
            reader, header = _read_header(path, file or files.enter_context(_open(Path(path))))
            with _blaming(path):
                x = reader.read("x")
                stored = stored_arguments(header, reader, x)
                place = header["rank"], header["ranks"]
                if not 0 <= place[0] < place[1]:
                    raise ValueError(f"there is no rank {place[0]} of {place[1]}")
                contents = _contents(header, reader, x)
                pairs = contents.state.pop("pairs", 0)
                if type(pairs) is not int or not 0 <= pairs <= MAX_PAIRS:
                    raise ValueError("its pairs is out of range")
            arguments = completed(stored, method, precond, hess, manifold)._replace(**unstored)
            _check_place(path, place, comm)
        solve = Solve(
            x,
            arguments,
            may_be_saved=True,
            pairs=pairs,
            adjust=adjust,
            may_filter="guess" in header or "filter" in header,
        )
        solve.may_take_grid = solve.machine.for_metric is None
        with together(comm), _blaming(path):
            if header["version"] <= 3:
                contents = version3.upgrade(contents, reader, header, x, solve.machine.for_metric)
            if helper := solve.sparse or solve.learner:
                helper.restore(contents.helper)
            if solve.curve and "l_curve" in header:
                solve.curve.restore(joined(header["l_curve"], "l_curve", reader))
            record = _restore_machine(solve.machine, contents, reader, x)
            if header["version"] == VERSION:  # what an older file has besides is no longer needed
                record.check_all_read()
    check_same_moment(solve.machine, comm)
    if contents.is_abandoned:
        abandon_trial(solve.machine)
    return solve


@contextmanager
def _blaming(path: object) -> Iterator[None]:
    """Whatever goes wrong in reading is the file's fault, and is to be told as that."""
    try:
        yield
    except MemoryError:
        raise
    except UnknownNameError as error:
        raise ValueError(
            f"the checkpoint {path} has {error}, which this cgcore ({RELEASE}) does not know. "
            "It is from a newer one, or damaged. Upgrade cgcore."
        ) from None
    except Exception as error:
        detail = f"{error} is missing" if isinstance(error, KeyError) and " " not in str(error) else error
        raise ValueError(f"the checkpoint {path} is damaged: {detail}") from error


def _open(path: Path) -> IO[bytes]:
    if path.exists() and not path.is_file():  # opening a pipe would wait for ever
        raise OSError(f"cannot load {path}: it is not a regular file")
    return path.open("rb")


def _read_header(path: object, file: IO[bytes]) -> tuple[Reader, dict[str, Any]]:
    if not has_our_opening(file):
        raise ValueError(f"{path} is not a cgcore checkpoint")
    with _blaming(path):
        is_whole = zipfile.is_zipfile(file)
    if not is_whole:
        raise ValueError(
            f"the checkpoint {path} is truncated: it ends after {file.seek(0, os.SEEK_END)} bytes"
        )
    with _blaming(path):
        reader = Reader(file)
        header = reader.header()
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError(f"{path} is not a cgcore checkpoint")
    version = header.get("version")
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"the checkpoint {path} is of format version {version}, from a newer cgcore; "
            f"this one ({RELEASE}) reads up to version {VERSION}. Upgrade cgcore."
        )
    if type(version) is not int or version < 1:
        raise ValueError(f"the checkpoint {path} is damaged: its format version is {version!r}")
    return reader, header


def _check_place(path: object, place: tuple[Any, Any], comm: Any) -> None:
    here = (0, 1) if comm is None else (comm.Get_rank(), comm.Get_size())
    if place != here:
        raise ValueError(
            f"the checkpoint {path} is that of rank {place[0]} of {place[1]}, but this is rank {here[0]} of "
            f"{here[1]}; load each rank's own file, with a comm of the same size"
        )


def _contents(header: dict[str, Any], reader: Reader, x: NDArray[Any]) -> Contents:
    """As version 3 has them, or a later one."""

    def fill(targets: Arrays) -> None:
        for name, target in targets.items():
            reader.read(name, into=target)

    if header["version"] == 1:
        contents = version1.upgrade(header["state"], reader, x, header["options"]["precond"] is not None)
    else:
        name = "sparse" if "sparse" in header else "guess"
        helper = joined(header[name], name, reader) if name in header else {}
        contents = Contents(dict(header["state"]), helper, fill)
    return version2.upgrade(contents, reader) if header["version"] <= 2 else contents


def _restore_machine(machine: Machine, contents: Contents, reader: Reader, x: NDArray[Any]) -> Loading:
    for name, vector in vectors_of(machine).items():
        if name == "x":
            vector[...] = x  # bringing it onto a manifold has changed its last bits
        else:
            reader.read(name, into=vector)
    targets: Arrays = {}
    restore(machine, record := Loading(contents.state, targets))
    contents.fill(targets)
    if machine.trace is not None:
        rows = reader.read("trace").astype(float, casting="no").reshape(-1, len(TRACE_COLUMNS))
        machine.trace = array("d", rows.tobytes())
    return record
