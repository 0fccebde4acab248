"""The user's own file runs as a script would, but cannot pass for cgcore."""

import sys
from pathlib import Path

import numpy as np
import pytest
from embedding_support import run
from numpy.testing import assert_allclose

BOWL = "def f(x):\n    return ((x - CENTRE) ** 2).sum()\n"
GRADIENT = "def slope(x):\n    return 2 * (x - CENTRE)\n"


@pytest.mark.parametrize("module", ["statistics", "csv", "json/__init__", "json/decoder"])
@pytest.mark.parametrize("is_direct", [True, False])
def test_a_neighbour_comes_before_pythons_own_module(command, module, is_direct):
    Path("work/json").mkdir(parents=True)
    Path("work/json/__init__.py").touch()
    Path(f"work/{module}.py").write_text("CENTRE = 7")
    module = module.removesuffix("/__init__").replace("/", ".")
    Path("work/helper.py").write_text(f"from {module} import CENTRE")
    Path("work/own.py").write_text(f"from {module if is_direct else 'helper'} import CENTRE\n{BOWL}")
    run(sys.executable, "-m", "cgcore", "solve", "work/own.py:f", "--x0", "start.npy", "--out", "x.npy")
    assert_allclose(np.load("x.npy"), 7, atol=1e-4)


def test_files_stay_where_they_were_named_if_the_folder_changes(command):
    Path("away").mkdir()
    Path("own.py").write_text(f"import os\nos.chdir('away')\nCENTRE = 7\n{BOWL}{GRADIENT}")
    command("solve own.py:f --jac slope --x0 start.npy --out x.npy")
    assert_allclose(np.load("../x.npy"), 7)
    assert not list(Path().iterdir())


def test_so_do_those_of_a_bench(command):
    Path("away").mkdir()
    Path("own.py").write_text("import os\nos.chdir('away')\nrule = lambda p: p.gg / p.dy")
    command("bench --methods own.py:rule --problems beale")
    assert {path.name for path in Path().glob("**/results.*")} == {"results.csv", "results.png"}
    assert not list(Path("away").iterdir())


@pytest.mark.parametrize("code", ["sys.exit(0)", "def f(x): sys.exit(0)", "raise SystemExit"])
def test_an_exit_is_an_error(command, code):
    Path("own.py").write_text(f"import sys\n{code}")
    assert "own.py, line 2: sys.exit(" in command("solve own.py:f --x0 start.npy", status=2)


def test_so_is_one_in_a_rule(command):
    Path("own.py").write_text("import sys\ndef rule(p): sys.exit(0)")
    assert "sys.exit(0)" in command("bench --methods own.py:rule --problems beale", status=2)


def test_the_file_sees_no_arguments(command, monkeypatch):
    monkeypatch.setattr(sys, "argv", arguments := ["cgcore", "solve", "own.py:f"])
    Path("own.py").write_text(
        "import argparse, sys\nargparse.ArgumentParser().parse_args()\n"
        "def f(x):\n    assert len(sys.argv) == 1\n    return x @ x"
    )
    command("solve own.py:f --x0 start.npy")
    assert sys.argv == arguments == ["cgcore", "solve", "own.py:f"]


@pytest.mark.parametrize("jac", ["CS", "3-Point", "SLOPE", "slope"])
def test_any_letter_case(command, jac):
    Path("OWN.PY").write_text(f"CENTRE = 7\n{BOWL}{GRADIENT}", "utf-8-sig")
    command(f"solve OWN.PY:f --jac {jac} --x0 start.npy --out x.npy")
    assert_allclose(np.load("x.npy"), 7, atol=1e-4)


@pytest.mark.parametrize("encoding", ["UTF-16", "UTF-16-le", "UTF-16-be", "UTF-32"])
def test_a_wide_encoding_is_named(command, encoding):
    Path("own.py").write_text(BOWL, encoding)
    assert f"own.py is encoded as {encoding[:6]}" in command("solve own.py:f --x0 start.npy", status=2)
