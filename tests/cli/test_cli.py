"""The `cgcore` command."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cgcore
from cgcore import bench, problems
from cgcore._methods import METHODS, SEARCHES


def field(summary, name):
    return next(line.removeprefix(name).strip() for line in summary.splitlines() if line.startswith(name))


def test_solve_prints_a_summary_and_saves_the_solution(command):
    summary = command("solve rosenbrock --n 1e3 --method dk --gtol 1e-8 --out x")
    problem = problems.get("rosenbrock", 1000)
    result = cgcore.minimize(problem.fg, problem.x0, jac=True, method="dk", gtol=1e-8)
    assert field(summary, "problem") == "rosenbrock, n = 1000"
    assert field(summary, "iterations") == str(result.nit)
    assert float(field(summary, "|g|_inf")) <= 1e-8
    assert_allclose(np.load("x"), 1, atol=1e-6)


def test_solve_fails_if_it_does_not_converge_and_can_go_on_from_there(command):
    assert field(command("solve wood --n 8 --maxiter 3 --out x.npy", status=1), "iterations") == "3"
    assert field(command("solve wood --x0 x.npy --out x.npy"), "problem") == "wood, n = 8"
    assert_allclose(np.load("x.npy"), np.ones(8), atol=1e-3)


def test_solve_passes_on_the_search_and_the_restart(command):
    apart = command("solve wood --method model.py:rule --line-search strong-wolfe:c2=0.4 --restart 3")
    together = command("solve wood --method model.py:rule:restart=3@strong-wolfe:c2=0.4")
    neither = command("solve wood --method model.py:rule")
    assert field(apart, "evaluations") == field(together, "evaluations") != field(neither, "evaluations")


@pytest.mark.parametrize("function", ["both", "value", "value --jac gradient", "value --jac cs"])
def test_solve_takes_a_users_function(command, function):
    np.save("start.npy", np.zeros((2, 3), dtype=int))
    command(f"solve model.py:{function} --x0 start.npy --out x.npy")
    assert_allclose(np.load("x.npy"), np.full((2, 3), 3.0), atol=1e-4, strict=True)


def test_a_users_function_is_called_no_more_than_reported(command):
    summary = command("solve model.py:both --x0 start.npy")
    assert field(summary, "evaluations").startswith(f"{summary.count('called')} of f")


def test_ctrl_c_keeps_the_best_point(command):
    command("solve model.py:interrupted --x0 start.npy --out x.npy", status=130)
    assert "saving to x.npy after this iteration" in command.errors
    assert 0.01 < problems.get("rosenbrock").fun(np.load("x.npy")) < 4


def test_list_shows_every_name(command):
    listed = {line.split()[0] for line in command("list").splitlines() if line}
    assert listed >= {*METHODS, *SEARCHES, *problems.names(), "liu-zheng"}
    assert "rosenbrock" not in command("list methods")


def test_bench_writes_a_table_and_profile_draws_it_again(command):
    methods = "dk,vmn:mu1=1,mu2=3 model.py:rule scipy-cg"
    printed = command(f"bench --methods {methods} --problems s201,wood --n 8 --plot first.svg")
    rows = bench.read("results.csv")
    assert [row.method for row in rows] == ["dk", "vmn:mu1=1,mu2=3", "model.py:rule", "scipy-cg"] * 2
    assert [row.n for row in rows] == [2] * 4 + [8] * 4
    assert field(printed, "dk").startswith("2 of 2")
    assert command("profile results.csv").splitlines()[:5] == printed.splitlines()[:5]
    assert Path("first.svg").exists()
    assert Path("results.png").exists()


def test_bench_says_how_to_go_on(command):
    assert "--resume" in command("bench --methods dk model.py:impatient --problems beale", status=130)
    assert "--resume or --overwrite" in command("bench --methods dk --problems beale", status=2)
    printed = command("bench --methods dk model.py:broken --problems s201 --resume")
    assert "1 of 3 runs ended in an exception" in printed
    assert "Left out, since not every method has run them: beale." in printed


def test_bench_without_matplotlib_keeps_its_table(command, monkeypatch):
    for name in ["matplotlib", *(name for name in sys.modules if name.startswith("matplotlib."))]:
        monkeypatch.setitem(sys.modules, name, None)
    assert "cgcore[plot]" in command("bench --methods dk --problems beale")
    assert bench.read("results.csv")[0].solved


def test_profile_takes_the_encoding_and_the_decimal_mark(command):
    Path("t.csv").write_text("problem;method;solved;seconds\np;é;yes;1,250\np;b;yes;2\n", encoding="cp1252")
    assert field(command("profile t.csv --encoding cp1252 --decimal ,"), "é").split()[-1] == "1"
    assert field(command("profile t.csv --encoding cp1252 --decimal ."), "é").split()[-1] == "0"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solv beale", "invalid choice"),
        ("solve", "required: PROBLEM"),
        ("solve rosenbrok", "Did you mean 'rosenbrock'"),
        ("solve rosenbrock --n 3", "needs n = 2, 4"),
        ("solve rosenbrock --n 2.5", "whole number"),
        ("solve rosenbrock --n 1e15", "out of memory"),
        ("solve rosenbrock:4 --n 6", "give the size once"),
        ("solve rosenbrock --n 4 --x0 start.npy", "has shape (2,), but rosenbrock needs (4,)"),
        ("solve beale --gtol -1", "gtol"),
        ("solve beale --method dkk", "Did you mean 'dk'"),
        ("solve beale --method mn:nu=3", "nu"),
        ("solve beale --method model.py:broken", "model.py, line 23: KeyError: 'key'"),
        ("solve beale --jac cs", "has its own gradient"),
        ("solve beale --out nowhere/x.npy", "there is no folder nowhere"),
        ("solve beale --out .", "this is a folder"),
        ("solve beale --x0 none.npy", "none.npy: No such file"),
        ("solve beale --x0 model.py", "model.py: "),
        ("solve beale --method lbfgs", "Did you mean 'auto'?"),
        ("solve beale --method L-BFGS-B", "Did you mean 'auto'?"),
        ("solve model.py:value --x0 start.npy --jac 4-point", "--jac is none of 2-point"),
        ("solve model.py --x0 start.npy", "model.py:FUNCTION"),
        ("solve model.py:value", "--x0 FILE"),
        ("solve none.py:f --x0 start.npy", "there is no file none.py"),
        ("solve model.py:f --x0 start.npy", "it defines: value, gradient"),
        ("solve model.py:broken --x0 start.npy", "model.py, line 23: KeyError: 'key'"),
        ("solve garbled.py:f --x0 start.npy", "garbled.py: SyntaxError"),
        ("list method", "Did you mean 'methods'"),
        ("bench --plot results.txt", "must end in a format"),
        ("bench --out results.png", "would replace the table"),
        ("bench --resume --overwrite", "not allowed with"),
        ("profile none.csv", "none.csv: No such file"),
        ("profile model.py", "found no header"),
        ("reproduce liu-zeng", "Did you mean 'liu-zheng'"),
        ("reproduce liu-zheng --out t.csv", "takes no --out"),
    ],
)
def test_bad_input_gets_one_line(command, line, message):
    Path("garbled.py").write_text("def f(:\n")
    [error] = command(line, status=2).splitlines()
    assert error.startswith("cgcore: error: ")
    assert message in error
    assert not Path("results.csv").exists()


def test_the_module_runs_as_a_program_on_an_ascii_console(tmp_path):
    environment = os.environ | {
        "PYTHONPATH": str(Path(cgcore.__file__).parents[1]),
        "PYTHONIOENCODING": "ascii",
    }
    arguments = [sys.executable, "-m", "cgcore", "solve", "beale", "--maxiter", "1"]
    finished = subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (finished.returncode, finished.stderr) == (1, "")
    assert field(finished.stdout, "problem") == "beale, n = 2"
