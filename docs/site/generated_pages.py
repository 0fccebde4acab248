"""Writes the site's pages that the repository does not hold into docs/generated."""

import inspect
import pkgutil
import re
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.ext.autodoc.mock import mock

import cgcore
from cgcore.problems._catalogue import GROUPS

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
GENERATED = DOCS / "generated"
README = ROOT / "README.md"
CATALOGUE = ROOT / "cgcore/problems/_catalogue.py"
# Code comes first, so that `f[i](x)` in it is passed over.
LINK = re.compile(r"^```.*?^```|`[^`\n]*`|\[(?P<text>[^\]]*)\]\((?P<target>[^)\s]+)\)", re.M | re.S)
LANGUAGES = {
    ".c": "c", ".h": "c", ".cpp": "cpp", ".f90": "fortran", ".py": "python", ".pyx": "cython",
    ".pxd": "cython", ".pxi": "cython", ".sh": "sh", ".build": "meson", ".toml": "toml",
}  # fmt: skip


@cache
def public_names() -> dict[str, Any]:
    """By their full names, from the `__all__` of each public module, with `minimize` first."""
    inner = [f"cgcore.{name}" for _, name, _ in pkgutil.iter_modules(cgcore.__path__) if name[0] != "_"]
    return {"cgcore.minimize": cgcore.minimize} | {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in map(import_module, ["cgcore", *inner])
        for name in module.__all__
        if not inspect.ismodule(getattr(module, name))
    }


def names_in(path: Path) -> list[str]:
    """The public names that a file of the repository defines."""
    module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    return [
        name for name, each in public_names().items() if path.suffix == ".py" and each.__module__ == module
    ]


def page_for(path: Path) -> Path:
    """The page or picture of the site that stands for a file or folder of the repository."""
    if path.is_relative_to(DOCS) and path.suffix in (".md", ".rst", ".png"):
        return path
    if path in (README, CATALOGUE):
        return GENERATED / ("README.md" if path == README else "catalogue.md")
    return GENERATED / f"file-{'-'.join(path.relative_to(ROOT).parts).replace('.', '_')}.rst"


def linked_path(page: Path, target: str) -> Path | None:
    """What a link names in the repository, if it exists there."""
    file = target.partition("#")[0]
    path = (page.parent / file).resolve()
    return path if file and path.is_relative_to(ROOT) and path.exists() else None


def _heading(title: str, underline: str = "=") -> str:
    return f"{title}\n{underline * len(title)}\n\n"


def _api_index() -> str:
    text, modules = _heading("Functions and classes"), {}
    for name in public_names():
        modules.setdefault(name.rpartition(".")[0], []).append(name)
    for module, names in modules.items():
        text += _heading(module, "-") + f".. py:module:: {module}\n\n.. list-table::\n   :widths: 1 4\n\n"
        for name in names:
            summary = " ".join(inspect.cleandoc(public_names()[name].__doc__).partition("\n\n")[0].split())
            text += f"   * - `~{name}`\n     - {summary}\n"
        text += "\n"
    return text + ".. toctree::\n   :hidden:\n\n" + "".join(f"   {name}\n" for name in public_names())


def _api_page(name: str, public: Any) -> str:
    module, _, short = name.rpartition(".")
    text = _heading(name) + f".. currentmodule:: {module}\n\n"
    if not inspect.isclass(public):
        return text + f".. autofunction:: {short}\n"
    # Fields are in the class's docstring, and a framework documents its own protocol.
    members = [
        key
        for base in public.__mro__
        if base.__module__.startswith("cgcore")
        for key, member in vars(base).items()
        if key[0] != "_" and (inspect.isroutine(member) or isinstance(member, property)) and member.__doc__
    ]
    is_only_returned = issubclass(public, dict | int)
    text += f".. autoclass:: {short}{'()' * is_only_returned}\n"
    return text + (f"   :members: {', '.join(members)}\n" if members else "")


def _catalogue() -> str:
    text = "# Catalogue of problems\n\n[Test problems](../problems.md) describes the groups. "
    text += "`fmin` is the known minimum at the usual size.\n"
    for group, families in GROUPS.items():
        text += (
            f"\n## {group}\n\n| Name | Usual&nbsp;n | Sizes | `fmin` | What it is |\n|---|--:|---|--:|---|\n"
        )
        for family in families:
            name = f"`{family.name}`" + (f" (`mgh{family.mgh}`)" if family.mgh else "")
            fmin, sizes = family.problem().fmin, str(family.sizes).replace(" ", "&nbsp;")
            known = "" if fmin is None else f"{fmin:.6g}"
            about = f"{family.summary}. {' '.join((family.build.__doc__ or '').split())}"
            text += f"| {name} | {family.sizes.default} | {sizes} | {known} | {about} |\n"
    return text


def _listing(path: Path) -> str:
    """A file, or all those in a folder."""
    text = ":orphan:\n:nosearch:\n\n" + _heading(f"``{path.relative_to(ROOT).as_posix()}``")
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if path.is_dir() and (
            file.suffix not in (*LANGUAGES, ".txt") or "build" in file.relative_to(path).parts
        ):
            continue
        text += _heading(f"``{file.relative_to(path).as_posix()}``", "-") if path.is_dir() else ""
        text += f".. literalinclude:: ../../{file.relative_to(ROOT).as_posix()}\n"
        text += f"   :language: {LANGUAGES.get(file.suffix, 'text')}\n\n"
    return text


def _pages() -> Iterator[tuple[Path, str]]:
    yield page_for(README), re.sub(r"^# .*", "# Install and first solve", README.read_text(encoding="utf-8"))
    yield page_for(CATALOGUE), _catalogue()
    yield GENERATED / "api.rst", _api_index()
    for name, public in public_names().items():
        yield GENERATED / f"{name}.rst", _api_page(name, public)
    for page in [README, *DOCS.glob("*.md")]:
        for link in LINK.finditer(page.read_text(encoding="utf-8")):
            path = linked_path(page, link["target"] or "")
            if path and page_for(path).name.startswith("file-") and not names_in(path):
                yield page_for(path), _listing(path)


def _write(app: Sphinx) -> None:
    with mock(app.config.autodoc_mock_imports):
        pages = dict(_pages())
    GENERATED.mkdir(exist_ok=True)
    for stale in set(GENERATED.iterdir()) - pages.keys():
        stale.unlink()
    for path, text in pages.items():
        path.write_text(text, encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write)
