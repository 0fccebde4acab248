"""The code that drives a GPU, against the stand-in for CUDA's libraries: what it does when they fail."""

import gc
import re
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from ctypes.util import find_library

import numpy as np
import pytest
from cuda_stand_in import OUT_OF_MEMORY, ROOT
from fields import Membrane
from objectives import assert_same_run

from cgcore import Bounds, Solver, minimize
from cgcore._devices import pool

FIELD = Membrane((17, 19))
OPTIONS = {"grid": (17, 19), "expensive": True, "bounds": Bounds(0, np.ones((17, 19))), "maxiter": 4}
KERNELS = re.findall(r"^    K\((\w+),", (ROOT / "src/device/launch.h").read_text(), re.MULTILINE)
DRIVER = re.findall(r"^    F\((\w+),", (ROOT / "src/device/gpu.h").read_text(), re.MULTILINE)
CUFFT = re.findall(r"^    F\((\w+),", (ROOT / "src/device/cufft.c").read_text(), re.MULTILINE)
# Those that report or free, or that only a C client needs.
SILENT = r"cuGetErrorString|cuCtxGet\w+|cuPointer\w+|\w+(Release|Unload|Destroy|FreeHost|Pop)\w*"


def solve(device="cuda"):
    return minimize(FIELD.fg, FIELD.x0, jac=True, device=device, **OPTIONS)


@pytest.fixture
def cupy(gpu, device):
    return gpu.cupy() if device != "cuda" else pytest.skip("it needs the stand-in's CuPy")


@pytest.mark.skipif(find_library("cuda") is not None, reason="this machine has a driver")
def test_no_driver():
    with pytest.raises(RuntimeError, match="device='cuda' cannot be used: no CUDA driver"):
        solve()


@pytest.mark.parametrize("function", [name for name in DRIVER + CUFFT if not re.fullmatch(SILENT, name)])
def test_a_failure_of_any_call_is_an_error_that_names_it(stand_in, function):
    stand_in.fail(function)
    with pytest.raises(RuntimeError, match=function.removesuffix("_v2")):
        solve()
    stand_in.mend(function)
    assert solve().nit == 4


def test_a_compiler_that_fails_or_does_not_suit(stand_in, monkeypatch):
    monkeypatch.setattr(pool, "_folders_of_wheels", bytes)
    stand_in.fail("nvrtcCompileProgram")
    with pytest.raises(RuntimeError, match="cannot be compiled: the log"):
        solve()
    stand_in["later_card"] = -29
    with pytest.raises(RuntimeError, match="the GPU is sm_61, and they need sm_70"):
        solve()
    stand_in["later_card"], stand_in["later_driver"] = 0, -1000
    with pytest.raises(RuntimeError, match="the driver is for CUDA 11"):
        solve()


@pytest.mark.parametrize(
    ("missing", "words"), [("libnvrtc.so.12", "no NVRTC"), ("libcufft.so.11", "needs cuFFT")]
)
def test_a_library_that_is_missing(stand_in, tmp_path, missing, words):
    for file in stand_in.folder.iterdir():
        if file.name != missing:
            (tmp_path / file.name).symlink_to(file)
    if find_library(missing[3:].partition(".")[0]):
        pytest.skip("this machine has it")
    code = f"""
import os, numpy, cgcore._devices.pool
os.environ["CGCORE_CUDA_PATH"] = {str(tmp_path)!r}
cgcore._devices.pool._folders_of_wheels = bytes
cgcore.Solver(numpy.ones((30, 30)), device="cuda")
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert re.match(f"RuntimeError: .*{words}", done.stderr.splitlines()[-1])


def test_a_card_that_is_newer_than_the_compiler_gets_ptx(stand_in):
    stand_in["later_card"] = 30
    assert solve().nit == 4
    assert stand_in["has_ptx"]


def test_the_kernels_are_compiled_once_unless_their_file_is_damaged(stand_in, tmp_path):
    expected = solve()
    solve()
    assert stand_in["cuModuleLoadData"] == 1
    pool._idle.clear()
    assert_same_run(solve(), expected)
    assert (stand_in["cuModuleLoadData"], stand_in["nvrtcCompileProgram"]) == (2, 1)
    (file,) = (tmp_path / "cache" / "cgcore").iterdir()
    file.write_bytes(file.read_bytes().replace(b"fmad", b"fmod"))
    pool._idle.clear()
    assert_same_run(solve(), expected)
    assert stand_in["nvrtcCompileProgram"] == 2


def test_a_cache_that_cannot_be_written_is_done_without(stand_in, tmp_path):
    (tmp_path / "cache").touch()
    assert solve().nit == 4


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_kernel_that_disagrees_leaves_the_solve_on_the_host(stand_in, kernel):
    stand_in[f"skip cg_{kernel}"] = 1
    with pytest.warns(RuntimeWarning, match="disagrees with the host's, so the solve stays on the host"):
        result = solve()
    assert result.device == "cpu"
    assert_same_run(result, solve("cpu"))


def test_the_caller_then_keeps_its_arrays(cupy, stand_in):
    stand_in["skip cg_learn"] = 1
    with pytest.warns(RuntimeWarning, match="CG_LEARN"):
        result = minimize(
            lambda x: ((x * x).sum(), 2 * x), cupy.asarray(np.ones(300)), jac=True, device="cuda"
        )
    assert (type(result.x), result.device, result.success) == (cupy.ndarray, "cpu", True)


def test_a_fault_in_any_launch_is_an_error_and_spoils_no_checkpoint(stand_in, tmp_path):
    solve()
    before, path = stand_in["cuLaunchKernel"], tmp_path / "solve"
    solve()
    for launch in np.unique(np.geomspace(1, stand_in["cuLaunchKernel"] - before - 3, 25).astype(int)):
        solver = Solver(FIELD.x0, device="cuda", **OPTIONS)
        solver.save(path)
        saved, stand_in["fault"] = path.read_bytes(), stand_in["cuLaunchKernel"] + launch
        for use in (
            lambda solver=solver: solver.run(FIELD.fg, jac=True),
            solver.ask,
            lambda solver=solver: solver.save(path),
        ):
            with pytest.raises(
                RuntimeError, match=r"error 700: an illegal address|after the solve has ended"
            ):
                use()
        assert path.read_bytes() == saved
        stand_in["has_faulted"] = 0


def test_a_lack_of_memory_at_any_moment_leaves_the_solver_sound(cupy, stand_in):
    x0, failures = cupy.asarray(FIELD.x0), 0

    def fg(x):
        f, g = FIELD.fg(x.get())
        return f, cupy.asarray(g)

    expected, solver = minimize(fg, x0, jac=True, device="cuda", **OPTIONS), None
    for cupy.arrays_left in range(100):
        try:
            solver = Solver(x0, device="cuda", **OPTIONS)
            break
        except MemoryError:
            failures += 1
    assert failures > 7
    for turn in range(200):
        cupy.arrays_left = turn % 4
        try:
            if solver.done:
                break
            solver.tell(*fg(solver.ask()))
        except MemoryError:
            failures += 1000
    cupy.arrays_left = np.inf
    assert failures > 2000
    assert (solver.result.nfev, solver.result.metric) == (expected.nfev, "spectral")
    assert np.array_equal(solver.result.x.get(), expected.x.get())


def test_the_drivers_own_lack_of_memory(stand_in):
    expected, solver = solve(), Solver(FIELD.x0, device="cuda", **OPTIONS)
    for function in ("cuMemAlloc_v2", "cufftSetWorkArea"):
        stand_in.fail(function, error=OUT_OF_MEMORY)
        with pytest.raises(MemoryError):
            solver.run(FIELD.fg, jac=True)
        stand_in.mend(function)
    assert_same_run(solver.run(FIELD.fg, jac=True), expected)


def test_a_solve_leaves_no_memory_behind(stand_in):
    solve()
    gc.collect()
    blocks = stand_in["blocks"]
    solve()
    assert stand_in["blocks"] == blocks


def test_it_launches_on_the_librarys_current_stream(cupy, stand_in, monkeypatch):
    solver = Solver(cupy.asarray(np.ones(300)), device="cuda", gtol=0)
    for stream in (0x10, 0x20):
        monkeypatch.setattr(cupy.stream, "ptr", stream)
        x = solver.ask()
        solver.tell((x**4).sum(), 4 * x**3)
        assert stand_in["stream"] == stream


def test_f_is_read_only_once_all_streams_have_been_waited_for(cupy, stand_in):
    waits = []

    class Pending:
        def __init__(self, f):
            self.f, self.waits = f, stand_in["cuCtxSynchronize"]

        def __array__(self, *_, **__):
            waits.append(stand_in["cuCtxSynchronize"] - self.waits)
            return self.f.get()

    x0 = cupy.asarray(np.ones(300))
    minimize(lambda x: Pending((x**4).sum()), x0, jac=lambda x: 4 * x**3, maxiter=2, device="cuda")
    solver = Solver(x0, device="cuda")
    x = solver.ask()
    solver.tell(Pending((x**4).sum()), 4 * x**3)
    assert min(waits) > 0


def test_a_stream_lives_for_as_long_as_it_is_used(cupy, monkeypatch):
    stream = type("Stream", (), {"ptr": 0x30})()
    with monkeypatch.context() as scope:
        scope.setattr(cupy, "stream", stream)
        solver = Solver(cupy.asarray(np.ones(300)), device="cuda")
    stream, x = weakref.ref(stream), solver.ask()
    assert stream()
    solver.tell((x**4).sum(), 4 * x**3)
    assert not stream()


def test_an_iteration_is_four_launches(stand_in):
    problem, launches = Membrane((2000,)), []

    def counting(x):
        launches.append(stand_in["cuLaunchKernel"])
        return problem.fg(x)

    minimize(counting, problem.x0, jac=True, gtol=0, maxiter=30, precond="pairs", device="cuda")
    assert np.median(np.diff(launches)) == 4


def test_the_sums_of_many_blocks(stand_in):
    stand_in["more_multiprocessors"], x0 = 67, np.random.default_rng(0).normal(size=80_000)
    result = minimize(lambda x: (x @ x, 2 * x), x0, jac=True, norm=2, maxiter=0, trace=True, device="cuda")
    assert result.trace.gnorm[0] == pytest.approx(2 * np.linalg.norm(x0), rel=1e-13)


def test_solves_in_several_threads(stand_in):
    with ThreadPoolExecutor(3) as threads:
        first, *others = threads.map(solve, ["cuda"] * 4)
    for other in others:
        assert_same_run(other, first)
