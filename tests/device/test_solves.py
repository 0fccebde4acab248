"""Whole solves on a device, beside the host's. tests/conftest.py runs the other suites there."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from checkpoint_kinds import SAMPLES
from checkpoint_samples import content_of, stored
from fields import Island, Membrane, Several
from objectives import FORMS, Valley, assert_same_run, in_form

import cgcore
from cgcore import Bounds, Method, Solver, minimize
from cgcore._devices import pool
from cgcore.manifolds import Sphere, Stiefel

pytestmark = pytest.mark.device
DISC = np.hypot(*np.mgrid[-1:1:31j, -1:1:27j]) < 0.9


def valley(shape=(700,), dtype=float):
    made = Valley(shape, 300, dtype)
    made.fg, made.solution = lambda x: (made.f(x), made.g(x)), made.centre
    return made


KINDS = {
    "pairs": (valley(), {}),
    "float-pairs": (valley((5000,)), {}),
    "float32": (valley(dtype="f4"), {}),
    "complex": (valley(dtype="c16"), {}),
    "complex64": (valley(dtype="c8"), {}),
    "many-pairs": (valley(), {"method": Method("auto", memory=37), "precond": "pairs"}),
    "dk": (valley(), {"method": "dk"}),
    "weights": (valley(), {"precond": np.geomspace(1, 0.01, 700)}),
    "function": (valley(), {"method": "hz", "precond": lambda g: g * np.geomspace(1, 0.01, 700)}),
    "norm": (valley(dtype="c16"), {"norm": 3, "gtol": 1e-7}),
    "field": (Membrane((33, 26)), {}),
    "field-of-floats": (Membrane((9, 14, 11), dtype="f4"), {"expensive": True}),
    "complex-field": (Membrane((20, 17), dtype="c16"), {}),
    "line": (Membrane((301,)), {"grid": (301,), "precond": "spectral"}),
    "band": (Membrane((900,)), {}),
    "band-in-a-box": (
        Membrane((900,)),
        {"bounds": Bounds(np.linspace(-1, 0, 900), np.linspace(1.2, 2, 900))},
    ),
    "mask": (Island(DISC), {"grid": DISC}),
    "fields": (several := Several([Membrane((18, 21)), Island(DISC)], [1, 100]), {"grid": several.grid}),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("driver", ["device", "stand_in"])
def test_it_finds_the_hosts_answer_in_about_its_calls(request, driver, device, kind):
    (problem, options), device = KINDS[kind], "cuda" if driver == "stand_in" else device
    request.getfixturevalue(driver)
    there, here = (minimize(problem.fg, problem.x0, jac=True, device=d, **options) for d in (device, "cpu"))
    assert (there.device, here.device, there.success) == (device, "cpu", True)
    assert there.metric == here.metric
    assert there.nfev <= 1.3 * here.nfev
    tolerance = 100 * np.finfo(there.x.dtype).eps ** 0.5 * abs(here.x).max()
    np.testing.assert_allclose(there.x, here.x, atol=tolerance / 10, rtol=0)


def test_a_solve_repeats_bit_for_bit(device):
    problem = Membrane((70, 90), dtype="f4")
    assert_same_run(*(minimize(problem.fg, problem.x0, jac=True, device=device) for _ in range(2)))


@pytest.mark.parametrize("form", FORMS)
def test_the_objective_may_keep_and_spoil_its_x_in_every_form(device, form):
    problem, kept = valley(), []

    def spoiling(function):
        def call(x):
            value = function(x)
            kept.append(x)
            x[:] = np.nan
            return value

        return call

    expected = minimize(x0=problem.x0, **in_form(form, problem.f, problem.g), device=device)
    assert_same_run(
        minimize(x0=problem.x0, **in_form(form, spoiling(problem.f), spoiling(problem.g)), device=device),
        expected,
    )
    assert np.isnan(kept).all()


def test_a_gradient_that_is_left_unwritten_is_noticed(device):
    def forgetful(x, g):
        g[:100], g[200:] = 2 * x[:100], 2 * x[200:]
        return x @ x

    result = minimize(forgetful, np.ones(300), jac="inplace", device=device)
    assert result.status is cgcore.Status.NOT_FINITE


@pytest.mark.parametrize("dtype", ["f4", "c16"])
@pytest.mark.parametrize(
    ("shape", "axis"),
    [
        ((150, 3), -1), ((3, 150), 0), ((5, 70), -1), ((2, 40, 7), 1), ((40_000,), None),
        ((140_000, 17), -1), ((17, 140_000), 0),  # more than the scratch holds
    ],
)  # fmt: skip
def test_unit_vectors_of_any_length_take_the_hosts_step(device, shape, axis, dtype):
    rng = np.random.default_rng(0)
    x0, pull = (rng.normal(size=(*shape, 2)).view(complex)[..., 0] for _ in range(2))
    x0, pull = (v.astype(dtype) if dtype == "c16" else v.real.astype(dtype) for v in (x0, pull))
    options = {"jac": True, "manifold": Sphere(axis), "maxiter": 1, "precond": "pairs"}
    there, here = (
        minimize(lambda x: ((pull.conj() * x).real.sum(dtype=float), pull), x0, device=d, **options)
        for d in (device, "cpu")
    )
    assert (there.device, there.nit) == (device, 1)
    for name in ("x", "jac"):
        np.testing.assert_allclose(there[name], here[name], atol=1e-4 if dtype == "f4" else 1e-9)


def test_the_active_mask_and_open_bounds(device):
    problem = valley()
    lower = np.where(np.arange(700) % 7, 0.8, 2.0)
    for bounds in Bounds(lower, 2), Bounds():
        there, here = (
            minimize(problem.fg, problem.x0, jac=True, bounds=bounds, device=d) for d in (device, "cpu")
        )
        assert there.active_mask.dtype == np.int8
        assert np.array_equal(there.active_mask, here.active_mask)


LACKS = {
    "hess": {"hess": np.eye(300)},
    "precond='sparse'": {"precond": "sparse"},
    "precond='dense'": {"precond": "dense"},
    "differences": {"jac": None},
    "a manifold": {"manifold": Stiefel()},
    "fewer than": {"x0": np.eye(20, 3)},
}


@pytest.mark.parametrize("lack", LACKS)
def test_what_has_no_kernel_goes_through_the_host_unless_a_gpu_was_demanded(lack):
    options = {"x0": np.eye(100, 3), "jac": lambda x: 2 * (x - 1), "maxiter": 2} | LACKS[lack]
    result = minimize(lambda x: ((x - 1) ** 2).sum(), device="emulated", **options)
    assert result.device == "cpu"
    assert_same_run(result, minimize(lambda x: ((x - 1) ** 2).sum(), **options))
    with pytest.raises(ValueError, match=f"device='cuda' has no kernels for .*{lack}"):
        minimize(lambda x: ((x - 1) ** 2).sum(), device="cuda", **options)


def test_a_solver_that_is_asked_for_differences_says_so_and_goes_on(device):
    problem = valley()
    solver = Solver(problem.x0, device=device)
    with pytest.raises(ValueError, match="no kernels for a gradient by differences"):
        solver.run(problem.f)
    assert solver.run(problem.fg, jac=True).success


@pytest.mark.parametrize(("given", "error"), [("gpu", ValueError), ("cuda:1", ValueError), (0, TypeError)])
def test_an_unknown_device(given, error):
    with pytest.raises(error, match="device"):
        minimize(lambda x: (x @ x, 2 * x), np.ones(300), jac=True, device=given)


def test_a_batch_takes_no_device():
    with pytest.raises(ValueError, match="solved on the host"):
        cgcore.minimize_many(lambda x: x @ x, np.ones((2, 300)), device="cuda")


@pytest.mark.parametrize("kind", ["float-pairs", "complex64", "weights", "field", "mask", "band"])
def test_a_checkpoint_moves_to_and_fro(tmp_path, device, kind):
    (problem, options), path = KINDS[kind], tmp_path / "solve"
    solver, expected = Solver(problem.x0, **options), minimize(problem.fg, problem.x0, jac=True, **options)
    for place in (device, "cpu") * 2:
        for _ in range(3):
            solver.tell(*problem.fg(solver.ask()))
        x = solver.ask()
        solver.save(path)
        solver = Solver.load(path, device=place)
        assert np.array_equal(solver.ask(), x)
        assert solver.result.device == place
    result = solver.run(problem.fg, jac=True)
    assert result.success
    assert result.nfev <= 1.3 * expected.nfev


@pytest.mark.parametrize(
    "file",
    [file for name in ("float32-pairs", "bounds-large", "band", "filter-in-a-box") for file in stored(name)],
)
def test_a_checkpoint_of_any_version_opens_there(tmp_path, monkeypatch, device, file):
    monkeypatch.setattr("cgcore._solve.devices.FEWEST_ON_DEVICE", 1)
    (tmp_path / file).write_bytes(content_of(file))
    sample = SAMPLES[file.partition("-")[2]]
    result = Solver.load(tmp_path / file, device=device).run(sample.fun, jac=sample.jac)
    assert (result.success, result.device) == (True, device)
    assert result.x == pytest.approx(sample.solution, rel=1e-4, abs=1e-3)


def test_a_long_solve_gives_up_its_band_on_a_device_at_any_moment(tmp_path, device):
    problem, path, metrics = Membrane((140_000,)), tmp_path / "solve", []
    solver = Solver(problem.x0, method=Method("auto", memory=3))
    while metrics.count("band") < 2:
        answer = problem.fg(solver.ask())
        solver.save(path)
        solver.tell(*answer)
        metrics.append(solver.result.metric)
        if solver.result.nit >= 8:
            moved = Solver.load(path, device=device)
            moved.tell(*answer)
            before = moved.result
            moved.resume(maxiter=2)
            result = moved.run(problem.fg, jac=True)
            assert (result.metric, result.nit) == ("pairs", before.nit + 2) or result.success
            assert result.fun <= before.fun


def test_a_device_serves_the_next_solve_and_nested_solves_get_their_own(device):
    problem, addresses = valley(), set()

    def nesting(x):
        inner = Solver(x, device=device)
        addresses.add(inner._solve.placement.accelerator.address)
        return problem.fg(x)

    assert minimize(nesting, problem.x0, jac=True, device=device).success
    assert len(addresses) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="a fault there is an exception")
def test_the_emulators_memory_faults_when_the_host_touches_it():
    code = f"""
import ctypes, resource, signal
from {pool.__name__} import borrow
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
signal.signal(signal.SIGSEGV, signal.SIG_DFL)
block, address = borrow(None).allocate(64, None)
print("allocated", flush=True)
ctypes.string_at(address, 1)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert done.stdout == "allocated\n"
    assert -done.returncode in (signal.SIGSEGV, signal.SIGBUS)
