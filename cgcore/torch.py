"""A PyTorch optimizer. docs/frameworks.md is its guide."""

from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._bounds import Bounds, Box, box_from
from cgcore._checkpoint import contents
from cgcore._devices.libraries import Library, PyTorch
from cgcore._methods import as_number
from cgcore._result import Result
from cgcore._solve.adapted import arguments_for_adapter, for_tensors, is_same_evaluation
from cgcore._solve.arguments import core_options, device_of
from cgcore._solve.manifold import Part, Product
from cgcore._solve.solve import Solve
from cgcore._support.optional import require

require("torch", "torch", "cgcore.torch")
import torch  # noqa: E402

from cgcore._frameworks import torch_stuck as stuck  # noqa: E402
from cgcore._frameworks import torch_vectors as vectors  # noqa: E402

__all__ = ["CG"]

# In roundings of the whole gradient: what is left of its normal part after a projection.
_PROJECTION_NOISE = 64
# A group's own. Schedulers add the last four.
_GROUP_KEYS = {
    "params",
    "param_names",
    "name",
    "bounds",
    "manifold",
    "lr",
    "initial_lr",
    "max_lr",
    "min_lr",
    "swa_lr",
}
# They may hold code, so a state_dict leaves them out. The bounds are in its checkpoint.
_UNSAVED = {"bounds", "manifold"}
# In `state`, while there is a solve. Whoever removes it resets the optimizer.
_MARK = "has_solve"
_ARRAYS = ("x", "jac", "active_mask")
# Other optimizers' options, which generic code passes. They are taken when they are 0 or False.
_ONLY_OFF = {
    "weight_decay": "add the penalty to the loss",
    "momentum": "it finds its own directions",
    "maximize": "negate the loss",
}
_INSTEAD = {
    "line_search_fn": "it always searches, so leave that out",
    "history_size": "pass method=cgcore.Method('auto', memory=...)",
    "max_eval": "pass maxfev",
    "tolerance_grad": "pass gtol",
    "tolerance_change": "pass ftol",
}


class CG(torch.optim.Optimizer):  # type: ignore[misc]
    """An optimizer that is used as ``torch.optim.LBFGS`` is.

    It keeps what it has learned from step to step, until ``optimizer.state.clear()`` resets it.

    Parameters
    ----------
    params : iterable of Tensor or of dict
        Real or complex tensors, or groups of them. A group may have its own ``bounds``, ``manifold`` and
        `lr`, but no other option. Frozen tensors are left out, and a gradient of None is zero. The solve is
        in float64 if any tensor is, and else in float32.
    max_iter : int, default 20
        The most iterations in one `step`. The option ``maxiter`` replaces it.
    lr : float, default 1.0
        For schedulers and trainers. Every step is searched for, so only 0 has an effect: it freezes a group.
    **options
        Those of `cgcore.minimize`, except ``jac`` and ``comm``. Budgets are for each `step`. With ``gtol=0``
        it goes on for as long as the loss falls. A ``manifold`` holds for each tensor in its own shape. With
        ``device="cuda"`` the solver's vectors stay on the GPU.

    Notes
    -----
    The x of ``bounds``, ``callback``, ``precond`` and `result` is a NumPy array of the trainable tensors,
    flattened and joined, with two reals for a complex number. A single real tensor keeps its shape.

    Examples
    --------
    >>> import cgcore
    >>> import torch
    >>> weights = torch.zeros(2, requires_grad=True)
    >>> optimizer = cgcore.torch.CG([weights])
    >>> def closure():
    ...     optimizer.zero_grad()
    ...     loss = ((weights - torch.tensor([1.0, 2.0])) ** 2).sum()
    ...     loss.backward()
    ...     return loss
    >>> first_loss = optimizer.step(closure)
    >>> optimizer.result.success, optimizer.result.x.round(3).tolist()
    (True, [1.0, 2.0])
    """

    def __init__(self, params: Iterable[Any], max_iter: int = 20, *, lr: Any = 1.0, **options: Any) -> None:
        _check_habits(options | {"lr": lr})
        options = {name: value for name, value in options.items() if name not in _ONLY_OFF}
        for name in options.keys() & _INSTEAD.keys():
            raise TypeError(f"cgcore.torch.CG takes no {name}: {_INSTEAD[name]}")
        self._arguments = arguments_for_adapter(options, "cgcore.torch.CG")
        if device_of(self._arguments) == "cpu":
            self._arguments = self._arguments._replace(device=None)  # which keeps to NumPy's arrays
        if options.get("maxiter") is not None:
            max_iter = options["maxiter"]
        elif not (as_number(max_iter, "max_iter") >= 0 and float(max_iter).is_integer()):
            raise ValueError(f"max_iter must be a whole number, 0 or more, not {max_iter!r}")
        self._solve: Solve | None = None
        self._last: Result | None = None  # with the solver's kind of arrays
        self._shown: Result | None = None
        self._told: set[str] = set()
        iterations = float(max_iter) if max_iter == np.inf else int(max_iter)
        super().__init__(params, {"max_iter": iterations, "lr": lr})

    @property
    def result(self) -> Result | None:
        """The `cgcore.Result` as of the last step, counted from the last fresh start. None before it."""
        self._forget_if_cleared()
        if self._shown is None and (last := self._last) is not None:
            arrays = {name: vectors.as_array(last[name]) for name in _ARRAYS if torch.is_tensor(last[name])}
            self._shown = Result(last | arrays) if arrays else last
        return self._shown

    @result.setter
    def result(self, result: Result | None) -> None:
        self._last, self._shown = result, None

    def _keep(self, solve: Solve | None) -> None:
        """A solve is no plain value, so `state` holds only a mark for it, where LBFGS has its history."""
        self._solve = solve
        self.state.clear()
        if solve is not None:
            self.state[next(p for group in self.param_groups for p in group["params"])] = {_MARK: True}

    def _forget_if_cleared(self) -> None:
        if not any(_MARK in entry for entry in self.state.values()):
            self._solve = self.result = None

    def _place(self, groups: list[dict[str, Any]]) -> Any:
        """Where the solver's tensors lie, or None if it has NumPy's arrays."""
        if device_of(self._arguments) == "cpu":
            return None
        return next((p.device for p in vectors.trainable(groups)), torch.device("cpu"))

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        _check_habits(dict(param_group))
        for name in dict(param_group).keys() - _GROUP_KEYS - _ONLY_OFF.keys():
            if param_group[name] != self.defaults.get(name, ...):
                raise ValueError(
                    "the groups are solved as one, so a group may have its own bounds or manifold, "
                    f"but no {name}"
                )
        super().add_param_group(param_group)

    @torch.no_grad()  # type: ignore[untyped-decorator]
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Make up to ``max_iter`` iterations.

        Parameters
        ----------
        closure : callable
            Zeroes the gradients, calls ``backward`` and returns the loss. If it raises, the parameters are
            left at the best point, and a later step goes on from there.

        Returns
        -------
        Tensor
            The loss from before the step.
        """
        if all(group["lr"] == 0 for group in self.param_groups):
            # A warm-up begins so. And torch.distributed.checkpoint steps so, with no closure.
            with torch.enable_grad():
                return None if closure is None else closure()
        if not callable(closure):
            raise TypeError(f"step needs a closure that computes the loss and its gradient, not {closure!r}")
        for group in self.param_groups:
            _check_habits(group)  # they may have been edited
        tensors = vectors.trainable(self.param_groups)
        if not tensors:
            raise ValueError("params has no tensor that requires a gradient, in a group whose lr is above 0")
        place, outline = self._place(self.param_groups), vectors.outline(tensors)
        x = vectors.join(tensors, tensors, place)
        box, manifold = self._box(outline), self._manifold(self.param_groups)
        if box and manifold:
            raise ValueError("manifold cannot be combined with bounds, even in another group")
        if box and not vectors.are_equal(x, x := vectors.clipped(x, box)):
            vectors.assign(tensors, x)  # the loss may be undefined outside
        self._forget_if_cleared()
        may_go_on = self._is_where_left(tensors, place) and self._has_domain(box, manifold)
        if manifold and not may_go_on:
            if not np.isfinite(start := vectors.as_array(x)).all():
                raise ValueError("params must be finite")
            manifold.place_start(start)
            vectors.assign(tensors, x := vectors.as_tensor(start).to(place) if place else start)
        first_loss, first = vectors.evaluate(closure, tensors, place)
        if self._solve is None or not (may_go_on and self._has_objective(first)):
            arguments = self._arguments._replace(bounds=box and Bounds(*box[:2]), manifold=manifold)
            arguments = for_tensors(arguments, outline, vectors.real_shapes(tensors))
            self._solve = self.result = None  # so that two workspaces are never held at once
            self._keep(Solve(x, arguments, may_be_saved=True, library=_library_on(place)))
        assert self._solve is not None
        solve, unused = self._solve, [(x, first)]
        was_stuck = self._last is not None and stuck.is_stuck(solve)
        room = [torch.empty_like(x) for _ in range(2 * bool(place and not self._last))]  # for the result
        del x, first

        def objective(point: Any) -> tuple[float, Any]:
            if unused and vectors.are_equal(point, (known := unused.pop())[0]):
                return known[1]
            vectors.assign(tensors, point)
            return vectors.evaluate(closure, tensors, place)[1]

        solve.machine.renew(
            core_options(solve.arguments._replace(maxiter=self.param_groups[0]["max_iter"]))[0]
        )
        try:
            solve.run(objective, (), True)
        finally:
            room.clear()
            self._leave_at_best(solve, tensors)
        if stuck.is_stuck(solve) and not was_stuck:
            assert self._last is not None
            stuck.explain(solve, self._last, lambda: vectors.evaluate(closure, tensors, place)[1], self._told)
        return first_loss

    def _leave_at_best(self, solve: Solve, tensors: list[Any]) -> None:
        self.result = None  # whose memory the next can have
        self.result = _result_of(solve)
        vectors.assign(tensors, self._last.x if self._last else solve.machine.current_x())

    def _is_where_left(self, tensors: list[Any], place: Any) -> bool:
        last = self._last
        return (
            last is not None
            and vectors.as_tensor(last.x).numel() == sum(vectors.sizes(tensors))
            and last.x.device == (place or "cpu")
            and all(torch.equal(p, piece.to(p)) for p, piece in vectors.split(last.x, tensors))
        )

    def _has_objective(self, evaluation: tuple[float, Any]) -> bool:
        """Whether it is the one that the last step ended on."""
        assert self._solve is not None
        assert self._last is not None
        last, (f, gradient) = self._last, evaluation
        if (last.jac.shape, last.jac.dtype) != (gradient.shape, gradient.dtype):
            return False
        if self._solve.manifold:
            rounding = (
                _PROJECTION_NOISE * np.finfo(self._solve.machine.dtype).eps * float(abs(gradient).max())
            )
            gradient = self._solve.tangent_part(last.x, gradient)
            if abs(gradient - last.jac).max() <= rounding < np.inf:
                gradient = last.jac
        return is_same_evaluation((f, gradient), (last.fun, last.jac))

    def _has_domain(self, box: Box | None, manifold: Product | None) -> bool:
        solve = self._solve
        return solve is not None and _is_same(box, solve.box) and _parts(manifold) == _parts(solve.manifold)

    def _manifold(self, groups: list[dict[str, Any]]) -> Product | None:
        """The optimizer's for each tensor, with each group's own in its place."""
        tensors = vectors.trainable(groups)
        own = {p: g.get("manifold", self._arguments.manifold) for g in groups for p in g["params"]}
        names = {p: f"params[{index}]" for index, p in enumerate(own)}
        parts = [
            Part(own[p], start, tuple(p.shape), names[p], p.is_complex())
            for p, start in zip(tensors, accumulate([0, *vectors.sizes(tensors)]), strict=False)
            if own[p] is not None
        ]
        return Product(parts) if parts else None

    def _box(self, x: NDArray[Any]) -> Box | None:
        """The optimizer's bounds, with each group's own in their place."""
        shared = self._arguments.bounds
        if shared is None and all(group.get("bounds") is None for group in self.param_groups):
            return None
        is_frozen = any(group["lr"] == 0 for group in self.param_groups)
        name = "the part of params whose lr is above 0" if is_frozen else "params"
        box = box_from(Bounds() if shared is None else shared, x, name)
        groups = [group for group in self.param_groups if vectors.trainable([group])]
        if vectors.are_of_one_type(vectors.trainable(groups)):  # so the sides need not be spelled out
            if all(group.get("bounds") is None for group in groups):
                return box
            if len(groups) == 1 and isinstance(groups[0]["bounds"], Bounds):
                return box_from(groups[0]["bounds"], x, "the group's params")
        (lower, upper), end = (np.full(x.size, side, x.dtype) for side in box[:2]), 0
        for group in self.param_groups:
            if isinstance(group.get("bounds"), Iterator):  # such as a zip, which can be read only once
                group["bounds"] = list(group["bounds"])
            tensors, own = vectors.trainable([group]), group.get("bounds")
            start, end = end, end + sum(vectors.sizes(tensors))
            if own is not None and tensors:
                part = x.reshape(-1)[start:end].reshape(vectors.shape(tensors))
                lower[start:end], upper[start:end], _ = box_from(own, part, "the group's params")
        vectors.fit_to_types(lower, upper, vectors.trainable(self.param_groups))
        return box_from(Bounds(lower, upper), x, "params")

    def state_dict(self) -> dict[str, Any]:
        """It holds only tensors and plain values, so `torch.load` takes it as it is."""
        self._forget_if_cleared()
        if self.state.keys() - {p for group in self.param_groups for p in group["params"]}:
            self._keep(self._solve)  # the tensor that bore the mark has been replaced
        # As the first hook, so that the caller's own see all of it.
        with self.register_state_dict_post_hook(CG._fill_state_dict, prepend=True):
            saved: dict[str, Any] = super().state_dict()
        return saved

    def _fill_state_dict(self, saved: dict[str, Any]) -> None:
        """torch.distributed.checkpoint wants state for each tensor that requires a gradient, and no other."""
        packed, indices = self._packed(), []
        for group, own in zip(saved["param_groups"], self.param_groups, strict=True):
            indices += [i for i, p in zip(group["params"], own["params"], strict=True) if p.requires_grad]
            for name in group.keys() & _UNSAVED:
                del group[name]
        saved["state"] = {i: {"n_iter": self._last.nit if self._last else 0} for i in indices or [0]}
        # It also loads a bare tensor in place, into one of the same size. A tuple it replaces whole.
        saved["state"][min(saved["state"])]["checkpoint"] = (packed,)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        solve, before = None, self.param_groups

        def take_solve(_: CG, saved: dict[str, Any]) -> dict[str, Any]:
            nonlocal solve
            groups = saved.get("param_groups")
            if not groups or any("max_iter" not in g or "history_size" in g for g in groups):
                raise ValueError("state_dict is not that of a cgcore.torch.CG")
            if len(groups) == len(before):  # or PyTorch refuses it next
                rates = [own | {"lr": g.get("lr", own["lr"])} for own, g in zip(before, groups, strict=True)]
                solve = self._unpacked(saved["state"], rates)
            return saved | {"state": {}}

        def finish(_: CG) -> None:
            for group, own in zip(self.param_groups, before, strict=True):
                group.update({name: own[name] for name in own if name in _UNSAVED or name not in group})
            self._adopt(solve)

        # After the caller's hooks that edit the state_dict, and before those that look at the outcome.
        with (
            self.register_load_state_dict_pre_hook(take_solve),
            self.register_load_state_dict_post_hook(finish, prepend=True),
        ):
            super().load_state_dict(state_dict)

    def __getstate__(self) -> dict[str, Any]:
        packed = {"solver": {"checkpoint": self._packed()}}
        return {**super().__getstate__(), "_arguments": self._arguments, "packed": packed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({name: value for name, value in state.items() if name != "packed"})
        if "packed" in state:
            for group in self.defaults, *self.param_groups:
                group.setdefault("lr", 1.0)  # older pickles have none
            self._told = set()
            self._adopt(self._unpacked(state["packed"], self.param_groups))

    def _packed(self) -> Any:
        """The checkpoint's bytes. There are none if loading would give the solve other manifolds."""
        self._forget_if_cleared()
        if self._solve is None or _parts(self._solve.manifold) != _parts(self._manifold(self.param_groups)):
            return torch.zeros(0, dtype=torch.uint8, device="cpu")
        return torch.from_numpy(self._solve.machine.call_while_paused(contents.packed, self._solve))

    def _unpacked(self, state: dict[Any, Any], groups: list[dict[str, Any]]) -> Solve | None:
        packed = next((entry["checkpoint"] for entry in state.values() if "checkpoint" in entry), ())
        if isinstance(packed, tuple | list) and packed:  # in pickles and older state_dicts it is bare
            packed = packed[0]
        if not len(packed):
            return None
        given, content = self._arguments, packed.to("cpu", torch.uint8).contiguous().numpy()
        code = [
            item if callable(item) or hasattr(item, "matvec") else None
            for item in (given.method, given.precond)
        ]
        hess = given.hess if callable(given.hess) else None
        unstored = {
            name: getattr(given, name) for name in ("callback", "progress", "threads", "comm", "device")
        }
        manifold, library = self._manifold(groups), _library_on(self._place(groups))
        return contents.load(
            "in state_dict", code[0], code[1], unstored, content, hess, manifold, library=library
        )

    def _adopt(self, solve: Solve | None) -> None:
        """As with any optimizer, the saved options replace those of the constructor, except these."""
        self._keep(solve)
        self.result = _result_of(solve)
        if solve is not None:
            has_bounds = self._arguments.bounds is not None or any("bounds" in g for g in self.param_groups)
            bounds = self._arguments.bounds if has_bounds or not solve.box else Bounds(*solve.box[:2])
            # The grid and `expensive` may follow from the tensors, and some may since be frozen or added.
            own = {
                name: getattr(self._arguments, name)
                for name in ("hess_sparsity", "manifold", "grid", "expensive")
            }
            self._arguments = solve.arguments._replace(bounds=bounds, **own)


def _check_habits(options: dict[str, Any]) -> None:
    rate = options.get("lr", 1.0)
    is_one_number = isinstance(rate, torch.Tensor) and rate.numel() == 1
    if not 0 <= as_number(rate.item() if is_one_number else rate, "lr") < np.inf:
        raise ValueError(f"lr must be finite, and 0 or more, not {rate!r}")
    for name in options.keys() & _ONLY_OFF.keys():
        if options[name]:
            raise ValueError(f"cgcore.torch.CG takes no {name} but 0: {_ONLY_OFF[name]}")


def _library_on(place: Any) -> Library | None:
    if place is None:
        return None
    library = PyTorch(place)
    library.options_get_numpy = True
    return library


def _parts(manifold: Product | None) -> list[Part]:
    return manifold.parts if manifold else []


def _result_of(solve: Solve | None) -> Result | None:
    return solve.result() if solve and solve.machine.counts["nfev"] else None


def _is_same(box: Box | None, other: Box | None) -> bool:
    sides = [(-np.inf, np.inf) if item is None else item[:2] for item in (box, other)]
    return all(np.all(a == b) for a, b in zip(*sides, strict=True))
