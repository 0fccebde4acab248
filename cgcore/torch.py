"""A PyTorch optimizer. docs/frameworks.md is its guide."""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._bounds import Bounds, Box, box_from
from cgcore._checkpoint import contents
from cgcore._core.engine import as_value
from cgcore._methods import as_number
from cgcore._result import Result, Status
from cgcore._solve.adapted import arguments_for_adapter, is_same_evaluation, pairs_for
from cgcore._solve.arguments import core_options
from cgcore._solve.manifold import Part, Product
from cgcore._solve.solve import Solve
from cgcore._support.optional import require

require("torch", "torch", "cgcore.torch")
import torch  # noqa: E402

__all__ = ["CG"]

# Of the loss. Sums on a GPU differ from call to call, but by less.
_MOST_ROUNDING = 1e-4
_INSTEAD = {
    "lr": "it finds its own steps, so leave that out",
    "line_search_fn": "it always searches, so leave that out",
    "history_size": "pass method=cgcore.Method('auto', memory=...)",
    "max_eval": "pass maxfev",
    "tolerance_grad": "pass gtol",
    "tolerance_change": "pass ftol",
}


class CG(torch.optim.Optimizer):  # type: ignore[misc]
    """Use it as `torch.optim.LBFGS`. Its vectors are on the host: other devices cost two copies a call.

    Parameters
    ----------
    params
        Tensors, or groups of them. A group may have its own `bounds`, or a `manifold` for each tensor.
    max_iter
        The most iterations in one `step`.
    **options
        Those of `cgcore.minimize`, except `comm`. Budgets are for each `step`. Its x is the tensors that
        require a gradient, flattened and joined; a single real one keeps its shape.

    Attributes
    ----------
    result
        The `cgcore.Result` as of the last step, counted from the last fresh start.
    """

    def __init__(self, params: Iterable[Any], max_iter: int = 20, **options: Any) -> None:
        for name in options.keys() & _INSTEAD.keys():
            raise TypeError(f"cgcore.torch.CG takes no {name}: {_INSTEAD[name]}")
        self._arguments = arguments_for_adapter(options, "cgcore.torch.CG")
        if options.get("maxiter") is not None:
            max_iter = options["maxiter"]
        elif not (as_number(max_iter, "max_iter") >= 0 and float(max_iter).is_integer()):
            raise ValueError(f"max_iter must be a whole number, 0 or more, not {max_iter!r}")
        self._solve: Solve | None = None
        self.result: Result | None = None
        super().__init__(params, {"max_iter": float(max_iter) if max_iter == np.inf else int(max_iter)})

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        for name in dict(param_group).keys() - {"params", "param_names", "name", "bounds", "manifold"}:
            if param_group[name] != self.defaults.get(name, ...):
                raise ValueError(
                    "the groups are solved as one, so a group may have its own bounds or manifold, "
                    f"but no {name}"
                )
        super().add_param_group(param_group)

    @torch.no_grad()  # type: ignore[untyped-decorator]
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Iterate, and return the loss from before.

        `closure` zeroes the gradients, calls `backward` and returns the loss. If it raises, the parameters
        are left at the best point, and a later step goes on from there.
        """
        if not callable(closure):
            raise TypeError(f"step needs a closure that computes the loss and its gradient, not {closure!r}")
        tensors = _trainable(self.param_groups)
        if not tensors:
            raise ValueError("params has no tensor that requires a gradient")
        x = _join(tensors, tensors)
        if (box := self._box(x)) and not np.array_equal(inside := box.clip(x), x):
            _assign(tensors, x := inside)  # the loss may be undefined outside
        if (manifold := self._manifold()) and not self._is_where_left(tensors):
            manifold.place_start(x)
            _assign(tensors, x)
        first_loss, first = _evaluate(closure, tensors)
        if self._solve is None or not (self._is_as_left(tensors, first) and self._has_domain(box, manifold)):
            arguments = self._arguments._replace(bounds=box and Bounds(*box[:2]), manifold=manifold)
            self._solve = self.result = None  # so that two workspaces are never held at once
            self._solve = Solve(x, arguments, may_be_saved=True, pairs=pairs_for(x, arguments))
        solve, unused, was_stuck = self._solve, [first], self._is_stuck()

        def objective(point: NDArray[Any]) -> tuple[float, NDArray[Any]]:
            if unused and (known := unused.pop()) and np.array_equal(point, x):
                return known
            _assign(tensors, point)
            return _evaluate(closure, tensors)[1]

        solve.machine.renew(
            core_options(solve.arguments._replace(maxiter=self.param_groups[0]["max_iter"]))[0]
        )
        try:
            solve.run(objective, (), True)
        finally:
            self.result = _result_of(solve)
            _assign(tensors, self.result.x if self.result else x)
        if self._is_stuck() and not was_stuck:
            self._warn_if_random(_evaluate(closure, tensors)[1][0])
        return first_loss

    def _is_stuck(self) -> bool:
        last = self.result
        return last is not None and (last.status is Status.NO_PROGRESS or "lost in noise" in last.message)

    def _warn_if_random(self, loss: float) -> None:
        """A training loop seldom reads `result`, and would go on for ever without learning."""
        assert self.result is not None
        if abs(loss - self.result.fun) > _MOST_ROUNDING * abs(self.result.fun):
            warnings.warn(
                "cgcore.torch.CG is stuck, since closure returns different losses at the same parameters. "
                "Turn dropout off, and draw random batches outside closure.",
                RuntimeWarning,
                stacklevel=5,  # past step, and PyTorch's two wrappers of it
            )

    def _is_where_left(self, tensors: list[Any]) -> bool:
        last = self.result
        return (
            last is not None
            and last.x.size == sum(_sizes(tensors))
            and all(torch.equal(p, piece.to(p)) for p, piece in _split(last.x, tensors))
        )

    def _is_as_left(self, tensors: list[Any], evaluation: tuple[float, NDArray[Any]]) -> bool:
        """Whether the parameters and the objective are as the last step left them."""
        last, (f, gradient) = self.result, evaluation
        if last is None or (last.jac.shape, last.jac.dtype) != (gradient.shape, gradient.dtype):
            return False
        if self._solve and self._solve.manifold:  # the rounding of the rest would swamp the tangent part
            gradient = last.jac + (
                self._solve.manifold.project(last.x.copy(), gradient.copy()) - last.jac
            ) * (abs(last.jac).max() / (abs(gradient).max() or 1))
        return self._is_where_left(tensors) and is_same_evaluation((f, gradient), (last.fun, last.jac))

    def _has_domain(self, box: Box | None, manifold: Product | None) -> bool:
        assert self._solve is not None
        parts = [each.parts if each else [] for each in (manifold, self._solve.manifold)]
        return _is_same(box, self._solve.box) and parts[0] == parts[1]

    def _manifold(self) -> Product | None:
        """The optimizer's for each tensor, with each group's own in its place."""
        tensors = _trainable(self.param_groups)
        own = {p: g.get("manifold", self._arguments.manifold) for g in self.param_groups for p in g["params"]}
        parts = [
            Part(own[p], start, tuple(p.shape), f"params[{index}]", p.is_complex())
            for index, (p, start) in enumerate(zip(tensors, accumulate([0, *_sizes(tensors)]), strict=False))
            if own[p] is not None
        ]
        return Product(parts) if parts else None

    def _box(self, x: NDArray[Any]) -> Box | None:
        """The optimizer's bounds, with each group's own in their place."""
        shared = self._arguments.bounds
        if shared is None and all(group.get("bounds") is None for group in self.param_groups):
            return None
        box = box_from(Bounds() if shared is None else shared, x, "params")
        (lower, upper), end = (np.full(x.size, side, x.dtype) for side in box[:2]), 0
        for group in self.param_groups:
            if isinstance(group.get("bounds"), Iterator):  # such as a zip, which can be read only once
                group["bounds"] = list(group["bounds"])
            tensors, own = _trainable([group]), group.get("bounds")
            start, end = end, end + sum(_sizes(tensors))
            if own is not None and tensors:
                part = x.reshape(-1)[start:end].reshape(_shape(tensors))
                lower[start:end], upper[start:end], _ = box_from(own, part, "the group's params")
        for side, inwards in (lower, 1), (upper, -1):
            _fit_to_types(side, inwards, _trainable(self.param_groups))
        return box_from(Bounds(lower, upper), x, "params")

    def state_dict(self) -> dict[str, Any]:
        """It holds only tensors and plain values, so `torch.load` takes it as it is."""
        saved: dict[str, Any] = super().state_dict()
        for group in saved["param_groups"]:
            group.pop("bounds", None)  # they are in the checkpoint
            group.pop("manifold", None)
        return saved | {"state": self._packed_state()}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        is_own = all("max_iter" in g and "history_size" not in g for g in state_dict["param_groups"])
        if not is_own or state_dict["state"].keys() - {"solver"}:
            raise ValueError("state_dict is not that of a cgcore.torch.CG")
        solve = self._unpacked(state_dict["state"])
        kept = [{name: g[name] for name in g.keys() & {"bounds", "manifold"}} for g in self.param_groups]
        super().load_state_dict(state_dict | {"state": {}})
        for group, own in zip(self.param_groups, kept, strict=True):
            group.update(own)
        self._adopt(solve)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_arguments": self._arguments, "packed": self._packed_state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({name: value for name, value in state.items() if name != "packed"})
        if "packed" in state:
            self._adopt(self._unpacked(state["packed"]))

    def _packed_state(self) -> dict[str, Any]:
        if self._solve is None:
            return {}
        self._solve.machine.call_while_paused(contents.write, self._solve, file := io.BytesIO())
        return {"solver": {"checkpoint": torch.from_numpy(np.frombuffer(file.getbuffer(), np.uint8))}}

    def _unpacked(self, state: dict[str, Any]) -> Solve | None:
        if "solver" not in state:
            return None
        given, file = self._arguments, io.BytesIO(state["solver"]["checkpoint"].cpu().numpy())
        code = [
            item if callable(item) or hasattr(item, "matvec") else None
            for item in (given.method, given.precond)
        ]
        hess = given.hess if callable(given.hess) else None
        unstored = {name: getattr(given, name) for name in ("callback", "progress", "threads", "comm")}
        return contents.load("in state_dict", code[0], code[1], unstored, file, hess, self._manifold())

    def _adopt(self, solve: Solve | None) -> None:
        """As with any optimizer, the saved options replace those of the constructor, except its bounds."""
        self._solve = solve
        self.result = _result_of(solve)
        if solve is not None:
            has_bounds = self._arguments.bounds is not None or any("bounds" in g for g in self.param_groups)
            bounds = self._arguments.bounds if has_bounds or not solve.box else Bounds(*solve.box[:2])
            self._arguments = solve.arguments._replace(
                bounds=bounds, hess_sparsity=self._arguments.hess_sparsity, manifold=self._arguments.manifold
            )


def _result_of(solve: Solve | None) -> Result | None:
    return solve.result() if solve and solve.machine.counts["nfev"] else None


def _fit_to_types(side: NDArray[Any], inwards: int, tensors: list[Any]) -> None:
    """Round a side of the box inwards, in place, for each tensor that is coarser than x."""
    pieces = torch.from_numpy(side).split(_sizes(tensors))
    for p, piece in zip(tensors, pieces, strict=True):
        if p.is_complex() and piece.isfinite().any():
            raise TypeError("bounds need real params: give the complex ones a group with no bounds")
        if not p.is_complex() and p.dtype != piece.dtype:
            near = piece.to(p.dtype)
            inner = near.nextafter(torch.full_like(near, inwards * np.inf))
            piece.copy_(torch.where(inwards * near < inwards * piece, inner, near))


def _is_same(box: Box | None, other: Box | None) -> bool:
    sides = [(-np.inf, np.inf) if item is None else item[:2] for item in (box, other)]
    return all(np.all(a == b) for a, b in zip(*sides, strict=True))


def _trainable(groups: list[dict[str, Any]]) -> list[Any]:
    return list(
        dict.fromkeys(p for group in groups for p in group["params"] if p.requires_grad and p.numel())
    )


def _evaluate(closure: Callable[[], Any], tensors: list[Any]) -> tuple[Any, tuple[float, NDArray[Any]]]:
    """What the closure returns, and (f, gradient) for the solver."""
    with torch.enable_grad():
        loss = closure()
    value = as_value(
        loss.double() if getattr(loss, "dtype", None) is torch.bfloat16 else loss, "what closure returned"
    )
    if np.isfinite(value) and all(p.grad is None for p in tensors):
        raise RuntimeError(
            "closure has left no gradient on any parameter: it must call backward() on the loss"
        )
    gradients = [torch.zeros_like(p) if p.grad is None else p.grad.to_dense() for p in tensors]
    return loss, (value, _join(gradients, tensors))


def _sizes(tensors: list[Any]) -> list[int]:
    return [p.numel() << p.is_complex() for p in tensors]


def _shape(tensors: list[Any]) -> tuple[int, ...]:
    """Of their x: flat, unless it is one real tensor."""
    return tuple(tensors[0].shape) if len(tensors) == 1 and not tensors[0].is_complex() else (-1,)


def _join(parts: list[Any], like: list[Any]) -> NDArray[Any]:
    """A copy on the host, in which a complex number is two real ones."""
    dtype = (
        torch.float64 if any(p.dtype in (torch.float64, torch.complex128) for p in like) else torch.float32
    )
    reals = [torch.view_as_real(p.resolve_conj()) if p.is_complex() else p for p in parts]
    flat: NDArray[Any] = (
        torch.cat([p.detach().reshape(-1).cpu().to(dtype) for p in reals]).resolve_neg().numpy()
    )
    return flat.reshape(_shape(like))


def _split(x: NDArray[Any], like: list[Any]) -> Iterator[tuple[Any, Any]]:
    pieces = torch.from_numpy(x).reshape(-1).split(_sizes(like))
    for p, piece in zip(like, pieces, strict=True):
        yield p, (torch.complex(piece[::2], piece[1::2]) if p.is_complex() else piece).view(p.shape)


def _assign(tensors: list[Any], x: NDArray[Any]) -> None:
    for p, piece in _split(x, tensors):
        p.copy_(piece)
