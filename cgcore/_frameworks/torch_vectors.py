"""Between PyTorch's tensors and the solver's vector: a NumPy array, or for a device a tensor."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from cgcore._bounds import Box
from cgcore._core.engine import as_value


def fit_to_types(lower: NDArray[Any], upper: NDArray[Any], tensors: list[Any]) -> None:
    """Round the box as `box_from` does, in place, for each tensor that is coarser than x."""
    is_free = torch.from_numpy(lower != upper).split(lengths := sizes(tensors))
    for side, inwards in (lower, 1), (upper, -1):
        for p, piece, free in zip(tensors, torch.from_numpy(side).split(lengths), is_free, strict=True):
            if p.is_complex() and piece.isfinite().any():
                raise TypeError("bounds need real params: give the complex ones a group with no bounds")
            if not p.is_complex() and p.dtype != piece.dtype:
                near = piece.to(p.dtype)
                inner = near.nextafter(torch.full_like(near, inwards * np.inf))
                piece.copy_(torch.where(free & (inwards * near < inwards * piece), inner, near))


def trainable(groups: list[dict[str, Any]]) -> list[Any]:
    """An lr of 0 freezes a group, as with any optimizer."""
    moving = [group for group in groups if group.get("lr", 1) != 0]
    return list(dict.fromkeys(p for g in moving for p in g["params"] if p.requires_grad and p.numel()))


def evaluate(closure: Callable[[], Any], tensors: list[Any], place: Any) -> tuple[Any, tuple[float, Any]]:
    """What the closure returns, and (f, gradient) for the solver. `place` is as for `join`."""
    torch.clear_autocast_cache()  # a cast that was made under no_grad would pass no gradient back
    with torch.enable_grad():
        loss = closure()
    if place and place.type == "cuda":
        torch.cuda.synchronize(place)  # it may have worked on any stream
    value = as_value(loss, "what closure returned")
    if np.isfinite(value) and all(p.grad is None for p in tensors):
        raise RuntimeError(
            "closure has left no gradient on any parameter: it must call backward() on the loss"
        )
    gradients = [torch.zeros_like(p) if p.grad is None else p.grad.to_dense() for p in tensors]
    return loss, (value, join(gradients, tensors, place))


def sizes(tensors: list[Any]) -> list[int]:
    return [p.numel() << p.is_complex() for p in tensors]


def real_shapes(tensors: list[Any]) -> list[tuple[int, ...]]:
    return [(*p.shape, *[2] * p.is_complex()) for p in tensors]


def shape(tensors: list[Any]) -> tuple[int, ...]:
    """Of their x: flat, unless it is one real tensor."""
    return tuple(tensors[0].shape) if len(tensors) == 1 and not tensors[0].is_complex() else (-1,)


def _needs_doubles(tensors: list[Any]) -> bool:
    return any(p.dtype in (torch.float64, torch.complex128) for p in tensors)


def are_of_one_type(tensors: list[Any]) -> bool:
    """That of their x."""
    return {p.dtype for p in tensors} in ({torch.float32}, {torch.float64})


def outline(tensors: list[Any]) -> NDArray[Any]:
    """An array with the shape and the type of their x, and no memory."""
    dtype = np.float64 if _needs_doubles(tensors) else np.float32
    return np.broadcast_to(dtype(0), sum(sizes(tensors))).reshape(shape(tensors))


def join(parts: list[Any], like: list[Any], place: Any) -> Any:
    """A copy, in which a complex number is two real ones: a tensor on that device, or with None an array."""
    dtype = torch.float64 if _needs_doubles(like) else torch.float32
    reals = [torch.view_as_real(p.resolve_conj()) if p.is_complex() else p for p in parts]
    flat = torch.cat([p.detach().reshape(-1).to(place or "cpu").to(dtype) for p in reals]).resolve_neg()
    return (flat if place else flat.numpy()).reshape(shape(like))


def as_tensor(x: Any) -> Any:
    return torch.from_numpy(x) if isinstance(x, np.ndarray) else x


def as_array(x: Any) -> NDArray[Any]:
    return np.asarray(as_tensor(x).cpu())


def are_equal(x: Any, other: Any) -> bool:
    x = as_tensor(x)
    return bool(torch.equal(x, as_tensor(other).to(x.device)))


def clipped(x: Any, box: Box) -> Any:
    if isinstance(x, np.ndarray):
        return box.clip(x)
    lower, upper = (torch.as_tensor(side, dtype=x.dtype, device=x.device) for side in box[:2])
    return x.reshape(-1).clamp(lower, upper).reshape(x.shape)


def split(x: Any, like: list[Any]) -> Iterator[tuple[Any, Any]]:
    pieces = as_tensor(x).reshape(-1).split(sizes(like))
    for p, piece in zip(like, pieces, strict=True):
        yield p, (torch.complex(piece[::2], piece[1::2]) if p.is_complex() else piece).view(p.shape)


def assign(tensors: list[Any], x: Any) -> None:
    for p, piece in split(x, tensors):
        p.copy_(piece)
    torch.clear_autocast_cache()  # or an enclosing autocast would go on with its casts of the old values
