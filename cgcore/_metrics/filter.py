"""When to fit the filter, when to apply it, and when to give it up. It goes by counts alone."""

from math import inf, log, prod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgcore._metrics.bases import BASES
from cgcore._metrics.fit import Fit, Fitter, blank_fit
from cgcore._metrics.grid import Grid
from cgcore._metrics.guess import Applied, Pair, Watched

if TYPE_CHECKING:
    from cgcore._core.engine import Machine

# With one long axis the band has the first try, which may wait a dozen steps for the curvature to settle.
# It is exact where it fits, and a try of the filter there takes as long as a hundred iterations.
_FIRST_LOOK, _FIRST_LOOK_AT_A_LINE = 2, 24
# Scores are logarithms of the factor by which P evens out a pair that it has not seen. An iteration with the
# filter can take two or three times as long, so the default wants a factor of 2, and keeps it down to 1.35.
_WORTH_TAKING, _WORTH_KEEPING = 0.7, 0.3
# One that was asked for has only to do better than none.
_ANY_GAIN = 0.1
# The weight of the newest pair in the score, and the pairs within which it has to earn its place.
_NEWEST_PAIR, _TRIAL_PAIRS = 0.2, 6
# The difference between the roughness of s and of y foretells the score, at next to no cost. It has to reach
# this at first, and less as the solve gets old, when a try is a small part of it.
_FIRST_PROMISE, _LEAST_PROMISE, _HALF_PROMISE_AGE = 1.4, 0.5, 30
# After a failed try, the solve is to get so many times as old.
_FAILED_AGE = 2
# It learns from each of the first so many steps, and then from half as many in each further octave of its
# age.
_EAGER_STEPS = 16
# Next door, and then the lengths of records; the last is a multiple of others.
_PERIODS = (1, 2, 3, 4, 5, 12)


def _repeats(grid: Grid, row: NDArray[Any]) -> bool:
    """Whether the last axis holds short records, and no line: it is less alike next door than further on."""
    near, *far = (
        grid.passes.roughness(row[: row.size - row.size % period].reshape(1, -1, period))[1]
        for period in _PERIODS
    )
    return min(far) < near


class _Known(NamedTuple):
    fit: Fit | None = None
    score: float = 0.0
    gamma: float = 0.0
    age: int = 0  # in steps that were taken under it
    failures: int = 0


class Filter:
    def __init__(
        self, shape: tuple[int, ...], axes: list[int], is_demanded: bool, may_be_a_band: bool, threads: int
    ) -> None:
        self._shape, self._axes, self._is_demanded, self._threads = shape, axes, is_demanded, threads
        self._first_look = _FIRST_LOOK_AT_A_LINE if may_be_a_band else _FIRST_LOOK
        self._fitter: Fitter | None = None
        self.known = _Known()

    def _fitter_for(self, dtype: np.dtype[Any]) -> Fitter:
        if self._fitter is None:
            self._fitter = Fitter(Grid(self._shape, self._axes, dtype, self._threads))
        return self._fitter

    def watch(self, machine: "Machine", given: tuple[Any, ...], score_of_diagonal: float) -> Watched:
        known, nit, pair = self.known, machine.counts["nit"], Pair(*given)
        is_untried = self._is_demanded and not known.failures
        if known.fit is None and not is_untried and (wait := self._wait_for_promise(pair, nit)):
            return Watched(known, False, nit + wait)
        known = self._taught(known, pair)
        assert known.fit is not None
        least = score_of_diagonal + (2 * _ANY_GAIN if self._is_demanded else _WORTH_TAKING)
        if known.gamma and (is_untried or known.score > least):
            return Watched(known, True, 0)
        if known.gamma and known.fit.pairs < _TRIAL_PAIRS:
            return Watched(known, False, nit + 1)
        return Watched(self._given_up(known), False, _FAILED_AGE * nit + 1)

    def _wait_for_promise(self, pair: Pair, nit: int) -> int:
        """In iterations."""
        if nit < self._first_look:
            return self._first_look - nit
        grid = self._fitter_for(pair.s.dtype).grid
        of_s, of_y = (grid.roughness(row.reshape(self._shape)) for row in pair[:2])
        promise = abs(log(of_y / of_s)) if of_s * of_y > 0 else inf if of_s + of_y > 0 else 0
        if self._axes[-1] == len(self._shape) - 1 and all(_repeats(grid, row) for row in pair[:2]):
            return 1 + nit
        wanted = max(_FIRST_PROMISE / (1 + nit / _HALF_PROMISE_AGE), _LEAST_PROMISE)
        if promise > (2 * _ANY_GAIN if self._is_demanded else wanted):
            return 0
        return 1 + nit // (4 if 4 * promise > wanted else 1)

    def _taught(self, known: _Known, pair: Pair) -> _Known:
        fitter = self._fitter_for(pair.s.dtype)
        s, y = (row.reshape(self._shape) for row in pair[:2])
        with np.errstate(all="ignore"):
            fit, unevenness, y_p_y = fitter.learn(known.fit or blank_fit(fitter.grid), s, y, pair.sy)
        if not 0 < y_p_y < inf:
            return known._replace(fit=fit, score=-inf)
        score = known.score
        if fit.pairs > 1:
            plain = prod(fitter.grid.passes.roughness(row.reshape(1, 1, -1))[0] for row in (s, y))
            # A first fit can be far off in bands that it has not seen, which says little of the second.
            score += max(_NEWEST_PAIR, 1 / (fit.pairs - 1)) * (max(log(plain / unevenness), -1) - score)
        return known._replace(fit=fit, score=score, gamma=pair.length * pair.sy / y_p_y)

    def _given_up(self, known: _Known) -> _Known:
        if self._fitter:
            self._fitter.release()
        return _Known(failures=known.failures + 1)

    def apply(self, machine: "Machine", given: tuple[Any, ...] | None, v: NDArray[Any]) -> Applied:
        known = self.known
        if given is not None:
            known = known._replace(age=known.age + 1)
            if known.age % max(2 * known.age // _EAGER_STEPS, 1) == 0:
                known = self._taught(known, Pair(*given))
        assert known.fit is not None
        with np.errstate(all="ignore"):
            product = self._fitter_for(v.dtype).apply(known.fit, v.reshape(self._shape))
        least = _ANY_GAIN if self._is_demanded else _WORTH_KEEPING
        if known.score < least and (known.fit.pairs >= _TRIAL_PAIRS or known.score == -inf):
            due = _FAILED_AGE * machine.counts["nit"] + 1
            return Applied(self._given_up(known), product, known.gamma, due)
        return Applied(known, product, known.gamma)

    def state(self) -> dict[str, Any]:
        fields = self.known._asdict()
        fit = fields.pop("fit")
        return fields | (fit._asdict() if fit else {})

    def restore(self, state: dict[str, Any], is_applied: bool) -> None:
        known = _Known(None, *(state.pop(name) for name in _Known._fields[1:]))
        is_sound = all(type(value) is type(blank) for value, blank in zip(known, _Known(), strict=True))
        if state:
            fit, blank = Fit(**state), blank_fit(Grid(self._shape, self._axes, np.dtype(float), 1))
            is_sound &= type(fit.pairs) is int and 0 <= fit.pairs < 2**62
            is_sound &= len(fit.bases) == len(blank.bases) and set(fit.bases) <= set(BASES)
            is_sound &= all(
                (table.dtype, table.shape) == (like.dtype, like.shape) and np.isfinite(table).all()
                for table, like in zip(fit[2:], blank[2:], strict=True)
            )
            known = known._replace(fit=fit._replace(bases=tuple(fit.bases)))
        if not is_sound or known.age < 0 or (is_applied and known.fit is None):
            raise ValueError("its filter is not sound")
        self.known = known
