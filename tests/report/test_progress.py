import io
import sys
from contextlib import redirect_stderr

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_array_equal
from objectives import Valley, assert_same_run

from cgcore import Solver, minimize
from cgcore._report.progress import share_done

VALLEY = Valley()
PROBLEM = {"fun": VALLEY.f, "x0": VALLEY.x0, "jac": VALLEY.g}


@pytest.fixture(autouse=True)
def _no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def last_drawing(self):
        return self.getvalue().split("\r")[-1]


@pytest.mark.parametrize("options", [{}, {"gtol": 1e-6}, {"gtol": 0, "ftol": 1e-3}])
def test_the_bar_ends_full_and_changes_nothing(options):
    with redirect_stderr(Terminal()) as terminal:
        result = minimize(**PROBLEM, **options, progress=True)
    assert terminal.last_drawing().startswith("100%")
    assert f"nit={result.nit}," in terminal.last_drawing()
    assert "nan" not in terminal.getvalue()
    assert_same_run(result, minimize(**PROBLEM, **options))


def test_a_tolerance_that_differences_cannot_prove_does_not_fill_the_bar():
    with redirect_stderr(Terminal()) as terminal:
        result = minimize(lambda x: 1e12 + x @ x, [0.0], gtol=1e-9, progress=True)
    assert result.message.startswith("Not certain")
    assert "100%" not in terminal.getvalue()


def test_a_solver_that_goes_on_gets_a_new_bar():
    with redirect_stderr(Terminal()) as terminal:
        solver = Solver(VALLEY.x0, maxiter=2, progress=True)
        solver.run(VALLEY.f, jac=VALLEY.g)
        assert 0 <= int(terminal.last_drawing()[:3]) < 100
        solver.run(VALLEY.f, jac=VALLEY.g)
    assert "nit=4," in terminal.last_drawing()


def test_an_exception_closes_the_bar():
    with redirect_stderr(Terminal()) as terminal, pytest.raises(ZeroDivisionError):
        minimize(**PROBLEM, progress=True, callback=lambda x: 1 / 0)
    assert terminal.last_drawing().endswith("\n")


def test_a_log_gets_plain_lines_and_needs_no_library(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with redirect_stderr(io.StringIO()) as log:
        result = minimize(**PROBLEM, progress=True)
    first, *_, last = log.getvalue().splitlines(keepends=True)
    assert log.getvalue().replace("\n", "").isprintable()
    assert first.startswith("cgcore   0%")
    assert last.startswith("cgcore 100%")
    assert last.endswith(f"nit={result.nit}, nfev={result.nfev}\n")


def test_a_solve_survives_a_stderr_that_is_closed_or_missing():
    (closed := io.StringIO()).close()
    for stream in closed, None:
        with redirect_stderr(stream):
            result = minimize(**PROBLEM, progress=True)
        assert_same_run(result, minimize(**PROBLEM))


@pytest.mark.parametrize(
    ("first", "lowest", "tolerance", "share"),
    [(1, 1e-2, 1e-4, 0.5), (1, 1, 1e-4, 0), (0, 0, 0, 0.99), (1, 1e-8, 0, 0.5), (np.nan, np.nan, 1, 0),
     (1, 1e-3, np.nan, 0.5), (1, 0, np.nan, 0.99)],
)  # fmt: skip
def test_progress_is_counted_in_digits(first, lowest, tolerance, share):
    assert share_done(first, lowest, tolerance) == pytest.approx(share)


def test_missing_libraries_name_their_extras(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with redirect_stderr(Terminal()), pytest.raises(ModuleNotFoundError, match=r"cgcore\[progress\]"):
        minimize(pytest.fail, [1.0], progress=True)
    with pytest.raises(ModuleNotFoundError, match=r"\[plot\]"):
        minimize(**PROBLEM, trace=True).trace.plot()


def test_plots_can_be_laid_over_each_other():
    traces = [minimize(**PROBLEM, method=method, gtol=1e-5, trace=True).trace for method in ("auto", "dk")]
    figure = traces[0].plot()
    assert traces[1].plot(figure.axes) is figure
    for line, trace in zip(figure.axes[1].lines, traces, strict=True):
        assert_array_equal(line.get_data(), (trace.nfev, trace.gnorm))
    with pytest.raises(ValueError, match="two matplotlib axes"):
        traces[0].plot(figure.axes[0])


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_trace_with_nothing_to_show_can_be_drawn(value):
    figure = minimize(lambda x: (value, 0 * x), [1.0], jac=True, trace=True).trace.plot()
    figure.canvas.draw()
    assert len(figure.axes[0].lines[0].get_xdata()) == 0
