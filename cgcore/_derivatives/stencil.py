"""Central differences that know their own error, with steps fitted to the noise and the curvature of f.

Like all code in this folder, it expects NumPy's floating-point errors to be ignored.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cgcore._derivatives.quantisation import find_quanta

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
# f after moving along each of the chosen lines in turn, by that line's offset.
Values: TypeAlias = Callable[[Indices, Floats], Floats]

DOUBLE, SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)
_RUNG = 4.0
_MAX_RUNGS = 14
# A floor above this may come from a start that is small by chance, and float32 needs room to see a slope.
_MODEST_FLOOR = 1e-2
_MAX_JUMPS = 60  # of 1e4 each, which spans the exponents that a product of two doubles allows


def reals(x: NDArray[Any]) -> NDArray[Any]:
    """The real numbers of a contiguous array, as a flat view."""
    flat = x.reshape(-1)
    return flat.view(flat.real.dtype)


def signs(n: int) -> Floats:
    """A fixed pattern of ±1 with no period, so that it is unlikely to be special to any problem."""
    return np.where(np.arange(n) ** 2 * 0.6180339887498949 % 1 < 0.5, 1.0, -1.0)


class Noise(NamedTuple):
    level: float  # a bound on the error in one value of f
    epsilon: float  # of the type that f is computed in
    stretch: float  # how many times the given spacing it took to see f change


def measure_noise(
    along: Callable[[float], float], f: float, epsilon: float, longest: float, first: int
) -> Noise:
    """From fourth differences of `along(t)` at nine close points (after Moré and Wild, 2011).

    They start at t = `first`, which is -4 or 0, and are spread until f changes between them, as far as
    `longest` to either side of their middle.
    """
    # Uneven spacing would spoil the differences; an odd one keeps clear of the grid of a coarser type.
    for stretch in (1.0, 29.0, 29.0**2, 29.0**3, 29.0**4, 29.0**5):
        if stretch > max(1, longest / 4):
            break
        values = np.array([along(k * stretch) if k else f for k in range(first, first + 9)])
        if not np.isfinite(values).all():
            break
        if np.count_nonzero(values[1:] != values[:-1]) >= 7:
            if (values.astype(np.float32) == values).all():
                epsilon = SINGLE
            deviation = np.hypot.reduce(np.diff(values - f, 4)) / np.sqrt(5 * 70)
            return Noise(max(2 * float(deviation), epsilon * abs(f) / 2), epsilon, stretch)
    return Noise(epsilon * abs(f) / 2, epsilon, 1.0)


def central_slopes(ahead: Floats, behind: Floats, f: float, steps: Floats) -> Floats:
    """One-sided where f is not finite on the other side."""
    slopes = (ahead - behind) / (2 * steps)
    one_sided = np.where(np.isfinite(ahead), ahead - f, f - behind) / steps
    return np.where(np.isfinite(slopes), slopes, one_sided)


class _Rung(NamedTuple):
    steps: Floats
    slopes: Floats
    rounding: Floats  # the error in the slope from noise
    spread: Floats  # from the central slope to the one-sided ones
    response: Floats  # the larger change of f
    is_level: Flags  # on one side at least
    curvatures: Floats

    def take(self, which: NDArray[Any]) -> "_Rung":
        return _Rung(*(column[which] for column in self))

    def put(self, which: NDArray[Any], other: "_Rung") -> None:
        for column, new in zip(self, other, strict=True):
            column[which] = new


class Fit(NamedTuple):
    steps: Floats
    slopes: Floats
    errors: Floats
    quanta: Floats
    curvatures: Floats


class Ladder:
    """Slopes along several lines through one point.

    `origins` are the coordinates that the steps add to, and no step is longer than its entry in `longest`.
    A line's quantum is its quantisation step: the width of the terraces in which f moves along it, or 0.
    """

    def __init__(
        self,
        values: Values,
        f: float,
        noise: Noise,
        origins: NDArray[Any],
        longest: Floats,
        quantum: float = 0.0,
        noise_gain: Values | None = None,
    ) -> None:
        self.values, self.f, self.noise, self.origins = values, f, noise, origins
        self.longest, self.quanta = longest, np.full(longest.size, float(quantum))
        self.noise_gain = noise_gain

    def fit(self, steps: Floats, aim: float, share: float = 0.0) -> Fit:
        """Move each step until its error is below `aim`, or `share` of the largest slope, or at its least."""
        rung = self._sample(np.arange(steps.size), steps)
        self._find_quanta(rung)
        if (coarse := np.flatnonzero(30 * self.quanta > rung.steps)).size:
            rung.put(coarse, self._sample(coarse, 30 * self.quanta[coarse]))
        aim = self._locate(rung, aim, share)
        errors = np.nan_to_num(rung.rounding + rung.spread, nan=np.inf, posinf=np.inf)
        active = np.flatnonzero((errors > aim) & np.isfinite(errors))
        goes_up = rung.rounding[active] > aim / 2
        for count in range(_MAX_RUNGS):
            if not active.size:
                break
            old = rung.take(active)
            new = self._sample(active, old.steps * np.where(goes_up, _RUNG, 1 / _RUNG))
            # What noise cannot explain is truncation, and nearly all of it is the longer step's.
            gap = np.maximum(abs(new.slopes - old.slopes) - new.rounding - old.rounding, 0)
            is_valid = np.isfinite(new.spread + gap) & (new.steps != old.steps)
            old_errors = old.rounding + gap / np.where(goes_up, _RUNG, 1)
            new_errors = new.rounding + gap / np.where(goes_up, 1, _RUNG)
            old_errors = np.where(is_valid, np.minimum(old_errors, errors[active]), errors[active])
            is_better = is_valid & (new_errors < old_errors)
            rung.put(active[is_better], new.take(is_better))
            errors[active] = np.where(is_better, new_errors, old_errors)
            # The first move was a guess, so it may be turned round once.
            goes_on = ((is_better & (new_errors < 0.8 * old_errors)) | (count == 0)) & (errors[active] > aim)
            active, goes_up = active[goes_on], (goes_up == is_better)[goes_on]
        return Fit(rung.steps, rung.slopes, errors, self.quanta, rung.curvatures)

    def look_for_quanta(self, steps: Floats) -> None:
        """For those that are finer than the steps that `fit` will be given."""
        self._find_quanta(self._sample(np.arange(steps.size), steps))

    def _find_quanta(self, rung: _Rung) -> None:
        suspects = np.flatnonzero(rung.is_level & (self.quanta == 0))
        self.quanta[suspects] = find_quanta(
            lambda which, offsets: self.values(suspects[which], offsets) - self.f,
            rung.steps[suspects],
            self.longest[suspects],
            4 * self.noise.level,
        )

    def _locate(self, rung: _Rung, aim: float, share: float) -> float:
        """Leap to steps at which f changes visibly and stays within reason. Returns the aim in force."""
        may_grow, may_shrink = np.ones((2, rung.steps.size), bool)
        first = rung.take(may_grow)
        for count in range(_MAX_JUMPS):
            is_valid = np.isfinite(rung.spread)
            is_clear = is_valid & (abs(rung.slopes) / 10 > rung.rounding)
            goal = max(aim, share * float(abs(rung.slopes[is_clear]).max(initial=0)))
            is_flat = rung.response <= 4 * self.noise.level
            is_vast = self.noise.epsilon * rung.response > 1e4 * self.noise.level
            is_coarse = (rung.rounding > goal) | (goal == 0)
            may_grow &= is_valid & is_flat & is_coarse & (rung.steps < self.longest / 2)
            may_shrink &= ~is_valid | (is_vast & is_coarse & (goal > 0) & (self.quanta == 0))
            if not (which := np.flatnonzero(may_grow | may_shrink)).size:
                break
            factor = 30.0 if count < 5 else 1e4
            new = self._sample(which, rung.steps[which] * np.where(may_grow[which], factor, 1 / factor))
            is_kept = (np.isfinite(new.spread) | may_shrink[which]) & (new.steps != rung.steps[which])
            may_grow[which] &= is_kept
            may_shrink[which] &= is_kept
            rung.put(which[is_kept], new.take(is_kept))
        on_edge = ~np.isfinite(rung.spread)
        rung.put(on_edge, first.take(on_edge))
        return goal

    def _sample(self, which: Indices, steps: Floats) -> _Rung:
        steps = exact_steps(self.origins[which], np.minimum(steps, self.longest[which]))
        ahead, behind = self.values(which, steps), self.values(which, -steps)
        response = np.maximum(abs(ahead - self.f), abs(behind - self.f))
        rounding = (self.noise.level + self.noise.epsilon * response) / steps
        spread = abs((ahead - self.f) + (behind - self.f)) / (2 * steps)
        # f sees x only to its last bit, and the slope changes over that bit.
        rounding += spread * (self.noise.epsilon * abs(self.origins[which]) / steps)
        rounding += response / steps * (self.quanta[which] / steps)
        if self.noise_gain:
            rounding *= self.noise_gain(which, steps)
        is_level = np.minimum(abs(ahead - self.f), abs(behind - self.f)) <= 4 * self.noise.level
        slopes = central_slopes(ahead, behind, self.f, steps)
        return _Rung(
            steps,
            slopes,
            rounding,
            spread,
            response,
            is_level,
            ((ahead - self.f) + (behind - self.f)) / steps**2,
        )


def longest_steps(origins: NDArray[Any], floors: Floats | float) -> Floats:
    """How far differences may go. Farther out, f need not be defined, and says nothing of its slope here."""
    sizes = abs(origins).astype(float)
    if origins.dtype == np.float32:
        floors = np.where(floors < _MODEST_FLOOR, floors, np.maximum(floors, 1))
    room = (float(np.finfo(origins.dtype).max) - sizes) / 2
    return np.asarray(np.minimum(np.maximum(sizes / 10, floors), room), float)


def exact_steps(origins: NDArray[Any], steps: Floats) -> Floats:
    """The nearest steps that `origins` can take without rounding, and never zero."""
    size, kind = abs(origins), np.finfo(origins.dtype)
    wanted = np.maximum(steps, np.maximum(2 * kind.eps * size, kind.tiny))
    wanted = np.minimum(wanted, kind.max - size)
    return np.asarray((size + wanted).astype(origins.dtype), float) - size  # type: ignore[no-any-return]
