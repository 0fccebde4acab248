"""An optimizer for the Atomic Simulation Environment. docs/frameworks.md is its guide."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgcore._atoms import files, restart
from cgcore._atoms.work import Anchor
from cgcore._bounds import Box, box_from
from cgcore._checkpoint import contents
from cgcore._core.engine import Options
from cgcore._methods import as_number
from cgcore._result import Result, Status
from cgcore._solve.adapted import arguments_for_adapter, is_expensive, is_same_evaluation
from cgcore._solve.arguments import Arguments, core_options, metric_of
from cgcore._solve.solve import Solve
from cgcore._support.optional import require

require("ase.optimize", "ase", "cgcore.ase")
from ase.optimize.optimize import Optimizer  # noqa: E402

from cgcore._atoms.freedom import atoms_in, has_cell, without_drift  # noqa: E402
from cgcore._atoms.model import ModelHessian  # noqa: E402

__all__ = ["CG"]

# Before that its optimizers had another protocol, in which the gradient had at times the wrong sign.
if not hasattr(Optimizer, "gradient_converged"):
    raise ImportError("cgcore.ase needs ASE 3.28 or later: run pip install --upgrade ase")

# In eV/Å², until the first step has measured one: between that of a metal and that of a covalent bond.
_FIRST_STIFFNESS = 20.0
# In Å. Less than this is a cell filter's rounding, and not the work of a constraint.
_LEAST_CORRECTION = 1e-10
# A net force up to this share of fmax is not followed, since fmax can be met in spite of it.
_DRIFT = 0.8
# In eV an atom. No ripple is so high, so forces that have led this far uphill are simply wrong.
_MOST_RISE = 0.5
_CLIMBED = "The forces lead far uphill, so they are not minus the gradient of the energy."
_STUCK = (
    "No step gets any further, so the forces are probably noisy, or jump. Raise fmax, or converge the "
    "calculator further. `optimizer.result.message` has the solver's own account."
)
# A restart file is for these atoms if they agree with it to so many Å, which a text format keeps,
_SAME_PLACE = 1e-5
# and their forces to this share of the largest, since a new job converges its electrons anew.
_SAME_FORCES = 0.2


class _Observation(NamedTuple):
    x: NDArray[Any]
    energy: float
    gradient: NDArray[Any]


class CG(Optimizer):  # type: ignore[misc]
    """An ASE optimizer, which relaxes atoms by ``run(fmax, steps)`` or ``irun``.

    The order of the arguments is not ASE's, so pass them by name.

    Parameters
    ----------
    atoms : ase.Atoms
        They may have constraints, or be a cell filter or a nudged elastic band.
    logfile : str, path, file or None, default "-"
        Where each step is logged; "-" is standard output.
    trajectory : str, path or Trajectory, optional
        Where each step's atoms are written. It is refused if it would replace a file of another kind.
    maxstep : float, default 0.2
        The most that any atom moves in one step, in Å, except to meet bounds or constraints. The attribute
        may be changed at any time.
    append_trajectory : bool, default False
        Add to `trajectory` instead of replacing it.
    loginterval : int, default 1
        Log every so many steps.
    master : bool, optional
        Whether this process writes the files. By default rank 0 does.
    **options
        Those of `cgcore.minimize`, except ``jac`` and ``comm``. Its x is the positions, with a row for each
        atom. ``restart`` may also name a file, which is written at each step and from which a later job goes
        on; "powell", "never" and a number are still the rule's restarts.

    Examples
    --------
    >>> import cgcore
    >>> from ase.build import bulk
    >>> from ase.calculators.emt import EMT
    >>> atoms = bulk("Cu", cubic=True)
    >>> atoms.rattle(0.05, seed=0)
    >>> atoms.calc = EMT()
    >>> bool(cgcore.ase.CG(atoms, logfile=None).run(fmax=0.01))
    True
    """

    def __init__(
        self,
        atoms: Any,
        logfile: Any = "-",
        trajectory: Any = None,
        maxstep: float | None = None,
        *,
        append_trajectory: bool = False,
        loginterval: int = 1,
        master: bool | None = None,
        **options: Any,
    ) -> None:
        self.maxstep = maxstep
        self._path = restart.path_in(options.get("restart"))
        if self._path:
            del options["restart"]
        if options.pop("device", None) not in (None, "cpu"):
            raise ValueError("cgcore.ase.CG solves on the host, so its device can only be 'cpu'")
        # Unless the caller adds a tolerance, `fmax` alone ends the run.
        self._arguments = arguments_for_adapter({"gtol": 0} | options, "cgcore.ase.CG")
        self._solve: Solve | None = None
        self._anchor: Anchor | None = None
        self._limit = self.maxstep  # as the solver has it
        self._has_ended = self._has_climbed = False
        self._left: _Observation  # by the last step
        self._lowest: _Observation
        # From the solver's x to the positions. Constraints such as fixed bonds bend the path.
        self._correction, self._digest = np.empty(0), ""
        trajectory = None if files.is_null(trajectory) else trajectory
        files.check_names(logfile, trajectory, self._path)
        self._saved = restart.read(self._path) if self._path else None
        # This comes last, since it deletes an old trajectory.
        super().__init__(
            atoms, logfile=logfile, trajectory=trajectory, append_trajectory=append_trajectory,
            loginterval=loginterval, master=master,
        )  # fmt: skip
        self.restart = self._path

    @property
    def maxstep(self) -> float:
        """The most that any atom moves in one step, in Å."""
        return self._maxstep

    @maxstep.setter
    def maxstep(self, given: float | None) -> None:
        maxstep = self.defaults["maxstep"] if given is None else as_number(given, "maxstep")
        if not 0 < maxstep < np.inf:
            raise ValueError(f"maxstep must be positive and finite, not {given!r}")
        self._maxstep: float = maxstep

    @property
    def result(self) -> Result | None:
        """Where the last step left off: the counts, and why the run ended. None before the first step."""
        if self._solve is None:
            return None
        result, (x, energy, gradient) = self._solve.result(), self._left
        if self._anchor:
            result.update(fun=result.fun - (self._anchor.value - self._anchor.energy))
        if self._meets_fmax(x, gradient):
            status, message = Status.CONVERGED, f"Converged: fmax = {self.fmax:g} is met."
        elif self._has_climbed:
            status, message = Status.NO_PROGRESS, _CLIMBED
        else:
            return result
        result.update(
            success=status is Status.CONVERGED, status=status, message=message,
            x=x.reshape(result.x.shape).copy(), fun=energy, jac=gradient.reshape(result.x.shape).copy(),
        )  # fmt: skip
        return result

    def step(self) -> None:
        """One iteration, which takes one call of the calculator or a few."""
        before = self._geometry()
        if self._solve is None or self._has_climbed or not self._is_as_left():
            saved, self._saved = self._saved, None
            resumed = self._resume(saved) if saved else None
            self._solve = resumed or self._begin()
            if resumed and not _is_near(before, self._geometry()):
                return  # this was the step that the file had and the trajectory had not
        solve = self._solve
        if self._has_ended:
            solve.machine.renew()
        if self._limit != self.maxstep:
            solve.machine.limit_moves(self.maxstep)
        self._limit, self._has_ended, is_last = self.maxstep, False, True
        try:
            self._iterate(solve)
            self._watch_energy()
            if self.comm.rank == 0 if self._master is None else self._master:
                self._save(solve, before)
            is_last = self.nsteps + 1 >= self.max_steps or self._is_relaxed()
        finally:
            if is_last and solve.bar:
                solve.bar.close()

    def gradient_converged(self, gradient: NDArray[Any]) -> bool:
        """Whether ``fmax`` is met. Forces that press against bounds do not count."""
        return self._meets_fmax(self.optimizable.get_x(), gradient)

    def log(self, gradient: NDArray[Any]) -> None:
        """Write a line of the log, without the forces that press against bounds."""
        x = self.optimizable.get_x()
        super().log(_projected(x, gradient, self._box(x)))

    def _meets_fmax(self, x: NDArray[Any], gradient: NDArray[Any]) -> bool:
        box = self._box(x)
        if self.fmax is None or (box and _is_outside(x, box).any()):
            return False
        return bool(super().gradient_converged(_projected(x, gradient, box)))

    def _is_relaxed(self) -> bool:
        return self._meets_fmax(self._left.x, self._left.gradient)

    def _box(self, x: NDArray[Any]) -> Box | None:
        bounds = self._arguments.bounds
        return None if bounds is None else box_from(bounds, _in_rows(x), "the positions")

    def _observe(self) -> _Observation:
        """The calculator remembers its last answer, so asking again is free."""
        gradient = self.optimizable.get_gradient()
        return _Observation(
            np.array(self.optimizable.get_x()), self.optimizable.get_value(), np.array(gradient)
        )

    def _is_as_left(self) -> bool:
        x, *evaluation = self._observe()
        return np.array_equal(x, self._left.x) and is_same_evaluation(evaluation, self._left[1:])

    def _begin(self) -> Solve:
        if any(image.constraints for image in self.optimizable.iterimages()):
            # A constraint that is not yet met makes the atoms jump, which no search could undo.
            self.optimizable.set_x(self.optimizable.get_x())
        x = np.array(self.optimizable.get_x(), float)
        solve = self._new_solve(x, self._with_model())
        self._correction = np.zeros_like(x)
        self._left = self._lowest = self._observe()
        self._anchor, self._limit, self._has_ended, self._has_climbed = None, self.maxstep, False, False
        self._digest = self._digest_of(solve) if self._path else ""
        return solve

    def _new_solve(self, x: NDArray[Any], arguments: Arguments) -> Solve:
        return Solve(
            _in_rows(x), arguments, bool(self._path), adjust=_for_positions(arguments, x, self.maxstep)
        )

    def _with_model(self) -> Arguments:
        arguments = self._arguments
        if arguments.hess is arguments.manifold is None and atoms_in(self.atoms) is not None:
            with suppress(ValueError):  # the caller has chosen a metric, or a method that takes no `hess`
                core_options(modelled := arguments._replace(hess=ModelHessian(self.atoms)))
                return modelled
        return arguments

    def _geometry(self) -> NDArray[Any]:
        """Unlike x, it does not depend on the cell at which a filter was made."""
        if self._path is None:
            return np.empty(0)
        images = self.optimizable.iterimages()
        return np.vstack([rows for image in images for rows in (image.positions, image.cell.array)])

    def _digest_of(self, solve: Solve) -> str:
        return restart.digest_of(solve, [image.numbers for image in self.optimizable.iterimages()])

    def _save(self, solve: Solve, before: NDArray[Any]) -> None:
        (x, energy, gradient), anchor = self._left, self._anchor
        if self._path is None or anchor is None or self._has_climbed:
            return
        saved = restart.Saved(
            self._digest, self._limit, float(energy), anchor.energy, anchor.value,
            contents.packed(solve), x, gradient, self._correction, anchor.x, anchor.gradient,
            np.array([self._geometry(), before]),
            np.array(self.atoms.orig_cell if has_cell(self.atoms) else [], float),
        )  # fmt: skip
        restart.write(self._path, saved)

    def _resume(self, saved: restart.Saved) -> Solve | None:
        """None if the file is of another relaxation."""
        arguments, x = self._with_model(), self.optimizable.get_x()
        is_level, is_behind = (_is_near(self._geometry(), geometry) for geometry in saved.geometries)
        if not (self._path and (is_level or is_behind) and x.shape == saved.x.shape):
            return None
        if self._digest_of(self._new_solve(x, arguments._replace(progress=False))) != saved.digest:
            return None
        solve = restart.unpacked(saved, self._path, arguments, _for_positions(arguments, x, saved.maxstep))
        solve.machine.renew(core_options(arguments)[0])
        if solve.machine.is_done or not self._takes_place_of(saved, is_level):
            return None
        self._left = self._lowest = self._observe()
        self._to_follow(solve, self._left.gradient)
        self._anchor = saved.anchor._replace(
            energy=saved.anchor_energy + float(self._left.energy - saved.energy)
        )
        self._correction, self._limit, self._digest = saved.correction, saved.maxstep, saved.digest
        return solve

    def _takes_place_of(self, saved: restart.Saved, is_level: bool) -> bool:
        """Whether the atoms, put where the file has them, feel its forces. If not, they are put back."""
        x, cell = self.optimizable.get_x(), None
        if has_cell(self.atoms) and saved.reference_cell.size:
            cell, self.atoms.orig_cell = self.atoms.orig_cell.copy(), saved.reference_cell
        if not is_level:
            self.optimizable.set_x(saved.x)
        miss = abs(self.optimizable.get_gradient() - saved.gradient).max()
        if miss <= _SAME_FORCES * abs(saved.gradient).max() and _is_near(self.optimizable.get_x(), saved.x):
            return True
        if cell is not None:
            self.atoms.orig_cell = cell
        if not is_level:
            self.optimizable.set_x(x)
        return False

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
                anchor, point = self._anchor, np.array(asked).reshape(-1)
                followed = self._to_follow(solve, gradient)
                value = anchor.value_at(point, energy, followed, self._has_energy()) if anchor else energy
                machine.tell(value, followed)
                if anchor is None:
                    self._lowest = self._left  # bounds may have moved the start
                if anchor is None or machine.counts["nit"] > iterations:
                    self._anchor = Anchor(point, followed, float(energy), float(value))
                if machine.counts["nit"] > iterations:
                    if np.abs(x - target).max() > _LEAST_CORRECTION:
                        self._correction += x - target
                    return
                if anchor and value < anchor.value and self._meets_fmax(x, gradient):
                    return
        except BaseException:
            self.optimizable.set_x(start.x)
            self._left = start._replace(x=np.array(self.optimizable.get_x()))
            raise
        self._stop(solve.result())

    def _to_follow(self, solve: Solve, gradient: NDArray[Any]) -> NDArray[Any]:
        """The gradient for the solver. The model learns from it which atoms are held."""
        if isinstance(model := solve.arguments.hess, ModelHessian):
            model.note(gradient)
            if not solve.box:
                return without_drift(self.atoms, gradient, _DRIFT * (self.fmax or 0))
        return gradient

    def _has_energy(self) -> bool:
        """That of a band is its highest image's, and has little to do with its forces."""
        return not hasattr(self.atoms, "nimages")

    def _watch_energy(self) -> None:
        """Forces of the wrong sign could be followed for ever."""
        rise = self._left.energy - self._lowest.energy
        if rise < 0:
            self._lowest = self._left
        elif self._has_energy() and rise > _MOST_RISE * self._left.x.size / 3:
            self.optimizable.set_x(self._lowest.x)
            self._left, self._has_climbed, self.max_steps = self._observe(), True, self.nsteps
            warnings.warn(f"cgcore.ase.CG has stopped short of fmax. {_CLIMBED}", RuntimeWarning, 2)

    def _stop(self, result: Result) -> None:
        """The solver has ended before ASE's test was met. This ends `run`, which then returns False."""
        self._move_to(result.x)
        self._left, self._has_ended, self.max_steps = self._observe(), True, self.nsteps
        is_stuck = result.status in (Status.NO_PROGRESS, Status.NOT_FINITE, Status.UNBOUNDED)
        if is_stuck and not self._is_relaxed():
            finding = _STUCK if result.status == Status.NO_PROGRESS else result.message
            warnings.warn(f"cgcore.ase.CG has stopped short of fmax. {finding}", RuntimeWarning, 2)


def _for_positions(arguments: Arguments, x: NDArray[Any], maxstep: float) -> Callable[[Options], None]:
    if arguments.hess is not None:
        first_step = 1.0
    else:
        is_plain = arguments.precond is None or metric_of(arguments) == "pairs"
        first_step = 1 / _FIRST_STIFFNESS if is_plain else 0

    def adjust(options: Options) -> None:
        options.use_positions(maxstep, first_step)
        options.set_number("expensive", is_expensive(arguments, x))  # not an argument, which a digest holds

    return adjust


def _is_near(one: NDArray[Any], other: NDArray[Any]) -> bool:
    return one.shape == other.shape and bool(abs(one - other).max() <= _SAME_PLACE)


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
