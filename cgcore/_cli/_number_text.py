"""An array from text or CSV, as people save it."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore.bench import _numbers
from cgcore.bench._text import MISSING, column_names, decode, rows_of_cells, trimmed, without_guard

_Lines = dict[int, str]  # by their numbers
_Rows = dict[int, list[str]]

_NUMBER_START = r"""[\s"'=(]*[-+]?([.,]?\d|(inf(inity)?|nan)\b)"""
_BEGINS_AS_NUMBER = re.compile(_NUMBER_START, re.IGNORECASE).match
_HAS_NUMBER = re.compile(rf"(^|[,;\t|]){_NUMBER_START}", re.IGNORECASE).search
_HOLDS_FRACTION = re.compile(r"(?<![\w.])(\d+[.,]|\.)\d+(?![.\d])").search
_IS_ASSIGNMENT = re.compile(r"(=|: )\s*[-+\[(]*\d+\W*$").search
_IS_LIST_ITEM = re.compile(r"\W*[-+*•]\s*\d+\W*").fullmatch
_IS_BARE = re.compile(r"""([-+\d.,;eEj()"\s]|inf|nan)*+""").fullmatch
_IS_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#NV").match
_HAS_DECIMAL_COMMA = re.compile(
    r"[-+]?(\d+|[1-9]\d{0,2}([.'’]\d{3})+)(,\d+)?([eE][-+]?\d+)?|-?inf", re.IGNORECASE
).fullmatch
_COULD_BE_TWO = re.compile(r"(?!-0,)[-+]?\d+(\.\d+)?,(0|[1-9]\d*)([eE][-+]?\d+)?").fullmatch
_INDEX_NAMES = {"", "#", "i", "id", "index", "no", "row"}
_NAMES_NOTES = re.compile(r"(note|comment|remark|description|unit)s?").fullmatch


def parse_array(content: bytes, decimal: str | None, remark: Callable[[str], object]) -> NDArray[Any]:
    """A row or a column gives a vector. `remark` is told of a reading that the file leaves in doubt."""
    header, lines = _header_and_lines(text := decode(content, None))
    separator = _separator(header, list(lines.values()), decimal, remark)
    rows = {number: _split(line, separator) for number, line in lines.items()}
    names = column_names(_split(header, separator)) if header and separator != " " else []
    kept = _number_columns(names, rows := _of_one_width(rows, names, separator), remark)
    rows = {number: [cells[index] for index in kept] for number, cells in rows.items()}
    values = _values(rows, kept, decimal, separator).reshape(len(rows), -1)
    first = next(iter(rows))
    if _IS_ASSIGNMENT(header) and "unnamed: " not in header.casefold():
        remark(f"{header!r} is passed over as a title")
    if len(rows) == 1 and separator == "," and "," in header and decimal != ".":
        named = [name for name in names if name and not _NAMES_NOTES(name.casefold())]
        if 0 < len(named) < values.size and _HAS_DECIMAL_COMMA(",".join(rows[first][-2:])):
            remark(f"line {first} has more numbers than the header has names; quote any that holds a comma")
    if not header and len(rows) > 1 and rows[first] == list(map(str, range(len(rows[first])))):
        if not any(cell.lstrip("-").isdecimal() for number in list(rows)[1:] for cell in rows[number]):
            remark(f"line {first} is read as numbers; if it is a header, as from pandas, put # before it")
    elif 1 not in values.shape and not _IS_BARE(text):
        remark(f"it is read as a matrix of shape {values.shape}; for a vector, keep one row or column")
    return values.reshape(-1) if 1 in values.shape else values


def holds_only_numbers(content: bytes) -> bool:
    """Whether it is an array with no title, header, label or comment that would be lost with it."""
    for decimal in ".,":
        with suppress(ValueError):
            return bool(_IS_BARE(decode(content, None)) and parse_array(content, decimal, str).size)
    return False


def _header_and_lines(text: str) -> tuple[str, _Lines]:
    """Titles may come before the header, and comments anywhere."""
    # Word processors set a minus as a dash.
    text = re.sub(r"[\u2010-\u2013](?=[.,]?\d)", "-", _numbers.narrowed(text))
    if text.count("[") == text.count("]") == 1 and text.lstrip().startswith("["):  # as Python prints a list
        text = re.sub(r"[][]", "", text)
    lines = {
        number: line
        for number, line in enumerate(re.split(r"\r\n?|\n", text), 1)
        if line.strip(" \t,;|\xa0") and (not line.lstrip().startswith(("#", "```")) or _is_missing(line))
    }
    header, last = "", next(reversed(lines.values()), " ")
    for number, line in lines.items():
        # pandas leaves a gap above its row numbers, and may name the other columns 0, 1 and so on.
        if not header and re.match(r"[,;\t]0([,;\t]|$)", line) and last[0].isdecimal():
            header = re.sub(r"\d+", "x", line)
            continue
        if _HAS_NUMBER(line) or any(map(_is_missing, re.split(r"[,;\t|]", line))):
            if _HOLDS_FRACTION(header) or _IS_LIST_ITEM(header):
                raise ValueError(
                    f"{header!r} is neither a header nor a number; if it is a title, put # before it"
                )
            return header, {later: line for later, line in lines.items() if later >= number}
        header = line
    raise ValueError("it holds no numbers, as text or in NumPy's .npy format")


def _is_missing(cell: str) -> bool:
    """Whether it stands in a number's place, and so must not pass for a name or a comment."""
    return bool(cell.strip() and (cell.strip().casefold() in MISSING or _IS_SPREADSHEET_ERROR(cell.strip())))


def _separator(header: str, lines: list[str], decimal: str | None, remark: Callable[[str], object]) -> str:
    """A space stands for any run of them."""
    unquoted = re.sub(r'"[^"\n]*"', "0", "\n".join(lines))
    if "," in header and _NAMES_NOTES(header.strip(' ,"').rpartition(",")[2].strip(' "').casefold()):
        return ","  # whatever other marks the notes hold
    for separator in ";\t|":
        if separator in unquoted and not _is_in_labels(separator, header, unquoted.split("\n")):
            return separator
    if "," not in unquoted or decimal == ",":
        marked = re.sub(r'"[^"\n]*"', '"', "\n".join(lines))
        return "," if '",' in marked or ',"' in marked else " "
    words = unquoted.split()
    if decimal == "." or '"' in lines[0] or "," in header or not all(map(_HAS_DECIMAL_COMMA, words)):
        return ","
    if len(words) > len(lines) or not all(map(_COULD_BE_TWO, words)) or (header and len(lines) > 1):
        return " "
    if "." in unquoted:
        remark("its points are read as decimal marks; if they group thousands, pass --decimal ,")
        return ","
    if len(lines) == 1 and not header:
        remark(f"{words[0]} is read as two numbers; if it is one, pass --decimal ,")
        return ","
    remark("its commas are read as decimal marks; if they part two columns, pass --decimal .")
    return " "


def _is_in_labels(mark: str, header: str, lines: list[str]) -> bool:
    """Whether it sets no number apart, and the header or some line does without it."""
    marked = [line for line in lines if mark in line]
    if mark in header or not (len(marked) < len(lines) or re.search(r"[,\t|]", header)):
        return False
    cells = (cell.strip(" '=") for line in marked for cell in line.split(mark))
    return not any(_is_number(cell) and cell[0] != "," for cell in cells)


def _is_number(cell: str) -> bool:
    return bool(_BEGINS_AS_NUMBER(cell) and _IS_BARE(cell))


def _split(line: str, separator: str) -> list[str]:
    if '"' in line:
        cells = next(rows_of_cells(line.strip(" "), separator))[1]
    else:
        cells = [cell for cell in line.split(separator) if cell or separator != " "]
    return [without_guard(cell.strip()) if "'" in cell or "=" in cell else cell.strip() for cell in cells]


def _of_one_width(rows: _Rows, header: list[str], separator: str) -> _Rows:
    """Rows may end early or in separators, as long as no number is missing by it."""
    first = next(iter(rows))
    if any(not _NAMES_NOTES(name.casefold()) for name in header[max(map(len, rows.values())) :]):
        raise ValueError(f"line {first} has {len(rows[first])} cells, but the header has {len(header)}")
    rows = {number: trimmed(cells) for number, cells in rows.items()}
    width = max(len(header), *map(len, rows.values()))
    for number, cells in rows.items():
        # Spaces mark no empty cell, so nothing tells which one is missing.
        if separator == " " and len(cells) != len(rows[first]):
            raise ValueError(f"line {number} has {len(cells)} cells, but line {first} has {len(rows[first])}")
        cells += [""] * (width - len(cells))
    return rows


def _number_columns(header: list[str], rows: _Rows, remark: Callable[[str], object]) -> list[int]:
    """Not those that name the rows, number them, hold notes, or are empty."""
    columns = list(zip(*rows.values(), strict=True))
    names = [name.casefold() for name in header] + [""] * len(columns)

    def could_be_value(cell: str) -> bool:
        if _BEGINS_AS_NUMBER(cell) or _HOLDS_FRACTION(cell) or _is_missing(cell):
            return True
        return bool(_IS_ASSIGNMENT(cell)) and (len(rows) == 1 or " = " in cell)

    def is_label(index: int) -> bool:
        cells = columns[index]
        if _NAMES_NOTES(names[index]) and not any(map(_is_number, cells)):
            return True
        if not any(cells):
            return not names[index] and (len(rows) > 1 or bool(header))
        if index == 0 and header and names[0] in _INDEX_NAMES and all(map(str.isdecimal, cells)):
            return True
        is_beside_the_header = 1 < len(header) <= index
        return (len(rows) > 1 or index == 0 or is_beside_the_header) and not any(map(could_be_value, cells))

    kept = [index for index in range(len(columns)) if not is_label(index)]
    # In a single row each column is a variable, and an empty one is a number that is missing.
    while len(rows) > 1 and len(kept) > 1 and not any(columns[kept[-1]]):
        remark(f"the column {header[kept.pop()]!r} is empty, and is passed over")
    for index in kept:
        if "" in columns[index]:
            number = list(rows)[columns[index].index("")]
            raise ValueError(f"line {number} has no number in column {index + 1}")
    if not kept or len(kept) == len(columns):
        return list(range(len(columns)))
    is_unnamed = names[0] and not all(names[index] for index in kept)
    if is_unnamed and 0 not in kept and columns[0][0] and not columns[0][0].isdecimal():
        raise ValueError(f"the row {header[0]!r} has no number; if it is a title, put # before it")
    if columns[0][-1].casefold() in ("total", "sum"):
        raise ValueError(f"line {max(rows)} is a total, and no variable: delete it")
    return kept


def _values(rows: _Rows, columns: list[int], decimal: str | None, separator: str) -> NDArray[Any]:
    texts = [cell for cells in rows.values() for cell in cells]
    # Semicolons come from the places where 1.250 may be a thousand and more.
    if decimal == "." or (decimal is None and separator != ";"):
        kind = complex if any("j" in text for text in texts) else float
        try:
            return np.array(list(map(kind, texts)))
        except ValueError:
            pass
    cells = [
        _numbers.Cell(number, f"column {index + 1}", text, is_count=False)
        for number, row in rows.items()
        for index, text in zip(columns, row, strict=True)
    ]
    return np.array(list(_numbers.values(cells, decimal).values()))
