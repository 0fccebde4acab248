"""The `cgcore` command. Exit status: 0, 1 if `solve` did not converge, 2 on an error, or 130 after Ctrl-C."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from typing import Any

import cgcore
from cgcore._cli import _compare, _config, _list, _reproduce, _solve
from cgcore._cli._common import INTERRUPTED, Parser
from cgcore._support.userfile import in_words

_ERROR, _PIPE_CLOSED = 2, 141


def main(arguments: Sequence[str] | None = None) -> int:
    parser = Parser(prog="cgcore", description="Minimise smooth functions, and compare the methods that do.")
    parser.add_argument("--version", action="version", version=f"cgcore {vars(cgcore)['__version__']}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in (_solve, _list, _compare, _reproduce, _config):
        module.add_commands(commands)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # messages hold symbols that a console may lack
    try:
        options = parser.parse_args(arguments)
        if "command" not in options:
            parser.print_help()
            return _ERROR
        status = _run(options)
        sys.stdout.flush()
        return int(status)
    except KeyboardInterrupt as interrupt:
        print(f"cgcore: interrupted. {interrupt}".rstrip(), file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more at exit
        return _PIPE_CLOSED
    except (ValueError, TypeError, OSError, ImportError, MemoryError, OverflowError) as error:
        print(f"cgcore: error: {' '.join(_cause(error).split())}", file=sys.stderr)
        return _ERROR


def _run(options: argparse.Namespace) -> Any:
    """The user's code sees none of cgcore's arguments, and cannot make it exit as if all were well."""
    arguments, sys.argv = sys.argv, sys.argv[:1]
    try:
        return options.command(options)
    except SystemExit as error:
        raise ValueError(in_words(error)) from error
    finally:
        sys.argv = arguments


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return f"out of memory. {error}" if isinstance(error, MemoryError) else str(error)
