"""Reading a table of results, also after a spreadsheet has saved it."""

import io
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from cgcore.bench import _numbers
from cgcore.bench._table import COLUMNS, FORMAT, Row, name_key
from cgcore.bench._text import MISSING, column_names, decode, rows_of_cells, trimmed, without_guard

_REQUIRED = ("problem", "method", "solved")
_COUNTS = ("n", "nit", "nfev", "njev", "format")
_NUMBERS = (*_COUNTS, "seconds", "f", "gnorm")
_NOTES = ("status", "message", "settings")
_TRUTH = {
    **dict.fromkeys(["yes", "y", "1", "true", "t", "wahr", "vrai", "verdadero", "vero", "waar"], True),
    **dict.fromkeys(["no", "n", "0", "false", "f", "falsch", "faux", "falso", "onwaar"], False),
}
_LINES_BEFORE_HEADER = 100
_COULD_BE_ONE_COUNT = re.compile(r"[1-9]\d{0,2},\d{3}(\.0*)?").fullmatch
_COULD_BE_ONE_NUMBER = re.compile(r"[-+−]?(\d[\d.]*,\d+|\d{1,3},\d{3}\.\d*)([eE][-+−]?\d+)?").fullmatch
# As 1,250 calls and 1,5s do after their comma, and 2nd try does not.
_OPENS_WITH_A_QUANTITY = re.compile(r"\d+(?!\d|(st|nd|rd|th)\b)").match

_Record = dict[str, str]


def read(
    path: str | os.PathLike[str], *, encoding: str | None = None, decimal: str | None = None
) -> list[Row]:
    """Read a table of results, even after a spreadsheet has saved it.

    The separator, a Unicode encoding and the decimal mark are detected. The format is in docs/comparing.md.

    Parameters
    ----------
    path : str or path-like
        A CSV file with at least the columns `problem`, `method` and `solved`.
    encoding : str, optional
        The encoding, such as "cp1252", for a file that is not in Unicode.
    decimal : {".", ","}, optional
        The decimal mark, for a file whose numbers do not show it.

    Returns
    -------
    list of Row
        One row a run.

    Raises
    ------
    ValueError
        If a cell cannot be read without guessing. The message names the line.

    Examples
    --------
    >>> from cgcore import bench
    >>> rows = bench.run("auto", ["beale", "wood"], "results.csv", overwrite=True)
    >>> [row.problem for row in bench.read("results.csv")]
    ['beale', 'wood']
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    return parse(Path(path).read_bytes(), path, encoding, decimal)


def parse(
    content: bytes, source: object, encoding: str | None = None, decimal: str | None = None
) -> list[Row]:
    try:
        records = dict(_records(decode(content, encoding)))
        for line, record in records.items():
            _check_texts(line, record)
        cells = (cell for line, record in records.items() for cell in _number_cells(line, record))
        numbers = _numbers.values(cells, decimal)
        return _distinct({line: _row(line, record, numbers) for line, record in records.items()})
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The header's index, its separator and its names. Titles and comments may come before it."""
    found: set[str] = set()
    for index, line in enumerate(lines[:_LINES_BEFORE_HEADER]):
        for separator in ",;\t|":
            names = [
                cell.casefold() for _, cells in rows_of_cells(line[:10_000], separator) for cell in cells
            ]
            if set(_REQUIRED) <= set(names):
                return index, separator, names
            found = max(found, set(_REQUIRED) & set(names), key=len)
    if not any(line.strip() for line in lines):
        raise ValueError("the file is empty")
    missing = ", ".join(name for name in _REQUIRED if name not in found)
    raise ValueError(f"found no header with the columns {', '.join(_REQUIRED)} (missing: {missing})")


def _records(text: str) -> Iterator[tuple[int, _Record]]:
    """The known cells of each row, with the number of its line."""
    lines = io.StringIO(text, newline=None).readlines()
    index, separator, heading = _find_header(lines)
    header = column_names(heading)
    if repeated := [name for name in COLUMNS if header.count(name) > 1]:
        raise ValueError(f"line {index + 1} has the column {repeated[0]} twice")
    needed = max(
        header.index(name) for name in (*_REQUIRED, *_NUMBERS) if name in header and name != "format"
    )
    rows = {
        index + 1 + offset: cells
        for offset, cells in rows_of_cells("".join(lines[index + 1 :]), separator)
        if any(cells)
        and not cells[0].startswith(("#", "```"))
        and column_names([cell.casefold() for cell in cells]) != header
    }
    # Some programs end each row with a separator and not the header, and some the header alone.
    usual_width = max(len(header), min(map(len, rows.values()), default=0))
    for line, cells in rows.items():
        if any("\n" in cell and separator in cell and cell.count(separator) >= len(header) for cell in cells):
            raise ValueError(f"line {line} opens a quotation that swallows the rows below it")
        if len(cells) <= needed:
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header has {len(header)}; is it cut short?"
            )
        if any(extra := cells[len(header) :]) and (
            any(cells[len(heading) :]) or not _are_remarks(extra, header[-1], separator)
        ):
            raise ValueError(
                f"line {line} has {len(trimmed(cells))} cells, but the header has {len(header)} names; "
                f"quote the cell that has a {separator!r} inside, or name the last column"
            )
        if separator == ",":
            _check_commas(line, header, cells, min(len(heading), usual_width), usual_width)
        pairs = zip(header, cells, strict=False)
        yield line, {name: without_guard(cell) for name, cell in pairs if name in COLUMNS}


def _are_remarks(cells: list[str], last_column: str, separator: str) -> bool:
    """Whether cells beyond the last named column cannot have been pushed there by a cell that split."""
    if separator == "," and last_column not in (*_NUMBERS, "solved"):
        return False
    texts = [without_guard(cell).casefold() for cell in cells if cell]
    if separator == "," and last_column in _NUMBERS and _OPENS_WITH_A_QUANTITY(cells[0]):
        return False
    if last_column == "solved" and any(text in _TRUTH for text in texts):
        return False
    return not any(text in MISSING or re.fullmatch(r"[-+−]?([\d.,]+(e\S+)?|inf|nan)", text) for text in texts)


def _check_commas(line: int, header: list[str], cells: list[str], width: int, usual_width: int) -> None:
    """A number that split at its comma may push nothing but an empty cell beyond the header."""
    for column, following, left, right in zip(header, header[1:], cells, cells[1:], strict=False):
        could_be_one = _COULD_BE_ONE_COUNT if column in _COUNTS else _COULD_BE_ONE_NUMBER
        if column not in _NUMBERS or not could_be_one(f"{left},{right}"):
            continue
        # A shift would put a text into the bench's own last column, where it is caught.
        is_too_wide = header[-1] != "format" and len(cells) > (width if following in _NOTES else usual_width)
        if is_too_wide or not following:
            cure = "delete the comma that ends the line" if following else "name the column that follows"
            raise ValueError(
                f"{left},{right} ({column}, line {line}) may be one number or two cells: quote it, or {cure}"
            )


def _check_texts(line: int, record: _Record) -> None:
    for column, text in record.items():
        if "\ufffd" in text and column not in _NOTES:
            raise ValueError(
                f"{text!r} ({column}, line {line}) has bytes of another encoding, and the file does not say "
                "which: save it as UTF-8, or state the encoding (such as --encoding cp1252)"
            )
    for column in _REQUIRED:
        if not record[column]:
            raise ValueError(f"line {line} has nothing in the column {column}; if it is no run, delete it")


def _number_cells(line: int, record: _Record) -> list[_numbers.Cell]:
    cells = [_numbers.Cell(line, column, record.get(column, ""), column in _COUNTS) for column in _NUMBERS]
    return [cell for cell in cells if cell.text.casefold() not in MISSING]


def _row(line: int, record: _Record, numbers: dict[_numbers.Cell, float]) -> Row:
    values: dict[str, Any] = {column: record.get(column, "") for column in (*_REQUIRED, *_NOTES)}
    for cell in _number_cells(line, record):
        values[cell.column] = int(numbers[cell]) if cell.is_count else numbers[cell]
    if (version := values.pop("format", FORMAT)) > FORMAT:
        raise ValueError(f"line {line} has format {version}; this cgcore reads up to {FORMAT}, so upgrade it")
    if values["solved"].casefold() not in _TRUTH:
        raise ValueError(f"{values['solved']!r} (solved, line {line}) is neither yes nor no")
    values["solved"] = _TRUTH[values["solved"].casefold()]
    return Row(**values)


def _distinct(rows: dict[int, Row]) -> list[Row]:
    """One row a run, and each name as it was first spelled."""
    problems: dict[str, str] = {}
    methods: dict[str, str] = {}
    runs: dict[tuple[str, int | None, str], tuple[int, Row]] = {}
    for line, row in rows.items():
        problem = problems.setdefault(name_key(row.problem), row.problem)
        method = methods.setdefault(name_key(row.method), row.method)
        row = replace(row, problem=problem, method=method)
        first_line, first = runs.setdefault((problem, row.n, method), (line, row))
        if repr(first) != repr(row):  # by text, since NaN differs from itself
            raise ValueError(
                f"lines {first_line} and {line} give different results for {method} on {problem}: "
                "delete one, or rename its method"
            )
    return [row for _, row in runs.values()]
