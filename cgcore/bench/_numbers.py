"""Numbers as spreadsheets write them: with a decimal point or comma, and thousands grouped or not."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_NOT_FINITE = re.compile(r"[+-]?(inf(inity)?|nan)", re.IGNORECASE)


def _pattern(mark: str) -> re.Pattern[str]:
    group = rf"[\s'’{_OTHER_MARK[mark]}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}"  # groups of two are Indian
    return re.compile(rf"([+-]?)(?=[{mark}]?\d)({whole})?(?:[{mark}](\d*))?([eE][+-]?\d+)?")


_PATTERNS = {mark: _pattern(mark) for mark in _OTHER_MARK}


class Cell(NamedTuple):
    line: int
    column: str
    text: str
    is_count: bool

    def __str__(self) -> str:
        return f"{self.text!r} ({self.column}, line {self.line})"


def narrowed(text: str) -> str:
    """Only the full-width forms and the minus sign are folded: 10² must not become 102."""
    return re.sub("[\uff01-\uff5e]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text).replace(
        "−", "-"
    )


def _meaning(cell: Cell, mark: str) -> float | None:
    """What the cell means if `mark` is the decimal mark, or None if it then means nothing."""
    text = narrowed(cell.text)
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1]
    if _NOT_FINITE.fullmatch(text):
        number = float(text)
    elif found := _PATTERNS[mark].fullmatch(text):
        sign, whole, fraction, exponent = found.groups("")
        number = float(sign + "0" + re.sub(r"\D", "", whole) + "." + fraction + exponent)
    else:
        return None
    return None if cell.is_count and not (number.is_integer() and 0 <= number < 2**63) else number


def values(cells: Iterable[Cell], stated: str | None) -> dict[Cell, float]:
    """The number in each cell. One that reads both ways, like 1,250, follows the rest of the table."""
    marks = [stated] if stated else list(_OTHER_MARK)
    meanings: dict[Cell, dict[str, float]] = {}
    evidence: dict[str, Cell] = {}
    for cell in cells:
        meanings[cell] = {mark: number for mark in marks if (number := _meaning(cell, mark)) is not None}
        if not meanings[cell]:
            kind = "a count" if cell.is_count else "a number"
            raise ValueError(
                f"{cell} is not {kind}" + (f" with the decimal mark {stated!r}" if stated else "")
            )
        if len(meanings[cell]) == 1:
            evidence.setdefault(next(iter(meanings[cell])), cell)
    if len(evidence) == 1:
        [mark] = evidence
        return {cell: by_mark[mark] for cell, by_mark in meanings.items()}
    for cell, by_mark in meanings.items():
        # A spreadsheet that expects commas turns 1.255964 into 1.255.964, so among mixed marks
        # grouped thousands cannot be trusted.
        if evidence and any(_OTHER_MARK[mark] in cell.text for mark in by_mark):
            both = " and ".join(f"a {_MARK_NAMES[mark]} in {shown}" for mark, shown in evidence.items())
            raise ValueError(
                f"{cell} is in doubt, since the decimal mark is {both}: write all numbers one way"
            )
        if len(set(map(repr, by_mark.values()))) > 1:
            raise ValueError(
                f"{cell} may be {by_mark['.']:g} or {by_mark[',']:g}, and no other number shows which: state "
                "the decimal mark (--decimal . or --decimal ,)"
            )
    return {cell: next(iter(by_mark.values())) for cell, by_mark in meanings.items()}
