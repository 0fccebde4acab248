"""Gradients from values of f: cheap differences while they serve, then fitted ones with an error bound."""

from math import inf, isfinite, nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cgcore._bounds import Box
from cgcore._derivatives.point import Evaluate, Point, Workers, find_floors
from cgcore._derivatives.quadratic import Quadratic, measure_quadratic
from cgcore._derivatives.quantisation import find_quanta
from cgcore._derivatives.room import Room
from cgcore._derivatives.stencil import (
    DOUBLE,
    Floats,
    central_slopes,
    exact_steps,
    longest_steps,
    reals,
    signs,
)
from cgcore._support.names import resolve

NOT_ANALYTIC = (
    "real steps contradict the complex ones: fun is probably not analytic. Look for abs, conj, real or a "
    "norm in it, or use jac='3-point'."
)
_MAX_FITS = 5
# The curvature is taken to change so many times as fast as the variables do, and a bias of this share of the
# gradient does no harm.
_CURVATURE_DRIFT, _SHARE_OF_SLOPE = 10.0, 1e-2
# Steps that the caller chose are long. Moves of so many of them are still clear of their bias.
_CREEP = 50.0
_LEAST_AIM = 1e-300  # as sharp as can be
# Steps are fitted for an error of this share of the first gradient at most: a tenth of the fall that the
# solver wants when it has no tolerance.
_SHARE_OF_START = 1e-6


class _Knowledge(NamedTuple):
    """All that one gradient hands to the next. It is replaced whole, so an exception leaves it sound."""

    floors: Floats | None = None  # the size to assume for a component that is nearer to zero
    steps: Floats | None = None  # of central differences, once fitted
    fitted_at: Floats | None = None
    curvatures: Floats | None = None  # along each variable, from the last central differences
    central_at: Floats | None = None
    fitted_curvatures: Floats | None = None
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
        self.known = _Knowledge()
        self.first_sets_tolerance = False
        self.norm = inf  # of the tolerance
        self.box: Box | None = None
        self.onto_manifold: Any = None  # from x and a point near it

    def check_type(self, dtype: np.dtype[Any]) -> None:
        if self.scheme == "cs" and dtype.kind == "c":
            raise TypeError(
                "jac='cs' needs a real x0, since it takes the imaginary part for itself; use '3-point'"
            )

    def estimate(
        self, evaluate: Evaluate, x: NDArray[Any], f: float
    ) -> tuple[NDArray[Any], float, _Knowledge]:
        """The gradient; its error where that is known, or else 0; and what `known` is to become.

        The core sets that as it takes the gradient, so that no interrupt can come between the two.
        """
        point = Point(evaluate, self._workers, x, reals(x), f, np.geterr(), None)
        if self.onto_manifold:
            point = point._replace(evaluate=lambda near: evaluate(self.onto_manifold(x, near)), workers=None)
        with np.errstate(all="ignore"):
            slopes, known = self._slopes(point._replace(room=self.box and Room(self.box, point.origins)))
            gradient = slopes.astype(point.origins.dtype, copy=False).view(x.dtype).reshape(x.shape)
        return gradient, known.error if isfinite(known.error) else 0.0, known

    def examine(
        self, evaluate: Evaluate, x: NDArray[Any], f: float, sizes: list[float], scale_of_f: float
    ) -> tuple[Quadratic | None, _Knowledge, _Knowledge]:
        """A model for the verdict; and what `known` is to become if the solve is nearly done, and if not."""
        point, known = Point(evaluate, self._workers, x, reals(x), f, np.geterr(), None), self.known
        with np.errstate(all="ignore"):
            point = point._replace(room=self.box and Room(self.box, point.origins))
            if known.has_drifted:  # steps from a plateau would be far too long here
                _, known = self._fit(point, known)
            shortest = 0.0 if known.steps is None else known.steps
            model = measure_quadratic(point, np.array(sizes), scale_of_f, shortest)
        if self.scheme == "cs" or known.aim == _LEAST_AIM:
            return model, known, known
        return model, known, known._replace(is_fit_due=True, aim=_LEAST_AIM)

    def _slopes(self, point: Point) -> tuple[Floats, _Knowledge]:
        known = self.known
        for vector in known:
            if isinstance(vector, np.ndarray) and vector.shape != point.origins.shape:
                raise ValueError(
                    f"the saved difference steps are for {vector.size} variables, not {point.x.size}"
                )
        if point.room and not point.room.widest.any():
            slopes, known = np.zeros(point.origins.size), known._replace(error=0.0, is_fit_due=False, fits=1)
        elif self.scheme == "cs":
            slopes, known = _complex_step(point, known)
        elif known.is_fit_due:
            slopes, known = self._fit(point, known)
        elif known.steps is not None:
            slopes, known = _with_fitted_steps(point, known, self.scheme == "2-point")
        else:
            slopes, known = self._cheaply(point, known)
            if self.first_sets_tolerance and known.start_slope == 0 and known.fits == 0:
                fitted, informed = self._fit(point, known)
                if not abs(slopes - fitted).max() <= 0.01 * abs(fitted).max():
                    slopes, known = fitted, informed
        if known.start_slope == 0 and isfinite(largest := float(abs(slopes).max())):
            known = known._replace(start_slope=largest)
        return slopes, known

    def sharpen(self, tolerance: float = 1e-5, has_failed: bool = False) -> bool:
        """Whether the next gradient will be better than the last, which ended the solve."""
        known = self.known
        aim = min(tolerance / 10 / self._norm_of_ones, _SHARE_OF_START * known.start_slope or inf)
        is_settled = known.error <= 2 * aim or 0 < known.aim <= 2 * aim or self.scheme == "cs"
        is_settled &= known.aim > 0 or not has_failed  # the fit may have been made at a trial only
        if known.floors is None:
            return False  # f was not finite at the start
        if known.is_fit_due:
            return True  # the solve was interrupted before it could begin again
        if known.fits >= _MAX_FITS or (known.fits and is_settled and not known.has_drifted):
            return False
        self.known = known._replace(is_fit_due=True, aim=max(aim, _LEAST_AIM))
        return True

    def doubt(self, gnorm: float, tolerance: float) -> str | None:
        """Why an estimate that meets the tolerance does not show that the gradient does."""
        known, error = self.known, self.known.error * self._norm_of_ones
        if error <= max(tolerance - gnorm, tolerance / 4) and not known.is_fit_due:
            return None
        claim = f"Not certain: differences give |g| = {gnorm:.3g} <= {tolerance:.3g}"
        if known.fits == 0 or known.is_fit_due:
            return f"{claim}, but the solve was stopped before their error was known. Raise the budget."
        if self.scheme == "cs":
            return f"{claim}, but {NOT_ANALYTIC}"
        if not isfinite(known.error):
            return f"{claim}, but f is not finite on one side, so their error is unknown. Pass an exact jac."
        return (
            f"{claim}, but rounding or noise in f leaves them an error of about {error:.1g}. "
            f"Accept this point, set gtol above {4 * error:.1g}, or pass an exact jac."
        )

    @property
    def _norm_of_ones(self) -> float:
        """`known.error` is that of the worst slope, and every slope may have it."""
        size = 1 if self.known.floors is None else self.known.floors.size
        with np.errstate(over="ignore"):
            return float(np.float64(size) ** (1 / self.norm))

    @property
    def remark(self) -> str:
        """On a solve that has failed."""
        is_contradicted = self.scheme == "cs" and self.known.fits > 0 and self.known.error == inf
        return f" Also, {NOT_ANALYTIC}" if is_contradicted else ""

    def state(self) -> dict[str, Any]:
        fields = self.known._asdict() | {"error": self.known.error if isfinite(self.known.error) else -1.0}
        return {name: value for name, value in fields.items() if value is not None}

    def restore(self, state: dict[str, Any]) -> None:
        defaults = _Knowledge._field_defaults
        for name, value in state.items():
            if name not in defaults or not _is_sound(name, value, defaults[name]):
                raise ValueError(f"the state of the differences has a bad {name!r}")
        known = _Knowledge(**state)
        if (known.curvatures is None) != (known.central_at is None):
            raise ValueError("the state of the differences is incomplete")
        if (known.steps is None) != (known.fitted_at is None) or (
            known.steps is not None and known.floors is None
        ):
            raise ValueError("the state of the differences is incomplete")
        self.known = known._replace(error=inf) if known.error < 0 else known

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
        extent = steps * (
            point.epsilon**-0.2 if self._abs_step is None and self._rel_step is None else _CREEP
        )
        is_creeping = known.last_at is not None and (abs(point.origins - known.last_at) < extent).all()
        if is_creeping and self.scheme == "2-point":
            return self._fit(point, known)
        known = known._replace(last_at=point.origins.astype(float))
        if self.scheme == "3-point":
            ahead, behind = point.values(everything, steps), point.values(everything, -steps)
            slopes, changes = central_slopes(ahead, behind, point.f, steps), ahead - point.f
        else:
            changes = point.forward_changes(everything, steps) if changes is None else changes
            if (blocked := np.flatnonzero(~np.isfinite(changes))).size:
                changes[blocked] = -point.changes(blocked, -steps[blocked])
            slopes = changes / steps
        is_lost = (abs(slopes) * steps).max() <= 16 * point.epsilon * abs(point.f)
        # With a coarse variable frozen, the others would go a long way wrong before a fit found it.
        if is_lost or (known.start_slope == 0 and _has_coarse_variable(point, floors, steps, changes)):
            return self._fit(point, known)
        return slopes, known

    def _fit(self, point: Point, known: _Knowledge) -> tuple[Floats, _Knowledge]:
        floors = np.ones(point.origins.size) if known.floors is None else known.floors
        steps = self._first_steps(point, floors, 1 / 2)
        longest = np.maximum(longest_steps(point.origins, floors), steps)
        noise = point.noise_along(signs(steps.size) * steps, float((longest / steps).min()))
        aim = known.aim or _SHARE_OF_START * known.start_slope
        steps = steps * noise.stretch
        if aim:
            sizes = np.maximum(abs(point.origins), floors)
            steps = np.maximum(steps, np.minimum(4 * noise.level / aim, sizes / 100))
        fit = point.ladder(np.arange(steps.size), noise, longest).fit(
            steps, aim, 0 if aim else _SHARE_OF_START
        )
        errors = point.room.relevant_errors(fit.slopes, fit.errors) if point.room else fit.errors
        return fit.slopes, known._replace(
            floors=floors,
            last_at=None,
            steps=fit.steps,
            fitted_at=point.origins.astype(float),
            curvatures=(curvatures := np.nan_to_num(fit.curvatures, posinf=0, neginf=0)),
            fitted_curvatures=curvatures,
            central_at=point.origins.astype(float),
            error=float(errors.max()),
            fits=known.fits + 1,
            is_fit_due=False,
            has_drifted=False,
        )


def _is_sound(name: str, value: object, default: object) -> bool:
    if default is None:
        return value is None or (
            isinstance(value, np.ndarray)
            and (value.dtype, value.ndim) == (np.float64, 1)
            and bool(np.isfinite(value).all() and (name.endswith(("_at", "curvatures")) or (value > 0).all()))
        )
    return (
        isinstance(value, int | float) and type(value) is type(default) and -(name == "error") <= value < inf
    )


def _has_coarse_variable(point: Point, floors: Floats, steps: Floats, changes: Floats) -> bool:
    level = np.flatnonzero((changes == 0) & (point.room.widest > 0 if point.room else True))
    return (
        find_quanta(
            lambda which, offsets: point.changes(level[which], offsets),
            steps[level],
            longest_steps(point.origins, floors)[level],
            2 * point.epsilon * abs(point.f),
        )
        .any()
        .item()
    )


def _with_fitted_steps(point: Point, known: _Knowledge, may_be_forward: bool) -> tuple[Floats, _Knowledge]:
    """A forward difference, less the bias that the curvature gives it, is as good as a central one nearby."""
    assert known.steps is not None
    assert known.fitted_at is not None
    assert known.floors is not None
    everything, steps = np.arange(known.steps.size), exact_steps(point.origins, known.steps)
    sizes, ahead = np.maximum(abs(known.fitted_at), known.floors), point.values(everything, steps)
    if may_be_forward and known.curvatures is not None and known.aim != _LEAST_AIM:
        bias = known.curvatures * steps / 2
        slopes = (ahead - point.f) / steps - bias
        drift = _CURVATURE_DRIFT * float((abs(point.origins - known.central_at) / sizes).max())
        harmless = max(_SHARE_OF_SLOPE * abs(slopes).max(), known.error)
        if drift < 1 and drift * abs(bias).max() <= harmless and np.isfinite(slopes).all():
            return slopes, known

    behind = point.values(everything, -steps)
    curvatures = np.nan_to_num(((ahead - point.f) + (behind - point.f)) / steps**2, posinf=0, neginf=0)
    has_moved = (abs(point.origins - known.fitted_at) > np.clip(10 * steps, sizes / 1000, sizes / 10)).any()
    if (fitted := known.fitted_curvatures) is not None:  # the steps still fit where f bends as it did
        error = min(known.error, _SHARE_OF_SLOPE * known.start_slope or inf)  # a bad fit excuses no change
        has_moved &= (abs(curvatures - fitted) > abs(fitted) / 2 + 4 * error / steps).any()
    return central_slopes(ahead, behind, point.f, steps), known._replace(
        curvatures=curvatures, central_at=point.origins.astype(float), has_drifted=bool(has_moved)
    )


def _complex_step(point: Point, known: _Knowledge) -> tuple[Floats, _Knowledge]:
    sizes = abs(point.origins).astype(float)
    floors = np.full(sizes.size, 1e-130)
    steps, known = 1e-20 * np.maximum(sizes, floors), known._replace(floors=floors)
    offsets = 1j * steps
    with np.errstate(**point.callers_errors):
        returned = list(point.returns(np.arange(sizes.size), offsets))
    returns = [np.asarray(complex(nan, nan) if np.ma.is_masked(value) else value) for value in returned]
    if any(value.dtype.kind != "c" or value.size != 1 for value in returns):
        raise TypeError(
            "with jac='cs', fun must return one complex number for a complex x. Look for float(), abs or a "
            "norm in it, or use jac='3-point'"
        )
    slopes = np.array([value.item().imag for value in returns]) / steps
    if not known.is_fit_due:
        return slopes, known

    # Complex steps are exact if fun is analytic, and silently wrong if not. One real line tells which.
    direction = point.inwards(signs(sizes.size) * np.maximum(sizes, sizes.max() / 1e3 or 1), 0.1)
    root = point.epsilon**0.5
    ladder = point.ladder_along(direction, point.noise_along(root * direction, 0.1 / root), 0.1)
    slack = known.aim * float(abs(direction).sum())
    fit = ladder.fit(np.array([point.epsilon ** (1 / 3)]), max(slack, DOUBLE * abs(point.f)))
    is_wrong = abs(fit.slopes[0] - slopes @ direction) > 10 * (fit.errors[0] + slack)
    return slopes, known._replace(error=inf if is_wrong else 0.0, fits=known.fits + 1, is_fit_due=False)
