"""Where a solve's vectors lie, and how they and the caller's arrays turn into each other."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import Accelerator, as_numbers, check_fit
from cgcore._devices import pool
from cgcore._devices.libraries import Library
from cgcore._support.arrays import reals
from cgcore._support.warning import warn_caller

# On a device, its owner and its address. On the host, a NumPy array.
Vector: TypeAlias = Any


class Placement:
    """It begins on the host. `like` has the shape and the type of x, but need have no memory."""

    def __init__(self, library: Library, like: NDArray[Any]) -> None:
        self.accelerator: Accelerator | None = None
        self.library, self.like = library, np.broadcast_to(np.zeros((), like.dtype), like.shape)
        self.device = "cpu"
        self.lends = False  # the vectors are the library's own arrays, so the caller gets no copies
        self._ordinal: int | None = None
        self._give_back = pool.give_back  # which may be gone as Python ends

    def move_to(self, device: str, has_filter: bool) -> None:
        """Or stay on the host with a warning, if the device's kernels disagree with the host's."""
        ordinal = None if device == "emulated" else self.library.ordinal or 0
        accelerator, n = pool.borrow(ordinal), self.like.size << (self.like.dtype.kind == "c")
        if complaint := accelerator.prepare(n, self.like.dtype.char in "fF", has_filter):
            warn_caller(f"{complaint}, so the solve stays on the host", RuntimeWarning)
            return
        self.accelerator, self.device, self._ordinal = accelerator, device, ordinal
        self.lends = device == "cuda" and self.library.ordinal is not None
        if self.lends:
            accelerator.allocate_by(self.library.block)

    def __del__(self) -> None:
        if self.accelerator is not None:
            self._give_back(self._ordinal, self.accelerator)

    def new_vector(self, dtype: np.dtype[Any]) -> Vector:
        assert self.accelerator is not None
        if not self.lends:
            return self.accelerator.allocate(self.like.size * dtype.itemsize, self)
        self.accelerator.use_stream(*self.library.stream())
        array = self.library.empty(self.like.shape, dtype)
        return array, self.library.address_of(array)

    def on_host(self, vector: Vector, dtype: np.dtype[Any] | None = None) -> NDArray[Any]:
        if self.accelerator is None:
            return np.asarray(vector)
        array = np.empty(self.like.shape, dtype or self.like.dtype)
        self.accelerator.copy(vector[1], array, False)
        return array

    def for_objective(self, vector: Vector, dtype: np.dtype[Any] | None = None) -> Any:
        """The caller's to keep, and ready for any stream."""
        if self.accelerator is None or not self.lends:
            return self.library.from_host(self.on_host(vector, dtype))
        self.accelerator.wait(False)
        return vector[0]

    def for_option(self, vector: Vector) -> Any:
        return self.on_host(vector) if self.library.options_get_numpy else self.for_objective(vector)

    def receive(self, returned: Any, source: str) -> Vector | None:
        """The caller's array as a vector, if it lies on the device."""
        if self.accelerator is None or not (self.lends and self.library.holds(returned)):
            return None
        is_complex = self.library.type_of(returned).kind == "c"
        check_fit(tuple(returned.shape), is_complex, self.like, source)
        self.accelerator.wait(True)  # any stream may have made it
        if (array := self.library.contiguous(returned, self.like.dtype)) is not returned:
            self.accelerator.wait(True)
        return array, self.library.address_of(array)

    def sample(self, vector: Vector, sites: NDArray[np.intp]) -> NDArray[np.float64]:
        """Of its real numbers. Only they cross to the host, if the library can pick them out."""
        if not self.lends:
            return reals(self.on_host(vector))[sites].astype(float)
        is_complex = self.like.dtype.kind == "c"
        picked = as_numbers(self.for_objective(vector).reshape(-1)[sites >> is_complex], "x")
        return np.where(sites & is_complex, picked.imag, picked.real).astype(float)
