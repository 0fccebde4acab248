"""The inverse Hessian at a minimum, from which a fit's standard errors follow."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cgcore._bounds import box_from
from cgcore._core.engine import as_start, as_value, as_vector
from cgcore._derivatives.minima import Minima
from cgcore._derivatives.point import evaluate
from cgcore._derivatives.quadratic import Quadratic, measure_quadratic
from cgcore._solve.vectorized import VectorizedObjective, box_of_rows, check_batching, checked_rows
from cgcore._support.arrays import Floats
from cgcore._support.names import resolve

# The message names the variables that make up this share of a direction with no curvature, but no more than
# so many.
_INVOLVED, _MOST_NAMED = 0.05, 8
# A point is near x if no variable has moved by more than this share of its size, or of 1 if that is more.
_NEAR = 0.9
_IGNORED: dict[str, Any] = {"all": "ignore"}


def covariance(
    fun: Callable[..., Any],
    x: ArrayLike,
    args: Any = (),
    *,
    jac: Any = None,
    bounds: Any = None,
    data: Any = None,
    vectorized: bool = False,
    batch_size: int | None = None,
) -> NDArray[np.float64]:
    """Give the inverse Hessian of `fun` at its minimum `x`, from which a fit's standard errors follow.

    The standard errors are the square roots of the diagonal, once the result is scaled to suit `fun`:

    =============================================  =============================
    If `fun` is                                    Multiply the result by
    =============================================  =============================
    A negative log-likelihood, or chi-square / 2   1
    A chi-square, with known errors                2
    A sum of m squares, with an unknown error      ``2 * fun(x) / (m - n)``
    =============================================  =============================

    Parameters
    ----------
    fun : callable
        The objective, ``fun(x, *args)``, as for `minimize`. With `data` or `vectorized` it is called as in
        `minimize_many`.
    x : array_like
        A real minimum, with n elements. Every call is made in its shape and type. With `data` or
        `vectorized`, `x` has one minimum in each row, as the result of `minimize_many` does.
    args : tuple, default ()
        Further arguments of `fun` and `jac`.
    jac : bool, callable or str, default None
        The gradient, as for `minimize`: True if `fun` returns it too, a function, or ``"inplace"``. Without
        one, or with the name of a difference scheme, only values of `fun` are used.
    bounds : Bounds or sequence of (low, high), default None
        No call is made outside them. A variable that lies on a bound gets NaN in its row and column, and the
        other entries are those with that variable held there. Many problems share their bounds or have a row
        each, as in `minimize_many`.
    data : array_like or sequence, default None
        One row for each problem. Problem i is ``fun(x[i], data[i], *args)``.
    vectorized : bool, default False
        If True, ``fun(x, data[rows], *args)`` gets the points of many problems at once, one a row, and
        returns a value for each. The number of calls then hardly grows with the number of problems.
    batch_size : int, default None
        With `vectorized`, every call gets exactly this many rows, so JAX compiles `fun` once.

    Returns
    -------
    numpy.ndarray
        An n by n array of float64, over the flattened `x`. With `data` or `vectorized`, there is one such
        array for each row of `x`. A row for which a single problem would raise the error below is all NaN,
        and so is one whose `x` or value is not finite.

    Raises
    ------
    ValueError
        For a single problem, if the Hessian is not positive definite beyond its error: `fun` does not
        determine some variables, or it curves downwards. The message names the variables. Also if `fun` is
        not finite around `x`.

    See Also
    --------
    minimize_many : Finds the minima of many problems.

    Notes
    -----
    The Hessian comes from differences of the gradient, in about 15 n to 35 n calls, or of values, in n^2 to
    3 n^2 more. The steps are fitted to the curvature and the noise of `fun`, so the units and the offsets of
    the variables do not matter. Weak directions are measured again on their own.

    A direction is not determined if its curvature is lost in the noise, depends on the length of the step, or
    would vanish if `x` were closer to the minimum. The last happens where only a product of two variables
    matters, or where the minimum lies at infinity.

    If one term of `fun` is computed in float32 and another in float64, give `jac`. Values alone now and then
    show only the finer term, and the errors then come out too large.

    Where `fun` does not change with a variable, it is tried ever farther from `x`. Give `bounds` if that must
    not happen.

    Examples
    --------
    The errors of a Poisson rate's logarithm, and of a mean with a known deviation of 2:

    >>> import numpy as np
    >>> import cgcore
    >>> def nll(p):
    ...     return np.exp(p[0]) - 25 * p[0] + ((p[1] - 7) / 2) ** 2 / 2
    >>> fit = cgcore.minimize(nll, [1.0, 1.0])
    >>> np.sqrt(cgcore.covariance(nll, fit.x).diagonal()).round(3)
    array([0.2, 2. ])

    One fit for each of three pixels. The last has no counts, so its logarithm is not determined.

    >>> def nlls(p, counts):
    ...     return np.exp(p[:, 0]) - counts * p[:, 0], np.exp(p) - counts[:, None]
    >>> options = dict(data=np.array([25.0, 100.0, 0.0]), jac=True, vectorized=True)
    >>> fits = cgcore.minimize_many(nlls, np.ones((3, 1)), **options)
    >>> np.sqrt(cgcore.covariance(nlls, fits.x, **options)[:, 0, 0]).round(3)
    array([0.2, 0.1, nan])
    """
    at, _ = as_start(x, "x")
    if at.dtype.kind == "c":
        raise TypeError("covariance needs a real x; pass the real and imaginary parts as variables")
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r}")
    if isinstance(jac, str):
        jac = resolve(jac, ("inplace", "2-point", "3-point", "cs"), "jac")
    elif not (jac is None or isinstance(jac, bool) or callable(jac)):
        raise TypeError(f"jac must be True, a callable, 'inplace' or None, not {jac!r}")
    check_batching(vectorized, batch_size)
    is_many = vectorized or data is not None
    rows, sides = _many_rows(at, bounds) if is_many else _one_row(at, bounds)
    if data is not None:
        data = checked_rows(data, len(rows), "rows of x", False, vectorized)
    jac = jac if jac is True or jac == "inplace" or callable(jac) else None
    objective = _Objective(fun, args if isinstance(args, tuple) else (args,), jac, data, rows)
    if vectorized:
        objective.vectorize(None if batch_size is None else int(batch_size))

    with np.errstate(all="ignore"):
        minima = objective.minima(sides)
        if not (is_many or np.isfinite(minima.f[0])):
            raise ValueError(f"f is {minima.f[0]}, but must be finite at x")
        if not len(rows):
            return np.empty((0, minima.x.shape[1], minima.x.shape[1]))
        model = measure_quadratic(minima)
        is_sound = model.is_finite & ~(model.is_flat | model.is_concave).any(axis=1)
        if not (is_many or is_sound[0]):
            raise ValueError(_complaint(model, at.shape))
        inverse = model.steps.swapaxes(1, 2) @ model.inverse @ model.steps
        is_known = minima.is_free & is_sound[:, None]
        inverse = np.where(
            is_known[:, :, None] & is_known[:, None, :], inverse + inverse.swapaxes(1, 2), np.nan
        )
    return np.asarray((inverse if is_many else inverse[0]) / 2)


def _one_row(x: NDArray[Any], bounds: Any) -> tuple[NDArray[Any], Any]:
    """x as the only row, and the two sides of its box."""
    if not (x.size and np.isfinite(x).all()):
        raise ValueError("x must be finite, and not empty")
    box = None if bounds is None else box_from(bounds, x, "x")
    if box and not np.array_equal(box.clip(x), x):
        raise ValueError("x must lie within the bounds")
    return x[None], box[:2] if box else (-np.inf, np.inf)


def _many_rows(x: NDArray[Any], bounds: Any) -> tuple[NDArray[Any], Any]:
    if x.ndim < 2 or 0 in x.shape[1:]:
        raise ValueError(
            f"with data or vectorized, x must have one problem in each row, not the shape {x.shape}"
        )
    if bounds is None or not len(x):
        return x, (-np.inf, np.inf)
    flat = x.reshape(len(x), -1)
    is_finite = np.asarray(np.isfinite(flat).all(axis=1))
    lower, upper, _ = box_of_rows(bounds, x, is_finite, "x")
    if (outside := np.flatnonzero(is_finite & ((flat < lower) | (flat > upper)).any(axis=1))).size:
        raise ValueError(f"x must lie within the bounds, but its row {outside[0]} does not")
    return x, (lower, upper)


class _Objective:
    """`fun` and `jac` at the flat points of some rows. Near x, floating-point errors are the caller's."""

    def __init__(self, fun: Any, args: tuple[Any, ...], jac: Any, data: Any, x: NDArray[Any]) -> None:
        self._fun, self._args, self._jac, self._data, self._x = fun, args, jac, data, x
        self._callers_errors = np.geterr()
        self._vectorized: VectorizedObjective | None = None
        self._batch_size: int | None = None

    def vectorize(self, batch_size: int | None) -> None:
        self._vectorized = VectorizedObjective(self._fun, self._args, self._jac, self._data, self._x)
        self._batch_size = batch_size

    def _are_far(self, points: NDArray[Any], rows: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Steps go so far only while f does not change. It need not be defined there."""
        x = self._x[rows].reshape(points.shape)
        return np.asarray((abs(points - x) > np.maximum(abs(x), 1) * _NEAR).any(axis=1))

    def _one(self, points: NDArray[Any], rows: NDArray[np.int64]) -> tuple[float, Any]:
        x, row = points.reshape(self._x.shape[1:]), int(rows[0])
        args = self._args if self._data is None else (self._data[row], *self._args)
        is_far = self._are_far(points, rows).any()
        try:
            with np.errstate(**_IGNORED if is_far else self._callers_errors):
                f, g = evaluate(self._fun, self._jac, x, args, True)
            slopes = np.nan if self._jac is None else as_vector(g, x, "the gradient").ravel()
            return as_value(f, "what fun returned"), slopes
        except Exception as error:
            if is_far and isinstance(error, ArithmeticError | ValueError):  # as from the math module
                return np.nan, np.nan
            if self._data is not None:
                error.add_note(f"covariance was at the problem in row {row}.")
            raise

    def _batch(self, points: NDArray[Any], rows: NDArray[np.int64]) -> tuple[Floats, Any]:
        assert self._vectorized is not None
        far = self._are_far(points, rows)
        try:
            with np.errstate(**_IGNORED if far.any() else self._callers_errors):
                if self._jac is None:
                    return self._vectorized.values(points, rows), np.nan
                return self._vectorized(points, rows)
        except (ArithmeticError, ValueError):
            if not far.any():
                raise
        # The far rows get NaN, and the call is repeated with them at x.
        x = self._x[rows].reshape(points.shape)
        f, g = self._batch(np.where(far[:, None], x, points), rows)
        return np.where(far, np.nan, f), np.where(far[:, None], np.nan, g)

    def _evaluate(self, points: NDArray[Any], rows: NDArray[np.int64]) -> tuple[Floats, Floats]:
        f, g, count = np.empty(len(rows)), np.empty(points.shape), len(rows)
        call, size = (self._batch, self._batch_size or max(count, 1)) if self._vectorized else (self._one, 1)
        for start in range(0, count, size):
            chosen = np.minimum(np.arange(start, start + size), count - 1)  # the padding repeats the last row
            f[chosen], g[chosen] = call(points[chosen], rows[chosen])
        return f, g

    def minima(self, sides: Any) -> Minima:
        x = self._x.reshape(len(self._x), int(np.prod(self._x.shape[1:])))
        rows, has_gradient = np.flatnonzero(np.isfinite(x).all(axis=1)), self._jac is not None
        f, g = np.full(len(x), np.nan), np.full(x.shape, np.nan)
        f[rows], g[rows] = self._evaluate(x[rows], rows.astype(np.int64, copy=False))
        return Minima(lambda *at: self._evaluate(*at)[has_gradient], x, f, g if has_gradient else None, sides)


def _complaint(model: Quadratic, shape: tuple[int, ...]) -> str:
    """Why the only problem has no covariance."""
    if not model.is_finite[0]:
        return "fun or its gradient is not finite around x; if x is near the edge of a domain, give bounds"
    shares = model.shares[0, model.is_flat[0] | model.is_concave[0]]
    involved = np.flatnonzero((shares >= _INVOLVED * shares.max(axis=1, keepdims=True)).any(axis=0))
    names = [f"x{list(map(int, np.unravel_index(i, shape))) or ''}" for i in involved[:_MOST_NAMED]]
    cause = "f does not determine them, beyond its noise and the distance of x from the minimum"
    if model.is_concave[0].any():
        cause = "f curves downwards, so x is no minimum"
    more = ", ..." * (involved.size > _MOST_NAMED)
    return f"the Hessian is not positive definite in {', '.join(names)}{more}: {cause}"
