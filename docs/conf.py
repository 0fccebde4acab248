"""The site: `sphinx-build -W docs build/site`. It documents the installed cgcore, and needs no network."""

import sys
from importlib.util import find_spec
from pathlib import Path

import cgcore

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "cgcore"
release = cgcore.__version__
extensions = ["sphinx.ext.autodoc", "numpydoc", "myst_parser", "generated_pages", "links"]
exclude_patterns = ["site"]

myst_heading_anchors = 4
smartquotes = False  # it would curl the quotes of "auto", and join the dashes of --out
highlight_language = "text"

default_role = "py:obj"  # so that `minimize` in a docstring is a link, and `x0` is code
autodoc_typehints = "none"  # the docstrings give the types
autodoc_member_order = "bysource"
autodoc_mock_imports = [name for name in ("ase", "jax", "scipy", "torch") if not find_spec(name)]
numpydoc_show_class_members = False  # the members follow in full
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"cgcore {release}"
html_static_path = ["site/static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
