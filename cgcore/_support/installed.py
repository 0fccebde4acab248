"""A Python started in a clone finds the sources, with no compiled core, before the installed package."""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path


def take_over() -> None:
    """Put the installed cgcore in the place of the sources that are being imported."""
    sources = Path(__file__).resolve().parents[1]
    elsewhere = [entry for entry in sys.path if Path(entry).resolve() != sources.parent]
    spec = PathFinder.find_spec("cgcore", elsewhere)
    core = Path((spec and spec.origin) or "").parent / "_core"
    if spec is None or spec.loader is None or PathFinder.find_spec("engine", [str(core)]) is None:
        raise ImportError(f"cgcore is not built: run `pip install .` in {sources.parent}")
    for name in [name for name in sys.modules if name.startswith("cgcore.")]:
        del sys.modules[name]
    sys.modules["cgcore"] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules["cgcore"])
