"""The little that a solve needs of the caller's library of arrays."""

import importlib
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Library:
    """NumPy. The others have the rest of the methods for when their arrays lie on a CUDA GPU."""

    name = "numpy"
    ordinal: int | None = None  # of that GPU
    options_get_numpy = False  # a callback, `precond` and `hess` do, whatever the objective gets

    def from_host(self, array: NDArray[Any]) -> Any:
        return array

    def holds(self, array: object) -> bool:
        """Whether it is one of this library's, in the same place."""
        return False

    def type_of(self, array: Any) -> np.dtype[Any]:
        """Or one that NumPy has, and that a solve treats alike."""
        dtype: np.dtype[Any] = array.dtype
        return dtype

    def empty(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
        raise NotImplementedError

    def contiguous(self, array: Any, dtype: np.dtype[Any]) -> Any:
        raise NotImplementedError

    def address_of(self, array: Any) -> int:
        raise NotImplementedError

    def stream(self) -> tuple[int, object]:
        """The current one, in whose order a new array may be used; and what keeps it alive."""
        return 0, None

    def block(self, size: int) -> tuple[Any, int]:
        array = self.empty((size // 4 + 1,), np.dtype(np.float32))
        return array, self.address_of(array)


class PyTorch(Library):
    name = "torch"

    def __init__(self, place: Any) -> None:
        self._torch, self._place = sys.modules["torch"], place
        self.ordinal = place.index if place.type == "cuda" else None

    def from_host(self, array: NDArray[Any]) -> Any:
        return self._torch.from_numpy(array).to(self._place)

    def holds(self, array: object) -> bool:
        return isinstance(array, self._torch.Tensor) and array.device == self._place

    def type_of(self, array: Any) -> np.dtype[Any]:
        name = str(array.dtype).removeprefix("torch.")
        return np.dtype({"bfloat16": "float32", "complex32": "complex64"}.get(name, name))

    def empty(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
        return self._allocated(
            self._torch.empty, shape, dtype=getattr(self._torch, dtype.name), device=self._place
        )

    def _allocated(self, make: Any, *given: Any, **options: Any) -> Any:
        try:
            return make(*given, **options)
        except self._torch.cuda.OutOfMemoryError as error:
            raise MemoryError(str(error)) from None

    def contiguous(self, array: Any, dtype: np.dtype[Any]) -> Any:
        kind = getattr(self._torch, dtype.name)
        return self._allocated(
            lambda: array.detach().to_dense().to(kind).resolve_conj().resolve_neg().contiguous()
        )

    def address_of(self, array: Any) -> int:
        return int(array.data_ptr())

    def stream(self) -> tuple[int, object]:
        stream = self._torch.cuda.current_stream(self._place)
        return stream.cuda_stream, stream


class CuPy(Library):
    """Its error for a lack of memory is a MemoryError."""

    name = "cupy"

    def __init__(self, ordinal: int) -> None:
        self._cupy, self.ordinal = sys.modules["cupy"], ordinal

    def from_host(self, array: NDArray[Any]) -> Any:
        with self._cupy.cuda.Device(self.ordinal):
            return self._cupy.asarray(array)

    def holds(self, array: object) -> bool:
        return isinstance(array, self._cupy.ndarray) and array.device.id == self.ordinal

    def empty(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
        with self._cupy.cuda.Device(self.ordinal):
            return self._cupy.empty(shape, dtype)

    def contiguous(self, array: Any, dtype: np.dtype[Any]) -> Any:
        with self._cupy.cuda.Device(self.ordinal):
            return self._cupy.ascontiguousarray(array, dtype)

    def address_of(self, array: Any) -> int:
        return int(array.data.ptr)

    def stream(self) -> tuple[int, object]:
        with self._cupy.cuda.Device(self.ordinal):
            stream = self._cupy.cuda.get_current_stream()
        return stream.ptr, stream


def _is_of(array: object, module: str, kind: str) -> bool:
    return isinstance(array, getattr(sys.modules.get(module), kind, ()))


def library_of(array: Any) -> Library:
    """JAX's arrays count as NumPy's, but in its adapter."""
    if _is_of(array, "torch", "Tensor"):
        return PyTorch(array.device)
    if _is_of(array, "cupy", "ndarray"):
        return CuPy(array.device.id)
    return Library()


def library_named(name: object, is_for_gpu: bool) -> Library:
    """On its current GPU, if any."""
    if name == PyTorch.name:
        torch = importlib.import_module("torch")
        has_gpu = is_for_gpu and torch.cuda.is_available()
        return PyTorch(torch.device("cuda", torch.cuda.current_device()) if has_gpu else torch.device("cpu"))
    if name == CuPy.name:
        return CuPy(importlib.import_module("cupy").cuda.Device().id)
    return Library()
