"""Compares a user's gradient with differences whose own error is known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cgcore._core.engine import as_start
from cgcore._derivatives.point import LONGEST, Point, signs
from cgcore._support.arrays import Floats, reals

Indices = NDArray[np.intp]

_ALL_UP_TO = 200  # components; more are checked in groups
# So many groups, of which so many bad ones are followed to a culprit, take a few hundred calls.
_GROUPS, _MAX_CULPRITS = 16, 8
_ROWS_SHOWN = 10


@dataclass(frozen=True, repr=False, eq=False)
class GradientCheck:
    """What `check_gradient` found. It is true if the gradient agrees, and it prints as its message.

    Attributes
    ----------
    ok : bool
        Whether the gradient agrees with the differences. It is also False if f is too noisy to tell.
    wrong : list of tuple of int
        The indices into x of the components that disagree, the worst first.
    jac : numpy.ndarray
        The gradient that was checked, in the shape of x.
    estimate : numpy.ndarray
        The gradient from differences, in the shape of x. It is NaN where it was not measured.
    uncertainty : numpy.ndarray
        The error of `estimate`. It is NaN where that was not measured.
    nfev : int
        The number of values of f that the check took.
    message : str
        The verdict in words, with a table of the components that disagree.

    Examples
    --------
    >>> import cgcore
    >>> check = cgcore.check_gradient(lambda x: x @ x, lambda x: 2 * x, [1.0, 2.0])
    >>> check.ok, check.wrong, check.estimate.round(3)
    (True, [], array([2., 4.]))
    """

    ok: bool
    wrong: list[tuple[int, ...]]
    jac: NDArray[Any]
    estimate: NDArray[Any]
    uncertainty: NDArray[Any]
    nfev: int
    message: str

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self.message


def check_gradient(
    fun: Callable[..., Any],
    jac: Callable[..., Any] | Literal[True, "inplace"],
    x: ArrayLike,
    args: Any = (),
    *,
    bounds: Any = None,
) -> GradientCheck:
    """Compare a gradient with central differences of `fun` at `x`.

    The comparison allows for the measured error of the differences, and for variables that `fun` sees only
    coarsely, such as those that it rounds to single precision.

    Parameters
    ----------
    fun : callable
        The objective, ``fun(x, *args)``, as for `minimize`.
    jac : callable, True or "inplace"
        The gradient to check, as for `minimize`: a function, True if `fun` returns it with the value, or
        ``"inplace"`` if `fun` writes it into its second argument.
    x : array_like
        The point, real or complex, of any shape.
    args : tuple, default ()
        Further arguments of `fun` and `jac`.
    bounds : Bounds or sequence of (low, high), default None
        `fun` is called only within them, and a fixed variable is not checked.

    Returns
    -------
    GradientCheck
        It is true if the two agree. It is false if they do not, and then prints a table, or if `fun` is too
        noisy to tell. Its attributes are:

        ``ok``, ``message``
            The verdict, and the same in words.
        ``wrong``
            The index tuples into `x` of the components that disagree, the worst first.
        ``jac``, ``estimate``, ``uncertainty``
            The given gradient, the one from differences, and the error of that, each in the shape of `x`. The
            last two are NaN where they were not measured.
        ``nfev``
            The number of values of `fun` that the check took.

    Notes
    -----
    Up to 200 real variables are checked one by one. More are checked in 16 groups, and up to 8 bad groups are
    each halved down to a wrong component, so the number of calls grows as log n. ``wrong`` is then a sample,
    and a small error in one component can hide in its group.

    Examples
    --------
    >>> import numpy as np
    >>> import cgcore
    >>> def fun(x):
    ...     return x[0] ** 2 + np.sin(x[1])
    >>> cgcore.check_gradient(fun, lambda x: [2 * x[0], np.cos(x[1])], [1.0, 2.0])
    The gradient agrees with differences in all 2 components.
    >>> check = cgcore.check_gradient(fun, lambda x: [2 * x[0], -np.cos(x[1])], [1.0, 2.0])
    >>> bool(check), check.wrong
    (False, [(1,)])
    """
    at, _ = as_start(x, "x")
    if not (callable(jac) or jac is True or (isinstance(jac, str) and jac.lower() == "inplace")):
        raise TypeError(f"jac must be a callable, True or 'inplace', not {jac!r}")
    point = Point(fun, "inplace" if isinstance(jac, str) else jac, at, args, bounds)
    claimed = point.gradient(at.copy())
    is_grouped = point.origins.size > _ALL_UP_TO
    with np.errstate(all="ignore"):
        checker = _Checker(point, reals(claimed).astype(float))
        is_sound = checker.search_groups() if is_grouped else True
        if not is_grouped:
            checker.measure(np.arange(checker.claimed.size))

    parts = 2 if np.iscomplexobj(at) else 1
    estimate = checker.estimate.view(complex if parts == 2 else float).reshape(at.shape)
    uncertainty = checker.uncertainty.reshape(-1, parts).max(axis=1).reshape(at.shape)
    wrong = [
        tuple(map(int, np.unravel_index(index, at.shape)))
        for index in dict.fromkeys((checker.culprits() // parts).tolist())
    ]
    if wrong:
        count = f"at least {len(wrong)}" if is_grouped else len(wrong)
        lines = [f"The gradient disagrees with differences in {count} of {at.size} components."]
        lines += _table(wrong, claimed, estimate, uncertainty)
    elif not is_sound:
        lines = ["The gradient disagrees with differences over a group, though in no single component found."]
    elif checker.is_blind:
        lines = ["Cannot tell: f is too noisy, or not finite, near x. Try another point."]
    else:
        lines = [
            f"The gradient agrees with differences in all {at.size} components{' (in groups)' * is_grouped}."
        ]
    is_ok = is_sound and not wrong and not checker.is_blind
    return GradientCheck(is_ok, wrong, claimed, estimate, uncertainty, point.nfev, "\n".join(lines))


def _table(wrong: list[tuple[int, ...]], jac: Any, estimate: Any, uncertainty: Any) -> list[str]:
    lines = [f"{'index':>12} {'jac':>15} {'differences':>15} {'+-':>8} {'ratio':>10}"]
    for index in wrong[:_ROWS_SHOWN]:
        with np.errstate(all="ignore"):
            ratio = jac[index] / estimate[index]
        numbers = f"{jac[index]:>15.8g} {estimate[index]:>15.8g} {uncertainty[index]:>8.1g} {ratio:>10.5g}"
        lines.append(f"{list(index)!s:>12} {numbers}")
    return lines + [f"... and {len(wrong) - _ROWS_SHOWN} more"] * (len(wrong) > _ROWS_SHOWN)


class _Checker:
    def __init__(self, point: Point, claimed: Floats) -> None:
        self.point, self.claimed = point, claimed
        sizes = abs(point.origins).astype(float)
        if sizes.size <= _ALL_UP_TO:
            self.sizes, self.longest = np.transpose(
                [point.lines.size(*point.axis(i)) for i in range(sizes.size)]
            )
        else:
            floor = min(1, 10 * sizes.max()) or 1.0
            self.sizes, self.longest = np.maximum(sizes, floor), np.maximum(LONGEST * sizes, floor)
        self.quantum = 0.0  # the coarsest found in any variable, as a share of its size
        # Unequal weights, so that equal errors in a group do not cancel.
        uneven = 1 + np.arange(sizes.size) * 0.7548776662466927 % 1
        self.weights = point.inwards(self.sizes * signs(sizes.size) * uneven, 2 * LONGEST)
        point.measure_noise(self.sizes)
        self.lines = point.lines
        self.step = max(point.epsilon ** (1 / 3), point.epsilon**0.5 * self.lines.spacing)
        # The gradient has rounding errors of its own, and may have been computed in single precision.
        self.share = 1e-6 if self.lines.epsilon < 1e-10 else 1e-3
        self.largest = float(abs(claimed * self.sizes)[np.isfinite(claimed)].max(initial=0))
        self.estimate, self.uncertainty = np.full((2, sizes.size), np.nan)
        self.excess = np.where(np.isfinite(claimed), 0, np.inf)
        # Errors are judged against the gradient, or at a stationary point against the curvature of f.
        curvature = abs(point.along(self.weights, 1e-3) - point.f)
        curvature = curvature if 100 * self.lines.noise < curvature < np.inf else 0
        self.signal = max(self.largest, abs(point.f) * self.lines.epsilon**0.5, curvature)
        self.is_blind = True

    def _judge(self, slope: float, error: float, claimed: float, scale: float) -> float:
        """The disagreement, as a multiple of what errors could explain."""
        slack = self.share * scale + 100 * self.lines.epsilon * self.largest
        self.is_blind &= not error <= 0.01 * self.signal
        return float(np.fmax(np.divide(abs(slope - claimed), 10 * error + slack), 0))

    def measure(self, which: Indices) -> None:
        point, aim = self.point, self.share * self.largest / 100
        for i in which[point.widest[which] > 0]:
            size, fit = self.sizes[i], partial(point.lines.fit, *point.axis(i))
            # Terraces show only over steps that are shorter than they are.
            quantum = fit(point.epsilon**0.5 * size, self.longest[i], np.inf, 0)[2]
            slope, error, quantum = fit(self.step * size, self.longest[i], aim / size, quantum)
            self.estimate[i], self.uncertainty[i] = slope, error
            self.quantum, claimed = max(self.quantum, quantum / size), self.claimed[i] * size
            self.excess[i] = max(
                self.excess[i], self._judge(slope * size, error * size, claimed, abs(claimed))
            )

    def _excess_of(self, group: Indices) -> float:
        direction = np.zeros(self.sizes.size)
        direction[group] = self.weights[group]
        terms = self.claimed[group] * self.weights[group]
        scale, below = float(np.hypot.reduce(terms, initial=0)), 0 if self.point.is_boxed else np.inf
        slope, error, _ = self.point.lines.fit(
            partial(self.point.along, direction), 1, below, np.inf, self.step, LONGEST,
            self.share * (scale or self.largest) / 10, self.quantum,
        )  # fmt: skip
        return self._judge(slope, error, terms.sum(), scale)

    def search_groups(self) -> bool:
        """Whether all groups agree. One that does not is followed down to a component."""
        if (broken := np.flatnonzero(self.excess)).size:
            self.measure(broken[:_MAX_CULPRITS])
            return False
        groups = np.array_split(np.arange(self.sizes.size), _GROUPS)
        bad = [group for group in groups if self._excess_of(group) > 1]
        for group in bad[:_MAX_CULPRITS]:
            while group.size > 4:
                group = max(np.array_split(group, 2), key=self._excess_of)
            self.measure(group)
        if self.quantum:  # a coarse variable spoils its group, until the steps allow for it
            bad = [group for group in bad if self._excess_of(group) > 1]
        # The ends are where the gradient of a sum over neighbours most often goes wrong.
        self.measure(np.array([0, self.sizes.size - 1]))
        return not bad

    def culprits(self) -> Indices:
        bad = np.flatnonzero(self.excess > 1)
        return bad[np.argsort(-self.excess[bad], kind="stable")]
