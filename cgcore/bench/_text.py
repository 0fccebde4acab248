"""The text of a table and its cells, whichever program has saved it."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator

MISSING = {"", "-", "–", "—", "na", "n/a", "#n/a", "null", "none"}
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def decode(content: bytes, encoding: str | None) -> str:
    if content.startswith(_WORKBOOKS):
        raise ValueError("this is a workbook or an archive; save the sheet as CSV")
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    if encoding is None and 0 in content[:2]:  # ASCII letters in UTF-16
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8", errors="replace")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    # Marks stay behind where files were joined, and DOS ends a file with Ctrl-Z.
    return unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text)).rstrip("\x1a")


def rows_of_cells(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} is not valid CSV: {error}") from None


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells that separators at the end of a line give."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def column_names(cells: list[str]) -> list[str]:
    """Up to the last column that has one. The names that pandas makes up count as none."""
    return trimmed(["" if re.fullmatch(r"(?i)unnamed: \d+", cell) else cell for cell in cells])


def without_guard(cell: str) -> str:
    """Take off what kept the cell from being converted: an apostrophe, or a formula that is a text."""
    if found := re.fullmatch(r'="(.*)"', cell):
        cell = found[1]
    return " ".join(cell.removeprefix("'").split())
