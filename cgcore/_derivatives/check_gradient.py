"""Compares a user's gradient with differences whose own error is known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cgcore._bounds import box_from
from cgcore._core.engine import as_start, as_value, as_vector
from cgcore._derivatives.point import Point, find_floors
from cgcore._derivatives.room import Room
from cgcore._derivatives.stencil import (
    Fit,
    Floats,
    Indices,
    longest_steps,
    reals,
    signs,
)

_ALL_UP_TO = 200  # components; more are checked in groups
_GROUPS = 16
_LONGEST = 0.1  # step along many variables at once, as a share of their sizes
_MAX_CULPRITS = 8
_ROWS_SHOWN = 10


@dataclass(frozen=True, repr=False, eq=False)
class GradientCheck:
    """True if the gradient agrees with differences. The arrays have x's shape, and NaN where not measured."""

    ok: bool
    wrong: list[tuple[int, ...]]  # indices into x, the worst first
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
    """Compare a gradient with differences of `fun` at `x`. `fun`, `jac` and `args` are those of `minimize`.

    The result is true if they agree, and prints the components that do not. Beyond 200 variables, groups of
    components are checked together and a bad group is halved down to a culprit, so the number of calls grows
    only as log n. With `bounds`, `fun` is called only within them, and a fixed variable is not checked.
    """
    at, is_finite = as_start(x, "x")
    if at.size == 0 or not is_finite:
        raise ValueError("x must be finite, and not empty")
    box = None if bounds is None else box_from(bounds, at, "x")
    if box and not np.array_equal(box.clip(at), at):
        raise ValueError("x must lie within the bounds")
    value, gradient = _separate(fun, jac, args if isinstance(args, tuple) else (args,))
    nfev = 0

    def evaluate(point: NDArray[Any]) -> Any:
        nonlocal nfev
        nfev += 1
        return value(point)

    f = as_value(evaluate(at.copy()), "what fun returned")
    if not np.isfinite(f):
        raise ValueError(f"fun(x) is {f}; check the gradient at a point where f is finite")
    claimed = as_vector(gradient(at.copy()), at, "the gradient").copy()
    point = Point(evaluate, None, at, reals(at), f, np.geterr(), None)
    is_grouped = point.origins.size > _ALL_UP_TO
    with np.errstate(all="ignore"):
        point = point._replace(room=Room(box, point.origins) if box and not box.is_open else None)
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
    return GradientCheck(is_ok, wrong, claimed, estimate, uncertainty, nfev, "\n".join(lines))


def _separate(fun: Any, jac: Any, args: tuple[Any, ...]) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r}")
    if callable(jac):
        return lambda x: fun(x, *args), lambda x: jac(x, *args)
    if jac is not True and not (isinstance(jac, str) and jac.lower() == "inplace"):
        raise TypeError(f"jac must be a callable, True or 'inplace', not {jac!r}")

    def both(x: NDArray[Any]) -> Any:
        if jac is not True:
            g = np.full_like(x, np.nan)  # shows up components that fun leaves unset
            return fun(x, g, *args), g
        pair = fun(x, *args)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(f"with jac=True, fun must return (f, gradient), not {type(pair).__name__}")
        return pair

    return lambda x: both(x)[0], lambda x: both(x)[1]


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
        floors = find_floors(point)[0] if sizes.size <= _ALL_UP_TO else min(1, 10 * sizes.max()) or 1.0
        self.sizes, self.longest = np.maximum(sizes, floors), longest_steps(point.origins, floors)
        self.quantum = 0.0  # the coarsest found in any variable, as a share of its size
        # Unequal weights, so that equal errors in a group do not cancel.
        uneven = signs(sizes.size) * (1 + np.arange(sizes.size) * 0.7548776662466927 % 1)
        self.weights, root = point.inwards(self.sizes * uneven, _LONGEST), point.epsilon**0.5
        self.noise = point.noise_along(root * self.weights, _LONGEST / root)
        self.step = max(point.epsilon ** (1 / 3), root * self.noise.stretch)
        # The gradient has rounding errors of its own, and may have been computed in single precision.
        self.share = 1e-6 if self.noise.epsilon < 1e-10 else 1e-3
        self.largest = float(abs(claimed * self.sizes)[np.isfinite(claimed)].max(initial=0))
        self.estimate, self.uncertainty = np.full((2, sizes.size), np.nan)
        self.excess = np.where(np.isfinite(claimed), 0, np.inf)
        # Errors are judged against the gradient, or at a stationary point against the curvature of f.
        curvature = abs(point.along(self.weights, 1e-3) - point.f)
        curvature = curvature if 100 * self.noise.level < curvature < np.inf else 0
        self.signal = max(self.largest, abs(point.f) * self.noise.epsilon**0.5, curvature)
        self.is_blind = True

    def _judge(self, fit: Fit, claimed: Floats, scale: Floats) -> Floats:
        """The disagreement, as a multiple of what errors could explain."""
        slack = self.share * scale + 100 * self.noise.epsilon * self.largest
        excess = abs(fit.slopes - claimed) / (10 * fit.errors + slack)
        is_telling = fit.errors <= 0.01 * self.signal
        self.is_blind &= not is_telling.any()
        return np.where(np.isnan(excess), 0, excess)

    def measure(self, which: Indices) -> None:
        point = self.point
        which = which[point.room.widest[which] > 0] if point.room else which
        if not which.size:
            return
        sizes, ladder = self.sizes[which], point.ladder(which, self.noise, self.longest[which])
        ladder.look_for_quanta(point.epsilon**0.5 * sizes)
        fit = ladder.fit(self.step * sizes, self.share * self.largest / float(sizes.max()) / 100, 1e-12)
        self.estimate[which], self.uncertainty[which] = fit.slopes, fit.errors
        self.quantum = max(self.quantum, float((fit.quanta / sizes).max()))
        claimed = self.claimed[which] * sizes
        scaled = fit._replace(slopes=fit.slopes * sizes, errors=fit.errors * sizes)
        excess = self._judge(scaled, claimed, abs(claimed))
        self.excess[which] = np.maximum(self.excess[which], excess)

    def _excess_of(self, group: Indices) -> float:
        direction = np.zeros(self.sizes.size)
        direction[group] = self.weights[group]
        terms = self.claimed[group] * self.weights[group]
        scale = np.hypot.reduce(terms, keepdims=True)
        ladder = self.point.ladder_along(direction, self.noise, _LONGEST, self.quantum)
        fit = ladder.fit(np.array([self.step]), self.share * float(abs(scale[0]) or self.largest) / 10, 1e-12)
        return float(self._judge(fit, terms.sum(keepdims=True), abs(scale))[0])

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
