"""The restart file of `cgcore.ase.CG`, and the files that it must not destroy."""

import os
import subprocess
import sys

import numpy as np
import pytest
from checkpoint_bytes import full_disk

import cgcore

pytest.importorskip("ase", reason="needs the extra `ase`")
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.cluster import Icosahedron
from ase.constraints import FixBondLengths
from ase.filters import FrechetCellFilter
from ase.io import read, write
from ase.optimize import BFGS, FIRE, LBFGS, MDMin

CG = cgcore.ase.CG

# It dies with no cleaning up, after the restart file is written and before the trajectory is.
JOB = """
import os
import cgcore
from ase.calculators.emt import EMT
from ase.io import read

atoms = read("relax.traj")
atoms.calc = EMT()
optimizer = cgcore.ase.CG(atoms, None, "relax.traj", restart="relax.restart", append_trajectory=True)
optimizer.insert_observer(lambda: os._exit(9), interval=-4)
optimizer.run(fmax=1e-4)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def fresh(atoms):
    (atoms := atoms.copy()).calc = EMT()
    return atoms


def cluster():
    (atoms := Icosahedron("Cu", 2)).rattle(0.1, seed=1)
    return fresh(atoms)


def crystal():
    (atoms := bulk("Cu", a=3.8, cubic=True)).rattle(0.1, seed=1)
    return fresh(atoms)


def bonded():
    (atoms := cluster()).set_constraint(FixBondLengths([(1, 2)]))
    return atoms


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (cluster, {}),
        (cluster, {"method": "dk"}),
        (cluster, {"precond": "pairs"}),
        (cluster, {"precond": np.full(39, 0.1)}),
        (cluster, {"hess": 5 * np.eye(39)}),
        (cluster, {"bounds": cgcore.Bounds(None, 2.0)}),
        (bonded, {}),
        (crystal, {}),
    ],
)
def test_jobs_of_two_steps_go_as_one_job_does(build, options):
    wrap = FrechetCellFilter if build is crystal else lambda atoms: atoms
    whole, atoms = build(), build()
    CG(wrap(whole), None, **options).run(fmax=1e-9, steps=6)
    for _ in range(3):
        CG(wrap(atoms := fresh(atoms)), None, restart="relax.json", **options).run(fmax=1e-9, steps=2)
    np.testing.assert_allclose(atoms.positions, whole.positions, atol=1e-9 if "method" in options else 2e-4)


def test_a_process_that_dies_between_its_two_files(folder):
    write("relax.traj", whole := cluster())
    assert subprocess.run([sys.executable, "-c", JOB], check=False, timeout=120).returncode == 9
    (first := CG(whole, None)).run(fmax=1e-4)
    assert (second := CG(fresh(read("relax.traj")), None, restart=folder / "relax.restart")).run(fmax=1e-4)
    assert (second.result.nit, second.nsteps) == (first.nsteps, first.nsteps - 3)


def test_positions_from_a_text_file_and_a_new_maxstep_and_budget():
    CG(atoms := cluster(), None, restart="state", maxiter=2).run(fmax=1e-6)
    write("last.xyz", atoms)
    optimizer = CG(moved := fresh(read("last.xyz")), None, restart="state", maxstep=1e-3, maxiter=50)
    optimizer.run(fmax=1e-6, steps=1)
    assert optimizer.result.nit == 3
    assert np.linalg.norm(moved.positions - atoms.positions, axis=1).max() == pytest.approx(1e-3, rel=1e-3)


@pytest.mark.parametrize("change", ["positions", "elements", "count", "forces", "method"])
def test_a_file_of_another_relaxation_is_not_used(change):
    CG(atoms := cluster(), None, restart="state").run(steps=2)
    if change == "positions":
        atoms.rattle(0.01)
    elif change == "elements":
        atoms.symbols[0] = "Ni"
    elif change == "count":
        del atoms[-1]
    elif change == "forces":
        atoms.set_constraint(FixBondLengths([(0, 1)], bondlengths=[2.0]))
    optimizer = CG(atoms, None, restart="state", method="dk" if change == "method" else "auto")
    optimizer.run(fmax=1e-6, steps=1)
    assert optimizer.result.nit == 1


@pytest.mark.parametrize("restart", ["powell", "Never", 3])
def test_the_rules_restarts_are_no_files(folder, restart):
    assert (optimizer := CG(cluster(), None, method="prp+", restart=restart)).run(fmax=1e-3)
    assert not list(folder.iterdir())
    assert restart != 3 or optimizer.result.nrestart >= optimizer.nsteps // 3 - 1


@pytest.mark.parametrize("kind", ["ASE's", "truncated", "checkpoint"])
def test_a_restart_file_that_cannot_be_read_is_refused_and_kept(folder, kind):
    path = folder / "state"
    if kind == "checkpoint":
        cgcore.Solver(np.ones(3)).save(path)
    else:
        (BFGS if kind == "ASE's" else CG)(cluster(), logfile=None, restart=path).run(steps=1)
    path.write_bytes(before := path.read_bytes()[: 900 if kind == "truncated" else None])
    with pytest.raises(ValueError, match=r"restart is .*cannot go on from"):
        CG(cluster(), restart=path)
    assert path.read_bytes() == before


def test_a_failed_write_keeps_the_last_file(folder):
    (optimizer := CG(cluster(), None, restart="state")).run(steps=1)
    before = (folder / "state").read_bytes()
    with full_disk(len(before) // 2), pytest.raises(OSError, match="state"):
        optimizer.run(steps=1)
    assert [path.read_bytes() for path in folder.iterdir()] == [before]


def test_restart_needs_a_place_of_its_own():
    with pytest.raises(FileNotFoundError, match="restart is"):
        CG(cluster(), restart="nowhere/state")
    with pytest.raises(ValueError, match="a file of its own"):
        CG(cluster(), trajectory="state", restart="state")


def test_ases_order_of_arguments_destroys_nothing(folder):
    BFGS(cluster(), restart="bfgs.json", logfile="opt.log").run(steps=1)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for arguments in [(None, "opt.log"), ("bfgs.json",), ("bfgs.json", "new.log")]:
        with pytest.raises(FileExistsError, match="order of the arguments"):
            CG(cluster(), *arguments)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    with pytest.warns(UserWarning, match="not a log"):
        CG(cluster(), None, "new.log")


def test_an_old_trajectory_is_replaced_as_in_ase():
    for steps in (3, 1):
        CG(cluster(), None, "relax.traj").run(steps=steps)
    assert len(read("relax.traj", ":")) == 2


@pytest.mark.parametrize("theirs", [BFGS, LBFGS, FIRE, MDMin])
def test_no_log_is_appended_to_the_restart_file_of_one_of_ases_optimizers(folder, theirs):
    theirs(cluster(), restart="r.json", logfile=None).run(steps=2)
    before = (folder / "r.json").read_bytes()
    with pytest.raises(FileExistsError, match="logfile would spoil"):
        CG(cluster(), "r.json")
    assert (folder / "r.json").read_bytes() == before


@pytest.mark.parametrize("opening", ["[2026-01-01] begun", "[0, 1, 2]", "[[1. 0.]"])
def test_a_log_that_opens_with_a_bracket_is_appended_to(folder, opening):
    (folder / "opt.log").write_text(opening)
    assert CG(cluster(), "opt.log").run()


def test_a_log_and_a_trajectory_do_not_share_a_file():
    with pytest.raises(ValueError, match="a file of their own"):
        CG(cluster(), "opt", "./opt")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a special file that a test can make")
def test_no_special_file_is_deleted_as_an_old_trajectory(folder, monkeypatch):
    os.mkfifo("pipe")
    with pytest.raises(FileExistsError, match="not a regular file"):
        CG(cluster(), None, "pipe")
    monkeypatch.setattr(os, "devnull", "pipe")
    assert CG(cluster(), None, os.devnull).run()
    assert (folder / "pipe").is_fifo()


def test_a_misspelt_restart_is_no_file():
    with pytest.raises(ValueError, match="Did you mean 'powell'"):
        CG(cluster(), restart="powel")
