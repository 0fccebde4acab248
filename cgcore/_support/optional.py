"""Optional dependencies, loaded on first use."""

import importlib
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        raise ModuleNotFoundError(
            f"{purpose} needs {package}, which could not be imported ({error}). It comes with the "
            f"extra cgcore[{extra}]: run pip install '.[{extra}]' in a clone of cgcore.",
            name=package,
        ) from error
