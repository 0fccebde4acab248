"""What the commands share: options, and printing."""

import argparse
import errno
import importlib.util
import math
import os
import re
import shutil
import sys
import textwrap
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

INTERRUPTED = 130
STOPPING = ("gtol", "gtol_fun", "norm", "maxiter", "maxfev", "maxtime")


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False)  # or each new option would break someone's script
        # Or -1e3 and -inf would be taken for options.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def add_command(commands: Any, name: str, command: Any) -> Parser:
    """A parser for the function `command`, described by its docstring."""
    summary = (command.__doc__ or "").partition("\n")[0]
    parser: Parser = commands.add_parser(name, help=summary, description=command.__doc__)
    parser.set_defaults(command=command)
    return parser


def count(text: str) -> int:
    """A whole number, also as 1e6."""
    try:
        if (number := float(text)).is_integer() and abs(number) < 2**53:
            return int(number)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a whole number below 2^53, not {text!r}")


def add_stopping(parser: Parser, *, gtol: str, maxfev: str) -> None:
    group = parser.add_argument_group("stopping")
    group.add_argument("--gtol", type=float, metavar="G", help=f"tolerance on the gradient (default: {gtol})")
    group.add_argument("--gtol-fun", type=float, metavar="G", help="add G times |f| to that tolerance")
    group.add_argument("--norm", type=float, choices=(2, math.inf), help="of the gradient (default: inf)")
    group.add_argument("--maxiter", type=count, metavar="N", help="limit on the iterations")
    group.add_argument("--maxfev", type=count, metavar="N", help=f"limit on the calls (default: {maxfev})")
    group.add_argument("--maxtime", type=float, metavar="SECONDS", help="limit on the time")


def add_outputs(parser: Parser, table: str) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--out", metavar="FILE.csv", help=f"the table (default: {table})")
    group.add_argument("--plot", metavar="PICTURE", help="the profiles (default: the table's name with .png)")
    existing = group.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="keep the table's rows and add the missing")
    existing.add_argument("--overwrite", action="store_true", help="replace an existing table")


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the named options that the user gave, so that the library's defaults hold for the rest."""
    values = {name: getattr(options, name) for name in names}
    return {name: value for name, value in values.items() if value is not None and value is not False}


def is_installed(package: str) -> bool:
    return importlib.util.find_spec(package) is not None


def can_show_progress() -> bool:
    return sys.stderr.isatty() and is_installed("tqdm")


def check_writable(file: str | Path) -> None:
    """Fail before the work, not after it."""
    path = Path(file)
    if path.is_dir() or str(file).endswith(("/", os.sep)):
        raise IsADirectoryError(errno.EISDIR, "this is a folder, not a file", str(file))
    if not path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, f"there is no folder {path.parent}", str(file))
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise PermissionError(errno.EACCES, "no permission to write it", str(file))


@contextmanager
def writing_table(out: str) -> Iterator[None]:
    """Name the options that deal with an existing table, and with an interrupted one."""
    check_writable(out)
    try:
        yield
    except FileExistsError:
        raise ValueError(
            f"{out} exists already: add --resume or --overwrite, or choose another --out"
        ) from None
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"The finished runs are in {out}; add --resume to go on.") from None


def print_table(rows: Sequence[Sequence[str]], left: Container[int] = (0,)) -> None:
    """Align the columns to the right, except those in `left`."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(widths[i]) if i in left else cell.rjust(widths[i]) for i, cell in enumerate(row))
        print("  ".join(cells).rstrip())


def print_paragraph(text: str) -> None:
    width = max(40, min(shutil.get_terminal_size().columns, 110))
    print(textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False))
