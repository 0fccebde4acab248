"""Functions that users name as FILE.py:FUNCTION."""

import ast
import codecs
import importlib.util
import re
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib.machinery import SourceFileLoader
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


class UserFile:
    """Its place is settled at once, since running it may change the folder."""

    def __init__(self, name: str) -> None:
        self.name, self._path = name, Path(name).resolve()

    def functions(self) -> dict[str, Callable[..., Any]]:
        return {key: item for key, item in vars(self._module()).items() if callable(item)}

    def function(self, name: str) -> Callable[..., Any]:
        module = self._module()
        function: Callable[..., Any] | None = getattr(module, name, None)
        if not callable(function):
            own = [
                key
                for key, item in vars(module).items()
                if getattr(item, "__module__", "") == module.__name__
            ]
            raise ValueError(f"{self.name} has no function {name!r}; it defines: {', '.join(own) or 'none'}")
        return function

    def describe(self, error: BaseException) -> str | None:
        """One line for an error that passed through this file, with its line there; otherwise None."""
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(self._path)]
        return f"{self.name}, line {lines[-1]}: {in_words(error)}" if lines else None

    def _module(self) -> ModuleType:
        # Named by its path, so that it hides no other module and runs only once.
        name = "_cgcore_user_" + str(self._path).encode(errors="replace").hex()
        if name in sys.modules:
            return sys.modules[name]
        self._check_readable()
        loader = SourceFileLoader(name, str(self._path))
        spec = importlib.util.spec_from_file_location(name, self._path, loader=loader)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        folder = str(self._path.parent)
        sys.path[:] = [folder, *(entry for entry in sys.path if entry != folder)]  # as for a script
        _make_way_for_neighbours(self._path.parent, self._path, set())
        arguments, sys.argv = sys.argv, [self.name]
        try:
            loader.exec_module(module)
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise ValueError(self.describe(error) or f"{self.name}: {in_words(error)}") from error
        finally:
            sys.argv = arguments
        return module

    def _check_readable(self) -> None:
        if not self._path.is_file():
            raise ValueError(f"there is no file {self.name}")
        opening = self._path.read_bytes()[:4]
        if opening.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or 0 in opening:
            encoding = "UTF-32" if b"\0\0" in opening else "UTF-16"
            raise ValueError(f"{self.name} is encoded as {encoding}, but Python needs UTF-8")


def in_words(error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return (
            f"sys.exit({'' if error.code is None else repr(error.code)}) was called too soon; "
            "keep what is only for a script under if __name__ == '__main__'"
        )
    return f"{type(error).__name__}: {error}"


def _make_way_for_neighbours(folder: Path, file: Path, seen: set[str]) -> None:
    """A script would get its neighbour `csv.py`, though cgcore has loaded Python's own by now."""
    with suppress(SyntaxError, ValueError, OSError):  # importing it will say so
        for name in _imported_by(file) - seen:
            seen.add(name)
            is_package = (folder / name / "__init__.py").is_file()
            sources = list((folder / name).rglob("*.py") if is_package else folder.glob(f"{name}.py"))
            loaded_from = getattr(sys.modules.get(name), "__file__", None)
            if (
                sources
                and name in sys.stdlib_module_names
                and loaded_from
                and Path(loaded_from) not in sources
            ):
                for loaded in [key for key in sys.modules if key.partition(".")[0] == name]:
                    del sys.modules[loaded]
            for source in sources:
                _make_way_for_neighbours(folder, source, seen)


def _imported_by(file: Path) -> set[str]:
    names = set()
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module)
    return {name.partition(".")[0] for name in names}
