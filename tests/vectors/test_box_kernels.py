"""The kernels in a box, against NumPy."""

import numpy as np
import pytest
from kernel_bench import products, stepped

sides = pytest.mark.parametrize("are_vectors", [True, False])


def confine(b, are_vectors):
    """A box, and a point with about a third of its entries on each face."""
    x, lower, upper = b.vectors(3)
    lower[:], upper[:] = (-abs(lower), abs(upper)) if are_vectors else (-0.5, 0.5)
    b.kernels.confine(*((lower, upper) if are_vectors else (-0.5, 0.5)))
    x[:] = x.clip(lower, upper)
    return x, lower, upper


def projected_gradient(x, g, lower, upper):
    is_active = ((x <= lower) & (g >= 0)) | ((x >= upper) & (g <= 0))
    return np.where(is_active, -0.0, g + 0.0), is_active


@sides
def test_place_and_straighten(benches, are_vectors):
    for b in benches:
        (x, lower, upper), (out, d) = confine(b, are_vectors), b.vectors(2)
        start, point = x.copy(), stepped(x, 0.3, d).clip(lower, upper)
        b.kernels.place(out, x, d, 0.3)
        b.kernels.project_step(x, d, 0.3)
        assert np.array_equal([out, x], [point, point])
        np.testing.assert_allclose(start + 0.3 * d, point, atol=8 * np.finfo(b.real).eps)


@sides
def test_measure_in_box(benches, are_vectors):
    for b in benches:
        (x, lower, upper), vectors, rows = confine(b, are_vectors), b.vectors(4), b.rows(2)
        vectors[0][::5], vectors[2][::7] = -0.0, 0
        got = b.kernels.measure_in_box(*vectors[:3], *rows, x, vectors[3], 0.25)
        g, g_old, d, written, s_row, y_row = b.exact(*vectors, *rows)
        point = stepped(x, 0.25, d).clip(lower, upper)
        is_clipped = point != stepped(x, 0.25, d)
        taken = np.where(is_clipped, ((point.astype(float) - x) * 4).astype(b.real), d)
        projected, is_active = projected_gradient(point, g, lower, upper)
        in_pair = (taken != 0) & ~is_active

        assert written.tobytes() == projected.tobytes()
        assert (got["largest"], got["passes_breakpoint"]) == (abs(projected).max(), is_clipped.any())
        assert got["rebounds"] == (is_clipped & ~is_active).any()
        assert got["changes_face"] == np.where(taken != 0, is_active, projected != 0).any()
        sums = products(projected, (g - g_old) * in_pair, taken * in_pair, s_row, y_row) | {
            "path_slope": g * d * ~is_clipped, "path_slope0": g_old * d * ~is_clipped,
            "step_slope": g * taken, "step_slope0": g_old * taken, "step_dd": taken * taken,
        }  # fmt: skip
        for name, terms in sums.items():
            b.assert_sum(got[name], terms)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_an_active_entry_that_is_not_finite_shows(benches, bad):
    for b in benches:
        (x, lower, _), (g, projected) = confine(b, True), b.vectors(2)
        x[-1], g[-1] = lower[-1], bad
        assert np.isnan(b.kernels.measure_in_box(g, g, x, None, None, x, projected, 0)["gg"])


@sides
@pytest.mark.parametrize("kernel", ["next_direction", "combine"])
def test_a_new_direction_leaves_active_and_stuck_variables(benches, are_vectors, kernel):
    for b in benches:
        (x, lower, upper), (d, x_trial, g) = confine(b, are_vectors), b.vectors(3)
        point = stepped(x, 0.7, d).clip(lower, upper)
        projected, is_active = projected_gradient(point, g, lower, upper)
        if kernel == "next_direction":
            new = (-b.exact(projected)[0] + 0.5 * b.exact(d)[0]).astype(b.real)
            written = b.kernels.next_direction(x, d, x_trial, 0.7, 0.3, projected, None, 1, 0.5, 0)
        else:
            (r,) = b.rows(1)
            new = (-2 * b.exact(r)[0]).astype(b.real)
            written = b.kernels.combine(x, d, x_trial, 0.7, 0.3, r, [], np.zeros(1), -2, projected)
        new[is_active | ((point <= lower) & (new < 0)) | ((point >= upper) & (new > 0))] = 0
        assert np.array_equal([x, d, x_trial], [point, new, stepped(point, 0.3, new).clip(lower, upper)])
        assert written["largest"] == abs(new).max()
        b.assert_sum(written["slope"], np.prod(b.exact(projected, new), axis=0))
        b.assert_sum(written["dd"], b.exact(new)[0] ** 2)


def test_a_pair_covers_what_moved_and_is_not_active(benches):
    for b in benches:
        (projected, g_old, d), (s, y, previous) = b.vectors(3), b.rows(3)
        projected[::3], d[::4] = -0.0, 0
        new_s, new_y = (s, d, None, previous, 0.5, 0.25), (y, projected, g_old, None, 2, 0)
        b.kernels.learn(new_s, new_y, projected, None, [], 1, projected, d)
        in_pair = (projected != 0) & (d != 0)
        b.assert_row(s, 0.5 * d * in_pair - 0.25 * previous[: b.n])
        b.assert_row(y, 2 * (projected - g_old) * in_pair)
        assert not s[b.n :].any()


@sides
def test_scatter_leaves_a_bound_inwards_unless_the_gradient_presses_hard(benches, are_vectors):
    for b in benches:
        (x, lower, upper), (out, g) = confine(b, are_vectors), b.vectors(2)
        b.kernels.scatter(out, (x, None, 1, 0, 0), g, 0.1, 0, 0)
        inwards = 1 * (x <= lower) - (x >= upper)
        is_held = inwards * np.prod(b.exact(g, abs(x)), axis=0) > 0.1
        assert np.array_equal(out == 0, is_held)
        assert (inwards * out >= 0).all()


@sides
def test_room_and_the_size_of_a_move(benches, are_vectors):
    for b in benches:
        (x, lower, upper), (d,) = confine(b, are_vectors), b.vectors(1)
        at, move, low, high = b.exact(x, d, lower, upper)
        room, allowed = np.where(move > 0, high - at, at - low), np.maximum(abs(at), 0.25)
        assert b.kernels.measure_room(x, -d) == room.max()
        assert b.kernels.scaled_norm(x, d, 0.25) == (abs(move) / allowed * (room > allowed)).max()
