"""JAX's arrays as a solve's vectors on a GPU."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from cgcore._devices.libraries import Library


class Jax(Library):
    """Its arrays never change once it has used them. So the solver writes only into new ones, which it then
    hands over. JAX shows no stream, so each array is waited for."""

    name = "jax"

    def __init__(self, place: Any) -> None:
        self._place, self.ordinal = place, place.local_hardware_id

    def from_host(self, array: NDArray[Any]) -> Any:
        return jax.device_put(array, self._place)

    def holds(self, array: Any) -> bool:
        return isinstance(array, jax.Array) and array.devices() == {self._place}

    def empty(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
        try:
            with jax.default_device(self._place):
                return jax.device_put(jnp.zeros(shape, dtype), self._place).block_until_ready()
        except (RuntimeError, ValueError) as error:
            if "RESOURCE_EXHAUSTED" in str(error):
                raise MemoryError(str(error)) from None
            raise

    def contiguous(self, array: Any, dtype: np.dtype[Any]) -> Any:
        return (array if array.dtype == dtype else array.astype(dtype)).block_until_ready()

    def address_of(self, array: Any) -> int:
        return int(array.unsafe_buffer_pointer())


def is_on_gpu(place: Any) -> bool:
    return bool(place.platform == "gpu")


def library_on(places: set[Any]) -> Jax | None:
    """None unless they are one GPU."""
    return Jax(*places) if len(places) == 1 and is_on_gpu(*places) else None
