"""One solve, from its arguments to its result. `minimize` and `Solver` are two ways to hold it."""

from array import array
from collections.abc import Callable
from math import inf
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from numpy.typing import NDArray

from cgcore._bounds import Box, box_from
from cgcore._core.engine import Form, Machine, Options
from cgcore._report.messages import Findings, by_ftol, hint_at_metric, is_by_gradient, message
from cgcore._report.observers import callback_observer, in_turn
from cgcore._result import Result, Status, trace_from
from cgcore._solve import ranks
from cgcore._solve.arguments import Arguments, core_options, metric_of, start_from
from cgcore._solve.compiled import Compiled
from cgcore._solve.metrics import helper_for
from cgcore._support.names import resolve

if TYPE_CHECKING:
    from cgcore._derivatives.differences import Differences
    from cgcore._report.progress import ProgressBar
    from cgcore._solve.manifold import Product
    from cgcore._sparse.hessian import SparseHessian

Objective: TypeAlias = Callable[..., Any] | Compiled
Gradient: TypeAlias = bool | Callable[..., Any] | Literal["inplace", "2-point", "3-point", "cs"] | None

_GRADIENTS = ("inplace", "2-point", "3-point", "cs")
_STATUSES = {status.value: status for status in Status}
_CONVERGED = Status.CONVERGED  # an enum's members are slow to look up
# Endings that a gradient from forward differences may be to blame for.
_WORTH_A_SHARPER_GRADIENT = (Status.CONVERGED, Status.NO_PROGRESS, Status.NOT_FINITE)


class Solve:
    __slots__ = ("arguments", "bar", "box", "differences", "layout", "machine", "manifold", "sparse")

    def __init__(
        self,
        x0: object,
        arguments: Arguments,
        may_be_saved: bool = False,
        pairs: int = 0,
        adjust: Callable[[Options], None] | None = None,
        may_guess: bool = True,
    ) -> None:
        """`pairs` is a checkpoint's room for pairs, or 0. `adjust` sets an adapter's private options."""
        self.arguments = arguments
        self.box: Box | None = None
        self.differences: Differences | None = None
        self.bar: ProgressBar | None = None
        self.sparse: SparseHessian | None = None
        self.manifold: Product | None = None
        if arguments.comm is None:
            x = start_from(x0)
            self.layout = ranks.Layout(0, 1, x.size)
            self._build(x, may_be_saved, pairs, adjust, may_guess)
            is_confined = self.box is not None and not self.box.is_open
        else:
            x, self.layout = ranks.share_start(x0, arguments)
            with ranks.together(arguments.comm):
                self._build(x, may_be_saved, pairs, adjust, may_guess)
            is_confined = ranks.join(
                self.machine, arguments, self.layout, self.box is not None and not self.box.is_open
            )
        if is_confined:
            self.machine.confine("box", *(self.box[:2] if self.box else (-inf, inf)))

    def _build(
        self,
        x: NDArray[Any],
        may_be_saved: bool,
        pairs: int,
        adjust: Callable[[Options], None] | None,
        may_guess: bool,
    ) -> None:
        arguments = self.arguments
        options, choose_beta = core_options(arguments)
        if adjust:
            adjust(options)
        if arguments.manifold is not None:
            from cgcore._solve.manifold import product_for

            self.manifold = product_for(arguments, x)
            self.manifold.place_start(x)
        if arguments.bounds is not None:
            self.box = box_from(arguments.bounds, x)
            if may_be_saved:  # it lives on, and a list of pairs takes far more memory
                self.arguments = arguments._replace(bounds=None)
        helper = helper_for(arguments, x, self.box, self.manifold, options, may_guess)
        if helper is not None and metric_of(arguments) == "sparse":
            self.sparse = helper
        self.machine = Machine(x, options, helper, self.layout.total_size, may_be_saved, pairs)
        self.machine.choose_beta = choose_beta
        if self.manifold:
            self.machine.confine(*self.manifold.domain(x))
        if arguments.progress and self.layout.rank == 0:
            from cgcore._report.progress import ProgressBar

            self.bar = ProgressBar()
        if arguments.callback is not None or arguments.trace or self.bar:
            observer = None if arguments.callback is None else callback_observer(arguments.callback)
            self.machine.watch(in_turn(self.bar, observer), array("d") if arguments.trace else None)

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
            while self.differences and self._needs_sharper_gradient(self.differences):
                self.machine.begin_again()
                self.machine.run(target, args, jac, form)
        finally:
            if self.bar:
                self.bar.close()

    def _needs_sharper_gradient(self, differences: "Differences") -> bool:
        found = Findings._make(self.machine.findings())
        if found.halt == _CONVERGED and not is_by_gradient(found):
            return False
        has_failed = found.halt != _CONVERGED
        return found.halt in _WORTH_A_SHARPER_GRADIENT and differences.sharpen(found.tolerance, has_failed)

    def _classify_together(self, fun: Objective, args: tuple[Any, ...], jac: Any) -> tuple[Form, Any, Any]:
        comm = self.arguments.comm
        with ranks.together(comm):
            form, target, gradient = self.classify(fun, args, jac)
            if form is Form.DIFFERENCES:
                self.differences = None
                raise ValueError(
                    "with comm, jac must be True, a callable or 'inplace': differences need all of x"
                )
        ranks.check_alike(comm, {"whether jac is a separate function": form is Form.SEPARATE})
        return form, target, gradient

    def classify(self, fun: Objective, args: tuple[Any, ...], jac: Any) -> tuple[Form, Any, Any]:
        """The objective's form, and what the core is to call for f and for the gradient."""
        exact: tuple[Form, Any, Any]
        if isinstance(fun, Compiled):
            exact = Form.COMPILED, fun._addresses(args, jac, self.machine.dtype), None
        elif not callable(fun):
            raise TypeError(f"fun must be callable or a cgcore.Compiled, not {fun!r}")
        elif jac is True:
            exact = Form.PAIR, fun, None
        elif callable(jac):
            exact = Form.SEPARATE, fun, jac
        elif isinstance(jac, str) and (jac := resolve(jac, _GRADIENTS, "jac")) == "inplace":
            exact = Form.IN_PLACE, fun, None
        else:
            self.differences = self._differences_for(jac)
            return Form.DIFFERENCES, fun, self.differences
        self.differences = None
        return exact

    def _differences_for(self, jac: Any) -> "Differences":
        from cgcore._derivatives.differences import Differences

        differences = self.differences
        if isinstance(jac, Differences):
            differences = jac
        elif not (jac is None or jac is False or isinstance(jac, str)):
            raise TypeError(
                f"jac must be True, a callable, 'inplace', a difference scheme or None, not {jac!r}"
            )
        elif differences is None or differences.scheme != (jac or "2-point"):
            differences = Differences(jac or "2-point")
        if self.sparse:
            raise ValueError(
                "precond='sparse' measures the Hessian by gradients, which differences are too rough for; "
                "pass jac, or try precond='dense'"
            )
        differences.check_type(self.machine.dtype)
        if self.manifold and differences.scheme == "cs":
            raise ValueError("jac='cs' would call fun off the manifold; use '3-point'")
        differences.onto_manifold = self.manifold and self.manifold.nearest
        differences.first_sets_tolerance = bool(self.arguments.gtol_rel)
        differences.norm = self.arguments.order_of_norm
        differences.box = None if self.box is None or self.box.is_open else self.box
        return differences

    def result(self, is_last_use: bool = False) -> Result:
        machine = self.machine
        found = Findings(*machine.findings())
        x, jac = machine.final_vectors(is_last_use)
        status, text = _STATUSES[found.status], message(found, self.differences is not None)
        estimator = self.differences if status is _CONVERGED and is_by_gradient(found) else None
        if estimator and (doubt := estimator.doubt(found.gnorm, found.tolerance)):
            if found.small_decreases:
                text = by_ftol(found)
            else:
                status, text = _STATUSES[found.halt] or Status.NO_PROGRESS, doubt
        elif self.differences and status is not _CONVERGED:
            text += self.differences.remark
        if self.sparse:
            text = text if found.metric == "sparse" else f"{text} {self.sparse.remark}".rstrip()
        elif self.arguments.precond is self.arguments.hess is None and self.layout.ranks == 1:
            text += hint_at_metric(found, self.differences is not None)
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
            active_mask=self.box and self.box.active_mask(x, jac),
            trace=None if machine.trace is None else trace_from(machine.trace),
        )
