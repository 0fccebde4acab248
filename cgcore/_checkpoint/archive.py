"""Reads the container of versions 1 to 3: an uncompressed zip of `header.json` and `.npy` arrays."""

import json
import math
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, Protocol

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

_HEADER = "header.json"
_READ_AT_ONCE = 1 << 24

_Shape = tuple[int, ...]


class Source(Protocol):
    """A checkpoint of any version."""

    def header(self) -> Any: ...

    def read(self, name: str) -> NDArray[Any]: ...


class Reader:
    """Reads with no trust: nothing larger than the file itself is allocated, and checksums are verified."""

    def __init__(self, file: IO[bytes]) -> None:
        self._archive = zipfile.ZipFile(file)
        size = file.seek(0, os.SEEK_END)
        for member in self._archive.infolist():
            if (
                member.compress_type != zipfile.ZIP_STORED
                or not member.compress_size == member.file_size <= size
            ):
                raise ValueError(f"its part {member.filename} is compressed, or longer than the file")

    def header(self) -> Any:
        return json.loads(self._archive.read(_HEADER))

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._archive.namelist()

    def read(self, name: str, into: NDArray[Any] | None = None) -> NDArray[Any]:
        """The array `name`. If `into` is given, it must match, and is filled."""
        with self._open(name, None if into is None else (into.shape, into.dtype)) as (member, shape, dtype):
            array = np.empty(shape, dtype) if into is None else into
            raw = array.reshape(-1).view(np.uint8)
            for start in range(0, raw.size, _READ_AT_ONCE):
                raw[start : start + _READ_AT_ONCE] = np.frombuffer(member.read(_READ_AT_ONCE), np.uint8)
        return array

    def rows_of_bytes(self, name: str, count: int, length: int) -> Iterator[bytes]:
        """A flat array of bytes, a row at a time."""
        with self._open(name, ((count * length,), np.dtype(np.uint8))) as (member, _, _):
            for _ in range(count):
                yield member.read(length)

    @contextmanager
    def _open(
        self, name: str, expected: tuple[_Shape, np.dtype[Any]] | None
    ) -> Iterator[tuple[IO[bytes], _Shape, np.dtype[Any]]]:
        info = self._archive.getinfo(f"{name}.npy")
        with self._archive.open(info) as member:
            if npy.read_magic(member) != (1, 0):
                raise ValueError(f"its array {name} is of an unknown kind")
            shape, is_fortran, dtype = npy.read_array_header_1_0(member)
            if is_fortran or dtype.kind not in "fcu" or not dtype.isnative:
                raise ValueError(f"its array {name} has the wrong type or order")
            length = info.file_size - member.tell()
            if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != length:
                raise ValueError(f"its array {name} is not as long as its shape {shape} says")
            if expected is not None and expected != (shape, dtype):
                raise ValueError(
                    f"its array {name} is {dtype}{list(shape)}, not {expected[1]}{list(expected[0])}"
                )
            yield member, shape, dtype


def joined(stored: dict[str, Any], prefix: str, reader: Source) -> dict[str, Any]:
    """A part's scalars, and the arrays that it names."""
    return {**stored["state"], **{name: reader.read(f"{prefix}_{name}") for name in stored["arrays"]}}
