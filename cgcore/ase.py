"""An optimizer for the Atomic Simulation Environment. docs/frameworks.md is its guide."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._bounds import Box, box_from
from cgcore._methods import as_number
from cgcore._result import Result, Status
from cgcore._solve.adapted import arguments_for_adapter, is_same_evaluation, pairs_for
from cgcore._solve.arguments import metric_of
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
        """Where the last step left off: the counts, and why the run ended. None before the first step."""
        if self._solve is None:
            return None
        result, (x, energy, gradient) = self._solve.result(), self._left
        if self._meets_fmax(x, gradient):
            result.update(
                success=True, status=Status.CONVERGED, message=f"Converged: fmax = {self.fmax:g} is met.",
                x=x.reshape(result.x.shape).copy(), fun=energy, jac=gradient.reshape(result.x.shape).copy(),
            )  # fmt: skip
        return result

    def step(self) -> None:
        """One iteration, which takes one call of the calculator or a few."""
        if self._solve is None or not self._is_as_left():
            self._solve = self._begin()
        elif self._has_ended:
            self._solve.machine.renew()
        self._has_ended, is_last = False, True
        try:
            self._iterate(self._solve)
            is_last = self.nsteps + 1 >= self.max_steps or self._meets_fmax(*self._left[::2])
        finally:
            if is_last and self._solve.bar:
                self._solve.bar.close()

    def gradient_converged(self, gradient: NDArray[Any]) -> bool:
        return self._meets_fmax(self.optimizable.get_x(), gradient)

    def log(self, gradient: NDArray[Any]) -> None:
        x = self.optimizable.get_x()
        super().log(_projected(x, gradient, self._box(x)))

    def _meets_fmax(self, x: NDArray[Any], gradient: NDArray[Any]) -> bool:
        box = self._box(x)
        if self.fmax is None or (box and _is_outside(x, box).any()):
            return False
        return bool(super().gradient_converged(_projected(x, gradient, box)))

    def _box(self, x: NDArray[Any]) -> Box | None:
        bounds = self._arguments.bounds
        return None if bounds is None else box_from(bounds, _in_rows(x), "the positions")

    def _observe(self) -> tuple[NDArray[Any], float, NDArray[Any]]:
        """The calculator remembers its last answer, so asking again is free."""
        gradient = self.optimizable.get_gradient()
        return np.array(self.optimizable.get_x()), self.optimizable.get_value(), np.array(gradient)

    def _is_as_left(self) -> bool:
        x, *evaluation = self._observe()
        return np.array_equal(x, self._left[0]) and is_same_evaluation(evaluation, self._left[1:])

    def _begin(self) -> Solve:
        if any(image.constraints for image in self.optimizable.iterimages()):
            # A constraint that is not yet met makes the atoms jump, which no search could undo.
            self.optimizable.set_x(self.optimizable.get_x())
        x = np.array(self.optimizable.get_x(), float)
        first_step = (
            1 / _FIRST_STIFFNESS
            if self._arguments.precond is None or metric_of(self._arguments) == "pairs"
            else 0
        )
        solve = Solve(
            _in_rows(x),
            self._arguments,
            pairs=pairs_for(x, self._arguments),
            adjust=lambda options: options.use_positions(self.maxstep, first_step),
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
                target = self._move_to(asked := machine.ask())
                if solve.box:
                    _refuse_conflict(asked.reshape(-1), self.optimizable.get_x(), solve.box)
                self._left = x, energy, gradient = self._observe()
                machine.tell(energy, gradient)
                if machine.counts["nit"] > iterations:
                    if np.abs(x - target).max() > _LEAST_CORRECTION:
                        self._correction += x - target
                    return
                if energy < start[1] and self._meets_fmax(x, gradient):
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
        is_stuck = result.status in (Status.NO_PROGRESS, Status.NOT_FINITE, Status.UNBOUNDED)
        if is_stuck and not self._meets_fmax(*self._left[::2]):
            warnings.warn(f"cgcore.ase.CG has stopped short of fmax. {result.message}", RuntimeWarning, 2)


def _in_rows(x: NDArray[Any]) -> NDArray[Any]:
    return x.reshape(-1, 3) if x.size % 3 == 0 else x


def _projected(x: NDArray[Any], gradient: NDArray[Any], box: Box | None) -> NDArray[Any]:
    """A force that presses against a bound counts for nothing, as does one that a constraint takes up."""
    if box is None:
        return gradient
    is_active = np.where(gradient > 0, abs(x - box.lower), abs(x - box.upper)) <= _LEAST_CORRECTION
    return np.where(is_active, 0, gradient)


def _is_outside(x: NDArray[Any], box: Box) -> NDArray[np.bool_]:
    return np.asarray(np.abs(x - box.clip(x)) > _LEAST_CORRECTION)


def _refuse_conflict(asked: NDArray[Any], x: NDArray[Any], box: Box) -> None:
    """The solver keeps its own x within the box, which is of no use where a constraint moves the atoms."""
    is_moved_off = ((asked == box.lower) | (asked == box.upper)) & (np.abs(x - asked) > _LEAST_CORRECTION)
    if (conflicts := np.flatnonzero(is_moved_off | _is_outside(x, box))).size:
        raise ValueError(
            f"bounds and a constraint both decide row {conflicts[0] // 3} of the positions; "
            "widen its bounds, or drop the constraint"
        )
