"""Gradients from values of f: cheap differences while they serve, then fitted ones with an error bound."""

from collections.abc import Callable, Iterable
from functools import partial
from math import inf, isfinite
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cgcore._core.engine import as_value
from cgcore._derivatives.stencil import (
    DOUBLE,
    Floats,
    Indices,
    Ladder,
    central_slopes,
    exact_steps,
    measure_noise,
    reals,
    signs,
)
from cgcore._support.names import resolve

Evaluate = Callable[..., Any]
# Gives fun's return value at each of some points, in order.
Workers = Callable[[Iterable[NDArray[Any]]], Iterable[Any]]

_MAX_FITS = 5
# Steps are fitted for an error of this share of the first gradient at most: a tenth of the fall that the
# solver wants when it has no tolerance.
_SHARE_OF_START = 1e-6


class Point(NamedTuple):
    """Where a gradient is wanted, and the means to evaluate f nearby."""

    evaluate: Evaluate
    workers: Workers | None
    x: NDArray[Any]
    origins: NDArray[Any]  # a view of the real numbers in x
    f: float

    @property
    def epsilon(self) -> float:
        return float(np.finfo(self.origins.dtype).eps)

    def returns(self, which: Indices, offsets: NDArray[Any]) -> Iterable[Any]:
        x = self.x.astype(complex) if offsets.dtype.kind == "c" else self.x
        is_flat = x.ndim == 1 and x is self.x and x.dtype.kind == "f"

        def moved(index: int, coordinate: complex) -> NDArray[Any]:
            point = x.copy()
            (point if is_flat else reals(point) if x is self.x else point.reshape(-1))[index] = coordinate
            return point

        points = map(moved, which.tolist(), (self.origins[which] + offsets).tolist())
        if self.workers is None:
            return (
                [self.evaluate(point) for point in points] if x is not self.x else map(self.evaluate, points)
            )
        self.evaluate(None, which.size)
        return self.workers(points)

    def values(self, which: Indices, offsets: Floats) -> Floats:
        # Explicit `next`, since a `for` would swallow a StopIteration that fun raises.
        found, returns = np.empty(which.size), iter(self.returns(which, offsets))
        for position in range(which.size):
            found[position] = as_value(next(returns), "what fun returned")
        return found

    def changes(self, which: Indices, offsets: Floats) -> Floats:
        values = self.values(which, offsets)
        with np.errstate(all="ignore"):
            return values - self.f

    def along(self, direction: Floats, distance: float) -> float:
        point = self.x.copy()
        reals(point)[:] += distance * direction
        return as_value(self.evaluate(point), "what fun returned")


class _Knowledge(NamedTuple):
    """All that one gradient hands to the next. It is replaced whole, so an exception leaves it sound."""

    floors: Floats | None = None  # the size to assume for a component that is nearer to zero
    steps: Floats | None = None  # of central differences, once fitted
    fitted_at: Floats | None = None
    last_at: Floats | None = None  # where the last cheap gradient was taken
    start_slope: float = 0.0
    aim: float = 0.0  # the error that is small enough; 0 until the tolerance is known
    error: float = inf
    fits: int = 0
    is_fit_due: bool = False
    has_drifted: bool = False


class Differences:
    """`abs_step` or `rel_step` replaces the steps of the first, cheap stage."""

    def __init__(
        self,
        scheme: str,
        *,
        abs_step: ArrayLike | None = None,
        rel_step: ArrayLike | None = None,
        workers: Workers | None = None,
    ) -> None:
        self.scheme = resolve(scheme, ("2-point", "3-point", "cs"), "jac")
        self._abs_step, self._rel_step, self._workers = abs_step, rel_step, workers
        self._known = _Knowledge()

    def check_type(self, dtype: np.dtype[Any]) -> None:
        if self.scheme == "cs" and dtype.kind == "c":
            raise TypeError(
                "jac='cs' needs a real x0, since it takes the imaginary part for itself; use '3-point'"
            )

    def gradient(self, evaluate: Evaluate, x: NDArray[Any], f: float) -> NDArray[Any]:
        point = Point(evaluate, self._workers, x, reals(x), f)
        known = self._known
        for vector in (known.floors, known.steps, known.fitted_at, known.last_at):
            if vector is not None and vector.shape != point.origins.shape:
                raise ValueError(f"the saved difference steps are for {vector.size} variables, not {x.size}")
        if self.scheme == "cs":
            slopes, known = _complex_step(point, known)
        elif known.is_fit_due:
            slopes, known = self._fit(point, known)
        elif known.steps is not None:
            slopes, known = _with_fitted_steps(point, known)
        else:
            slopes, known = self._cheaply(point, known)
        if known.start_slope == 0 and isfinite(largest := float(abs(slopes).max())):
            known = known._replace(start_slope=largest)
        self._known = known
        with np.errstate(over="ignore"):
            return slopes.astype(point.origins.dtype, copy=False).view(x.dtype).reshape(x.shape)

    def sharpen(self, gnorm: float = 0.0, tolerance: float = 1e-5) -> bool:
        """Whether the next gradient will be better than the last, which ended the solve."""
        known = self._known
        aim = min(tolerance / 10, _SHARE_OF_START * known.start_slope or inf)
        is_settled = known.error <= 2 * aim or 0 < known.aim <= 2 * aim or self.scheme == "cs"
        if known.floors is None:
            return False  # f was not finite at the start
        if (
            known.is_fit_due
            or known.fits >= _MAX_FITS
            or (known.fits and is_settled and not known.has_drifted)
        ):
            return False
        self._known = known._replace(is_fit_due=True, aim=max(aim, 1e-300))
        return True

    def doubt(self, gnorm: float, tolerance: float) -> str | None:
        """Why an estimate that meets the tolerance does not show that the gradient does."""
        known = self._known
        if known.error <= max(tolerance - gnorm, tolerance / 4) and not known.is_fit_due:
            return None
        claim = f"Not certain: differences give |g| = {gnorm:.3g} <= {tolerance:.3g}"
        if known.fits == 0 or known.is_fit_due:
            return f"{claim}, but the solve was stopped before their error was known. Raise the budget."
        if self.scheme == "cs":
            return (
                f"{claim}, but real steps contradict the complex ones: fun is probably not "
                "analytic. Look for "
                "abs, conj, real or a norm in it, or use jac='3-point'."
            )
        if not isfinite(known.error):
            return f"{claim}, but f is not finite on one side, so their error is unknown. Pass an exact jac."
        return (
            f"{claim}, but rounding or noise in f leaves them an error of about {known.error:.1g}. "
            f"Accept this point, set gtol above {4 * known.error:.1g}, or pass an exact jac."
        )

    def state(self) -> dict[str, Any]:
        fields = self._known._asdict() | {"error": self._known.error if isfinite(self._known.error) else -1.0}
        return {name: value for name, value in fields.items() if value is not None}

    def restore(self, state: dict[str, Any]) -> None:
        defaults = _Knowledge._field_defaults
        for name, value in state.items():
            if name not in defaults or not _is_sound(name, value, defaults[name]):
                raise ValueError(f"the state of the differences has a bad {name!r}")
        known = _Knowledge(**state)
        if (known.steps is None) != (known.fitted_at is None) or (
            known.steps is not None and known.floors is None
        ):
            raise ValueError("the state of the differences is incomplete")
        self._known = known._replace(error=inf) if known.error < 0 else known

    def _first_steps(self, point: Point, floors: Floats, power: float) -> Floats:
        if self._abs_step is not None:
            steps = np.broadcast_to(self._abs_step, floors.shape)
        else:
            relative = point.epsilon**power if self._rel_step is None else np.asarray(self._rel_step)
            steps = relative * np.maximum(abs(point.origins), floors)
        return exact_steps(point.origins, steps)

    def _cheaply(self, point: Point, known: _Knowledge) -> tuple[Floats, _Knowledge]:
        everything = np.arange(point.origins.size)
        floors, changes = known.floors, None
        if floors is None:
            floors = np.ones(everything.size)
            if self._abs_step is None and self._rel_step is None:
                floors, changes = find_floors(point)
            known = known._replace(floors=floors)

        steps = self._first_steps(point, floors, 1 / 2 if self.scheme == "2-point" else 1 / 3)
        # The bias of a forward difference is the gradient's change over half a step, so it swamps moves
        # that are not far longer than that. Switching later costs a failed search.
        reach = steps * point.epsilon**-0.2
        is_creeping = known.last_at is not None and (abs(point.origins - known.last_at) < reach).all()
        if is_creeping and self.scheme == "2-point":
            return self._fit(point, known)
        known = known._replace(last_at=point.origins.astype(float))
        if self.scheme == "3-point":
            ahead, behind = point.values(everything, steps), point.values(everything, -steps)
            slopes = central_slopes(ahead, behind, point.f, steps)
        else:
            changes = point.changes(everything, steps) if changes is None else changes
            if (blocked := np.flatnonzero(~np.isfinite(changes))).size:
                changes[blocked] = -point.changes(blocked, -steps[blocked])
            with np.errstate(all="ignore"):
                slopes = changes / steps
        with np.errstate(over="ignore"):
            is_lost = (abs(slopes) * steps).max() <= 16 * point.epsilon * abs(point.f)
        if is_lost:
            return self._fit(point, known)
        return slopes, known

    def _fit(self, point: Point, known: _Knowledge) -> tuple[Floats, _Knowledge]:
        floors = np.ones(point.origins.size) if known.floors is None else known.floors
        steps = self._first_steps(point, floors, 1 / 2)
        noise = measure_noise(partial(point.along, signs(steps.size) * steps), point.f, point.epsilon)
        aim = known.aim or _SHARE_OF_START * known.start_slope
        steps = steps * noise.stretch
        if aim:
            sizes = np.maximum(abs(point.origins), floors)
            steps = np.maximum(steps, np.minimum(4 * noise.level / aim, sizes / 100))
        fit = Ladder(point.values, point.f, noise, point.origins).fit(
            steps, aim, 0 if aim else _SHARE_OF_START
        )
        return fit.slopes, known._replace(
            floors=floors,
            last_at=None,
            steps=fit.steps,
            fitted_at=point.origins.astype(float),
            error=float(fit.errors.max()),
            fits=known.fits + 1,
            is_fit_due=False,
            has_drifted=False,
        )


def _is_sound(name: str, value: object, default: object) -> bool:
    if default is None:
        return value is None or (
            isinstance(value, np.ndarray)
            and (value.dtype, value.ndim) == (np.float64, 1)
            and bool(np.isfinite(value).all() and (name.endswith("_at") or (value > 0).all()))
        )
    return (
        isinstance(value, int | float) and type(value) is type(default) and -(name == "error") <= value < inf
    )


def find_floors(point: Point) -> tuple[Floats, Floats]:
    """The scale of each variable, and the changes of f over the forward steps that go with it.

    A tiny start may mean tiny units or may stand for zero, and zero says nothing; only f can tell.
    """
    sizes, root = abs(point.origins).astype(float), point.epsilon**0.5
    floors = np.where((sizes > 0) & (sizes < 1e-3), 10 * sizes, 1.0)

    def changes_at(which: Indices, trial: Floats) -> Floats:
        return point.changes(which, exact_steps(point.origins[which], root * np.maximum(sizes[which], trial)))

    changes = changes_at(np.arange(sizes.size), floors)
    faint = point.epsilon**0.75 * abs(point.f)
    while (which := np.flatnonzero((abs(changes) <= faint) & (floors < 1))).size:
        floors[which] = np.minimum(1e4 * floors[which], 1)
        changes[which] = changes_at(which, floors[which])

    def shrink(which: Indices) -> bool:
        """Shorten steps until f is linear over them. Says whether any was too long."""
        trial, last, has_shrunk = floors[which], changes[which], False
        while which.size and trial[0] > np.finfo(point.origins.dtype).tiny ** 0.75:
            new = changes_at(which, trial / 1e3)
            with np.errstate(all="ignore"):
                is_linear = abs(1e3 * new - last) < 1e-4 * abs(last)
                is_faint = abs(new) <= faint
            is_done = is_linear | (is_faint & (new != 0))
            has_shrunk |= not is_linear.all()
            floors[which[is_done]], changes[which[is_done]] = trial[is_done], last[is_done]
            goes_on = ~is_linear & ~is_faint
            which, trial, last = which[goes_on], trial[goes_on] / 1e3, new[goes_on]
        return has_shrunk

    wild = np.flatnonzero((sizes == 0) & ~(abs(changes) <= 1e3 * root * abs(point.f)))
    if wild.size:
        # Where f is zero every change looks wild, so the worst is asked first.
        worst = np.argmax(abs(changes[wild]))
        if shrink(wild[[worst]]):
            shrink(np.delete(wild, worst))
    return floors, changes


def _with_fitted_steps(point: Point, known: _Knowledge) -> tuple[Floats, _Knowledge]:
    assert known.steps is not None
    assert known.fitted_at is not None
    assert known.floors is not None
    everything, steps = np.arange(known.steps.size), exact_steps(point.origins, known.steps)
    slopes = central_slopes(point.values(everything, steps), point.values(everything, -steps), point.f, steps)
    reach = np.maximum(10 * steps, 1e-3 * np.maximum(abs(known.fitted_at), known.floors))
    return slopes, known._replace(has_drifted=bool((abs(point.origins - known.fitted_at) > reach).any()))


def _complex_step(point: Point, known: _Knowledge) -> tuple[Floats, _Knowledge]:
    sizes = abs(point.origins).astype(float)
    floors = np.full(sizes.size, 1e-130)
    steps, known = 1e-20 * np.maximum(sizes, floors), known._replace(floors=floors)
    returns = [np.asarray(value) for value in point.returns(np.arange(sizes.size), 1j * steps)]
    if any(value.dtype.kind != "c" or value.size != 1 for value in returns):
        raise TypeError(
            "with jac='cs', fun must return one complex number for a complex x. Look for float(), abs or a "
            "norm in it, or use jac='3-point'"
        )
    with np.errstate(all="ignore"):
        slopes = np.array([value.item().imag for value in returns]) / steps
    if not known.is_fit_due:
        return slopes, known

    # Complex steps are exact if fun is analytic, and silently wrong if not. One real line tells which.
    direction = signs(sizes.size) * np.maximum(sizes, sizes.max() / 1e3 or 1)
    along, root = partial(point.along, direction), point.epsilon**0.5
    noise = measure_noise(lambda t: along(root * t), point.f, point.epsilon)
    ladder = Ladder(lambda _, offsets: np.array([along(offsets[0])]), point.f, noise, np.zeros(1))
    slack = known.aim * float(abs(direction).sum())
    fit = ladder.fit(np.array([point.epsilon ** (1 / 3)]), max(slack, DOUBLE * abs(point.f)))
    is_wrong = abs(fit.slopes[0] - slopes @ direction) > 10 * (fit.errors[0] + slack)
    return slopes, known._replace(error=inf if is_wrong else 0.0, fits=known.fits + 1, is_fit_due=False)
