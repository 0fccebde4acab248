"""Which metric a solve gets from `precond`, `hess`, `hess_sparsity` and `grid`, and its half in Python."""

from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import MAX_DENSE, Options, pair_type_of
from cgcore._solve.arguments import Arguments, metric_of, preconditioner_from
from cgcore._support.optional import require

if TYPE_CHECKING:
    from cgcore._solve.manifold import Product

# Smaller fields are solved before a filter is learned, and up to 256 variables get a full matrix.
_SMALLEST_FIELD = 512
# A shorter axis holds components, unless the others are hardly longer.
_MOST_COMPONENTS = 8


def helper_for(
    arguments: Arguments,
    x: NDArray[Any],
    manifold: "Product | None",
    options: Options,
    may_filter: bool,
) -> Any:
    """What the core's metric is to be given: weights, a function, an object that answers it, or None.

    Unless it `may_filter`, it gets no filter that was not asked for: a batch's solves are to be like compiled
    ones, and an older checkpoint's like themselves.
    """
    if arguments.hess is not None:
        from cgcore._metrics.matrix import GivenMatrix

        return GivenMatrix(arguments.hess, x)
    metric = metric_of(arguments)
    if metric == "dense" and (n := x.size << np.iscomplexobj(x)) > MAX_DENSE:
        raise ValueError(
            f"precond='dense' takes up to {MAX_DENSE} real variables (2 GiB), but {n} would need "
            f"{8 * n * n / 2**30:.3g} GiB; try precond='sparse'"
        )
    if metric == "sparse":
        require("scipy.sparse", "scipy", "precond='sparse'")
        from cgcore._sparse.hessian import SparseHessian

        return SparseHessian(x, arguments.hess_sparsity)
    is_asked = metric == "spectral" or arguments.grid is not None
    is_default = may_filter and options.may_filter and metric is None and arguments.precond is None
    if not (is_asked or (is_default and x.size >= _SMALLEST_FIELD and arguments.comm is None)):
        return preconditioner_from(arguments.precond, x)
    shape, part = shape_of(arguments.grid, x) or (1,), manifold and manifold.whole(x)
    components = None
    if manifold and part and arguments.grid is None:
        shape, components = part.shape or (1,), manifold.component_axis(x)
    axes = _long_axes(shape, components)
    # A flat x is seldom a line. Rows along one axis are left to the band, unless a manifold rules that out.
    if len(axes) == 1 and not is_asked and (len(shape) == 1 or not manifold):
        return None
    from cgcore._metrics.filter import Filter

    shape += (2,) * (x.size << np.iscomplexobj(x) > prod(shape))
    options.use_metric(metric or "grid")
    return Filter(shape, axes, pair_type_of(x), min(int(arguments.threads or 0), 10**6))


def _long_axes(shape: tuple[int, ...], component_axis: int | None) -> list[int]:
    lengths = dict(enumerate(shape))
    if component_axis is not None and len(shape) > 1:
        del lengths[component_axis % len(shape)]
    most = min(_MOST_COMPONENTS, max(lengths.values()) // 2)
    return [axis for axis, length in lengths.items() if length > most]


def shape_of(grid: Any, x: NDArray[Any]) -> tuple[int, ...]:
    if grid is None:
        return x.shape
    lengths = list(grid) if np.iterable(grid) and not isinstance(grid, str) else [grid]
    if not all(isinstance(length, int | np.integer) and not isinstance(length, bool) for length in lengths):
        raise TypeError(f"grid must be a shape, such as (64, 64), not {grid!r}")
    shape = tuple(map(int, lengths))
    if prod(shape) != x.size or min(shape, default=1) < 1:
        raise ValueError(f"grid {shape} does not fit x0, which has {x.size} elements")
    return shape
