"""Which part may know which, as docs/architecture.md states it."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[2]


def imports_of(path, modules):
    """Those inside functions and for type checkers too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in modules else node.module for name in names)


def cimports_of(folder):
    text = "".join(path.read_text(encoding="utf-8") for path in folder.glob("*.p*"))
    return set(re.findall(r"^(?:from|cimport) (\w+)\.", text, re.MULTILINE))


def test_the_facade_has_no_import_circle():
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "cgcore").rglob("*.py")
    }
    del paths["cgcore"]  # it names everything, and loads the outer parts on first use
    graph = {name: set(imports_of(path, paths)) & paths.keys() for name, path in paths.items()}
    assert "cgcore._solve.ranks" in graph["cgcore._solve.solve"]
    assert len(list(TopologicalSorter(graph).static_order())) == len(paths)


def test_each_part_of_the_core_uses_what_the_map_says():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `src/(\w+)/` \|.*\|(.*)\|$", page, re.MULTILINE)
    stated = {part: set(re.findall(r"\w+", uses)) for part, uses in rows}
    parts = {folder.name for folder in (ROOT / "src").iterdir() if folder.is_dir()}
    found = {part: cimports_of(ROOT / "src" / part) & parts - {part} for part in parts}
    assert found == stated
    assert len(list(TopologicalSorter(found).static_order())) == len(parts)
