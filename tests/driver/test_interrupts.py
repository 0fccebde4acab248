"""Ctrl-C may come at any line of Python inside a solve, and the solve then goes on to the same bits."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import stiff
from embedding_support import bits
from fields import Membrane
from objectives import Valley

import cgcore
from cgcore import Bounds, Solver
from cgcore.manifolds import Stiefel

PACKAGE = str(Path(cgcore.__file__).parent)
GRID, VALLEY, FIELD = stiff.grid(6), Valley((2,)), Membrane((10, 12))
SOLVES = {
    "plain": (GRID.fg, True, GRID.x0, {"trace": True, "callback": len, "maxiter": 5}),
    "sparse": (GRID.fg, True, GRID.x0, {"precond": "sparse", "gtol": 1e-8}),
    "sparse-in-a-box": (GRID.fg, True, GRID.x0, {"hess_sparsity": GRID.matrix, "bounds": Bounds(0, 1.9)}),
    "python-rule": (
        GRID.fg,
        True,
        GRID.x0,
        {"method": lambda p: p.gy / p.dy, "precond": np.copy, "maxiter": 5},
    ),
    "filter": (FIELD.fg, True, FIELD.x0, {"precond": "spectral", "maxiter": 12}),
    "hess": (GRID.fg, True, GRID.x0, {"hess": lambda x: GRID.matrix, "norm": "metric", "maxiter": 3}),
    "manifold": (
        lambda x: GRID.fg(x[:, 0]),
        True,
        1 + GRID.x0[:, None],
        {"manifold": Stiefel(), "maxiter": 3},
    ),
    "differences": (VALLEY.f, None, VALLEY.x0, {}),
}


def lines_of(run, interrupted_at=None):
    """The package's lines that `run` executes, as (file, line, how often before)."""
    seen, counts = [], {}

    def trace(frame, event, _):
        if not frame.f_code.co_filename.startswith(PACKAGE):
            return None
        if event == "line":
            place = frame.f_code.co_filename, frame.f_lineno
            counts[place] = counts.get(place, -1) + 1
            seen.append((*place, counts[place]))
            if seen[-1] == interrupted_at:
                raise KeyboardInterrupt
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        with np.errstate():  # an interrupt may come between the end of a block and its exit
            run()
    finally:
        sys.settrace(before)
    return seen


@pytest.mark.parametrize("kind", SOLVES)
def test_an_interrupt_at_every_line(kind):
    fun, jac, x0, options = SOLVES[kind]
    expected = Solver(x0, **options).run(fun, jac=jac)
    places = lines_of(partial(Solver(x0, **options).run, fun, jac=jac))
    last = {place[:2]: place for place in places}
    # Each visit of the sparse Hessian's own lines; of the others, the first two and the last.
    chosen = [p for p in places if p[2] < 2 or p == last[p[:2]] or p[0].endswith("hessian.py")]
    assert len(chosen) > 40
    for place in chosen:
        solver = Solver(x0, **options)
        with pytest.raises(KeyboardInterrupt):
            lines_of(partial(solver.run, fun, jac=jac), place)
        has_ended = solver._solve.machine.is_done and jac is not None
        result = solver.result if has_ended else solver.run(fun, jac=jac)
        if jac is None:  # the calls of a gradient that was cut short are made again
            result.nfev = expected.nfev
        assert bits(result) == bits(expected), place
        assert (result.message, result.metric) == (expected.message, expected.metric), place
