"""cgcore's own threads: their bits, their lives, and their place beside forks and other libraries' pools."""

import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import numpy as np
import pytest
from embedding_support import run_script
from objectives import Valley, assert_same_run

from cgcore import minimize
from cgcore._core.testing import Kernels

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, and /proc to count threads")
needs_torch = pytest.mark.skipif(not find_spec("torch"), reason="needs the extra `torch`")

# `solve` leaves it to the governor whether to use threads, while `threaded_pass` insists.
TOOLS = """
    import os, signal, time, numpy as np
    w = np.linspace(1, 9, 400_000)

    def threaded_pass(factor=2.0):
        from cgcore._core.testing import Kernels
        Kernels(w.size, "double", 0, threads=2).scale(out := np.empty_like(w), w, factor, None)
        return out

    def solve():
        import cgcore
        assert np.array_equal(threaded_pass(), 2 * w)
        both = lambda x: ((w * x * x).sum(), 2 * w * x)
        return cgcore.minimize(both, w, jac=True, threads=2, maxiter=30, gtol=0).x

    def threads():
        return len(os.listdir("/proc/self/task"))

    def holds_in_a_child(claim):
        if (child := os.fork()) == 0:
            signal.alarm(30)
            os._exit(0 if claim() else 1)
        return os.waitpid(child, 0)[1] == 0
"""
TORCH = """
    def use_other_pool():
        import torch
        torch.set_num_threads(2)
        return torch.ones(4_000_000).mul(2).sum().item() == 8e6
"""
NUMBA = """
    def use_other_pool():
        import numba
        return numba.njit(parallel=True)(lambda v: (v * v).sum())(w) > 0
"""


@pytest.mark.parametrize(
    ("method", "dtype", "is_preconditioned"),
    [("auto", "f8", False), ("auto", "f4", True), ("ttdl", "f8", True)],
)
def test_the_thread_count_never_changes_a_bit(method, dtype, is_preconditioned):
    valley = Valley((300_007,), dtype=dtype)
    options = {"method": method, "maxiter": 6, "precond": valley.weights**-0.5 if is_preconditioned else None}
    one, *others = (
        minimize(valley.f, valley.x0, jac=valley.g, threads=count, **options) for count in (1, 2, 3)
    )
    for other in others:
        assert_same_run(other, one)


def test_callers_that_compete_for_the_workers_each_get_their_own_sums():
    def sums(seed, threads):
        g, g_old, d = np.random.default_rng(seed).normal(size=(3, 270_001))
        kernels = [Kernels(g.size, "double", 0, threads) for _ in range(40 if threads > 1 else 1)]
        return {tuple(k.measure(g, g_old, d, None, None).values()) for k in kernels}

    with ThreadPoolExecutor(4) as callers:
        assert list(callers.map(sums, range(8), [4] * 8)) == [sums(seed, 1) for seed in range(8)]


@linux
def test_a_child_has_threads_of_its_own():
    script = """
        before = solve()
        in_child = holds_in_a_child(lambda: np.array_equal(solve(), before) and threads() > 1)
        print(in_child, np.array_equal(solve(), before))
    """
    assert run_script(TOOLS, script) == "True True"


@linux
@pytest.mark.parametrize("other", [pytest.param(TORCH, marks=needs_torch), NUMBA], ids=["torch", "numba"])
def test_a_child_may_first_import_cgcore_after_another_pool_has_run(other):
    script = "print(use_other_pool(), holds_in_a_child(lambda: solve().size))"
    assert run_script(TOOLS, other, script, NUMBA_NUM_THREADS="2") == "True True"


@linux
@needs_torch
def test_a_child_may_use_pytorch_after_a_threaded_solve():
    script = "import torch; solve(); print(holds_in_a_child(use_other_pool))"
    assert run_script(TOOLS, TORCH, script) == "True"


@linux
def test_idle_workers_end_and_come_again():
    script = """
        import cgcore
        alone = threads()
        for _ in range(2):
            assert np.array_equal(threaded_pass(), 2 * w)
            print(threads() - alone)
            while threads() > alone:
                time.sleep(0.05)
    """
    assert run_script(TOOLS, script).split() == ["1", "1"]


@needs_torch
def test_workers_flush_denormals_if_the_caller_does():
    script = """
        import torch
        w *= 1e-300
        kept = threaded_pass(1e-10).all()
        is_flushing = torch.set_flush_denormal(True)
        print(kept, not is_flushing or not any(threaded_pass(1e-10).view(np.int64).any() for _ in range(50)))
    """
    assert run_script(TOOLS, script) == "True True"
