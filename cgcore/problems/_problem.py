"""A function to minimise, with its start."""

from collections.abc import Callable
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cgcore._bounds import Bounds, box_from

Vector = NDArray[np.float64]


class Problem:
    """A smooth function of real variables, with its gradient, a start, its minimum and any bounds.

    `get` returns the built-in ones. Make your own to pass it to `cgcore.bench.run`. Where the arithmetic
    overflows, the methods return inf or NaN without a warning.

    Parameters
    ----------
    name : str
        What tables call it.
    fg : callable
        `fg(x)` returns the value and the gradient.
    x0 : array_like
        The start, a real vector.
    fun : callable, optional
        `fun(x)` returns the value alone. Give it if that is cheaper.
    fmin : float, optional
        The minimum, if it is known.
    bounds : sequence of (low, high) or cgcore.Bounds, optional
        As in `cgcore.minimize`.

    Attributes
    ----------
    name : str
        As it was given.
    n : int
        The number of variables.
    x0 : ndarray
        The start, moved inside the bounds.
    fmin : float or None
        The published or constructed minimum. None where none is known for this `n`.
    bounds : cgcore.Bounds or None
        None if no bound is finite.

    Examples
    --------
    >>> from cgcore.problems import Problem
    >>> Problem("bowl", lambda x: (x @ x, 2 * x), x0=[1.0, 2.0], fmin=0)
    <Problem bowl: n=2, fmin=0.0>
    """

    def __init__(
        self,
        name: str,
        fg: Callable[[Vector], tuple[Any, Any]],
        x0: ArrayLike,
        *,
        fun: Callable[[Vector], Any] | None = None,
        fmin: float | None = None,
        bounds: Any = None,
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"name must be a text that is not empty, not {name!r}")
        if not callable(fg):
            raise TypeError(f"fg must be a function that returns (value, gradient), not {fg!r}")
        if fun is not None and not callable(fun):
            raise TypeError(f"fun must be a function or None, not {fun!r}")
        self.name = name
        self.x0: Vector = _real(x0, "x0").copy()
        if self.x0.ndim != 1 or self.x0.size == 0:
            raise ValueError(f"x0 must be a vector that is not empty, but its shape is {self.x0.shape}")
        self.n: int = self.x0.size
        box = None if bounds is None else box_from(bounds, self.x0)
        self.bounds = None if box is None or box.is_open else Bounds(box.lower, box.upper)
        if self.bounds:
            self.x0 = np.clip(self.x0, self.bounds.lb, self.bounds.ub)
        self.fmin = None if fmin is None else float(fmin)
        self._fg, self._fun = fg, fun
        self._recipe: tuple[Callable[..., Problem], tuple[Any, ...]] | None = None

    def fg(self, x: ArrayLike) -> tuple[float, Vector]:
        """Compute the value and the gradient.

        Parameters
        ----------
        x : array_like
            A real vector of length `n`.

        Returns
        -------
        f : float
            The value.
        g : ndarray
            The gradient.

        Examples
        --------
        >>> from cgcore import problems
        >>> problems.get("s201").fg([8, 9])
        (45.0, array([24.,  6.]))
        """
        with np.errstate(all="ignore"):
            value, gradient = self._fg(self._point(x))
        return float(value), np.asarray(gradient, dtype=np.float64)

    def fun(self, x: ArrayLike) -> float:
        """Compute the value.

        Parameters
        ----------
        x : array_like
            A real vector of length `n`.

        Returns
        -------
        float
            The value.

        Examples
        --------
        >>> from cgcore import problems
        >>> problems.get("s201").fun([8, 9])
        45.0
        """
        if self._fun is None:
            return self.fg(x)[0]
        with np.errstate(all="ignore"):
            return float(self._fun(self._point(x)))

    def jac(self, x: ArrayLike) -> Vector:
        """Compute the gradient.

        Parameters
        ----------
        x : array_like
            A real vector of length `n`.

        Returns
        -------
        ndarray
            The gradient.

        Examples
        --------
        >>> from cgcore import problems
        >>> problems.get("s201").jac([8, 9])
        array([24.,  6.])
        """
        return self.fg(x)[1]

    def __repr__(self) -> str:
        return f"<Problem {self.name}: n={self.n}, fmin={self.fmin}>"

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """The functions of a built-in problem are closures, so it is built anew."""
        if self._recipe is None:
            return super().__reduce_ex__(protocol)
        return *self._recipe, {
            name: value for name, value in vars(self).items() if name not in ("_fg", "_fun")
        }

    def _point(self, x: ArrayLike) -> Vector:
        point = _real(x, "x")
        if point.shape != (self.n,):
            raise ValueError(f"x must have shape ({self.n},) for {self.name}, not {point.shape}")
        return point


def _real(values: ArrayLike, what: str) -> Vector:
    array = np.asarray(values)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{what} must hold real numbers, not {array.dtype}")
    return array.astype(np.float64, copy=False)
