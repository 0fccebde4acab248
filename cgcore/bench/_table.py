"""The table of results, and writing it so that an interrupted bench loses nothing."""

import codecs
import csv
import errno
import io
import re
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from cgcore._support.files import flush_to_disk, naming

FORMAT = 1
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers")


@dataclass(frozen=True, kw_only=True)
class Row:
    """One method's run on one problem: a row of the table of results.

    It is a frozen dataclass, so `pandas.DataFrame(rows)` takes a list of them. An unknown figure is None.

    Parameters
    ----------
    problem : str
        The problem's name.
    n : int, optional
        Its number of variables.
    method : str
        The method's label.
    solved : bool
        Whether the run met the tolerance, by the bench's own check.
    nit, nfev, njev : int, optional
        The numbers of iterations, values and gradients.
    seconds : float, optional
        The wall time, with the objective's.
    f, gnorm : float, optional
        The value and the gradient's norm at the returned point.
    status : str, default ""
        "converged", "maxiter", "maxfev", "maxtime", "no progress", "not finite", "unbounded" or "error"; or
        "false success" if the solver claimed a solution that is none.
    message : str, default ""
        The solver's or the exception's words, for a run that failed.
    settings : str, default ""
        The tolerances and budgets.

    Examples
    --------
    Add a run of another solver to a comparison:

    >>> from cgcore import bench
    >>> rows = bench.run("auto", "wood")
    >>> rows.append(bench.Row(problem="wood", n=4, method="mine", solved=True, nfev=900, njev=900))
    >>> list(bench.ratios(rows))
    ['auto', 'mine']
    """

    problem: str
    n: int | None = None
    method: str
    solved: bool
    nit: int | None = None
    nfev: int | None = None
    njev: int | None = None
    seconds: float | None = None
    f: float | None = None
    gnorm: float | None = None
    status: str = ""
    message: str = ""
    settings: str = ""


COLUMNS = (*(field.name for field in fields(Row)), "format")

# Words that a spreadsheet takes for part of a number, a date, a time or a truth value.
_VALUE_WORD = re.compile(
    r"[edtz]|am|pm|true|false|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?"
    r"|sep(t|tember)?|oct(ober)?|nov(ember)?|dec(ember)?",
    re.IGNORECASE,
)


def as_text(text: str) -> str:
    """`text` on one line, behind an apostrophe if a spreadsheet would take it for a formula or a value."""
    text = " ".join(text.split())
    is_value = all(_VALUE_WORD.fullmatch(word) for word in re.findall(r"[^\W\d_]+", text))
    return f"'{text}" if text and (is_value or not text[0].isalnum()) else text


def name_key(name: str) -> str:
    """What two spellings of one name have in common."""
    return " ".join(name.split()).casefold()


def start(path: Path, *, overwrite: bool) -> None:
    """Begin a table, in place of an earlier one only if asked."""
    if path.suffix.lower() in _WORKBOOKS:
        raise ValueError(f"the table is CSV, not a workbook: name it {path.stem}.csv instead of {path.name}")
    try:
        with naming(path), path.open("wb" if overwrite else "xb") as file:
            file.write(codecs.BOM_UTF8 + _HEADER)  # without the mark, Excel misreads UTF-8
    except FileExistsError:
        raise FileExistsError(
            f"{path} exists already: choose another name, or ask to resume it or to overwrite it"
        ) from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) and path.is_file():
            path.unlink()
        raise


def finished_part(path: Path) -> bytes:
    """A table that a bench wrote, without a last row that was cut short."""
    content = path.read_bytes()
    if content.removeprefix(codecs.BOM_UTF8).splitlines()[:1] != _HEADER.splitlines():
        raise ValueError(
            f"{path} cannot be resumed: its first line is not the header that this version of the bench "
            "writes; has another program saved it?"
        )
    last_line = content.rpartition(b"\n")[2]
    cells = next(csv.reader([last_line.decode(errors="replace")]))
    is_whole = len(cells) == len(COLUMNS) and cells[-1]
    return content if is_whole else content.removesuffix(last_line)


def reopen(path: Path, finished: bytes) -> None:
    """Cut the file back to its finished part, ready for the next row."""
    with path.open("ab") as file:
        file.truncate(len(finished))
        if not finished.endswith(b"\n"):
            file.write(b"\n")


def append(path: Path, row: Row) -> None:
    with naming(path), path.open("ab") as file:
        file.write(_line([*map(_cell, astuple(row)), str(FORMAT)]))
        file.flush()
        flush_to_disk(file.fileno())


def _cell(value: object) -> str:
    if isinstance(value, str):
        return as_text(value)
    if isinstance(value, bool):
        return "yes" if value else "no"  # a spreadsheet would translate TRUE and FALSE
    if isinstance(value, float) and value == -float("inf"):
        return "'-inf"  # else a formula
    if re.fullmatch(r"-?\d{1,3}\.\d{3}", str(value)):
        return f"{value}0"  # else it could be thousands, to a reader that takes either decimal mark
    return "" if value is None else str(value)


def _line(cells: list[str]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerow(cells)
    return buffer.getvalue().encode(errors="backslashreplace")


_HEADER = _line(list(COLUMNS))
