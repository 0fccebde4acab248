"""One solve, from its arguments to its result. `minimize` and `Solver` are two ways to hold it."""

from array import array
from collections.abc import Callable
from math import inf
from typing import TYPE_CHECKING, Any, Literal, TypeAlias
from weakref import proxy

from numpy.typing import NDArray

from cgcore._bounds import Box, box_from
from cgcore._core.engine import Form, Machine, Options
from cgcore._derivatives.scheme import Scheme
from cgcore._report.messages import Findings, hint_at_metric, message
from cgcore._report.observers import callback_observer, in_turn
from cgcore._result import Result, Status, trace_from
from cgcore._solve import ranks
from cgcore._solve.arguments import Arguments, core_options, metric_of, start_from
from cgcore._solve.compiled import Compiled
from cgcore._solve.metrics import helper_for
from cgcore._support.names import resolve

if TYPE_CHECKING:
    from cgcore._report.progress import ProgressBar
    from cgcore._solve.manifold import Product
    from cgcore._sparse.hessian import SparseHessian

Objective: TypeAlias = Callable[..., Any] | Compiled
Gradient: TypeAlias = bool | Callable[..., Any] | Literal["inplace", "2-point", "3-point", "cs"] | None

_GRADIENTS = ("inplace", "2-point", "3-point", "cs")
_STATUSES = {status.value: status for status in Status}
_CONVERGED = Status.CONVERGED  # an enum's members are slow to look up


class Solve:
    __slots__ = ("arguments", "bar", "box", "layout", "learner", "machine", "manifold", "sparse")

    def __init__(
        self,
        x0: object,
        arguments: Arguments,
        may_be_saved: bool = False,
        pairs: int = 0,
        adjust: Callable[[Options], None] | None = None,
        may_filter: bool = True,
    ) -> None:
        """`pairs` is a checkpoint's room for pairs, or 0. `adjust` sets an adapter's private options."""
        self.arguments = arguments
        self.box: Box | None = None
        self.bar: ProgressBar | None = None
        self.sparse: SparseHessian | None = None
        self.learner: Any = None  # a filter or a matrix, which a checkpoint has to hold
        self.manifold: Product | None = None
        if arguments.comm is None:
            x = start_from(x0)
            self.layout = ranks.Layout(0, 1, x.size)
            self._build(x, may_be_saved, pairs, adjust, may_filter)
            is_confined = self.box is not None and not self.box.is_open
        else:
            x, self.layout = ranks.share_start(x0, arguments)
            with ranks.together(arguments.comm):
                self._build(x, may_be_saved, pairs, adjust, may_filter)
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
        may_filter: bool,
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
        helper = helper_for(arguments, x, self.manifold, options, may_filter)
        if helper is not None and metric_of(arguments) == "sparse":
            self.sparse = helper
        elif arguments.precond is None or isinstance(arguments.precond, str):
            self.learner = helper
        self.machine = Machine(x, options, helper, self.layout.total_size, may_be_saved, pairs)
        self.machine.choose_beta = choose_beta
        if arguments.hess is not None:
            helper.machine = proxy(self.machine)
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

    def result(self, is_last_use: bool = False) -> Result:
        machine = self.machine
        found = Findings(*machine.findings())
        x, jac = machine.final_vectors(is_last_use)
        status, text = _STATUSES[found.status], message(found)
        if self.sparse:
            text = text if found.metric == "sparse" else f"{text} {self.sparse.remark}".rstrip()
        elif self.arguments.precond is self.arguments.hess is None and self.layout.ranks == 1:
            text += hint_at_metric(found)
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
