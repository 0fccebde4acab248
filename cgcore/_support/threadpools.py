"""Shows cgcore's threads to threadpoolctl, whichever of the two is imported first.

Importing threadpoolctl here would cost every user time, and it sets an environment variable. Waiting for a
solve would be too late, since a limit covers only the libraries that were known when it began.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

from cgcore._core import engine


def introduce() -> None:
    if threadpoolctl := sys.modules.get("threadpoolctl"):
        _register(threadpoolctl)
    else:
        sys.meta_path.insert(0, _Lookout())


def _register(threadpoolctl: Any) -> None:
    if not hasattr(threadpoolctl, "register"):  # before its version 3.2
        return

    class Controller(threadpoolctl.LibController):  # type: ignore[misc]
        # They heed OpenMP's variables, so a limit on OpenMP's threads is meant for them too.
        user_api, internal_api = "openmp", "cgcore"
        filename_prefixes, check_symbols = ("engine.",), ("cgcore_engine_mark",)

        def get_num_threads(self) -> int:
            return engine.thread_count()

        def set_num_threads(self, num_threads: int) -> None:
            engine.set_default_threads(num_threads)

        def get_version(self) -> str:
            return engine.VERSION

    threadpoolctl.register(Controller)


class _Lookout:
    """A finder that has threadpoolctl loaded as usual, and then registers with it."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == "threadpoolctl" else None
        if spec is not None and spec.loader is not None:
            spec.loader = _Registering(spec.loader)  # type: ignore[assignment]
        return spec


class _Registering:
    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _register(module)
