"""Notices that a checkpoint is resumed on another objective than the one that it was saved from."""

import warnings
from typing import Any

import numpy as np

from cgcore._report.messages import Findings
from cgcore._solve.arguments import Arguments
from cgcore._solve.compiled import Compiled
from cgcore._solve.solve import Gradient, Objective, Solve

# Another machine may sum in another order, and lose this power of the rounding. But f may be mostly a
# constant, so a change is real if it is this share of the decrease, and so many ulps, and so many times the
# noise.
_ROUNDING_POWER, _SHARE_OF_DECREASE, _ULPS, _NOISE_MARGIN = 0.5, 1e-6, 100, 10


def follow_objective(solve: Solve, fun: Objective, args: object, jac: Gradient) -> None:
    """If f has changed at the solve's best point, warn, and start over from there. It costs one call."""
    found = Findings(*solve.machine.findings())
    if not np.isfinite(found.f):
        return
    x, _ = solve.machine.final_vectors(False)
    x = solve.placement.for_objective(x) if solve.placement else x
    if solve.arguments.comm is None and not abs(x).max() < np.inf:
        return
    solve.classify(fun, args if isinstance(args, tuple) else (args,), jac)
    f = _value_at(solve, x, fun, args, jac)
    epsilon, size = float(np.finfo(solve.machine.dtype).eps), abs(found.f)
    harmless = min(epsilon**_ROUNDING_POWER * size, _SHARE_OF_DECREASE * (found.start_f - found.f))
    if abs(f - found.f) <= max(harmless, epsilon * max(_ULPS * size, abs(found.start_f)), found.noise):
        return
    # A random objective differs from itself as much.
    if _NOISE_MARGIN * max(abs(_value_at(solve, x, fun, args, jac) - f) for _ in range(2)) > abs(f - found.f):
        return
    warnings.warn(
        f"the objective is not the one that this checkpoint was saved from: f is now {f:.10g} where it was "
        f"{found.f:.10g}. The solve starts over from that point.",
        RuntimeWarning,
        stacklevel=3,
    )
    solve.machine.start_over()
    if solve.curve:
        solve.curve.forget()


def _value_at(solve: Solve, x: Any, fun: Any, args: object, jac: Gradient) -> float:
    """By a solve of one call, which knows every form of objective, and sums over the ranks."""
    device, library = (solve.placement.device, solve.placement.library) if solve.placement else (None, None)
    one = Solve(
        x, Arguments("sd", gtol=0, maxiter=0, comm=solve.arguments.comm, device=device), library=library
    )
    is_in_place = isinstance(jac, str) and jac.strip().lower() == "inplace"
    if jac is True or is_in_place or isinstance(fun, Compiled):
        one.run(fun, args, jac)
    else:
        one.run(lambda *given: (fun(*given), 0 * x), args, True)
    f: float = one.machine.current[0]
    return f
