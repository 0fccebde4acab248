"""Functions that users name as FILE.py:FUNCTION."""

import importlib.util
import re
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

_REFERENCE = re.compile(r"(.+?\.py):(\w+)", re.IGNORECASE)


def split_reference(text: str) -> tuple[str, str, str] | None:
    """The file, the function and what follows them, or None if `text` names no Python file."""
    if found := _REFERENCE.match(text):
        return found[1], found[2], text[found.end() :]
    if text.lower().rstrip(":").endswith(".py"):
        raise ValueError(f"name a function too, as in {text.rstrip(':')}:FUNCTION")
    return None


def load_function(file: str, name: str) -> Callable[..., Any]:
    module = _import(Path(file))
    function: Callable[..., Any] | None = getattr(module, name, None)
    if not callable(function):
        own = [
            key for key, item in vars(module).items() if getattr(item, "__module__", "") == module.__name__
        ]
        raise ValueError(f"{file} has no function {name!r}; it defines: {', '.join(own) or 'none'}")
    return function


def describe_error(error: BaseException, file: str | Path) -> str | None:
    """One line for an error that passed through `file`, with the line of that file; otherwise None."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(Path(file).resolve())]
    return f"{file}, line {lines[-1]}: {type(error).__name__}: {error}" if lines else None


def _import(file: Path) -> ModuleType:
    if not file.is_file():
        raise ValueError(f"there is no file {file}")
    path = file.resolve()
    # Named by its path, so that it hides no other module and runs only once.
    name = "_cgcore_user_" + str(path).encode(errors="replace").hex()
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ValueError(f"{file} is not a Python file")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # it may import its neighbours, as a script would
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        del sys.modules[name]
        raise ValueError(describe_error(error, file) or f"{file}: {type(error).__name__}: {error}") from error
    return module
