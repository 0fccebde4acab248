"""Warns of a step that got stuck. A training loop seldom reads `result`, and would go on without learning."""

import inspect
import warnings
from collections.abc import Callable
from math import isfinite
from typing import Any

from numpy.typing import NDArray

from cgcore._core.engine import CAUSES
from cgcore._report.messages import Findings
from cgcore._result import Result, Status
from cgcore._solve.solve import Solve

# Of the loss. Sums on a GPU differ from call to call, but by less.
_MOST_ROUNDING = 1e-4
_ENDINGS = (Status.CONVERGED, Status.NO_PROGRESS, Status.NOT_FINITE, Status.UNBOUNDED)
# The ends of a sound run: at the floor of rounding, or on a kink, a jump or a plateau, as networks have.
_HARMLESS = ("noise", "stall", "kink", "jump", "idle_variable", "uncertain")
_RANDOM = (
    "closure returns different losses at the same parameters. "
    "Turn dropout off, and draw random batches outside closure."
)
_WRONG = (
    "the gradient is not that of the loss, or the loss has a kink here. Call zero_grad(). "
    "Do not clip the gradient: every step is searched for, and max_step limits its length."
)


def is_stuck(solve: Solve) -> bool:
    """Whether it has ended by itself, and not by a tolerance on the gradient: noise can pass for rest."""
    found = Findings._make(solve.machine.findings())
    if found.status == Status.CONVERGED:
        return CAUSES[found.cause] != "tolerance_met"
    return found.status in _ENDINGS and isfinite(found.f)  # the loop sees a loss that is not finite


def explain(
    solve: Solve, result: Result, evaluate: Callable[[], tuple[float, NDArray[Any]]], told: set[str]
) -> None:
    """Warn, unless the cause is harmless or among those `told`."""
    cause = CAUSES[Findings._make(solve.machine.findings()).cause]
    loss, _ = evaluate()
    if abs(loss - result.fun) > _MOST_ROUNDING * abs(result.fun):
        cause, reason = "random", _RANDOM
    elif result.success or (result.status is Status.NO_PROGRESS and cause in _HARMLESS):
        return
    elif cause == "wrong_gradient":
        reason = _WRONG
    else:
        reason = f"its solve has failed. {result.message}"
    if cause not in told:
        warnings.warn(
            f"cgcore.torch.CG is stuck, since {reason}", RuntimeWarning, stacklevel=_callers_level()
        )
        told.add(cause)


def _callers_level() -> int:
    """PyTorch wraps `step`, and a scheduler wraps it again."""
    level, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("cgcore", "torch"):
        level, frame = level + 1, frame.f_back
    return level
