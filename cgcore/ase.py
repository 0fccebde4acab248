"""An optimizer for the Atomic Simulation Environment. docs/frameworks.md is its guide."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._methods import as_number
from cgcore._result import Result, Status
from cgcore._solve.adapted import arguments_for_adapter, is_same_evaluation, pairs_for
from cgcore._solve.solve import Solve
from cgcore._support.optional import require

require("ase.optimize", "ase", "cgcore.ase")
from ase.optimize.optimize import Optimizer  # noqa: E402

__all__ = ["CG"]

# Before that its optimizers had another protocol, in which the gradient had at times the wrong sign.
if not hasattr(Optimizer, "gradient_converged"):
    raise ImportError("cgcore.ase needs ASE 3.28 or later: run pip install --upgrade ase")

# In eV/Å², until the first step has measured one: between that of a metal and that of a covalent bond.
_FIRST_STIFFNESS = 20.0
# In Å. Less than this is a cell filter's rounding, and not the work of a constraint.
_LEAST_CORRECTION = 1e-10


class CG(Optimizer):  # type: ignore[misc]
    """Relax `atoms`, which may have constraints or be a cell filter, by `run(fmax, steps)` or `irun`.

    Parameters
    ----------
    atoms, logfile, trajectory, append_trajectory, loginterval, master
        As for ASE's optimizers.
    maxstep
        The most that any coordinate moves in one step, in Å.
    **options
        Those of `cgcore.minimize`, except `comm`. Its x is the positions, with a row for each atom.
    """

    def __init__(
        self,
        atoms: Any,
        logfile: Any = "-",
        trajectory: Any = None,
        *,
        maxstep: float | None = None,
        append_trajectory: bool = False,
        loginterval: int = 1,
        master: bool | None = None,
        **options: Any,
    ) -> None:
        self.maxstep = as_number(self.defaults["maxstep"] if maxstep is None else maxstep, "maxstep")
        if not 0 < self.maxstep < np.inf:
            raise ValueError(f"maxstep must be positive and finite, not {maxstep!r}")
        # Unless the caller adds a tolerance, `fmax` alone ends the run.
        self._arguments = arguments_for_adapter({"gtol": 0} | options, "cgcore.ase.CG")
        self._solve: Solve | None = None
        self._has_ended = False
        # This comes last, since it deletes an old trajectory.
        super().__init__(
            atoms, logfile=logfile, trajectory=trajectory, append_trajectory=append_trajectory,
            loginterval=loginterval, master=master,
        )  # fmt: skip

    @property
    def result(self) -> Result | None:
        """The solver's view: its counts, and why it stopped if that was before `fmax` was met."""
        return None if self._solve is None else self._solve.result()

    def step(self) -> None:
        """One iteration, which takes one call of the calculator or a few."""
        if self._solve is None or not self._is_as_left():
            self._solve = self._begin()
        elif self._has_ended:
            self._solve.machine.renew()
        self._has_ended = False
        self._iterate(self._solve)

    def gradient_converged(self, gradient: NDArray[Any]) -> bool:
        return bool(super().gradient_converged(self._unheld(gradient)))

    def log(self, gradient: NDArray[Any]) -> None:
        super().log(self._unheld(gradient))

    def _unheld(self, gradient: NDArray[Any]) -> NDArray[Any]:
        """A force that presses against a bound counts for nothing, as does one that a constraint takes up."""
        if self._solve is None or self._solve.box is None or gradient.size != self._correction.size:
            return gradient
        x, (lower, upper, _) = self.optimizable.get_x() - self._correction, self._solve.box
        is_held = np.where(gradient > 0, abs(x - lower), abs(x - upper)) <= _LEAST_CORRECTION
        return np.where(is_held, 0, gradient)

    def _observe(self) -> tuple[NDArray[Any], float, NDArray[Any]]:
        """The calculator remembers its last answer, so asking again is free."""
        gradient = self.optimizable.get_gradient()
        return np.array(self.optimizable.get_x()), self.optimizable.get_value(), np.array(gradient)

    def _is_as_left(self) -> bool:
        x, *evaluation = self._observe()
        return np.array_equal(x, self._left[0]) and is_same_evaluation(evaluation, self._left[1:])

    def _begin(self) -> Solve:
        x = np.array(self.optimizable.get_x(), float)
        solve = Solve(
            x.reshape(-1, 3) if x.size % 3 == 0 else x, self._arguments, pairs=pairs_for(x, self._arguments)
        )
        solve.machine.use_positions(
            self.maxstep, 1 / _FIRST_STIFFNESS if self._arguments.precond is None else 0
        )
        # From the solver's x to the positions. Constraints such as fixed bonds bend the path.
        self._correction = np.zeros_like(x)
        self._left = self._observe()
        return solve

    def _move_to(self, x: NDArray[Any]) -> NDArray[Any]:
        target: NDArray[Any] = x.reshape(-1) + self._correction
        # Setting the same positions anew may round them, and so cost a calculation.
        if not np.array_equal(target, self.optimizable.get_x()):
            self.optimizable.set_x(target)
        return target

    def _iterate(self, solve: Solve) -> None:
        machine = solve.machine
        iterations, start = machine.counts["nit"], self._left
        try:
            while not machine.has_ended():
                target = self._move_to(machine.ask())
                self._left = x, energy, gradient = self._observe()
                machine.tell(energy, gradient)
                if machine.counts["nit"] > iterations:
                    if np.abs(x - target).max() > _LEAST_CORRECTION:
                        self._correction += x - target
                    return
                if energy < start[1] and self.fmax is not None and self.gradient_converged(gradient):
                    return
        except BaseException:
            self.optimizable.set_x(start[0])
            self._left = (np.array(self.optimizable.get_x()), *start[1:])
            raise
        self._stop(solve.result())

    def _stop(self, result: Result) -> None:
        """The solver has ended before ASE's test was met. This ends `run`, which then returns False."""
        self._move_to(result.x)
        self._left, self._has_ended, self.max_steps = self._observe(), True, self.nsteps
        if result.status in (Status.NO_PROGRESS, Status.NOT_FINITE, Status.UNBOUNDED):
            warnings.warn(f"cgcore.ase.CG has stopped short of fmax. {result.message}", RuntimeWarning, 2)
