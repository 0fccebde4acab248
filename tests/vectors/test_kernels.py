"""Every kernel against NumPy: each instruction set, device and precision, awkward lengths, odd addresses."""

import numpy as np
import pytest
from kernel_bench import LENGTHS, TYPES, Bench, products, stepped

from cgcore._core.testing import instruction_sets


def test_place(benches):
    for b in benches:
        out, x, d = b.vectors(3)
        expected = stepped(x, 0.3, d)
        b.kernels.place(out, x, d, 0.3)
        b.kernels.place(x, x, d, 0.3)
        assert np.array_equal(out, expected)
        assert np.array_equal(x, expected)


def test_scale(benches):
    for b in benches:
        out, v, weights = b.vectors(3)
        exact_v, exact_weights = b.exact(v, weights)
        b.kernels.scale(out, v, 0.3, weights)
        b.kernels.scale(v, v, 0.3, None)
        assert np.array_equal(out, (0.3 * exact_v * exact_weights).astype(b.real))
        assert np.array_equal(v, (0.3 * exact_v).astype(b.real))


@pytest.mark.parametrize(("last_step", "step"), [(0.7, 0.3), (0, 0.3), (0.7, 0)])
@pytest.mark.parametrize(("beta", "theta"), [(0, 0), (0.4, 0), (0, -0.2), (0.4, -0.2)])
def test_next_direction(benches, last_step, step, beta, theta):
    for b in benches:
        x, d, x_trial, g, g_old = b.vectors(5)
        exact_d, exact_g, exact_old = b.exact(d, g, g_old)
        new_x = stepped(x, last_step, d)
        new_d = (-1.5 * exact_g + beta * exact_d - theta * (exact_g - exact_old)).astype(b.real)
        new_trial = stepped(new_x, step, new_d) if step else x_trial.copy()
        assert (
            b.kernels.next_direction(x, d, x_trial, last_step, step, g, g_old, 1.5, beta, theta)["largest"]
            == abs(new_d).max()
        )
        assert np.array_equal([x, d, x_trial], [new_x, new_d, new_trial])


def test_scaled_norm(benches):
    for b in benches:
        x, d = b.vectors(2)
        exact_x, exact_d = b.exact(x, d)
        assert b.kernels.scaled_norm(x, d, 0.5) == (abs(exact_d) / np.maximum(abs(exact_x), 0.5)).max()


def test_sizes(benches):
    for b in benches:
        out, x, g, old_g, peaks = b.vectors(5)
        x[::3] = 0
        b.kernels.grow_peaks(peaks, old_g, 0.25, False)
        b.kernels.grow_peaks(peaks, x, 0.5, True)
        assert np.array_equal(peaks, np.maximum(abs(old_g) / 4, abs(x) / 2))

        size, slope = abs(b.exact(x)[0]), abs(b.exact(g)[0]) / 2
        reach = np.minimum(0.3 / b.exact(peaks)[0], 2)
        peaks[::6] = reach[::6] = 0
        for given, least in [(None, 0), (peaks, reach)]:
            sizes, expected = (x, given, 0.125, 0.3, 2), np.maximum(least, size)
            expected[expected == 0] = 0.125
            found = b.kernels.measure_sizes(sizes, g, 0.5)
            assert found["largest_change"] == (slope * expected).max()
            b.assert_sum(found["weighted_sizes"], slope**2 * expected)
            b.assert_sum(found["squared_changes"], (slope * expected) ** 2)
            b.kernels.rescale(out, sizes, g, -2)
            assert np.array_equal(out, (-2 * b.exact(g)[0] * expected * expected).astype(b.real))

        (diagonal,) = b.rows(1)
        b.kernels.set_diagonal(diagonal, sizes)
        b.assert_row(diagonal, (expected / expected.max()) ** 2)
        assert (diagonal[b.n :] == 1).all() or not b.is_on_host  # a device has no use for padding


def test_scatter_moves_each_variable_by_half_its_size_to_all_of_it(benches):
    for b in benches:
        out, x, g, peaks = b.vectors(4)
        peaks[:] = abs(peaks)
        assert b.kernels.scatter(out, (x, peaks, 1, 0.3, 2), g, 0, 0.5, 0) == (peaks <= 0.5).sum()
        shares = out / np.maximum(abs(x), np.minimum(0.3 / peaks, 2))
        assert 0.499 < abs(shares).min() <= abs(shares).max() < 1.001
        for mean in shares.mean(), (shares * np.roll(shares, 1)).mean():
            assert abs(mean) < 4 / np.sqrt(b.n)


def test_scatter_does_not_depend_on_how_x_is_split_between_processes():
    whole, part = (Bench(n, "double", max(instruction_sets().values()), 0) for n in (1000, 300))
    (out, x, g), (last,) = whole.vectors(3), part.vectors(1)
    whole.kernels.scatter(out, (x, None, 1, 0, 0), g, 0, 0, 0)
    part.kernels.scatter(last, (x[700:], None, 1, 0, 0), g[700:], 0, 0, 700)
    assert np.array_equal(last, out[700:])


def test_a_restart_reads_nothing_stale(benches):
    for b in benches:
        x, d, x_trial, g, g_old = b.vectors(5)
        d[:] = g_old[:] = np.nan
        b.kernels.next_direction(x, d, x_trial, 0, 1, g, g_old, 1, 0, 0)
        assert np.array_equal(d, -g)
        assert np.isfinite([x, x_trial]).all()


def test_measure(benches):
    for b in benches:
        operands = [*b.vectors(3), *b.rows(2)]
        g, g_old, d, s_row, y_row = b.exact(*operands)
        y = g - g_old
        got = b.kernels.measure(*operands)
        assert b.kernels.measure(*operands[:3]) == got | {"s_row_y": 0, "y_row_d": 0}
        assert got.pop("largest") == np.abs(g).max()
        for name, terms in products(g, y, d, s_row, y_row).items():
            b.assert_sum(got[name], terms)


def test_measure_keeps_a_tiny_change_in_a_huge_gradient(benches):
    for b in benches:
        g, g_old, d = b.vectors(3)
        g[:] = g_old[:] = 1 / np.finfo(b.real).eps
        g[-1] += 1
        assert b.kernels.measure(g, g_old, d)["yy"] == 1


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_measure_misses_no_bad_element(benches, bad):
    for b in benches:
        for position in {0, b.n // 2, b.n - 1}:
            g, g_old, d = b.vectors(3)
            g[position] = bad
            np.testing.assert_equal(b.kernels.measure(g, g_old, d)["gg"], abs(bad))


def test_measure_metric(benches):
    for b in benches:
        operands = b.vectors(4)
        g, g_old, z, z_old = b.exact(*operands)
        expected = z * g, z * (g - g_old), (z - z_old) * (g - g_old)
        for value, terms in zip(b.kernels.measure_metric(*operands), expected, strict=True):
            b.assert_sum(value, terms)


@pytest.mark.parametrize("order", [1, 2, 3.5, np.inf, -np.inf])
def test_norm(benches, order):
    for b in benches[::3]:
        (g,) = b.vectors(1)
        assert b.kernels.norm(g, order, False) == pytest.approx(np.linalg.norm(*b.exact(g), order), 1e-12)
        if b.n % 2 == 0:
            expected = np.linalg.norm(g.astype(float).view(complex), order)
            assert b.kernels.norm(g, order, True) == pytest.approx(expected, 1e-12)


@pytest.mark.parametrize(
    ("count", "weight", "has_diagonal"),
    [(1, 0, False), (6, 0.3, True), (7, 0.3, False), (10, 0, True), (21, 0.3, True)],
)
def test_learn(benches, count, weight, has_diagonal):
    for b in benches:
        d, g, g_old = vectors = b.vectors(3)
        s_rows, (y, s_before, y_before) = b.rows(count), b.rows(3)
        (diagonal,) = b.rows(1, positive=True)
        s_rows[-1][:] = y[:] = np.nan
        new_s, new_y = (s_rows[-1], d, None, s_before, 0.5, weight), (y, g, g_old, y_before, 0.25, -weight)
        got = b.kernels.learn(new_s, new_y, g, diagonal if has_diagonal else None, s_rows, 2.0)
        d, g, g_old, s_before, y_before = b.exact(*vectors, s_before, y_before)
        b.assert_row(s_rows[-1], 0.5 * d - weight * s_before)
        b.assert_row(y, 0.25 * (g - g_old) + weight * y_before)
        assert not (b.is_on_host and np.any([s_rows[-1][b.n :], y[b.n :]]))
        *s_rows, y, diagonal = b.exact(*s_rows, y, diagonal if has_diagonal else np.ones(b.n))
        s = s_rows[-1]
        expected = [s * s, y * y, abs(s * y), y * diagonal * y, s * s / diagonal]
        expected += [row * 2 * g for row in s_rows] + [row * y for row in s_rows]
        for value, terms in zip(got, expected, strict=True):
            b.assert_sum(value, terms, b.pair)


def test_learn_with_no_new_pair(benches):
    nothing = (None, None, None, None, 0, 0)
    for b in benches:
        (g,), s_rows = b.vectors(1), b.rows(5)
        got = b.kernels.learn(nothing, nothing, g, None, s_rows, 2.0)
        for value, row in zip(got[5:10], b.exact(*s_rows), strict=True):
            b.assert_sum(value, 2 * row * g, b.pair)


@pytest.mark.parametrize("learns_from_newest", [False, True])
@pytest.mark.parametrize(
    ("count", "updates", "is_set", "applies"),
    [
        (1, 1, 0, 1),
        (6, 1, 1, 0),
        (7, 0, 1, 1),
        (4, 0, 0, 0),
        (3, 1, 1, 1),
        (10, 1, 1, 0),
        (10, 0, 1, 1),
        (23, 1, 1, 1),
    ],
)
def test_project(benches, count, updates, is_set, applies, learns_from_newest):
    for b in benches:
        (g,), y_rows, (r, s, y) = b.vectors(1), b.rows(count), b.rows(3)
        y = y_rows[-1] if learns_from_newest else y
        (diagonal,) = b.rows(1, positive=True)
        weights = b.rng.normal(size=count)
        exact_s, exact_y, expected = b.exact(s, y, diagonal if is_set else np.ones(b.n))
        got = b.kernels.project(
            g, y_rows, weights, r, diagonal, s if updates else None, y, is_set, applies, 0.5, 0.3, 0.7
        )
        if updates:
            u, v = 0.3 * exact_y**2 * expected, 0.7 * exact_s**2 / expected
            expected = expected * (1 + u + 2 * v) / (1 + 2 * u + v)
            b.assert_row(diagonal, expected)
            b.assert_sum(got[0], expected * exact_y**2, b.pair)
        factor = expected if applies else 1
        b.assert_row(
            r / np.pad(factor * np.ones(b.n), (0, len(r) - b.n), constant_values=1),
            0.5 * g.astype(float) - weights @ b.exact(*y_rows),
            count,
        )
        for value, other in zip(got[1:], b.exact(0.5 * g, *y_rows), strict=True):
            b.assert_sum(value, r[: b.n] * other, b.pair)


@pytest.mark.parametrize("is_boxed", [False, True])
@pytest.mark.parametrize("count", [0, 1, 7, 12])
def test_the_halves_of_project_leave_room_for_a_metric(benches, count, is_boxed):
    for b in benches:
        (g, v, z), y_rows, (r,), weights = b.vectors(3), b.rows(count), b.rows(1), b.rng.normal(size=count)
        is_free = np.arange(b.n) % 3 > 0 if is_boxed else np.ones(b.n, bool)
        g[~is_free], r[:] = -0.0, np.nan
        if is_boxed:
            b.kernels.confine(-1.0, 1.0)
        operands = g, y_rows, weights, r, None, None, None, False, False, 0.5, 0, 0
        b.kernels.project(*operands, half=1, v=v)
        b.assert_row(v, is_free * (np.r_[0.5, -weights] @ b.exact(g, *y_rows)), count + 1)

        got = b.kernels.project(*operands, half=2, v=z, v_factor=3)
        b.assert_row(r, is_free * 3 * z.astype(float))
        assert not (b.is_on_host and r[b.n :].any())
        for value, other in zip(got[1:], b.exact(0.5 * g, *y_rows), strict=True):
            b.assert_sum(value, r[: b.n] * other, b.pair)


@pytest.mark.parametrize("count", [0, 2, 9, 21])
def test_combine(benches, count):
    for b in benches:
        x, d, x_trial = b.vectors(3)
        r, *s_rows = rows = b.rows(count + 1)
        weights, new_x = b.rng.normal(size=count), stepped(x, 0.7, d)
        b.kernels.combine(x, d, x_trial, 0.7, 0.3, r, s_rows, weights, -2.0)
        b.assert_row(d, -2 * np.r_[1, weights] @ b.exact(*rows), count + 1)
        assert np.array_equal([x, x_trial], [new_x, stepped(new_x, 0.3, d)])


@pytest.mark.parametrize("start", ["identity", "diagonal"])
@pytest.mark.parametrize("precision", TYPES)
@pytest.mark.parametrize("name", instruction_sets())
def test_recurse_multiplies_by_the_bfgs_matrix(name, precision, start):
    for b in (Bench(n, precision, instruction_sets()[name], n % 4) for n in LENGTHS if n <= 256):
        (g,) = b.vectors(1)
        s_rows, (r,), (diagonal, *curvatures) = b.rows(3), b.rows(1), b.rows(4, positive=True)
        y_rows = [s * curvature for s, curvature in zip(s_rows, curvatures, strict=True)]
        stretches, inverse_sy = np.array([0.5, 1, 2]), np.zeros(3)
        matrix = 0.25 * np.diag(np.ones(b.n) if start == "identity" else b.exact(diagonal)[0])
        for k, (s, y) in enumerate(zip(b.exact(*s_rows), b.exact(*y_rows), strict=True)):
            inverse_sy[k] = 1 / (s @ y)
            v = np.eye(b.n) - np.outer(y, s) * inverse_sy[k]
            matrix = v.T @ matrix @ v + stretches[k] * inverse_sy[k] * np.outer(s, s)
        given = diagonal if start == "diagonal" else None
        got = b.kernels.recurse(g, given, s_rows, y_rows, inverse_sy, stretches, r, 2.0, 0.25)
        expected = matrix @ (2 * g) / 0.25
        b.assert_row(r, expected, 10 * np.abs(expected).max())
        b.assert_sum(got, 2 * g * b.exact(r)[0], b.pair)
        b.check_guards()


@pytest.mark.parametrize("precision", TYPES)
def test_neither_threads_nor_addresses_change_a_bit(precision):
    def sums(offset, threads):
        b = Bench(400_003, precision, max(instruction_sets().values()), offset, threads)
        (d, g, g_old), (s, y, *others) = b.vectors(3), b.rows(4)
        new_s, new_y = (s, d, None, None, 1, 0), (y, g, g_old, None, 1, 0)
        learned = b.kernels.learn(new_s, new_y, g, None, [*others, s], 1.0)
        return b.kernels.measure(g, g_old, d, s, y), learned

    assert sums(0, 1) == sums(1, 2) == sums(3, 3)
