"""Runs the Python blocks of each page in order, except those after a line `<!-- not run -->`.

One after `<!-- needs PACKAGE -->` runs where that is installed.
"""

import re
from importlib.util import find_spec
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^(?:<!-- (not run|needs \w+) -->\n+)?```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def blocks(page):
    """Each is padded, so that a traceback gives its line in the page."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, found.start(2)) + found[2]
        for found in BLOCK.finditer(text)
        if not found[1] or (found[1] != "not run" and find_spec(found[1].split()[1]))
    ]


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if blocks(page)]


def test_there_are_examples():
    assert ROOT / "docs/guide.md" in PAGES


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    namespace = {"__name__": "__main__"}
    try:
        for block in blocks(page):
            exec(compile(block, str(page), "exec"), namespace)
    finally:
        pyplot.close("all")
