"""Random operands for the tests of the kernels."""

import numpy as np
import pytest

from cgcore._core.testing import Kernels, instruction_sets

TYPES = {
    "double": (np.float64, np.float64),
    "mixed": (np.float64, np.float32),
    "float": (np.float32, np.float32),
}
# Around a vector, the padding, a tile and a block.
LENGTHS = [1, 2, 3, 4, 5, 7, 8, 9, 17, 255, 256, 1030, 4095, 4097, 16384, 16385, 40003]
GUARD = 12345.0


class Bench:
    """Makes random operands with guards on both sides, to catch a write out of bounds."""

    def __init__(self, n, precision, instruction_set, offset, threads=1):
        self.n, self.offset = n, offset
        self.real, self.pair = TYPES[precision]
        self.kernels = Kernels(n, precision, instruction_set, threads)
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


@pytest.fixture(
    params=[(name, precision) for name in instruction_sets() for precision in TYPES], ids="-".join
)
def benches(request):
    name, precision = request.param
    made = [Bench(n, precision, instruction_sets()[name], offset) for n in LENGTHS for offset in (0, 1, 3)]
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
