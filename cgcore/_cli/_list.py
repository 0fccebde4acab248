"""`cgcore list`."""

import argparse
from collections.abc import Mapping
from typing import Any

from cgcore._cli._common import add_command, print_table
from cgcore._methods import METHODS, SEARCHES
from cgcore._reproduce import CITATIONS
from cgcore._support.names import resolve
from cgcore.problems._catalogue import FAMILIES, GROUPS


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "list", _list)
    parser.add_argument("kind", nargs="?", metavar="KIND", help=f"only one of: {', '.join(_KINDS)}")


def _list(options: argparse.Namespace) -> int:
    """Show the methods, line searches, problems and papers."""
    kinds = [resolve(options.kind, _KINDS, "kind")] if options.kind else list(_KINDS)
    for index, kind in enumerate(kinds):
        if index:
            print()
        rows = _KINDS[kind]()
        print_table(rows, left=range(len(rows[0])))
    return 0


def _with_defaults(summary: str, defaults: Mapping[str, Any]) -> str:
    listed = ", ".join(f"{name}={value}" for name, value in defaults.items())
    return f"{summary} [{listed}]" if listed else summary


def _methods() -> list[tuple[str, ...]]:
    rows = [
        (name, str(own.line_search), _with_defaults(own.summary, own.defaults))
        for name, own in METHODS.items()
    ]
    return [("METHOD", "ITS SEARCH", "DESCRIPTION [PARAMETERS]"), *rows]


def _searches() -> list[tuple[str, ...]]:
    rows = [(name, _with_defaults(own.summary, own.defaults)) for name, own in SEARCHES.items()]
    return [("LINE SEARCH", "DESCRIPTION [PARAMETERS]"), *rows]


def _problems() -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [("PROBLEM", "GROUP", "N", "SIZES", "DESCRIPTION")]
    for name, family in FAMILIES.items():
        group = f"mgh{family.mgh}" if family.mgh else next(key for key in GROUPS if family in GROUPS[key])
        rows.append((name, group, str(family.sizes.default), str(family.sizes), family.summary))
    return rows


def _papers() -> list[tuple[str, ...]]:
    return [("PAPER", "AUTHORS"), *CITATIONS.items()]


_KINDS = {"methods": _methods, "searches": _searches, "problems": _problems, "papers": _papers}
