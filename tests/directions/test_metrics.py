"""The full matrix, the band that the default takes up, and the measured sparse Hessian."""

import numpy as np
import pytest
import stiff
from embedding_support import START, bits, c_objective, drive, failing_at, quiet_rosenbrock
from objectives import FORMS, Recorded, assert_same_run, in_form
from scipy import optimize, sparse

import cgcore
from cgcore import Bounds, Method, Solver, minimize, problems

PAIRS = {"precond": "pairs"}
KINDS = {
    "band": (lambda: stiff.band(300, 2), {}),
    "dense": (lambda: stiff.full(50, 1e4), {"precond": "dense"}),
    "sparse": (lambda: stiff.grid(15), {"precond": "sparse"}),
    "sparse-dk": (lambda: stiff.grid(15), {"precond": "sparse", "method": "dk"}),
}
kinds = pytest.mark.parametrize("kind", KINDS)


def solve(p, **options):
    return minimize(p.fg, p.x0, jac=True, **{"gtol": 1e-8} | options)


@pytest.mark.parametrize(("n", "width"), [(100, 1), (1000, 1), (1000, 2), (1001, 5), (5000, 3), (3000, 32)])
def test_the_default_takes_up_a_band(n, width):
    p = stiff.band(n, width)
    p.check(solve(p), 60 + 8 * width)


def test_a_long_band_is_taken_up():
    p = stiff.band(1_000_000, 1)
    p.check(result := solve(p), 60)
    assert result.metric == "band"


def test_a_detection_that_finds_no_band_costs_one_call_and_changes_nothing():
    p = problems.get("rotated-quadratic", 500)
    default, limited = solve(p, gtol=1e-4), solve(p, gtol=1e-4, **PAIRS)
    assert default.nfev == limited.nfev + 1
    np.testing.assert_array_equal(default.x, limited.x)


def test_a_hessian_that_keeps_changing_costs_few_calls():
    p = problems.get("chained-rosenbrock", 300)
    assert solve(p).nfev < 1.1 * solve(p, **PAIRS).nfev


def test_a_band_that_is_out_of_date_at_once_is_given_up():
    def humps(x):
        heights, slopes = np.sin(20 * x) ** 2, 20 * np.sin(40 * x)
        neighbours = np.pad(heights[1:], (0, 1)) + np.pad(heights[:-1], (1, 0))
        return heights[1:] @ heights[:-1] + 0.1 * x @ x, slopes * neighbours + 0.2 * x

    x0 = np.r_[-506, np.full(499, -506.2)]
    default, plain = (minimize(humps, x0, jac=True, gtol=1e-6, precond=p) for p in (None, "pairs"))
    assert default.success
    assert default.nrestart > 0  # so the band was taken up
    assert default.nfev < 2 * plain.nfev


def test_a_band_that_changes_but_still_predicts_is_kept():
    rng = np.random.default_rng(0)
    signal = rng.standard_normal(100).repeat(50) + 0.2 * rng.standard_normal(5000)

    def fg(x):
        lengths = np.hypot(jumps := np.diff(x), 0.003)
        return np.sum((x - signal) ** 2) / 2 + lengths.sum(), x - signal - np.diff(np.pad(jumps / lengths, 1))

    default, plain = (minimize(fg, signal, jac=True, gtol=1e-6, precond=p) for p in (None, "pairs"))
    assert (default.success, default.metric) == (True, "band")
    assert default.nfev < plain.nfev / 1.5


def test_a_coupling_that_detection_misses_is_caught_by_the_test():
    p = stiff.band(2000, 1)
    p.matrix += stiff.laplacian(2000, [np.arange(10, 60), np.arange(1910, 1960)])
    p.check(solve(p, gtol=1e-7), 1.1 * solve(p, gtol=1e-7, **PAIRS).nfev)


def test_the_default_takes_up_a_full_matrix():
    p = stiff.full(80)
    p.check(solve(p), 0.5 * solve(p, **PAIRS).nfev)


@pytest.mark.parametrize("n", [1, 5, 33, 300])
def test_the_full_matrix(n):
    p = stiff.full(n)
    p.check(solve(p, precond="Dense"), 60 + 4 * n)


def test_threads_change_no_bit_of_the_full_matrix():
    p = stiff.full(501)
    assert_same_run(*(solve(p, precond="dense", threads=threads, maxiter=200) for threads in (1, 2)))


def test_the_full_matrix_by_differences_compiled_and_in_a_batch():
    p = stiff.full(12, 100)
    assert minimize(p.f, p.x0, precond="dense").success
    expected = minimize(quiet_rosenbrock, START, jac=True, precond="dense")
    compiled = cgcore.Compiled(c_objective("rosenbrock"))
    assert bits(minimize(compiled, START, precond="dense")) == bits(expected)
    many = cgcore.minimize_many(compiled, [START] * 3, precond="dense")
    assert (many.x == expected.x).all()
    assert bits(expected) != bits(minimize(quiet_rosenbrock, START, jac=True))


def test_hess_inv_is_the_full_matrix():
    p, options = stiff.full(20, 100), {"precond": "dense", "gtol": 1e-12}
    p.weight = 0
    result = optimize.minimize(p.fg, p.x0, jac=True, method=cgcore.scipy_method, options=options)
    assert (
        0.3
        < min(spectrum := np.linalg.eigvals(result.hess_inv.todense() @ p.matrix).real)
        < max(spectrum)
        < 5
    )


@pytest.mark.parametrize("method", ["auto", "dk", "prp+", "ttdl"])
@pytest.mark.parametrize(
    "make", [lambda: stiff.grid(40), lambda: stiff.arrow(2000), lambda: stiff.band(7, 2)]
)
def test_a_pattern_is_found(make, method):
    p = make()
    p.check(solve(p, precond="sparse", method=method), 70)


@pytest.mark.parametrize("form", [sparse.coo_matrix, sparse.triu, lambda a: a.toarray() != 0])
def test_a_mesh_needs_its_pattern(form):
    p = stiff.mesh(25)
    result = solve(p, hess_sparsity=form(p.matrix))
    p.check(result, 50)
    assert "without" not in result.message


@pytest.mark.parametrize("make", [lambda: stiff.mesh(25), lambda: stiff.full(120)])
def test_with_no_pattern_to_find_the_solve_goes_on_and_says_so(make):
    p = make()
    result = solve(p, precond="sparse")
    p.check(result, solve(p, **PAIRS).nfev + 10)
    assert "did without" in result.message


@pytest.mark.parametrize("make", [lambda: stiff.torus(30), lambda: stiff.ring(500)])
def test_ends_that_meet(make):
    p = make()
    p.check(solve(p, precond="sparse"), 50)
    p.check(solve(p), solve(p, **PAIRS).nfev + 1)


@pytest.mark.parametrize("hub", [0, 426, 1999])
def test_a_dense_row_is_found_wherever_it_is(hub):
    order = np.insert(np.arange(1999), hub, 1999)
    p = stiff.Stiff(stiff.arrow(2000).matrix[order][:, order])
    p.check(solve(p, precond="sparse"), 70)


@pytest.mark.parametrize("kept", [0.1, 0.7, 0.97])
def test_an_incomplete_pattern_costs_little(kept):
    p = stiff.mesh(25)
    pattern = sparse.triu(p.matrix).toarray() * (np.random.default_rng(0).random((625, 625)) < kept)
    p.check(solve(p, hess_sparsity=pattern), 1.5 * solve(p).nfev)


@pytest.mark.parametrize(("start", "offset"), [(1e-10, 0), (1e-30, 0), (0, 1e6)])
def test_perturbations_fit_a_start_that_misleads_about_the_scale(start, offset):
    p = stiff.grid(30)
    p.weight = 1e-2
    fg, x0 = lambda x: p.fg(x - offset), p.x0 + start + offset
    result = minimize(fg, x0, jac=True, hess_sparsity=p.matrix, gtol=1e-6)
    assert (result.success, result.nfev < 70) == (True, True)


def test_a_float32_model_behind_a_float64_start():
    p = stiff.band(2000, 2)

    def fg(x):
        f, g = p.fg(x.astype(np.float32))
        return f, g.astype(np.float32)

    result = minimize(fg, p.x0 + 0.3, jac=True, hess_sparsity=p.matrix, gtol=1e-4)
    assert (result.success, result.nfev < 40) == (True, True)


@pytest.mark.parametrize("kind", ["band", "sparse"])
def test_an_infinite_value_at_any_call_spoils_no_measurement(kind):
    make, options = KINDS[kind]
    p = make()
    for bad in range(2, 20):
        calls = iter(range(1, 10**6))

        def fg(x, calls=calls, bad=bad):
            return (np.inf, 0 * x) if next(calls) == bad else p.fg(x)

        p.check(minimize(fg, p.x0, jac=True, gtol=1e-8, **options), 220)


@pytest.mark.parametrize("precond", [None, "sparse"])
def test_perturbations_keep_to_max_step(precond):
    p, iterates = stiff.band(300, 2), [np.full(300, 1e5)]

    def fg(x):
        assert np.linalg.norm(x - iterates[-1]) < 1.001
        return p.fg(x - 1e5)

    assert minimize(fg, iterates[0], jac=True, precond=precond, max_step=1, callback=iterates.append).success


def test_complex_variables_in_a_grid():
    p, goal = stiff.grid(12), np.exp(1j * np.arange(144)).reshape(12, 12)

    def fg(z):
        pull = (p.matrix @ (z - goal).ravel()).reshape(12, 12)
        return np.vdot(z - goal, pull).real / 2, pull

    result = minimize(fg, 0 * goal, jac=True, hess_sparsity=p.matrix, gtol=1e-9)
    assert (result.success, result.nfev < 40) == (True, True)


@kinds
@pytest.mark.parametrize("form", FORMS)
def test_every_measuring_call_counts_against_the_budget(kind, form):
    make, options = KINDS[kind]
    p = make()
    for maxfev in range(1, 30):
        f, g = Recorded(p.f), Recorded(p.g)
        result = minimize(x0=p.x0, maxfev=maxfev, gtol=1e-8, **options, **in_form(form, f, g))
        assert (result.nfev, result.njev) == (len(f.values), len(g.values))
        assert result.nfev <= maxfev
        assert result.fun == p.f(result.x)


@kinds
def test_in_a_box(kind):
    make, options = KINDS[kind]
    p = make()
    bounds = Bounds(np.where(np.arange(p.x0.size) % 41 == 7, 1.5, -1), 1.5)
    fg = Recorded(p.fg)
    result = minimize(fg, p.x0, jac=True, bounds=bounds, gtol=1e-8, **options)
    expected = solve(p, bounds=bounds, **PAIRS)
    assert result.success, result.message
    assert result.fun == pytest.approx(expected.fun)
    assert result.nfev < 1.1 * expected.nfev
    assert ((bounds.lb <= np.array(fg.points)) & (np.array(fg.points) <= 1.5)).all()


@kinds
def test_float32(kind):
    make, options = KINDS[kind]
    p = make()
    result = minimize(p.fg, p.x0.astype("f4"), jac=True, gtol=1e-4, **options)
    assert (result.success, result.x.dtype) == (True, np.float32)


@kinds
def test_ask_and_tell_exceptions_and_checkpoints_give_the_same_bits(kind, tmp_path):
    make, options = KINDS[kind]
    p = make()
    expected = bits(solve(p, **options))
    solver = Solver(p.x0, gtol=1e-8, **options)
    while not solver.done:
        x = solver.ask()
        solver.save(tmp_path / "saved")
        solver = Solver.load(tmp_path / "saved")
        solver.tell(*p.fg(x))
    assert bits(solver.result) == bits(drive(Solver(p.x0, gtol=1e-8, **options), p.fg).result) == expected
    for call in range(1, min(solver.result.nfev, 20)):
        solver = Solver(p.x0, gtol=1e-8, **options)
        with pytest.raises(ZeroDivisionError):
            solver.run(failing_at(call, p.fg), jac=True)
        assert bits(solver.run(p.fg, jac=True)) == expected


@pytest.mark.parametrize(
    ("make", "options", "name"),
    [
        (lambda: stiff.band(300, 2), {}, "band"),
        (lambda: stiff.band(300, 2), {"max_step": 1e30}, "band"),
        (lambda: stiff.band(300, 2), {"method": Method("auto", memory=20)}, "band"),
        (lambda: stiff.band(300, 2), {"line_search": "wolfe"}, "band"),
        (lambda: stiff.band(300, 2), PAIRS, "pairs"),
        (lambda: stiff.full(80), {}, "dense"),
        (lambda: stiff.full(80), PAIRS, "pairs"),
        (lambda: stiff.full(20), {"precond": "dense", "method": Method("auto", memory=4)}, "dense"),
        (lambda: stiff.grid(8), {"precond": "sparse", "method": "dk"}, "sparse"),
        (lambda: stiff.mesh(20), {"precond": "sparse"}, "pairs"),
        (lambda: stiff.full(120), {"precond": "sparse"}, "dense"),
        (lambda: stiff.grid(4), {"precond": np.ones(16)}, "weights"),
        (lambda: stiff.grid(4), {"precond": np.copy}, "function"),
        (lambda: stiff.grid(4), {"method": "dk"}, None),
        (lambda: stiff.grid(4), {"method": "dk"} | PAIRS, None),
    ],
)
def test_the_result_names_its_metric(make, options, name):
    result = solve(make(), **options)
    assert (result.success, result.metric) == (True, name)


def test_a_batch_names_each_metric():
    compiled, starts = cgcore.Compiled(c_objective("rosenbrock")), [START, START * np.nan]
    assert cgcore.minimize_many(compiled, starts, precond="dense").metric.tolist() == ["dense", None]
    assert cgcore.minimize_many(compiled, starts, **PAIRS).metric.tolist() == ["pairs", None]
    assert cgcore.minimize_many(quiet_rosenbrock, starts, jac=True).metric.tolist() == ["pairs", None]


def test_a_checkpoint_keeps_to_pairs(tmp_path):
    p = stiff.band(300, 2)
    Solver(p.x0, gtol=1e-8, **PAIRS).save(tmp_path / "saved")
    assert bits(Solver.load(tmp_path / "saved").run(p.fg, jac=True)) == bits(solve(p, **PAIRS))


@pytest.mark.parametrize(
    ("n", "options", "error", "text"),
    [
        (5, {"precond": "sparce"}, ValueError, "Did you mean 'sparse'"),
        (5, {"precond": "dense", "method": "dk"}, ValueError, "needs the method 'auto'"),
        (20_000, {"precond": "dense"}, ValueError, "up to 16384"),
        (5, {"precond": "sparse", "jac": None}, ValueError, "differences"),
        (5, {"hess_sparsity": np.eye(4)}, ValueError, r"shape \(4, 4\), but x0 has 5"),
        (5, {"hess_sparsity": "banded"}, TypeError, "hess_sparsity must be"),
        (5, {"hess_sparsity": np.eye(5), "precond": "dense"}, ValueError, "no other precond"),
        (1200, {"hess_sparsity": np.ones((1200, 1200))}, ValueError, "over 1000 gradients"),
    ],
)
def test_refusals(n, options, error, text):
    with pytest.raises(error, match=text):
        minimize(pytest.fail, np.zeros(n), **{"jac": True} | options)


def test_a_factor_too_large_for_memory_is_refused_at_once():
    ends = np.random.default_rng(0).integers(300_000, size=(2, 900_000))
    pattern = sparse.coo_array((np.ones(900_000), tuple(ends)), (300_000, 300_000))
    with pytest.raises(MemoryError, match="GB"):
        minimize(pytest.fail, np.zeros(300_000), jac=True, hess_sparsity=pattern)
