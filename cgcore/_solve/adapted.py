"""What the adapters for PyTorch, JAX and ASE share."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._methods import Method
from cgcore._solve.arguments import Arguments, arguments_from, core_options, metric_of


def arguments_for_adapter(options: dict[str, Any], caller: str) -> Arguments:
    for name in options.keys() & {"jac", "args", "comm"}:
        raise TypeError(f"{caller} takes no {name}")
    if isinstance(options.get("bounds"), Iterator):  # such as a zip, which could be read only once
        options["bounds"] = list(options["bounds"])
    arguments = arguments_from(options, caller)
    core_options(arguments)
    return arguments


def is_same_evaluation(new: Sequence[Any], old: Sequence[Any]) -> bool:
    """Whether two (f, gradient) at one point are of one function. Sums in parallel may round differently."""
    (f, g), (f_old, g_old) = new, old
    if not (np.isfinite(f_old) and np.isfinite(g_old).all()):  # any difference is small beside inf
        return False
    with np.errstate(all="ignore"):
        has_same_value = abs(f - f_old) <= 64 * float(np.finfo(g_old.dtype).eps) * abs(f_old)
        return bool(has_same_value and np.abs(g - g_old).max() <= 1e-2 * np.abs(g_old).max())


def pairs_for(x: NDArray[Any], arguments: Arguments) -> int:
    """A framework's calls cost more than NumPy's, so a longer memory pays. 0 leaves it to the core.

    The shortest vectors may get a full matrix, and the longest are promised little memory.
    """
    method = Method(arguments.method) if isinstance(arguments.method, str) else arguments.method
    is_default = method == Method("auto") and metric_of(arguments) in (None, "pairs")
    return min(100, 10**7 // x.size) if is_default and 256 < x.size < 10**6 else 0
