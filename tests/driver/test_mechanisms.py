"""Each mechanism earns its place: without it, a family of solves goes worse."""

import re
from functools import cache

import pytest
from checkpoint_bytes import arrays_of
from judging import ROOT, loss, mechanisms, outcomes
from ordeals import FAMILIES

from cgcore import Solver, problems
from cgcore._core.engine import switch_off

# The family that needs it, and the least ratio of calls without it. None means that answers go wrong.
NEEDED_BY = {
    "band": ("bands", 10),
    "conjugacy": ("quadratics", 1.4),
    "cubic_curvature": ("naive_fits", 1.03),
    "cycles": ("classics:dk", 1.05),
    "early_probe": ("noisy_gradients:dk", 1.25),
    "edge_distance": ("near_an_edge", 1.4),
    "edge_restart": ("near_an_edge:dk", 2),
    "exact_fit": ("needless_parameters", 1.5),
    "exact_on_quadratics": ("long_quadratics:dk", None),
    "failure_restart": ("jamming_rules", None),
    "filter": ("smooth_fields", 3),
    "first_move": ("classics:dk", 1.05),
    "full_matrix": ("full_hessians", 3),
    "gradient_floor": ("noisy_gradients:dk", 1.2),
    "idle_variable": ("wandering_peaks", None),
    "kink": ("lassos", None),
    "learned_diagonal": ("noisy_values", 1.5),
    "measured_model": ("saturating_fits", None),
    "noise_retry": ("noisy_values", 1.3),
    "nudge": ("one_hump", None),
    "patience": ("below_rounding:sd", None),
    "penalty": ("low_penalties", None),
    "plateau": ("clipped_wells", None),
    "projected_search": ("narrow_boxes", 1.3),
    "radius_growth": ("long_unequal_units", 1.3),
    "range": ("extreme_units", None),
    "rescaled_step": ("hidden_variables", None),
    "room": ("wide_boxes", 1.05),
    "runaway": ("no_lower_bound", None),
    "score": ("well_scaled", 1.1),
    "self_scaling": ("full_hessians", 1.15),
    "stale_pairs": ("many_valleys", 1.5),
    "start_units": ("starts_in_units", 1.05),
    "steady_reuse": ("sparse_hessians", 1.02),
    "step_limit": ("fragile_models", None),
    "step_noise": ("few_digits", 1.05),
}
with_all = cache(outcomes)


@pytest.mark.parametrize("name", NEEDED_BY)
def test_solves_go_worse_without_it(name):
    family, least_ratio = NEEDED_BY[name]
    solved, true, ratio = loss(with_all(FAMILIES[family]), outcomes(FAMILIES[family], [name]))
    assert solved + true < 0 or (least_ratio is not None and ratio > least_ratio)


def test_spent_pairs_save_traffic(tmp_path):
    def pairs_held(*without):
        problem = problems.get("rotated-quadratic")
        switch_off(*without)
        try:
            (solver := Solver(problem.x0, maxiter=50)).run(problem.fg, jac=True)
        finally:
            switch_off()
        solver.save(tmp_path / "saved")
        return sum(name.endswith(".s") for name in arrays_of((tmp_path / "saved").read_bytes()))

    assert (pairs_held(), pairs_held("spent_pairs")) == (2, 20)


def test_each_switch_has_a_test_and_a_row():
    page = (ROOT / "docs" / "mechanisms.md").read_text(encoding="utf-8")
    names = mechanisms()
    assert names == sorted([*NEEDED_BY, "spent_pairs"]) == sorted(re.findall(r"^\| `(\w+)`", page, re.M))
    assert [(name, other) for name in names for other in names if name != other and name in other] == []
