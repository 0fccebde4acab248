"""Performance profiles, on a table small enough to work out on paper."""

from dataclasses import replace
from math import inf

import pytest

from cgcore import bench
from cgcore.bench import Row


def row(problem, method, nit, nfev=1, njev=1, solved=True):
    return Row(problem=problem, method=method, solved=solved, nit=nit, nfev=nfev, njev=njev, seconds=0.5)


ROWS = [
    row("easy", "a", 10, nfev=10, njev=10),
    row("easy", "b", 40, nfev=14, njev=2),
    row("hard", "a", 1, solved=False),
    row("hard", "b", 99),
    row("hopeless", "a", None, solved=False),
    row("hopeless", "b", 5, solved=False),
    row("solved at the start", "a", 0),
    row("solved at the start", "b", 0),
    row("not run by b", "a", 3),
]


def ratios(rows, measure):
    return {method: list(values) for method, values in bench.ratios(rows, measure).items()}


def test_ratios():
    assert ratios(ROWS, "iterations") == {"a": [1, inf, inf, 1], "b": [4, 1, inf, 1]}
    assert ratios(ROWS, "evaluations") == {"a": [2, inf, inf, 1], "b": [1, 1, inf, 1]}
    assert ratios(ROWS, "time") == {"a": [1, inf, inf, 1], "b": [1, 1, inf, 1]}


def test_sizes_of_one_problem_count_apart():
    rows = [replace(row("p", "a", 1), n=n) for n in (10, 20)]
    assert ratios(rows, "time") == {"a": [1, 1]}


def test_the_curves_are_the_shares_within_each_factor():
    figure = bench.plot_profiles(ROWS)
    assert [panel.get_title()[:4] for panel in figure.axes] == ["Iter", "Eval", "Time"]
    a, b = (line.get_xydata() for line in figure.axes[0].lines)
    right = figure.axes[0].get_xlim()[1]
    assert a.tolist() == [[1, 0.5], [right, 0.5]]
    assert b.tolist() == [[1, 0.5], [4, 0.75], [right, 0.75]]


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("svg", b"<?xml")])
def test_odd_labels_and_no_solution_are_drawn(tmp_path, suffix, start):
    methods = ["_mine", r"$\nonesuch$", "x" * 90]
    out = tmp_path / f"profiles.{suffix}"
    figure = bench.plot_profiles([row("p", name, 1, solved=False) for name in methods], out, measures="time")
    assert len(figure.legends[0].texts) == 3
    assert out.read_bytes().startswith(start)


def test_only_the_measures_in_the_table_are_drawn():
    figure = bench.plot_profiles([Row(problem="p", method="a", solved=True, nit=3, nfev=4)])
    assert [panel.get_title() for panel in figure.axes] == ["Iterations"]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([], {}, "no runs"),
        (ROWS[:1] + ROWS[3:4], {}, "no problem was run by all"),
        ([ROWS[0], replace(ROWS[0], nit=3)], {}, "two runs of a on easy"),
        ([replace(ROWS[0], seconds=0.0)], {}, "a solved easy, but seconds is 0.0.*rounded"),
        ([ROWS[0], replace(ROWS[1], njev=None)], {}, "njev is empty"),
        ([Row(problem="p", method="a", solved=True)], {}, "no measure to draw"),
        (ROWS, {"measures": ["tim"]}, "Did you mean 'time'"),
        (ROWS, {"out": "profiles.csv"}, "must end in a format"),
    ],
)
def test_what_cannot_be_drawn_names_its_cause(rows, options, message):
    with pytest.raises(ValueError, match=message):
        bench.plot_profiles(rows, **options)
