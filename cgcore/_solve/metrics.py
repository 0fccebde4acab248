"""Which metric a solve gets from `precond`, `hess`, `hess_sparsity` and `grid`, and its half in Python."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import MAX_DENSE, Options, pair_type_of
from cgcore._metrics.fields import Cells, fields_of, long_axes
from cgcore._solve.arguments import Arguments, metric_of, preconditioner_from
from cgcore._support.optional import require

if TYPE_CHECKING:
    from cgcore._solve.manifold import Product

# Smaller fields are solved before a filter is learned, and up to 256 variables get a full matrix.
SMALLEST_FIELD = 512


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
    if not (is_asked or (is_default and x.size >= SMALLEST_FIELD and arguments.comm is None)):
        return preconditioner_from(arguments.precond, x)
    part, components = manifold and manifold.whole(x), None
    if arguments.grid is not None:
        fields = fields_of(arguments.grid, x)
    elif manifold and part:
        fields, components = [Cells(part.shape)], manifold.component_axis(x)
    else:
        fields = [Cells(x.shape)]
    # A flat x is seldom a line. Rows along one axis are left to the band, unless a manifold rules that out.
    shape = fields[0].shape
    if not is_asked and len(long_axes(shape, components)) == 1 and (len(shape) == 1 or not manifold):
        return None
    from cgcore._metrics.filter import Filter

    options.use_metric(metric or "grid")
    is_complex = x.size << np.iscomplexobj(x) > sum(field.size for field in fields)
    return Filter(fields, components, is_complex, pair_type_of(x), min(int(arguments.threads or 0), 10**6))
