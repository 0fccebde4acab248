"""What the adapters for PyTorch, JAX and ASE share."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import long_axes
from cgcore._metrics.fields import Shape
from cgcore._solve.arguments import Arguments, arguments_from, core_options, device_of, metric_of
from cgcore._solve.metrics import SMALLEST_FIELD

# In real variables. A framework's calls cost more than NumPy's, so a long memory pays. But fewer may get a
# full matrix, and more are promised little memory.
_FEWEST_EXPENSIVE, _MOST_EXPENSIVE = 257, 999_999


def arguments_for_adapter(options: dict[str, Any], caller: str) -> Arguments:
    for name in options.keys() & {"jac", "args", "comm"}:
        raise TypeError(f"{caller} takes no {name}")
    if isinstance(options.get("bounds"), Iterator):  # such as a zip, which could be read only once
        options["bounds"] = list(options["bounds"])
    arguments = arguments_from(options, caller)
    core_options(arguments)
    device_of(arguments)
    return arguments


def is_same_evaluation(new: Sequence[Any], old: Sequence[Any]) -> bool:
    """Whether two (f, gradient) at one point are of one function. Sums in parallel may round differently.

    The gradients are real arrays of any library.
    """
    (f, g), (f_old, g_old) = new, old
    largest, epsilon = abs(g_old).max(), float(np.finfo(f"f{g_old.dtype.itemsize}").eps)
    if not (np.isfinite(f_old) and largest < np.inf):  # any difference is small beside inf
        return False
    with np.errstate(all="ignore"):
        return bool(abs(f - f_old) <= 64 * epsilon * abs(f_old) and abs(g - g_old).max() <= 1e-2 * largest)


def is_expensive(arguments: Arguments, x: NDArray[Any]) -> bool:
    if arguments.expensive is not None:
        return arguments.expensive
    return _FEWEST_EXPENSIVE <= x.size <= _MOST_EXPENSIVE and metric_of(arguments) in (
        None,
        "pairs",
        "spectral",
    )


def grid_of(arguments: Arguments, x: NDArray[Any], shapes: list[Shape]) -> list[Shape] | None:
    """The tensors of a flat x as fields, where the default would look at one of them alone."""
    has_other = not (
        arguments.grid is arguments.hess is arguments.hess_sparsity is arguments.manifold is None
    )
    if has_other or shapes == [x.shape] or not core_options(arguments)[0].is_auto:
        return None
    is_field = x.size >= SMALLEST_FIELD and any(len(long_axes(shape)) > 1 for shape in shapes)
    return shapes if metric_of(arguments) == "spectral" or (is_field and arguments.precond is None) else None


def for_tensors(arguments: Arguments, x: NDArray[Any], shapes: list[Shape]) -> Arguments:
    """With the defaults that depend on them. A complex tensor's shape ends in 2."""
    grid = grid_of(arguments, x, shapes) or arguments.grid
    return arguments._replace(grid=grid, expensive=is_expensive(arguments, x))
