"""Random operands for the tests of the kernels."""

import numpy as np
import pytest

from cgcore._core.testing import Kernels, instruction_sets, locate_by
from cgcore._devices import pool

TYPES = {
    "double": (np.float64, np.float64),
    "mixed": (np.float64, np.float32),
    "float": (np.float32, np.float32),
}
# Around a vector, the padding, a tile and a block.
LENGTHS = [1, 2, 3, 4, 5, 7, 8, 9, 17, 255, 256, 1030, 4095, 4097, 16384, 16385, 40003]
GUARD = 12345.0


class OnDevice:
    """Kernels for which each array goes to a device and comes back, with all that lies around it."""

    def __init__(self, n, precision, accelerator):
        self._kernels, self._accelerator = Kernels(n, precision, 0, 1, accelerator.address), accelerator
        self._sides = ()

    def confine(self, *sides):
        self._sides = sides

    def __getattr__(self, name):
        copies = {}

        def locate(array):
            whole = array if array.base is None else array.base
            if id(whole) not in copies:
                copies[id(whole)] = whole, *self._accelerator.allocate(whole.nbytes, None)
                self._accelerator.copy(copies[id(whole)][2], whole, True)
            return copies[id(whole)][2] + array.ctypes.data - whole.ctypes.data

        def call(*arguments, **options):
            locate_by(locate)
            try:
                if self._sides:
                    self._kernels.confine(*self._sides)
                return getattr(self._kernels, name)(*arguments, **options)
            finally:
                locate_by(None)
                for whole, _, address in copies.values():
                    self._accelerator.copy(address, whole, False)

        return call


class Bench:
    """Makes random operands with guards on both sides, to catch a write out of bounds."""

    def __init__(self, n, precision, instruction_set, offset, threads=1, accelerator=None):
        self.n, self.offset = n, offset
        self.real, self.pair = TYPES[precision]
        self.is_on_host = accelerator is None
        if self.is_on_host:
            self.kernels = Kernels(n, precision, instruction_set, threads)
        else:
            self.kernels = OnDevice(n, precision, accelerator)
        self.rng = np.random.default_rng(n)
        self.guarded = []

    def _guard(self, values):
        whole = np.full(len(values) + 32, GUARD, values.dtype)
        start = 8 + -(whole.ctypes.data // whole.itemsize) % 8 + self.offset
        whole[start : start + len(values)] = values
        self.guarded.append((whole[:start], whole[start + len(values) :]))
        return whole[start : start + len(values)]

    def vectors(self, count):
        return [self._guard(self.rng.normal(size=self.n).astype(self.real)) for _ in range(count)]

    def rows(self, count, positive=False):
        padding = -self.n % (32 // np.dtype(self.pair).itemsize)
        values = self.rng.normal(size=(count, self.n))
        values = np.pad(
            np.exp(values) if positive else values, ((0, 0), (0, padding)), constant_values=positive
        )
        return [self._guard(row) for row in values.astype(self.pair)]

    def exact(self, *arrays):
        return [array[: self.n].astype(float) for array in arrays]

    def assert_sum(self, got, terms, kind=np.float64):
        assert (
            abs(got - terms.sum())
            <= (30 * np.finfo(kind).eps + np.sqrt(self.n) * 2e-16) * np.abs(terms).sum()
        )

    def assert_row(self, got, expected, size=1):
        tolerance = 30 * np.finfo(self.pair).eps
        np.testing.assert_allclose(got[: self.n], expected, tolerance, tolerance * size)

    def check_guards(self):
        assert all((side == GUARD).all() for sides in self.guarded for side in sides)


def _on_device(request, place, precision):
    """The stand-in is slow, so it gets only a few lengths: less than a warp, and one block and several."""
    is_stand_in = place == "stand_in"
    if is_stand_in:
        request.getfixturevalue("stand_in")
    accelerator = pool.borrow(0 if is_stand_in or request.getfixturevalue("device") == "cuda" else None)
    assert accelerator.prepare(1 if precision == "double" else 10**6, precision == "float", False) is None
    lengths = [5, 256, 4097] if is_stand_in else LENGTHS
    return [Bench(n, precision, None, n % 4, accelerator=accelerator) for n in lengths]


@pytest.fixture(
    params=[
        pytest.param((place, precision), marks=[pytest.mark.device] * (place == "device"))
        for place in (*instruction_sets(), "device", "stand_in")
        for precision in TYPES
    ],
    ids="-".join,
)
def benches(request):
    place, precision = request.param
    if place in instruction_sets():
        made = [
            Bench(n, precision, instruction_sets()[place], offset) for n in LENGTHS for offset in (0, 1, 3)
        ]
    else:
        made = _on_device(request, place, precision)
    yield made
    for bench in made:
        bench.check_guards()


def stepped(x, step, d):
    return (x.astype(float) + step * d.astype(float)).astype(x.dtype)


def products(g, y, d, s_row, y_row):
    return {
        "gg": g * g, "gy": g * y, "yy": y * y, "gd": g * d, "dy": d * y, "dd": d * d, "s_row_y": s_row * y,
        "y_row_d": y_row * d,
    }  # fmt: skip
