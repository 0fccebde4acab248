"""Running a bench, and going on with one."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize

import cgcore
from cgcore import bench, problems
from cgcore.bench import _referee, _runners

SCIPY = ["scipy-cg", "scipy-l-bfgs-b", "scipy-bfgs"]
BEALE = problems.get("beale")


def counts(row):
    return row.nit, row.nfev, row.njev


def untimed(rows):
    return [replace(row, seconds=None) for row in rows]


def failing(error, after):
    """Beale's function, which raises from a given call on."""
    calls = []

    def fg(x):
        calls.append(x)
        if len(calls) > after:
            raise error
        return BEALE.fg(x)

    return problems.Problem("fragile", fg, BEALE.x0)


@pytest.mark.parametrize("joint", [False, True])
def test_a_row_has_the_figures_of_the_run(joint):
    [row] = bench.run("dk", "beale", joint=joint)
    fun, jac = (BEALE.fg, True) if joint else (BEALE.fun, BEALE.jac)
    result = cgcore.minimize(fun, BEALE.x0, jac=jac, method="dk", gtol=1e-6)
    assert (row.problem, row.n, row.method, row.solved, row.status) == ("beale", 2, "dk", True, "converged")
    assert (*counts(row), row.f, row.gnorm) == (*counts(result), result.fun, abs(result.jac).max())


@pytest.mark.parametrize("method", SCIPY)
def test_scipy_takes_the_calls_that_it_takes_alone(method):
    [row] = bench.run(method, "beale")
    options = {"gtol": 1e-6, "ftol": 0} if method.endswith("-b") else {"gtol": 1e-6}
    result = scipy.optimize.minimize(BEALE.fun, BEALE.x0, jac=BEALE.jac, method=method[6:], options=options)
    assert row.solved
    assert counts(row) == counts(result)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("method", ["dk", "scipy-cg", "scipy-l-bfgs-b"])
def test_every_solver_stops_on_the_same_test(method, joint):
    def run(**rules):
        return bench.run(method, "poisson-boltzmann:400", joint=joint, **rules)[0]

    largest, euclidean, relative = run(gtol=1e-4), run(gtol=1e-4, norm=2), run(gtol=0, gtol_fun=1e-4)
    assert largest.solved & euclidean.solved & relative.solved
    assert relative.nit < largest.nit < euclidean.nit
    assert euclidean.gnorm <= 1e-4 < relative.gnorm <= 1e-4 * abs(relative.f)


@pytest.mark.parametrize("method", ["dk", *SCIPY])
@pytest.mark.parametrize(("budget", "limit"), [("maxfev", 7), ("maxiter", 3), ("maxtime", 1e-9)])
def test_budgets_hold_for_every_solver(method, budget, limit):
    [row] = bench.run(method, "rosenbrock", **{budget: limit})
    assert (row.solved, row.status) == (False, budget)
    assert {"maxfev": row.nfev, "maxiter": row.nit, "maxtime": 0}[budget] <= limit
    assert row.f <= 24.2


def test_a_solver_is_not_believed(monkeypatch):
    def boasting(fun, x0, **options):
        fun(x0)
        return SimpleNamespace(x=x0, nit=1, nfev=99, success=True, status=0, message="Done.")

    monkeypatch.setattr(_runners, "minimize", boasting)
    [row] = bench.run("dk", "beale")
    assert (row.solved, row.status, row.nfev, row.gnorm) == (False, "false success", 1, 27.75)


def test_the_ways_to_name_a_method_agree(tmp_path):
    (tmp_path / "rules.py").write_text("def mine(p):\n    return p.gy / p.dy\n")
    search = cgcore.LineSearch("strong-wolfe", c2=0.4)
    methods = {
        "text": "MN:mu=3,restart=5@strong-wolfe:c2=0.4",
        "options": {"method": cgcore.Method("mn", mu=3), "line_search": search, "restart": 5},
        "file": f"{tmp_path / 'rules.py'}:mine@strong-wolfe:c2=0.4",
        "function": {"method": lambda p: p.gy / p.dy, "line_search": search},
        "other": "mn",
    }
    text, options, file, function, other = map(counts, bench.run(methods, "wood"))
    assert text == options != other
    assert file == function != other


def test_methods_get_readable_labels():
    def mine(p):
        return 0.0

    rows = bench.run(["PRP+", cgcore.Method("mn", mu=3), cgcore.Method("dk"), mine], "s201")
    assert [row.method for row in rows] == ["PRP+", "mn:mu=3.0", "dk", "mine"]


def test_problems_by_name_size_and_group():
    chosen = ["mgh5", "beale", "wood:8", "rosenbrock", "watson", "schittkowski"]
    rows = bench.run("dk", chosen, n=41, maxiter=1)
    assert [(row.problem, row.n) for row in rows] == [
        ("beale", 2), ("wood", 8), ("rosenbrock", 40), ("watson", 9),
        *((name, 2) for name in problems.names("schittkowski")),
    ]  # fmt: skip


def test_a_failed_run_is_a_row(tmp_path):
    methods = {"broken": lambda p: 1 / 0, "dk": "dk"}
    rows = bench.run(
        methods, [failing(KeyError("x"), after=3), "wolfe:1000000000000000", "beale"], tmp_path / "t"
    )
    assert [row.status for row in rows] == [*["error"] * 5, "converged"]
    assert rows[0].message == "KeyError: 'x'"
    assert "MemoryError" in rows[2].message
    assert rows[4].message.startswith("ZeroDivisionError")
    assert bench.read(tmp_path / "t") == rows


def test_repeats_keep_the_least_time(monkeypatch):
    ticks = iter([0, 5, 10, 12, 20, 23])
    monkeypatch.setattr(_referee, "time", SimpleNamespace(perf_counter=lambda: next(ticks)))
    assert bench.run("dk", "beale", repeat=3)[0].seconds == 2


def test_progress_names_the_run(capsys):
    bench.run(["dk", "hz"], "beale", progress=True)
    assert "1/2" in (shown := capsys.readouterr().err)
    assert "hz on beale" in shown


def test_an_earlier_table_is_kept_unless_asked(tmp_path):
    out = tmp_path / "results.csv"
    first = bench.run("dk", "beale", out)
    with pytest.raises(FileExistsError, match="resume it or to overwrite it"):
        bench.run("hz", "beale", out)
    with pytest.raises(ValueError, match="unknown method"):
        bench.run("nonesuch", "beale", out, overwrite=True)
    assert bench.read(out) == first
    assert bench.run("hz", "beale", out, overwrite=True) == bench.read(out) != first


def test_an_interrupted_bench_goes_on(tmp_path):
    out = tmp_path / "results.csv"
    with pytest.raises(KeyboardInterrupt):
        bench.run(["dk", "hz"], ["s201", failing(KeyboardInterrupt, after=3)], out)
    kept = bench.read(out)
    chosen = ["s201", failing(None, after=math.inf)]
    rows = bench.run(["DK", "hz"], chosen, out, resume=True)
    assert rows[:2] == kept
    assert rows == bench.read(out)
    assert untimed(rows) == untimed(bench.run(["dk", "hz"], chosen))


@pytest.mark.parametrize("lost", [0, 1, 2, 3, 30, 10**6])
def test_a_table_that_was_cut_short_is_completed(tmp_path, lost):
    out = tmp_path / "results.csv"
    whole = bench.run(["dk", "hz"], "beale", out, resume=True)
    out.write_bytes(out.read_bytes()[: -lost or None])
    bench.run(["dk", "hz", "fr"], "beale", out, resume=True)
    assert untimed(bench.read(out)) == untimed(whole + bench.run("fr", "beale"))


def test_resuming_mixes_nothing(tmp_path):
    out = tmp_path / "results.csv"
    bench.run("dk", "beale", out)
    with pytest.raises(ValueError, match=r"made with the settings 'gtol=1e-06.*these are 'gtol=0\.001"):
        bench.run("hz", "beale", out, gtol=1e-3, resume=True)
    out.write_bytes(saved := out.read_bytes().replace(b",", b";"))
    with pytest.raises(ValueError, match="cannot be resumed"):
        bench.run("hz", "beale", out, resume=True)
    assert out.read_bytes() == saved


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"methods": []}, ValueError, "methods is empty"),
        ({"methods": ["dk", "DK"]}, ValueError, "two methods have the label"),
        ({"methods": "scipy-lbfgsb"}, ValueError, "Did you mean 'scipy-l-bfgs-b'"),
        ({"methods": "scipy-cg@armijo"}, ValueError, "neither parameters nor a line search"),
        ({"methods": "mn:mu"}, ValueError, "KEY=VALUE"),
        ({"methods": "mn:mu=0.5"}, ValueError, "mu"),
        ({"methods": "dk:restart=often"}, ValueError, "restart"),
        ({"methods": "rules.py"}, ValueError, r"rules\.py:FUNCTION"),
        ({"methods": [3]}, TypeError, "method"),
        ({"methods": [lambda g, d: 0]}, TypeError, "must take one argument"),
        ({"methods": [{"method": "dk"}]}, TypeError, "need a label"),
        ({"methods": {"loose": {"gtol": 1}}}, ValueError, "unknown option"),
        ({"problems": []}, ValueError, "problems is empty"),
        ({"problems": "larg"}, ValueError, "Did you mean 'large'"),
        ({"problems": "beale:3"}, ValueError, "needs n = 2"),
        ({"problems": "wood:many"}, ValueError, "whole number"),
        ({"problems": [np.sum]}, TypeError, "names or cgcore.problems.Problem"),
        ({"problems": ["beale", BEALE]}, ValueError, "two problems have the name"),
        ({"n": 0}, ValueError, "n must be at least 1"),
        ({"gtol": math.nan}, ValueError, "gtol must be"),
        ({"maxfev": 1.5}, TypeError, "maxfev must be an integer"),
        ({"maxtime": 0}, ValueError, "maxtime must be"),
        ({"norm": 1}, ValueError, "norm must be 2 or inf"),
        ({"resume": True, "overwrite": True}, ValueError, "either resume or overwrite"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, arguments, error, message):
    with pytest.raises(error, match=message):
        bench.run(**{"methods": "dk", "problems": "beale", "out": tmp_path / "t.csv", **arguments})
    assert not list(tmp_path.iterdir())
