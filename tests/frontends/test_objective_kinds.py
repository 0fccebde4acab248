"""Whatever form the start and the returned values take, the solve is the same."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from objectives import FORMS, Valley, assert_same_run, every_method, in_form

from cgcore import minimize

VALLEY = Valley()


def solve(method, f=VALLEY.f, g=VALLEY.g, x0=VALLEY.x0, form="separate"):
    return minimize(x0=x0, method=method, **in_form(form, f, g))


def read_only(array):
    array.flags.writeable = False
    return array


@every_method
def test_kinds_of_start(method):
    plain = np.arange(6.0)
    expected = solve(method, x0=plain)
    assert expected.success
    unaligned = np.frombuffer(b"\0" + plain.tobytes(), offset=1)
    for x0 in (
        plain.tolist(), tuple(range(6)), range(6), plain.astype("i1"), plain.astype("u8"),
        plain.astype(">f8"),
        plain.astype(object), plain.astype(np.longdouble), np.repeat(plain, 2)[::2], plain[::-1].copy()[::-1],
        read_only(plain.copy()), unaligned, np.ma.array(plain), memoryview(plain),
    ):  # fmt: skip
        assert_same_run(solve(method, x0=x0), expected)
        assert_array_equal(x0, range(6))


@every_method
@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
def test_shapes_and_types_are_kept(method, dtype):
    for shape, form in zip([(), (1,), (2, 1, 3)], FORMS, strict=True):
        valley = Valley(shape, dtype=dtype)

        def f(x, valley=valley):
            assert (x.shape, x.dtype) == (valley.x0.shape, dtype)
            return valley.f(x)

        result = minimize(x0=valley.x0.copy("F"), method=method, gtol=1e-3, **in_form(form, f, valley.g))
        assert result.success, result.message
        assert (result.x.shape, result.x.dtype) == (result.jac.shape, result.jac.dtype) == (shape, dtype)
        assert_allclose(result.x, valley.centre, atol=1e-3)


@pytest.mark.parametrize("x0", [3, 3.0, np.float64(3), True])
def test_a_scalar_start(x0):
    result = minimize(lambda x: ((x - 2) ** 2, 2 * (x - 2)), x0, jac=True)
    assert result.x.shape == ()
    assert result.x == pytest.approx(2)


@every_method
def test_kinds_of_return(method):
    expected = solve(method)
    for wrap in (float, np.array, np.atleast_1d, np.atleast_2d, lambda f: [f], complex, np.longdouble):
        assert_same_run(solve(method, f=lambda x, wrap=wrap: wrap(VALLEY.f(x))), expected)
    for wrap in (
        list, tuple, read_only, np.atleast_2d, lambda g: g[:, None], lambda g: g.astype(">f8"),
        lambda g: np.repeat(g, 2)[::2], lambda g: np.append(g, 0)[:-1],
    ):  # fmt: skip
        assert_same_run(solve(method, g=lambda x, wrap=wrap: wrap(VALLEY.g(x))), expected)


def test_a_gradient_in_fortran_order_or_flat():
    valley = Valley((2, 3))
    expected = solve("auto", valley.f, valley.g, valley.x0)
    for wrap in (np.asfortranarray, np.ravel):
        assert_same_run(solve("auto", valley.f, lambda x, wrap=wrap: wrap(valley.g(x)), valley.x0), expected)


@every_method
@pytest.mark.parametrize("form", ["pair", "separate"])
def test_the_objective_may_keep_overwrite_and_reuse(method, form):
    expected, kept, buffer = solve(method, form=form), [], np.empty(6)

    def keeps(x):
        gradient = VALLEY.g(x)
        kept.extend([(x[1:], x[1:].copy()), (gradient, gradient.copy())])
        return gradient

    def overwrites(x):
        value = VALLEY.f(x)
        x.fill(np.nan)
        return value

    def returns_x(x):
        x[:] = VALLEY.g(x)
        return x

    def reuses(x):
        buffer[:] = VALLEY.g(x)
        return buffer

    for g in (keeps, returns_x, reuses, lambda x: reuses(x)[:]):
        result = solve(method, overwrites, g, form=form)
        buffer.fill(np.nan)
        assert_same_run(result, expected)
    assert all(np.array_equal(array, copy) for array, copy in kept)


@every_method
def test_in_place_is_the_same_as_a_pair(method):
    assert_same_run(solve(method, form="inplace"), solve(method, form="pair"))


def test_args():
    for args in (2.0, (2.0,)):
        assert minimize(lambda x, c: (x - c) ** 2, 0, args, jac=lambda x, c: 2 * (x - c)).x == pytest.approx(
            2
        )


@pytest.mark.parametrize("method", ["auto", "dk"])
def test_jax(method):
    jax = pytest.importorskip("jax")
    both = jax.jit(jax.value_and_grad(lambda x: jax.numpy.cosh(x - VALLEY.centre).sum()))
    for x0 in (jax.numpy.zeros(6), np.zeros(6)):
        result = minimize(both, x0, jac=True, method=method, gtol=1e-4)
        assert result.success
        assert result.x.dtype == x0.dtype
        assert_allclose(result.x, VALLEY.centre, atol=2e-4)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
def test_pytorch(dtype):
    torch = pytest.importorskip("torch")
    centre = torch.from_numpy(Valley(dtype=dtype).centre)

    def both(x):
        tensor = torch.from_numpy(x).requires_grad_()
        loss = torch.cosh((tensor - centre).abs()).sum()
        loss.backward()
        return loss, tensor.grad

    result = minimize(both, torch.zeros_like(centre, requires_grad=True), jac=True, gtol=1e-4)
    assert result.success
    assert result.x.dtype == dtype
    assert_allclose(result.x, centre.numpy(), atol=2e-4)
