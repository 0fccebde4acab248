"""The metric that a solve has learned, as SciPy's `hess_inv`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from cgcore._checkpoint.records import state_of
from cgcore._solve.solve import Solve
from cgcore._support.arrays import reals

# s and y, 1 / s.y, and the length by which s is to be multiplied.
_Pair = tuple[NDArray[Any], NDArray[Any], float, float]


class InverseHessian(LinearOperator):
    """A preconditioner for the last few steps, and no covariance. It acts on the real numbers of x."""

    def __init__(self, n: int, first_guess: Any, pairs: list[_Pair]) -> None:
        super().__init__(np.float64, (n, n))  # type: ignore[call-arg]
        self._first_guess, self._pairs = first_guess, pairs

    # The attributes of SciPy's own class.
    n_corrs = property(lambda self: len(self._pairs))
    sk = property(lambda self: np.array([length * s.astype(float) for s, _, _, length in self._pairs]))
    yk = property(lambda self: np.array([y for _, y, _, _ in self._pairs], float))
    rho = property(lambda self: np.array([inverse_sy / length for _, _, inverse_sy, length in self._pairs]))

    def _matmat(self, vectors: Any) -> Any:
        product, shares = np.array(vectors, np.result_type(vectors, float)), []
        for s, y, inverse_sy, _ in reversed(self._pairs):
            shares.append(inverse_sy * (s @ product))
            product -= np.outer(y, shares[-1])
        guess = self._first_guess
        if callable(guess):
            product = (
                guess(product.real) + 1j * guess(product.imag) if np.iscomplexobj(product) else guess(product)
            )
        else:
            product = guess @ product if np.ndim(guess) == 2 else np.reshape(guess, (-1, 1)) * product
        for (s, y, inverse_sy, length), share in zip(self._pairs, reversed(shares), strict=True):
            product += np.outer(s, length * share - inverse_sy * (y @ product))
        return product

    def _adjoint(self) -> "InverseHessian":
        return self

    _transpose = _adjoint

    def todense(self) -> NDArray[np.float64]:
        matrix: NDArray[np.float64] = self._matmat(np.eye(self.shape[0]))
        return matrix


class _Metric:
    """The solve's own, times a factor. It may be code, so a pickle keeps only its size along the gradient."""

    def __init__(self, solve: Solve, factor: float) -> None:
        self._solve, self._factor, self._gradient = solve, factor, solve.machine.current_gradient()

    def __call__(self, vectors: NDArray[np.float64]) -> NDArray[np.float64]:
        product = np.zeros(vectors.shape)
        for column, out in zip(vectors.T, product.T, strict=True):
            if size := abs(column).max():
                reals(v := np.empty_like(self._gradient))[:] = column / size
                out[:] = reals(self._solve.machine.in_metric(v)).astype(float) * (self._factor * size)
        return product

    def __deepcopy__(self, memo: Any) -> "_Metric":
        return self  # its solve has ended

    def __reduce__(self) -> Any:
        g = reals(self._gradient).astype(float)[:, None]
        g = g / abs(g).max() if g.any() else g + 1
        return float, (np.vdot(g, self(g)) / np.vdot(g, g),)


def inverse_hessian(solve: Solve | None, x: NDArray[Any]) -> InverseHessian:
    """Of a solve that has ended. With no pairs to go by, it is a multiple of the identity."""
    n = x.size * (2 if np.iscomplexobj(x) else 1)
    if solve is None:
        return InverseHessian(n, 1.0, [])
    state = state_of(solve.machine)
    scale = state["driver.factor"]  # of the gradients that it has seen
    if state.get("direction.dense.is_used"):
        *rows, u, s = state["direction.dense.rows"].reshape(n + 2, -1)[:, :n]
        return InverseHessian(
            n,
            scale * (state["direction.dense.factor"] * np.array(rows) + np.outer(u, s) + np.outer(s, u)),
            [],
        )

    def pair(age: int) -> _Pair:
        names = "s", "y", "inverse_sy", "stretch"
        s, y, inverse_sy, stretch = (state[f"direction.pair{age}.{name}"] for name in names)
        return s.copy(), y.copy(), inverse_sy, scale * stretch

    pairs = [pair(age) for age in range(state.get("direction.count", 0))]
    first_guess = scale * (state["direction.gamma"] if pairs else state["driver.safe_step"]) or 1.0
    if solve.machine.uses_metric:
        factor = scale * (state["metric.gamma"] or state["driver.safe_step"]) or 1.0
        weights = solve.machine.for_metric
        first_guess = (
            factor * weights.astype(float) if isinstance(weights, np.ndarray) else _Metric(solve, factor)
        )
    elif pairs and state["direction.applies_diagonal"]:
        first_guess = first_guess * state["direction.diagonal"].astype(float)
    return InverseHessian(n, first_guess, pairs)
