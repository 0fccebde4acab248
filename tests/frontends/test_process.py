"""Solves beside signals and each other, and what they leave behind."""

import gc
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
from embedding_support import run_script
from objectives import FORMS, Valley, assert_same_run, in_form

from cgcore import minimize

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")


@posix
def test_ctrl_c_is_heard_though_the_objective_runs_no_python():
    # A builtin never looks for signals itself, and max_step makes the descent endless.
    script = """
        import signal, numpy as np, cgcore, operator, functools
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        ones = np.ones(5000)
        f, g = ones.dot, functools.partial(operator.pow, ones)
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        try:
            cgcore.minimize(f, ones, jac=g, max_step=1e-3, maxiter=1e15, maxtime=60)
        except KeyboardInterrupt:
            print("interrupted", cgcore.minimize(lambda x: x @ x, [1.0]).success)
    """
    assert run_script(script) == "interrupted True"


@pytest.mark.parametrize("form", [*FORMS, None])
@pytest.mark.parametrize("error", [KeyboardInterrupt(), MemoryError(), StopIteration(), KeyError("mine")])
def test_an_exception_reaches_the_caller_unchanged(form, error):
    valley, calls = Valley(), []

    def f(x):
        calls.append(1)
        if len(calls) == 4:
            raise error
        return valley.f(x)

    with pytest.raises(type(error)) as caught:
        minimize(x0=valley.x0, **in_form(form, f, valley.g))
    assert caught.value is error


def test_solves_in_several_threads():
    def solve(job):
        valley = Valley((job[0],))
        return minimize(valley.f, valley.x0, jac=valley.g, method=job[1])

    jobs = [(n, method) for n in (5, 300, 5000, 20_000) for method in ("auto", "dk", "ttdl")]
    with ThreadPoolExecutor(4) as pool:
        for result, job in zip(pool.map(solve, jobs), jobs, strict=True):
            assert_same_run(result, solve(job))


def test_nested_solves():
    def outer(a):
        inner = minimize(lambda x: (x - a) @ (x - a) + x @ x, a, jac=lambda x: 4 * x - 2 * a, gtol=1e-12)
        return inner.fun - a.sum(), 2 * (a - inner.x) - 1

    np.testing.assert_allclose(minimize(outer, np.array([5.0, -3.0]), jac=True).x, 1, atol=1e-4)


def test_nothing_grows_over_many_solves():
    x0, token, gradient = np.ones(2), object(), np.ones(2)

    def bowl(x, _):
        return x.dot(x), x + x

    def raises(x, _):
        raise ArithmeticError

    cases = [
        (bowl, {}),
        (bowl, {"method": "dk", "maxiter": 1, "trace": True}),
        (bowl, {"precond": np.abs, "maxfev": 2}),
        (bowl, {"gtol": -1}),
        (raises, {}),
        (lambda x, _: (np.nan, gradient), {}),
        (lambda x, _: (1.0, gradient[:1]), {}),
        (lambda x, _: (1.0, gradient), {"maxfev": 3}),
    ]

    def census(solves):
        for _ in range(solves // len(cases)):
            for fun, options in cases:
                with suppress(ArithmeticError, ValueError):
                    minimize(fun, x0, (token,), jac=True, **options)
        gc.collect()
        return sys.getallocatedblocks(), [sys.getrefcount(o) for o in (x0, token, gradient, bowl, raises)]

    (blocks, references), (blocks_after, references_after) = census(800), census(100_000)
    assert references_after == references
    assert blocks_after - blocks < 1000  # a leak of one object in one case would add 12,500
