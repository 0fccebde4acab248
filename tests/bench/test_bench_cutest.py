"""The CUTEst loader, with a stand-in for sif2jax, which takes over a minute to import.

Each command has a process of its own, since the loader changes JAX's precision.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import cgcore
from cgcore import bench

pytest.importorskip("jax")
pytest.importorskip("flatbuffers")

STAND_IN = """
import jax.numpy as jnp

print("importing the stand-in")


class Bowl:
    name, y0, args = "BOWL", jnp.zeros(3), jnp.array([0.1, 0.2, 0.3])

    def objective(self, y, args):
        return jnp.sum((y - args) ** 2) + 1 + 2.0**-40


class Cup(Bowl):
    name, bounds = "CUP", (jnp.full(3, 0.2), jnp.inf)


unconstrained_minimisation_problems, bounded_minimisation_problems = (Bowl(),), (Cup(),)
"""


@pytest.fixture
def environment(tmp_path):
    (tmp_path / "sif2jax.py").write_text(STAND_IN)
    (tmp_path / "sif2jax-0.dist-info").mkdir()
    (tmp_path / "sif2jax-0.dist-info" / "METADATA").write_text("Name: sif2jax\nVersion: 0\n")
    search_path = os.pathsep.join([str(tmp_path), str(Path(cgcore.__file__).parents[1])])
    return os.environ | {"PYTHONPATH": search_path, "XDG_CACHE_HOME": str(tmp_path / "cache")}


def test_a_problem_brings_its_bounds(tmp_path, environment):
    arguments = ["bench", "--methods", "auto", "scipy-l-bfgs-b", "scipy-cg", "--problems", "cutest-bounded"]
    subprocess.run([sys.executable, "-m", "cgcore", *arguments], cwd=tmp_path, env=environment, check=False)
    ours, theirs, refused = bench.read(tmp_path / "results.csv")
    assert (ours.problem, ours.solved, theirs.solved) == ("cutest:CUP", True, True)
    assert [ours.f, theirs.f] == pytest.approx([1.01, 1.01])
    assert "takes no bounds" in refused.message


def test_a_problem_is_exported_once_and_again_if_its_file_is_damaged(tmp_path, environment):
    def imports_sif2jax(problem):
        arguments = ["bench", "--methods", "dk", "--problems", problem, "--overwrite"]
        output = subprocess.check_output(
            [sys.executable, "-m", "cgcore", *arguments], cwd=tmp_path, env=environment
        )
        [row] = bench.read(tmp_path / "results.csv")
        assert (row.problem, row.n, row.solved) == ("cutest:BOWL", 3, True)
        assert row.f == pytest.approx(1 + 2.0**-40, abs=1e-13)  # needs double precision
        return b"importing the stand-in" in output

    assert imports_sif2jax("cutest")
    assert not imports_sif2jax("cutest:bowl")
    [exported] = (tmp_path / "cache" / "cgcore").glob("sif2jax-0-*/BOWL.npz")
    exported.write_bytes(exported.read_bytes()[:100])
    assert imports_sif2jax("cutest:BOWL")


def test_without_sif2jax_the_error_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setitem(sys.modules, "sif2jax", None)
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(ModuleNotFoundError, match=r"cgcore\[cutest\]"):
        bench.run("dk", "cutest-large", tmp_path / "results.csv")
    assert not (tmp_path / "results.csv").exists()
