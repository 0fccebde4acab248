"""A bar that shows how far the gradient has come towards the tolerance, on a log scale."""

from math import inf, isfinite, log
from time import monotonic
from typing import Any

from cgcore._core.engine import Machine
from cgcore._support.optional import require

_FORMAT = "{percentage:3.0f}%|{bar}| {elapsed}{postfix}"
_SECONDS_BETWEEN_DRAWINGS = 0.1


class ProgressBar:
    def __init__(self) -> None:
        self._tqdm = require("tqdm.auto", "progress", "progress=True").tqdm
        self._bar: Any = None
        self._machine: Machine | None = None
        self._first, self._lowest, self._next_drawing = inf, inf, 0.0

    def __call__(self, machine: Machine) -> None:
        gnorm = machine.current[1]
        if not isfinite(self._first):
            self._first = gnorm
        self._lowest, self._machine = min(self._lowest, gnorm), machine
        if self._bar is None:
            self._bar = self._tqdm(total=100, bar_format=_FORMAT, dynamic_ncols=True)
        if monotonic() >= self._next_drawing:
            self._draw(machine)

    def close(self) -> None:
        """Leave the last figures on the screen. A later call opens a new bar."""
        if self._machine is not None and self._bar is not None:
            self._draw(self._machine)
            self._bar.close()
        self._bar, self._machine, self._next_drawing = None, None, 0.0

    def _draw(self, machine: Machine) -> None:
        (f, gnorm, tolerance), counts = machine.current, machine.counts
        self._bar.n = int(100 * share_done(self._first, min(self._lowest, gnorm), tolerance))
        self._bar.set_postfix_str(
            f"f={f:.7g}, |g|={gnorm:.1e} (to {tolerance:.0e}), nit={counts['nit']}, nfev={counts['nfev']}"
        )
        self._next_drawing = monotonic() + _SECONDS_BETWEEN_DRAWINGS


def share_done(first: float, lowest: float, tolerance: float) -> float:
    if lowest <= tolerance:
        return 1.0
    if not lowest < first < inf:
        return 0.0
    # A tolerance of zero asks for all the digits that there are.
    digits = log(first) - log(tolerance) if tolerance > 0 else log(1e16)
    return min((log(first) - log(lowest)) / digits, 0.99)
