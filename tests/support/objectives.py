"""Objectives and helpers that the tests of `minimize` share."""

import numpy as np
import pytest

from cgcore._methods import METHODS

every_method = pytest.mark.parametrize("method", METHODS)
FORMS = ("pair", "separate", "inplace")


class Valley:
    """Smooth, convex and not quadratic, with its minimum of 0 at `centre`, in any shape and type."""

    def __init__(self, shape=(6,), condition=12.0, dtype=float):
        n = int(np.prod(shape))
        centre = 1.3 + np.cos(2.0 * np.arange(n))
        if np.dtype(dtype).kind == "c":
            centre = centre + 1j * np.sin(1.0 + np.arange(n))
        self.centre = centre.reshape(shape).astype(dtype)
        self.weights = np.geomspace(1, condition, n).reshape(shape).astype(self.centre.real.dtype)
        self.x0 = np.full(shape, -0.5, dtype)

    def f(self, x):
        square = self._square(x)
        return (self.weights * (square / 2 + square / (1 + np.sqrt(1 + square)))).sum()

    def g(self, x):
        return self.weights * (x - self.centre) * (1 + 1 / np.sqrt(1 + self._square(x)))

    def _square(self, x):
        offset = x - self.centre
        return abs(offset) ** 2 if np.iscomplexobj(self.centre) else offset * offset


def in_form(form, f, g):
    """`fun` and `jac` for one of the ways to give a gradient, or for a difference scheme."""

    def fill(x, out):
        out[...] = g(x.copy())
        return f(x)

    forms = {
        "pair": (lambda x: (f(x.copy()), g(x)), True),
        "separate": (f, g),
        "inplace": (fill, "inplace"),
    }
    return dict(zip(("fun", "jac"), forms.get(form, (f, form)), strict=True))


class Recorded:
    """Keeps each argument and each value of a function."""

    def __init__(self, function):
        self.function, self.points, self.values = function, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(self.function(x))
        return self.values[-1]


def quietly(function):
    """Without NumPy's warnings, for objectives that are meant to overflow or leave their domain."""
    return np.errstate(all="ignore")(function)


def assert_same_run(result, expected):
    np.testing.assert_array_equal(result.x, expected.x)
    np.testing.assert_array_equal(result.jac, expected.jac)
    for field in ("fun", "nit", "nfev", "njev", "status"):
        assert result[field] == expected[field], field
