"""Saves and loads a solve. docs/checkpoint-format.md describes the file, and when it needs a new version."""

import io
import os
import zipfile
from array import array
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from cgcore._checkpoint import version1, version2, version3, version4
from cgcore._checkpoint.archive import Reader, Source, joined
from cgcore._checkpoint.options import completed, stored_arguments
from cgcore._checkpoint.records import (
    Arrays,
    Contents,
    UnknownNameError,
    add_group,
    read_into,
    state_of,
    write_file,
)
from cgcore._checkpoint.version4 import FORMAT, records_of
from cgcore._core.engine import MAX_PAIRS, Machine, Options, Records, RefusedError, abandon_trial
from cgcore._core.engine import VERSION as RELEASE
from cgcore._devices.libraries import Library, library_named
from cgcore._methods import MethodLike
from cgcore._result import TRACE_COLUMNS
from cgcore._solve.arguments import device_of
from cgcore._solve.ranks import check_same_moment, together
from cgcore._solve.solve import Solve

_VECTORS = ("x", "g", "d", "g_trial", "x_best", "g_best")


def save(solve: Solve, path: str | os.PathLike[str]) -> None:
    write_file(records_of(solve), path)


def packed(solve: Solve) -> NDArray[np.uint8]:
    """The bytes that `save` would write."""
    return records_of(solve).packed()


def load(
    path: str | os.PathLike[str],
    method: MethodLike | None,
    precond: Any,
    unstored: dict[str, Any],
    content: NDArray[np.uint8] | None = None,
    hess: Any = None,
    manifold: Any = None,
    adjust: Callable[[Options], None] | None = None,
    library: Library | None = None,
) -> Solve:
    """If `content` is given, `path` is only what the messages call it. The last two are as for `Solve`."""
    comm = unstored["comm"]
    with ExitStack() as files:
        records = files.enter_context(closing(Records()))
        with together(comm):
            reader, header = _read_header(path, content, records, files)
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
        may_filter = bool(header.get("has_filter", "guess" in header))
        has_own_metric = "own_metric" in header
        if arguments.device is not None:
            library = library or library_named(header.get("library"), device_of(arguments) == "cuda")
        if isinstance(reader, Reader) and device_of(arguments) != "cpu":  # only the host can upgrade it
            upgraded = load(path, method, precond, unstored | {"device": None}, content, hess, manifold)
            return load(path, method, precond, unstored, packed(upgraded), hess, manifold, library=library)
        solve = Solve(x, arguments, True, pairs, adjust, may_filter, library, None, has_own_metric)
        if has_own_metric and not solve.own_metric:
            raise ValueError("this solve used its manifold's own metric, but the manifold given has none")
        solve.may_take_grid = solve.machine.for_metric is None
        with together(comm), _blaming(path):
            if isinstance(reader, Reader):
                contents = version3.upgrade(contents, reader, header, x, solve.machine.for_metric)
            if helper := solve.sparse or solve.learner:
                helper.restore(contents.helper)
            if solve.own_metric:
                solve.own_metric.restore(joined(header["own_metric"], "own_metric", reader))
            if solve.curve and "l_curve" in header:
                solve.curve.restore(joined(header["l_curve"], "l_curve", reader))
            if isinstance(reader, Reader):
                _restore_older(solve.machine, contents, reader, x)
            else:
                records.visit(solve.machine, True)
                records.check_all_taken()
            if solve.machine.trace is not None:
                rows = reader.read("trace").astype(float, casting="no").reshape(-1, len(TRACE_COLUMNS))
                solve.machine.trace = array("d", rows.tobytes())
    check_same_moment(solve.machine, comm)
    if contents.is_abandoned:
        abandon_trial(solve.machine)
    return solve


def _refusal(path: object, error: RefusedError) -> ValueError:
    reason, is_foreign = error.args
    return ValueError(f"{'' if is_foreign else 'the checkpoint '}{path} {reason}")


@contextmanager
def _blaming(path: object) -> Iterator[None]:
    """Whatever goes wrong in reading is the file's fault, and is to be told as that."""
    try:
        yield
    except MemoryError:
        raise
    except RefusedError as error:
        raise _refusal(path, error) from None
    except UnknownNameError as error:
        raise ValueError(
            f"the checkpoint {path} has {error}, which this cgcore ({RELEASE}) does not know. "
            "It is from a newer one, or damaged. Upgrade cgcore."
        ) from None
    except Exception as error:
        detail = f"{error} is missing" if isinstance(error, KeyError) and " " not in str(error) else error
        raise ValueError(f"the checkpoint {path} is damaged: {detail}") from error


def _read_header(
    path: str | os.PathLike[str], content: NDArray[np.uint8] | None, records: Records, files: ExitStack
) -> tuple[Source, dict[str, Any]]:
    try:
        is_current = read_into(records, path, content)
    except RefusedError as error:
        raise _refusal(path, error) from None
    reader: Source = version4.RecordReader(records)
    if not is_current:
        file = files.enter_context(_as_file(path, content))
        reader = _open_archive(path, file)
    with _blaming(path):
        header = reader.header()
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError(f"{path} is not a cgcore checkpoint")
    version = header.get("version")
    if not (is_current or (type(version) is int and 1 <= version <= 3)):
        raise ValueError(f"the checkpoint {path} is damaged: its format version is {version!r}")
    return reader, header


def _as_file(path: str | os.PathLike[str], content: NDArray[np.uint8] | None) -> IO[bytes]:
    return Path(path).open("rb") if content is None else io.BytesIO(content.data)


def _open_archive(path: object, file: IO[bytes]) -> Reader:
    with _blaming(path):
        if zipfile.is_zipfile(file):
            return Reader(file)
    raise ValueError(f"the checkpoint {path} is truncated: it ends after {file.seek(0, os.SEEK_END)} bytes")


def _check_place(path: object, place: tuple[Any, Any], comm: Any) -> None:
    here = (0, 1) if comm is None else (comm.Get_rank(), comm.Get_size())
    if place != here:
        raise ValueError(
            f"the checkpoint {path} is that of rank {place[0]} of {place[1]}, but this is rank {here[0]} of "
            f"{here[1]}; load each rank's own file, with a comm of the same size"
        )


def _contents(header: dict[str, Any], reader: Source, x: NDArray[Any]) -> Contents:
    """As version 3 has them, or a later one."""
    name = "sparse" if "sparse" in header else "guess"
    helper = joined(header[name], name, reader) if name in header else {}
    if not isinstance(reader, Reader):  # the core fills its own arrays from records
        return Contents(header["state"], helper, lambda targets: None)

    def fill(targets: Arrays) -> None:
        for name, target in targets.items():
            reader.read(name, into=target)

    if header["version"] == 1:
        contents = version1.upgrade(header["state"], reader, x, header["options"]["precond"] is not None)
    else:
        contents = Contents(dict(header["state"]), helper, fill)
    return version2.upgrade(contents, reader) if header["version"] <= 2 else contents


def _restore_older(machine: Machine, contents: Contents, reader: Reader, x: NDArray[Any]) -> None:
    """The core checks the scalars as it does its own, and then shows where the arrays are to go."""
    add_group(records := Records(), contents.state)
    records.visit(machine, True)
    targets = {name: value for name, value in state_of(machine).items() if isinstance(value, np.ndarray)}
    for name in _VECTORS:
        reader.read(name, into=targets.pop(name).view(x.dtype).reshape(x.shape))
    contents.fill(targets)
