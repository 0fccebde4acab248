"""One solve, from its arguments to its result. `minimize` and `Solver` are two ways to hold it."""

from array import array
from collections.abc import Callable
from math import inf
from typing import TYPE_CHECKING, Any, Literal, TypeAlias
from weakref import proxy

import numpy as np
from numpy.typing import NDArray

from cgcore._bounds import Box, box_from
from cgcore._core.engine import CAUSES, Form, Grid, Machine, Options, as_numbers
from cgcore._derivatives.scheme import Scheme
from cgcore._metrics.fields import fields_of
from cgcore._report.hints import hint
from cgcore._report.messages import BUDGETS, Findings, advice_on_budget, message
from cgcore._report.observers import callback_observer, in_turn
from cgcore._result import Result, Status, trace_from
from cgcore._solve import ranks
from cgcore._solve.arguments import Arguments, core_options, metric_of, start_from
from cgcore._solve.compiled import Compiled
from cgcore._solve.metrics import helper_for, names_a_metric
from cgcore._support.names import resolve
from cgcore._support.warning import warn_caller

if TYPE_CHECKING:
    from cgcore._devices.libraries import Library
    from cgcore._devices.placement import Placement
    from cgcore._report.l_curve import LCurve
    from cgcore._report.progress import ProgressBar
    from cgcore._solve.devices import Start
    from cgcore._solve.manifold import Product
    from cgcore._solve.riemannian import OwnMetric
    from cgcore._sparse.hessian import SparseHessian

Objective: TypeAlias = Callable[..., Any] | Compiled
Gradient: TypeAlias = bool | Callable[..., Any] | Literal["inplace", "2-point", "3-point", "cs"] | None

_GRADIENTS = ("inplace", "2-point", "3-point", "cs")
_STATUSES = {status.value: status for status in Status}
_CONVERGED = Status.CONVERGED  # an enum's members are slow to look up


def _options_for(arguments: Arguments, adjust: Callable[[Options], None] | None) -> tuple[Options, Any]:
    options, choose_beta = core_options(arguments)
    if adjust:
        adjust(options)
    return options, choose_beta


class Solve:
    __slots__ = (
        "_had_own_metric",
        "arguments",
        "bar",
        "box",
        "curve",
        "layout",
        "learner",
        "machine",
        "manifold",
        "may_take_grid",
        "own_metric",
        "placement",
        "sparse",
    )

    def __init__(
        self,
        x0: object,
        arguments: Arguments,
        may_be_saved: bool = False,
        pairs: int = 0,
        adjust: Callable[[Options], None] | None = None,
        may_filter: bool = True,
        library: "Library | None" = None,
        needs_host: str | None = None,
        had_own_metric: bool | None = None,
    ) -> None:
        """`pairs` is a checkpoint's room for pairs, or 0. `adjust` sets an adapter's private options.

        `library` is that of the caller's arrays, if not of x0. `needs_host` is why the objective does.
        `had_own_metric` is a checkpoint's: it goes on as it began, from a start that was checked then.
        """
        self.arguments = arguments
        self.box: Box | None = None
        self.bar: ProgressBar | None = None
        self.curve: LCurve | None = None
        self.sparse: SparseHessian | None = None
        self.learner: Any = None  # the caller's matrix, which a checkpoint has to hold
        self.manifold: Product | None = None
        self.own_metric: OwnMetric | None = None
        self._had_own_metric = had_own_metric
        self.placement: Placement | None = None
        start = None
        if library or arguments.device is not None or (type(x0) is not np.ndarray and _is_cupy(x0)):
            from cgcore._solve.devices import Start

            with ranks.together(arguments.comm):
                start = Start(x0, arguments, library, needs_host)
        if arguments.comm is None:
            x = start.x if start else start_from(x0)
            self.layout = ranks.Layout(0, 1, x.size)
            self._build(x, start, may_be_saved, pairs, adjust, may_filter)
            is_confined = self.box is not None and not self.box.is_open
        else:
            x, self.layout = ranks.share_start(start.x if start else x0, arguments)
            with ranks.together(arguments.comm):
                self._build(x, start, may_be_saved, pairs, adjust, may_filter)
            is_confined = ranks.join(
                self.machine, arguments, self.layout, self.box is not None and not self.box.is_open
            )
        if is_confined:
            self.machine.confine("box", *(self.box[:2] if self.box else (-inf, inf)))

    def _build(
        self,
        x: NDArray[Any],
        start: "Start | None",
        may_be_saved: bool,
        pairs: int,
        adjust: Callable[[Options], None] | None,
        may_filter: bool,
    ) -> None:
        arguments = self.arguments
        options, choose_beta = _options_for(arguments, adjust)
        if arguments.manifold is not None:
            from cgcore._solve.manifold import product_for

            self.manifold = product_for(arguments, x)
            self.manifold.place_start(x, self._had_own_metric is None)
        if arguments.bounds is not None:
            self.box = box_from(arguments.bounds, x)
            if may_be_saved:  # it lives on, and a list of pairs takes far more memory
                self.arguments = arguments._replace(bounds=None)
        if arguments.grid is not None:  # in one form, and safe from the caller
            grid = [field.as_given() for field in fields_of(arguments.grid, x, self.layout.ranks > 1)]
            arguments, self.arguments = arguments._replace(grid=grid), self.arguments._replace(grid=grid)
        own_metric = self.manifold.own_metric(x) if self.manifold else None
        if own_metric and self._had_own_metric is not False and not names_a_metric(arguments):
            self.own_metric = own_metric
            arguments = arguments._replace(precond=self.own_metric)
            options, choose_beta = _options_for(arguments, adjust)
        helper = helper_for(arguments, x, self.manifold, options, may_filter, self.layout)
        if helper is not None and metric_of(arguments) == "sparse":
            self.sparse = helper
        elif arguments.hess is not None:
            self.learner = helper
        self.may_take_grid = may_filter and helper is None
        self.placement, first = start.placed(x, isinstance(helper, Grid)) if start else (None, x)
        total_size = self.layout.total_size
        self.machine = Machine(first, options, helper, total_size, may_be_saved, pairs, self.placement)
        self.machine.choose_beta = choose_beta
        if arguments.hess is not None or self.own_metric:
            helper.machine = proxy(self.machine)
        elif isinstance(helper, Grid) and x.size:
            from cgcore._report.l_curve import LCurve

            self.curve = LCurve(helper)
        if self.manifold:
            self.machine.confine(*self.manifold.domain(x, own_metric is not None))
        if arguments.progress and self.layout.rank == 0:
            from cgcore._report.progress import ProgressBar

            self.bar = ProgressBar()
        if arguments.callback is not None or arguments.trace or self.bar or self.curve:
            observer = None if arguments.callback is None else callback_observer(arguments.callback)
            self.machine.watch(
                in_turn(self.curve, self.bar, observer), array("d") if arguments.trace else None
            )

    def restart(self, x0: object) -> None:
        machine = self.machine
        with ranks.together(self.arguments.comm):
            x = None if x0 is None else self._new_start(x0)
        ending = Findings(*machine.findings())
        machine.restart(x)
        if machine.trace is not None:
            machine.trace = array("d")
        if self.arguments.hess is not None:
            self.learner.forget()
        if self.own_metric:
            self.own_metric.forget()
        if self.curve:
            self.curve.forget(ending if x is None else None)
        if self.bar:
            self.bar.forget()

    def _new_start(self, x0: object) -> Any:
        if self.placement:
            from cgcore._solve.devices import new_start_on_device

            if (on_device := new_start_on_device(self.placement, x0, self.arguments)) is not None:
                return on_device
        like, x = self.machine, start_from(x0, may_be_empty=True)
        if x.shape != like.shape:
            raise ValueError(f"x0 has shape {x.shape}, but this solver's x has shape {like.shape}")
        if np.iscomplexobj(x) and like.dtype.kind != "c":
            raise TypeError("x0 is complex, but this solver's x is real")
        with np.errstate(over="ignore"):
            x = start_from(x.astype(like.dtype, copy=False), may_be_empty=True)
        if self.manifold:
            self.manifold.place_start(x)
        return x

    def tangent_part(self, x: Any, g: Any) -> Any:
        """On its manifold. All three are the caller's arrays."""
        assert self.manifold is not None
        if self.placement and self.placement.accelerator:
            return self.machine.tangent_part(x, g)
        tangent = self.manifold.project(as_numbers(x, "x").copy(), as_numbers(g, "g").copy())
        return self.placement.for_objective(tangent) if self.placement else tangent

    def run(self, fun: Objective, args: object, jac: Any) -> None:
        if not isinstance(args, tuple):
            args = (args,)
        if self.arguments.hess is not None:
            self.machine.for_metric.args = args
        if self.arguments.comm is None:
            form, target, jac = self.classify(fun, args, jac)
        else:
            form, target, jac = self._classify_together(fun, args, jac)
        try:
            self.machine.run(target, args, jac, form)
        finally:
            if self.bar:
                self.bar.close()

    def _classify_together(self, fun: Objective, args: tuple[Any, ...], jac: Any) -> tuple[Form, Any, Any]:
        comm = self.arguments.comm
        with ranks.together(comm):
            form, target, gradient = self.classify(fun, args, jac)
            if form is Form.DIFFERENCES:
                raise ValueError(
                    "with comm, jac must be True, a callable or 'inplace': differences need all of x"
                )
        ranks.check_alike(comm, {"whether jac is a separate function": form is Form.SEPARATE})
        return form, target, gradient

    def classify(self, fun: Objective, args: tuple[Any, ...], jac: Any) -> tuple[Form, Any, Any]:
        """The objective's form, and what the core is to call for f and for the gradient."""
        if self.placement and self.placement.accelerator and (lack := need_for_host(fun, jac)):
            from cgcore._solve.devices import refusal

            raise refusal(self.placement.device, lack)
        if isinstance(fun, Compiled):
            return Form.COMPILED, fun._addresses(args, jac, self.machine.dtype), None
        if not callable(fun):
            raise TypeError(f"fun must be callable or a cgcore.Compiled, not {fun!r}")
        if jac is True:
            return Form.PAIR, fun, None
        if callable(jac):
            return Form.SEPARATE, fun, jac
        if isinstance(jac, str) and (jac := resolve(jac, _GRADIENTS, "jac")) == "inplace":
            return Form.IN_PLACE, fun, None
        return Form.DIFFERENCES, fun, self._scheme_for(jac)

    def _scheme_for(self, jac: Any) -> Scheme:
        if not (jac is None or jac is False or isinstance(jac, str | Scheme)):
            raise TypeError(
                f"jac must be True, a callable, 'inplace', a difference scheme or None, not {jac!r}"
            )
        scheme = jac if isinstance(jac, Scheme) else Scheme(jac or "2-point")
        if self.sparse:
            raise ValueError(
                "precond='sparse' measures the Hessian by gradients, which differences are too rough for; "
                "pass jac, or try precond='dense'"
            )
        if scheme.name == "cs" and self.machine.dtype.kind == "c":
            raise TypeError(
                "jac='cs' needs a real x0, since it takes the imaginary part for itself; use '3-point'"
            )
        if scheme.name == "cs" and self.manifold:
            raise ValueError("jac='cs' would call fun off the manifold; use '3-point'")
        return scheme

    def _relies_on_budget(self, found: Findings) -> bool:
        """The filter may converge within a budget that was meant to stop it early."""
        given = self.arguments
        has_budget = not (given.maxiter is given.maxfev is given.maxtime is None)
        return found.status in BUDGETS or (
            has_budget and found.status != Status.RUNNING and CAUSES[found.cause] != "target_met"
        )

    def result(self, is_last_use: bool = False) -> Result:
        machine = self.machine
        found = Findings(*machine.findings())
        x, jac = machine.final_vectors(is_last_use)
        status, text = _STATUSES[found.status], message(found)
        if self.sparse and found.metric != "sparse":
            text = f"{text} {self.sparse.remark}".rstrip()
        if (
            status is _CONVERGED
            and self.arguments.ftarget is not None
            and found.f > self.arguments.ftarget > -inf
        ):
            text += f" f = {found.f:.10g} stays above ftarget."
        if self.curve and self._relies_on_budget(found) and (remark := self.curve.remark(found, machine, x)):
            text = f"{text.replace(advice_on_budget(found), '').rstrip()} {remark}"  # more would harm
            if not self.curve.has_warned:
                self.curve.has_warned = True
                warn_caller(remark, RuntimeWarning)
        else:
            text += hint(found, self.arguments, machine.pairs, self.may_take_grid, self.layout.ranks)
        if self.placement:
            x, jac, mask = self._for_caller(self.placement, x, jac)
        else:
            mask = self.box and self.box.active_mask(x, jac)
        return Result(
            message=text,
            success=status is _CONVERGED,
            status=status,
            fun=found.f,
            x=x,
            jac=jac,
            nit=found.nit,
            nfev=found.nfev,
            njev=found.njev,
            nrestart=found.nrestart,
            metric=found.metric,
            device=self.placement.device if self.placement else "cpu",
            active_mask=mask,
            trace=None if machine.trace is None else trace_from(machine.trace),
        )

    def _for_caller(self, placement: "Placement", x: Any, jac: Any) -> tuple[Any, Any, Any]:
        """The final vectors and their active mask, as arrays of the caller's library."""
        mask, byte = None, np.dtype(np.int8)
        if self.box and placement.accelerator:
            self.machine.find_sides(x, jac, mask := placement.new_vector(byte))
        elif self.box:
            mask = self.box.active_mask(x, jac)
        shown = placement.for_objective
        return shown(x), shown(jac), None if mask is None else shown(mask, byte)


def need_for_host(fun: Objective, jac: Gradient) -> str | None:
    """What a device cannot serve of an objective, if there is any such."""
    if isinstance(fun, Compiled):
        return "a Compiled objective"
    is_in_place = isinstance(jac, str) and resolve(jac, _GRADIENTS, "jac") == "inplace"
    return None if jac is True or callable(jac) or is_in_place else "a gradient by differences"


def _is_cupy(array: object) -> bool:
    return hasattr(type(array), "__cuda_array_interface__") and hasattr(array, "get")
