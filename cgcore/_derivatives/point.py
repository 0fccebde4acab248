"""The place where derivatives are wanted: values of f nearby, and the scale of each variable."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import as_value
from cgcore._derivatives.room import Room
from cgcore._derivatives.stencil import (
    SINGLE,
    Floats,
    Indices,
    Ladder,
    Noise,
    exact_steps,
    measure_noise,
    reals,
)

Evaluate = Callable[..., Any]
# Gives fun's return value at each of some points, in order.
Workers = Callable[[Iterable[NDArray[Any]]], Iterable[Any]]

# A start below this may tell the scale of its variable. The steps of float32 are so long that they would bend
# f, which passes for noise, if they went by a scale of 1 any further down.
_TINY_DOUBLE, _TINY_SINGLE = 1e-3, 0.1


class Point(NamedTuple):
    """Where a gradient is wanted, and the means to evaluate f nearby."""

    evaluate: Evaluate
    workers: Workers | None
    x: NDArray[Any]
    origins: NDArray[Any]  # a view of the real numbers in x
    f: float
    callers_errors: Any  # from np.geterr; only fun runs under them
    room: Room | None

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

        coordinates = self.origins[which] + offsets
        if self.room and x is self.x:
            coordinates = np.clip(coordinates, self.room.lower[which], self.room.upper[which])
        points = map(moved, which.tolist(), coordinates.tolist())
        if self.workers is None:
            return (
                [self.evaluate(point) for point in points] if x is not self.x else map(self.evaluate, points)
            )
        self.evaluate(None, which.size)
        return self.workers(points)

    def values(self, which: Indices, offsets: Floats) -> Floats:
        if self.room is None:
            return self._evaluated(which, offsets)
        found, is_inside = np.full(which.size, self.f), self.room.admits(which, offsets)
        found[is_inside] = self._remembered(self.room, which[is_inside], offsets[is_inside])
        beyond = np.flatnonzero(~is_inside & (self.room.widest[which] > 0))
        which, origins = which[beyond], self.origins[which[beyond]]
        nodes = self.room.nodes(which, offsets[beyond])
        # As they are after rounding, which in a narrow box is not twice as far.
        near, far = ((origins + k * nodes).astype(origins.dtype) - origins.astype(float) for k in (1, 2))
        near_slope, far_slope = ((self._remembered(self.room, which, t) - self.f) / t for t in (near, far))
        t = offsets[beyond]
        found[beyond] += t * (near_slope + (far_slope - near_slope) * (t - near) / (far - near))
        return found

    def _remembered(self, room: Room, which: Indices, offsets: Floats) -> Floats:
        keys = list(zip(which.tolist(), offsets.tolist(), strict=True))
        new = np.flatnonzero([key not in room.known for key in keys])
        room.known.update(zip([keys[k] for k in new], self._evaluated(which[new], offsets[new]), strict=True))
        return np.array([room.known[key] for key in keys], float)

    def _evaluated(self, which: Indices, offsets: Floats) -> Floats:
        # Explicit `next`, since a `for` would swallow a StopIteration that fun raises.
        found = np.empty(which.size)
        if which.size:
            with np.errstate(**self.callers_errors):
                returns = iter(self.returns(which, offsets))
                for position in range(which.size):
                    found[position] = as_value(next(returns), "what fun returned")
        return found

    def changes(self, which: Indices, offsets: Floats) -> Floats:
        return self.values(which, offsets) - self.f

    def forward_changes(self, which: Indices, steps: Floats) -> Floats:
        """At an upper bound, what a step back suggests."""
        sides = np.where(self.room.admits(which, steps), 1, -1) if self.room else 1
        return sides * self.changes(which, sides * steps)

    def inwards(self, direction: Floats, extent: float) -> Floats:
        """A direction for `along`, for distances up to `extent`."""
        return self.room.turned_inwards(direction, 2 * extent) if self.room else direction

    def noise_along(self, direction: Floats, extent: float) -> Noise:
        along = partial(self.along, self.inwards(direction, max(extent, 4)))
        return measure_noise(along, self.f, self.epsilon, extent, 0 if self.room else -4)

    def ladder(self, which: Indices, noise: Noise, longest: Floats) -> Ladder:
        """Along single variables."""
        room = self.room
        return Ladder(
            lambda chosen, offsets: self.values(which[chosen], offsets),
            self.f,
            noise,
            self.origins[which],
            np.minimum(longest, room.widest[which]) if room else longest,
            noise_gain=(lambda chosen, steps: room.noise_gain(which[chosen], steps)) if room else None,
        )

    def ladder_along(self, direction: Floats, noise: Noise, extent: float, quantum: float = 0) -> Ladder:
        """`direction` is from `inwards`, and about as long as x."""
        return Ladder(
            lambda _, offsets: np.array([self.along(direction, offset) for offset in offsets]),
            self.f,
            noise,
            np.ones(1, self.origins.dtype),
            np.array([extent]),
            quantum,
            (lambda _, steps: np.full(steps.size, 4.0)) if self.room else None,
        )

    def along(self, direction: Floats, distance: float) -> float:
        if self.room and distance < 0:
            return 3 * (self.f - self.along(direction, -distance)) + self.along(direction, -2 * distance)
        point = self.x.copy()
        reals(point)[:] += distance * direction
        if self.room:
            reals(point)[:] = np.clip(reals(point), self.room.lower, self.room.upper)
        if not np.isfinite(point).all():
            return np.nan
        with np.errstate(**self.callers_errors):
            return as_value(self.evaluate(point), "what fun returned")


def find_floors(point: Point) -> tuple[Floats, Floats]:
    """The scale of each variable, and the changes of f over the forward steps that go with it.

    A tiny start may mean tiny units or may stand for zero, and zero says nothing; only f can tell.
    """
    sizes, root = abs(point.origins).astype(float), point.epsilon**0.5
    tiny = _TINY_SINGLE if point.epsilon == SINGLE else _TINY_DOUBLE
    floors = np.where((sizes > 0) & (sizes < tiny), 10 * sizes, 1.0)

    def changes_at(which: Indices, trial: Floats) -> Floats:
        return point.forward_changes(
            which, exact_steps(point.origins[which], root * np.maximum(sizes[which], trial))
        )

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
