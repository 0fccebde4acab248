"""Solves on 1, 2 and 3 ranks, started by a real mpiexec."""

import re
import sys

import numpy as np
import pytest
from embedding_support import EXAMPLES, TESTS, run
from mpi_scenarios import SCENARIOS

# MPICH spins while it waits, which starves the rank that it waits for when there are few cores.
POLITE = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "20"}


def mpiexec(ranks, *command):
    return run("mpiexec", "-n", ranks, sys.executable, "-m", "mpi4py", *command, environment=POLITE)


@pytest.fixture(scope="module", params=[1, 2, 3])
def launch(request, tmp_path_factory):
    folder, complaint = tmp_path_factory.mktemp("ranks"), None
    try:
        mpiexec(request.param, TESTS / "support" / "mpi_scenarios.py", folder)
    except (AssertionError, pytest.fail.Exception) as error:
        complaint = str(error)
    return request.param, folder, complaint


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_on_every_rank(launch, scenario):
    ranks, folder, complaint = launch
    outcomes = [path.read_text() for path in folder.glob(f"{scenario}.*")]
    assert outcomes == ranks * ["passed"], "\n".join(outcomes) or f"not reached: {complaint}"


def test_the_launch_ends_cleanly(launch):
    assert launch[2] is None


@pytest.mark.parametrize(("ranks", "size"), [(1, 9), (2, 9), (3, 4), (3, 2)])
def test_the_heat_example_solves_its_equation(tmp_path, ranks, size):
    output = mpiexec(ranks, EXAMPLES / "mpi_heat.py", "--size", size, "--out", tmp_path / "u.npy")

    # The same equation by Newton's method, with the whole matrix in one place.
    axis = np.arange(1, size + 1) / (size + 1)
    source = 400 * np.exp(-30 * ((axis[:, None] - 0.4) ** 2 + (axis - 0.6) ** 2)).ravel()
    line = (2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)) * (size + 1) ** 2
    laplacian, u = np.kron(line, np.eye(size)) + np.kron(np.eye(size), line), np.zeros(size**2)
    for _ in range(20):
        u -= np.linalg.solve(laplacian + np.diag(3 * u**2), laplacian @ u + u**3 - source)
    energy = (u @ laplacian @ u / 2 + np.sum(u**4) / 4 - source @ u) / (size + 1) ** 2

    assert output.startswith("Converged")
    assert np.load(tmp_path / "u.npy").ravel() == pytest.approx(u, abs=1e-6)
    assert float(re.search(rf"ranks: {ranks}, energy: (\S+),", output)[1]) == pytest.approx(energy, abs=1e-9)
