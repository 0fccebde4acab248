"""Which solves a device can serve, and how their start gets there."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import SHORT, as_start
from cgcore._devices.libraries import Library, library_of
from cgcore._devices.placement import Placement
from cgcore._solve.arguments import Arguments, device_of, metric_of, start_from
from cgcore.manifolds import Sphere

# In real numbers. Fewer get a full matrix and a measured Hessian on the host, which have no kernels.
FEWEST_ON_DEVICE = SHORT + 1


def lack_of_kernels(arguments: Arguments, x: NDArray[Any]) -> str | None:
    """What a device cannot serve, if there is any such."""
    for name in ("hess", "hess_sparsity", "comm"):
        if getattr(arguments, name) is not None:
            return name
    if metric_of(arguments) in ("dense", "sparse"):
        return f"precond={metric_of(arguments)!r}"
    if arguments.manifold is not None and not _is_one_sphere(arguments.manifold, x):
        return "a manifold other than one Sphere over all of x"
    if x.size << (x.dtype.kind == "c") < FEWEST_ON_DEVICE:
        return f"fewer than {FEWEST_ON_DEVICE} variables"
    return None


def _is_one_sphere(manifold: Any, x: NDArray[Any]) -> bool:
    from cgcore._solve.manifold import Product

    if not isinstance(manifold, Product):
        return type(manifold) is Sphere
    return (part := manifold.whole(x)) is not None and type(part.manifold) is Sphere


def refusal(device: str, lack: str) -> ValueError:
    return ValueError(f"device={device!r} has no kernels for {lack}; pass device='cpu', to solve on the host")


class Start:
    """`x` is x0 on the host; or only its shape and type, if x0 is on the GPU and can stay there."""

    def __init__(self, x0: Any, arguments: Arguments, library: Library | None, lack: str | None) -> None:
        """`lack` is what the objective needs of the host."""
        self._x0, self._device, self._library = x0, device_of(arguments), library or library_of(x0)
        self._stays = self._device == "cuda" and _can_stay(x0, self._library, arguments)
        self.x = _like(x0, self._library) if self._stays else start_from(x0, arguments.comm is not None)
        if self._device != "cpu" and (lack := lack_of_kernels(arguments, self.x) or lack):
            if self._device == "cuda":
                raise refusal("cuda", lack)
            self._device = "cpu"

    def placed(self, x: NDArray[Any], has_filter: bool) -> tuple[Placement, Any]:
        """`x` is that of this start, by now on its manifold."""
        placement = Placement(self._library, x)
        if self._device != "cpu":
            placement.move_to(self._device, has_filter)
        if self._stays and placement.lends:
            return placement, _checked(placement, self._x0)
        return placement, start_from(self._x0) if self._stays else x


def new_start_on_device(placement: Placement, x0: Any, arguments: Arguments) -> Any:
    """For a restart: x0 itself, checked, if it can stay on the GPU; or None."""
    if not (placement.lends and _can_stay(x0, placement.library, arguments)):
        return None
    is_alike = tuple(x0.shape) == placement.like.shape and (
        placement.library.type_of(x0).kind != "c" or placement.like.dtype.kind == "c"
    )
    return _checked(placement, x0) if is_alike else None


def _can_stay(x0: Any, library: Library, arguments: Arguments) -> bool:
    """A start is brought onto its manifold by the host."""
    return library.ordinal is not None and library.holds(x0) and arguments.manifold is None


def _like(x0: Any, library: Library) -> NDArray[Any]:
    zero, _ = as_start(np.zeros((), library.type_of(x0)), "x0")
    return np.broadcast_to(zero, tuple(x0.shape))


def _checked(placement: Placement, x0: Any) -> Any:
    x = placement.library.contiguous(x0, placement.like.dtype)
    if not abs(x).max() < np.inf:
        start_from(x)  # which names the element
    return x
