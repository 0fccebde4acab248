"""Makes links that work in the repository work in the site too.

A link to a module that defines public names leads to the entry of the one that its text names. A link to any
other file or folder leads to a listing of it. One that leads nowhere is left for Sphinx to warn of.
"""

import os
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from generated_pages import GENERATED, LINK, README, linked_path, names_in, page_for, public_names
from sphinx import addnodes
from sphinx.application import Sphinx


def _entry_for(text: str, names: list[str]) -> Path:
    words = re.findall(r"\w+", text.lower())
    named = [name for name in names if name.rpartition(".")[2].lower() in words]
    return GENERATED / f"{(named or names)[0]}.rst"


def _relink_page(app: Sphinx, docname: str, source: list[str]) -> None:
    page = Path(app.env.doc2path(docname)).resolve()
    if page.suffix != ".md":
        return

    def relink(link: re.Match[str]) -> str:
        path = linked_path(README if page == page_for(README) else page, link["target"] or "")
        if path is None:
            return link[0]
        names, anchor = names_in(path), "".join(link["target"].partition("#")[1:])
        target = _entry_for(link["text"], names) if names else page_for(path)
        relative = Path(os.path.relpath(target, page.parent)).as_posix()
        return f"[{link['text']}]({relative}{anchor if target.suffix == '.md' else ''})"

    source[0] = LINK.sub(relink, source[0])


def _relink_docstring(app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """A docstring names a page by its path, for those who read it in `help`."""
    lines[:] = [re.sub(r"`*\bdocs/([\w-]+)\.md(#[\w-]+)?`*", r":doc:`/\1`", line) for line in lines]


def _link_names(app: Sphinx, doctree: nodes.document) -> None:
    """Code in a page that starts with a public name in full, such as `cgcore.covariance(...)`."""
    for code in list(doctree.findall(nodes.literal)):
        name = re.match(r"[\w.]*", code.astext())[0]
        if name in public_names() and isinstance(code.parent, nodes.paragraph):
            link = addnodes.pending_xref("", code.deepcopy(), refdomain="py", reftype="obj", reftarget=name)
            code.parent.replace(code, link)


def setup(app: Sphinx) -> None:
    app.connect("source-read", _relink_page)
    app.connect("autodoc-process-docstring", _relink_docstring)
    app.connect("doctree-read", _link_names)
