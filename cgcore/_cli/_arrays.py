"""The files that hold a start, bounds or a solution."""

import io
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from cgcore._cli._common import check_writable
from cgcore._cli._number_text import holds_only_numbers, parse_array
from cgcore._support.files import naming, replacing

_SEPARATORS = {".txt": " ", ".csv": ","}
_NUMBERS_AT_ONCE = 1 << 16


def load_array(file: str, decimal: str | None) -> NDArray[Any]:
    with open(file, "rb") as opened:
        stream = opened if opened.seekable() else io.BytesIO(opened.read())  # a pipe
        is_npy = stream.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX
        stream.seek(0)
        if is_npy or file.lower().endswith(".npy"):
            with suppress(ValueError, EOFError):
                if (array := npy.read_array(stream, allow_pickle=False)).dtype.kind in "fiuc":
                    return array
            raise ValueError(f"{file} is not a whole .npy file of numbers; write one with numpy.save")
        try:
            return parse_array(
                stream.read(), decimal, lambda text: print(f"cgcore: {file}: {text}", file=sys.stderr)
            )
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None


class Output:
    """Where a solution is to go. It is settled at once, since the user's code may change the folder."""

    def __init__(self, file: str, start: str | None = None) -> None:
        """Text with anything but numbers is replaced only if it is the file `start` too."""
        check_writable(file)
        self._path = Path(file).absolute()
        self._separator = _SEPARATORS.get(self._path.suffix.lower())
        if self._path.is_file():
            check_writable(self._path.resolve().with_name(".new"))  # the new file begins beside the old
            is_start = self._separator and start and Path(start).exists() and self._path.samefile(start)
            if not (is_start or self._holds_array()):
                kind = "an array of numbers alone" if self._separator else "a .npy array"
                raise ValueError(
                    f"--out would replace {file}, which is not {kind}: choose another name, or remove it"
                )

    def _holds_array(self) -> bool:
        with self._path.open("rb") as stream:
            opening = stream.read(len(npy.MAGIC_PREFIX))
        if opening in (b"", npy.MAGIC_PREFIX):
            return True
        return self._separator is not None and holds_only_numbers(self._path.read_bytes())

    def save(self, x: NDArray[Any]) -> None:
        is_device = self._path.exists() and not self._path.is_file()
        with naming(self._path), self._path.open("wb") if is_device else replacing(self._path) as stream:
            if self._separator:
                _write_text(stream, x, self._separator)
            else:  # given a real file, NumPy would write it directly, and lose the cause of a failure
                npy.write_array(SimpleNamespace(write=stream.write), x, allow_pickle=False)


def _write_text(stream: IO[bytes], x: NDArray[Any], separator: str) -> None:
    """A line for each entry of the first axis, with the digits that give back the same bits."""
    rows = x.reshape(len(x) if x.ndim else 1, -1)
    step = max(_NUMBERS_AT_ONCE // rows.shape[1], 1)
    for start in range(0, len(rows), step):
        lines = (separator.join(map(repr, row)) for row in rows[start : start + step].tolist())
        stream.write("".join(f"{line}\n" for line in lines).encode())
