"""Which metric a solve gets from `precond`, `hess`, `hess_sparsity` and `grid`, and its half in Python."""

import reprlib
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import MAX_DENSE, Grid, Options, long_axes
from cgcore._metrics.fields import Cells, as_slabs, fields_of
from cgcore._solve.arguments import Arguments, metric_of, preconditioner_from
from cgcore._solve.ranks import Layout
from cgcore._support.optional import require

if TYPE_CHECKING:
    from cgcore._solve.manifold import Product

# Smaller fields are solved before a filter is learned, and up to 256 variables get a full matrix.
SMALLEST_FIELD = 512


def names_a_metric(arguments: Arguments) -> bool:
    return not arguments.precond is arguments.hess is arguments.grid is None


def helper_for(
    arguments: Arguments,
    x: NDArray[Any],
    manifold: "Product | None",
    options: Options,
    may_filter: bool,
    layout: Layout,
) -> Any:
    """What the core's metric is to be given: weights, a function, a grid, an object that answers it, or None.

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
    if not (is_asked or (is_default and layout.total_size >= SMALLEST_FIELD)):
        return preconditioner_from(arguments.precond, x)
    fields = _fields_for(arguments, x, manifold, layout)
    if not (is_asked or (fields and _looks_like_field(fields[0], manifold is not None))):
        return None
    if not fields:
        raise ValueError(
            "with comm, the filter needs x0 or grid to be each rank's slab of the first axis of a field with "
            f"two axes or more, but the ranks' shapes are {reprlib.repr(layout.shapes)}"
        )
    options.use_metric(metric or "grid")
    part = manifold and manifold.whole(x)
    return Grid(fields, np.iscomplexobj(x) or bool(part and part.is_paired and arguments.grid is None))


def _fields_for(
    arguments: Arguments, x: NDArray[Any], manifold: "Product | None", layout: Layout
) -> list[Cells] | None:
    if arguments.grid is not None:
        fields = fields_of(arguments.grid, x, layout.ranks > 1)
    elif manifold and (part := manifold.whole(x)):
        fields = [Cells(part.shape, component_axis=manifold.component_axis(x))]
    else:
        fields = [Cells(x.shape)]
    return as_slabs(fields, layout.shapes, layout.rank) if layout.ranks > 1 else fields


def _looks_like_field(field: Cells, is_on_manifold: bool) -> bool:
    """A flat x is seldom a line. Rows along one axis are left to the band, except on a manifold."""
    axes = long_axes(field.whole_shape, field.component_axis)
    if field.row_starts is not None:
        return len(axes) > 1 and axes[0] == 0
    return len(axes) > 1 or (is_on_manifold and len(field.shape) > 1)
