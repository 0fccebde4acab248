"""A bar that shows how far the gradient has fallen, on a log scale. It is full only at a success.

Where stderr is no terminal, as in a cluster's log, it is plain lines.
"""

import sys
from contextlib import suppress
from math import inf, isfinite, log
from time import monotonic
from typing import Any

from cgcore._core.engine import Machine
from cgcore._report.messages import Findings
from cgcore._result import Status
from cgcore._support.optional import require

_FORMAT = "{percentage:3.0f}%|{bar}| {elapsed}{postfix}"
_SECONDS_BETWEEN_DRAWINGS = 0.1
# Lines come ever more seldom, so that a long solve writes a short log.
_SECONDS_BETWEEN_LINES, _LONGEST_SILENCE, _SHARE_OF_AGE = 1.0, 600.0, 0.2
# The gradient's fall that the bar spans: a usual one with no tolerance, and all the digits for one of 0.
_USUAL_FALL, _WHOLE_FALL = 1e6, 1e16
_NEARLY_FULL = 0.99


class Display:
    """A percentage and some figures."""

    def __init__(self) -> None:
        self._tqdm = require("tqdm.auto", "progress", "progress=True").tqdm if _can_draw() else None
        self._bar: Any = None
        self._start, self._next_showing, self._last_line = monotonic(), 0.0, ""

    @property
    def is_due(self) -> bool:
        return monotonic() >= self._next_showing

    def show(self, percent: int, figures: str) -> None:
        pause, age = _SECONDS_BETWEEN_DRAWINGS, monotonic() - self._start
        if self._bar is None and self._tqdm and sys.stderr is not None:
            self._bar = self._tqdm(total=100, bar_format=_FORMAT, dynamic_ncols=True)
        if self._bar is not None:
            self._bar.n = percent
            self._bar.set_postfix_str(figures)
        elif sys.stderr is not None and figures != self._last_line:
            pause = min(max(_SECONDS_BETWEEN_LINES, _SHARE_OF_AGE * age), _LONGEST_SILENCE)
            self._last_line = figures
            with suppress(OSError, ValueError):  # a full disk or a closed log is no reason to lose the solve
                print(f"cgcore {percent:3}% {age:.0f}s, {figures}", file=sys.stderr, flush=True)
        self._next_showing = monotonic() + pause

    def close(self) -> None:
        """Leave the last figures on the screen. A later showing opens a new bar."""
        if self._bar is not None:
            self._bar.close()
        self._bar, self._next_showing = None, 0.0


class ProgressBar:
    def __init__(self) -> None:
        self._display, self._first, self._lowest = Display(), inf, inf
        self._machine: Machine | None = None

    def forget(self) -> None:
        self._display.close()
        self._first, self._lowest, self._machine = inf, inf, None

    def __call__(self, machine: Machine) -> None:
        gnorm = machine.current[1]
        if not isfinite(self._first):
            self._first = gnorm
        self._lowest, self._machine = min(self._lowest, gnorm), machine
        if self._display.is_due:
            self._draw(machine)

    def close(self) -> None:
        if self._machine is not None:
            self._draw(self._machine)
        self._display.close()
        self._machine = None

    def _draw(self, machine: Machine) -> None:
        (f, gnorm, tolerance), counts = machine.current, machine.counts
        is_success = Findings._make(machine.findings()).status == Status.CONVERGED
        goal = f" (to {tolerance:.0e})" if tolerance >= 0 else ""
        self._display.show(
            100 if is_success else int(100 * share_done(self._first, min(self._lowest, gnorm), tolerance)),
            f"f={f:.7g}, |g|={gnorm:.1e}{goal}, nit={counts['nit']}, nfev={counts['nfev']}",
        )


def _can_draw() -> bool:
    """In a terminal, or in a notebook, whose stderr is none."""
    try:
        return type(sys.stderr).__module__.startswith("ipykernel") or bool(sys.stderr.isatty())
    except (AttributeError, ValueError):
        return False


def share_done(first: float, lowest: float, tolerance: float) -> float:
    """`tolerance` is NaN if the caller gave none."""
    if lowest == 0 or lowest <= tolerance:
        return _NEARLY_FULL
    if not lowest < first < inf:
        return 0.0
    fall = _WHOLE_FALL if tolerance == 0 else _USUAL_FALL
    digits = log(first) - log(tolerance) if tolerance > 0 else log(fall)
    return min((log(first) - log(lowest)) / digits, _NEARLY_FULL)
