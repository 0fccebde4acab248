"""A solve of every kind that a checkpoint can hold, each with a telling moment."""

import numpy as np
import stiff
from checkpoint_solves import (
    FEW_PAIRS,
    MANY_UNITS,
    ONES,
    UNITS,
    WEIGHTS,
    Plane,
    Sample,
    after,
    analytic,
    asked,
    at_stage,
    at_the_end,
    capped,
    chain,
    clipped,
    ended,
    fenced,
    filtered,
    flattened,
    from_the_answer,
    in_a_probe,
    in_a_search,
    in_large_units,
    in_mixed_units,
    in_phase,
    inside,
    jittery,
    lasso,
    levelling,
    membrane,
    on_a_plane,
    on_a_ridge,
    on_a_saddle,
    on_manifold,
    penalised,
    planted,
    raised,
    rough,
    spins,
    springs,
    stiff_solve,
    stop_near_the_floor,
    under_a_hessian,
    valley,
    walled,
    where,
    with_a_full_matrix,
    with_pairs,
    with_pairs_under_a_hessian,
    wrong,
)
from embedding_support import START, gradient, python_precond, python_rule, quiet_rosenbrock, value
from fields import Membrane
from planted import Planted
from scipy import sparse

from cgcore import Bounds, LineSearch, Method, Status
from cgcore.manifolds import Sphere, Stiefel

FIELD = Membrane((24, 25))
LOOP = membrane((512,), None, ends=[("periodic", "periodic")])  # its ends meet, so no band fits it
GRID, MESH, CURVED = stiff.grid(12), stiff.mesh(8), stiff.band(200, 1)
CURVED.weight = 0.01  # so that its Hessian changes on the way
ROOMY = Bounds(-0.5, np.linspace(2.1, 3, 60))
SHORT, SMALL_MESH = stiff.band(40, 1), stiff.mesh(5)
# Its diagonal is up to 3 times too large, so that the pairs have something to correct.
ROUGH_HESS = SMALL_MESH.matrix + sparse.diags_array(SMALL_MESH.matrix.diagonal() * np.arange(25) / 12)

SAMPLES = {
    "float32-pairs": chain(4096),
    "float32-pairs-ragged": chain(4099, method=Method("auto", memory=3)),
    "float32-pairs-precond": chain(4096, precond=np.resize([0.5, 0.25, 1, 0.5], 4096))._replace(
        is_ripe=lambda header: header["state"]["direction"]["count"] >= 3
    ),
    "batched-pairs": chain(304, iterations=9, method=Method("auto", memory=4)),
    "float32": chain(19, np.float32, gtol=1e-3),
    "complex": chain(19, complex),
    "complex64": chain(19, np.complex64, gtol=1e-3, method="hz"),
    "precond-vector": valley(precond=WEIGHTS),
    "precond-function": valley(at_stage("ask_preconditioner"), precond=python_precond),
    "python-rule": valley(at_stage("plan"), method=python_rule),
    "next-direction": valley(at_stage("plan"), method=python_rule, line_search="grippo-lucidi", gtol=1e-5),
    "separate-gradient": valley(at_stage("ask_gradient"), value, gradient, method="dk"),
    "forward-differences": valley(None, value, None, gtol=1e-4),
    "fitted-differences": valley(at_the_end, value, "3-point", gtol=1e-4),
    "trace": valley(at_stage("check"), trace=True),
    "search": valley(in_a_search, method="prp+"),
    "probe": valley(in_a_probe, rough),
    "plateau": Sample(clipped, True, np.array([2.0]), [5.4], {}, where(purpose="plateau")),
    "newton": asked(Sample(on_a_saddle, True, np.zeros(3), [1, 1, 1], {}, where(purpose="newton"))),
    "bounds": valley(at_stage("check"), bounds=Bounds(np.linspace(-1, 0.5, 6), 1), ftol=1e-15),
    "bounds-large": planted(270, at_stage("check")),
    "bounds-asked": asked(planted(40, after(4), method="dk")),
    "bounds-differences": planted(4, after(2), gtol=1e-4)._replace(fun=Planted(0, 4).f, jac=None),
    "bounds-precond": planted(40, after(6), precond=np.copy),
    "bounds-out-of-budget": planted(40, at_the_end, maxfev=7),
    "full-matrix": valley(with_a_full_matrix, precond="dense"),
    "full-matrix-by-default": stiff_solve(stiff.full(40), with_a_full_matrix),
    "band": springs(under_a_hessian),
    "band-with-pairs": springs(with_pairs_under_a_hessian, gtol=1e-12),
    "band-being-detected": asked(springs(in_phase("detecting", 0))),
    "band-being-measured": springs(in_phase("measuring", 2)),
    "band-being-tested": asked(springs(in_phase("testing"))),
    "band-measured-again": asked(stiff_solve(CURVED, in_phase("measuring", 1, is_repeat=True))),
    "band-in-a-box": springs(under_a_hessian, bounds=ROOMY),
    "sparse": springs(under_a_hessian, precond="sparse"),
    "sparse-being-detected": asked(stiff_solve(GRID, in_phase("detecting", 2), precond="sparse")),
    "sparse-being-measured": asked(stiff_solve(GRID, in_phase("measuring", 3), precond="sparse")),
    "sparse-being-tested": asked(springs(in_phase("testing"), precond="sparse")),
    "sparse-in-a-box": springs(under_a_hessian, precond="sparse", bounds=ROOMY, method="dk"),
    "sparse-without-a-pattern": stiff_solve(stiff.full(70, 100), after(5), precond="sparse"),
    "sparse-then-a-full-matrix": stiff_solve(stiff.full(70), with_a_full_matrix, precond="sparse"),
    "given-pattern": stiff_solve(MESH, with_pairs_under_a_hessian, hess_sparsity=MESH.matrix, gtol=1e-12),
    "given-pattern-unstarted": stiff_solve(MESH, after(0), hess_sparsity=MESH.matrix),
    "filter": stiff_solve(FIELD, where(metric__policy__seen=11)),
    "hess": stiff_solve(MESH, after(2), hess=MESH.matrix, norm="metric"),
    "hess-function": valley(where(3, stage="ask_lesson"), hess=lambda x: np.diag(1 / WEIGHTS + x * x)),
    "sphere": on_manifold(Sphere(0)),
    "stiefel": asked(on_manifold(Stiefel())),
    "rescaled": valley(None, lambda x: tuple(1e150 * part for part in quiet_rosenbrock(x)), gtol=1e144),
    "unstarted": valley(after(0)),
    "converged": valley(at_the_end),
    "out-of-budget": valley(at_the_end, maxfev=20),
    # The filter
    "filter-watched": membrane((16, 32), where(metric__policy__seen=True)),
    "filter-being-watched": inside("_raw_fft", membrane((12, 13), after(2), grid=(12, 13))),
    "filter-by-grid": flattened(membrane((12, 13), filtered(), grid=(12, 13))),
    "filter-with-weights": membrane((10, 11), filtered(metric__policy__seen=12), precond="spectral"),
    "filter-spectral-on-a-line": membrane((64,), filtered(), precond="spectral"),
    "filter-in-a-box": capped(membrane((10, 11), filtered(iterations=8), precond="spectral")),
    "filter-float32": membrane((10, 11), filtered(), "f4", gtol=1e-5, precond="spectral"),
    "filter-complex": membrane((9, 10), filtered(), "c16", precond="spectral"),
    "filter-on-spheres": spins((9, 10), filtered()),
    "filter-put-off": stiff_solve(
        stiff.full(40, 100), where(1, metric__is_used=False), precond="spectral", method=FEW_PAIRS
    ),
    "filter-waiting": inside(
        "_raw_fft", membrane((10, 11), filtered(stage="ask_preconditioner"), precond="spectral")
    ),
    # The caller's metrics
    "precond-in-a-box": planted(12, with_pairs(4, stage="check"), precond=python_precond),
    "precond-in-a-box-waiting": planted(
        12, with_pairs(4, stage="ask_preconditioner"), precond=python_precond
    ),
    "precond-in-a-box-plain": planted(12, after(4), precond=python_precond, method="dk"),
    "precond-vector-in-a-box": planted(12, with_pairs(4), precond=np.linspace(0.5, 2, 12)),
    "precond-vector-plain": valley(precond=WEIGHTS, method="dk"),
    "precond-vector-complex": chain(10, complex, 4, precond=np.linspace(0.5, 2, 10)),
    "precond-function-with-pairs": valley(with_pairs(8, stage="ask_value"), precond=python_precond),
    "precond-function-plain": valley(at_stage("ask_preconditioner"), precond=python_precond, method="hz"),
    "precond-pairs": valley(precond="pairs"),
    "precond-not-positive": ended(
        Status.NO_PROGRESS, quiet_rosenbrock, START, "bad_preconditioner", precond=lambda g: -g
    ),
    "norm-asked": valley(at_stage("ask_norm"), precond=python_precond, norm="metric"),
    "norm-asked-of-hess": inside(
        "_solve", stiff_solve(SMALL_MESH, at_stage("ask_norm"), hess=ROUGH_HESS, norm="metric")
    ),
    "hess-dense": stiff_solve(SMALL_MESH, with_pairs(4), hess=ROUGH_HESS.toarray()),
    "hess-dense-in-a-box": capped(stiff_solve(SMALL_MESH, with_pairs(8), hess=ROUGH_HESS.toarray())),
    "hess-sparse-in-a-box": capped(stiff_solve(SMALL_MESH, with_pairs(8), hess=ROUGH_HESS)),
    "hess-sparse-function": stiff_solve(SMALL_MESH, with_pairs(4, stage="check"), hess=lambda x: ROUGH_HESS),
    "hess-function-unstarted": valley(after(0), hess=lambda x: np.diag(1 / WEIGHTS)),
    "hess-function-first-asked": valley(
        where(stage="ask_preconditioner"), hess=lambda x: np.diag(1 / WEIGHTS)
    ),
    "hess-complex": chain(6, complex, 3, hess=np.diag(np.arange(1.0, 7))),
    "hess-on-a-sphere": on_manifold(Sphere(0), hess=np.diag(np.arange(1.0, 13))),
    # Measured Hessians
    "band-beside-a-filter": membrane((512,), under_a_hessian, "f4", gtol=1e-6),
    "band-not-found": stiff_solve(
        stiff.ring(40), where(metric__policy__due=True, metric__is_used=False), method=FEW_PAIRS
    ),
    "sparse-with-pairs": stiff_solve(SHORT, with_pairs(metric__is_used=True), precond="sparse", gtol=1e-12),
    "sparse-being-factored": inside(
        "factor", stiff_solve(SHORT, where(metric__phase="factoring"), precond="sparse")
    ),
    "sparse-being-refactored": inside(
        "factor", capped(stiff_solve(SHORT, where(metric__phase="refactoring"), precond="sparse"))
    ),
    "sparse-at-a-response": inside(
        "note_response", stiff_solve(SHORT, where(stage="ask_metric", metric__taken=2), precond="sparse")
    ),
    "given-pattern-false": stiff_solve(
        SMALL_MESH, where(metric__failures=True), hess_sparsity=np.eye(25), method=FEW_PAIRS
    ),
    "full-matrix-in-a-box": planted(12, with_a_full_matrix, precond="dense", method=FEW_PAIRS),
    # Domains
    "box-model": planted(12, with_pairs(5, stage="ask_value")),
    "own-manifold": on_a_plane(after(8)),
    "own-manifold-before-projecting": inside("project", on_a_plane(where(4, has_tangent_direction=False))),
    "sphere-of-all": on_manifold(Sphere(None), method="dk"),
    # The verdict
    "window": valley(where(window__steps=2), raised(quiet_rosenbrock), gtol=None, manifold=Plane())._replace(
        x0=np.linspace(0.5, 1.5, START.size)
    ),
    "model-rows": asked(valley(where(purpose="model", model__count=3), raised(quiet_rosenbrock), gtol=None)),
    "model-by-differences": valley(
        where(purpose="model", model__count=2), lambda x: 1 + value(x), None, gtol=None
    ),
    "rescaled-line": asked(
        Sample(in_mixed_units, True, np.zeros(36), MANY_UNITS, {}, where(purpose="rescaled"))
    ),
    "nudge": asked(from_the_answer(chain(40, gtol=None), where(purpose="nudge"))),
    "nudge-returning": from_the_answer(chain(40, gtol=None), where(nudge__steps=4)),
    "model-at-bounds": Sample(
        on_a_saddle,
        True,
        np.zeros(3),
        [1, 1, 1],
        {"bounds": Bounds(0, 2)},
        where(purpose="model", verdict__measuring__has_loose_bound=True),
    ),
    "model-converged": valley(at_the_end, gtol=None),
    "no-tolerance": chain(40, gtol=None),
    "no-tolerance-plain": chain(40, gtol=None, method="dk"),
    "no-tolerance-converged": chain(40, gtol=None, method=FEW_PAIRS)._replace(is_ripe=at_the_end),
    # Differences
    "complex-step": valley(None, analytic, "cs"),
    "central-differences": valley(None, value, "3-point", gtol=1e-4),
    "differences-with-a-fit-due": valley(where(differences__is_fit_due=True), value, "3-point", gtol=1e-4),
    "differences-drifted": valley(
        where(differences__has_drifted=True), lambda x: 1e7 + value(x), None, gtol=1e-4
    ),
    "differences-measuring-noise": valley(where(differences__phase="noise"), value, None, gtol=1e-4),
    "differences-being-fitted": valley(
        where(differences__phase="fitting", differences__cursor=3), value, None, gtol=1e-4
    ),
    # Searches, and the best point
    "best-on-the-line": valley(where(3, best__place="on_the_line"), method="prp+"),
    "best-in-x-best": valley(where(3, best__place="in_x_best"), rough),
    "best-gradient-asked": valley(
        where(status="maxfev", is_done=False, best__place="on_the_line"),
        value,
        gradient,
        method="prp+",
        maxfev=13,
    ),
    "best-settled": valley(where(best_is_settled=True), value, gradient, method="prp+", maxfev=13),
    "search-promised": valley(where(line__promised="accept"), rough, line_search="exact"),
    "search-cubic": valley(where(3, line__count=True), line_search="cubic", method="prp+"),
    "noise-found": valley(where(noise__value=True), rough, method="prp+"),
    "step-cut-short": valley(where(met_non_finite=True), fenced),
    "three-terms": valley(where(3, direction__theta=True), method="ttdl"),
    "every-option": valley(
        method="prp+",
        line_search=LineSearch("strong-wolfe", c2=0.2),
        restart="powell",
        gtol_rel=1e-9,
        gtol_fun=1e-9,
        norm=2,
        maxiter=1000,
        maxtime=1e6,
        max_step=0.5,
    ),
    # A callback would have had the step added to x.
    "step-unapplied": valley(with_pairs(6, unapplied_step=True), precond=python_precond, callback=None),
    "step-unapplied-under-hess": inside(
        "__call__",
        stiff_solve(SMALL_MESH, with_pairs(4, unapplied_step=True), hess=ROUGH_HESS, callback=None),
    ),
    # Endings
    "out-of-iterations": valley(at_the_end, maxiter=5, method="dk", restart=4),
    "out-of-time": valley(at_the_end, maxtime=1e-9),
    "stopped-by-callback": valley(at_the_end, callback=stop_near_the_floor),
    "converged-by-ftol": valley(
        where(is_done=True, cause="small_decrease"), lambda x: (1 + value(x), gradient(x)), gtol=0, ftol=1e-10
    ),
    "wrong-gradient": ended(Status.NO_PROGRESS, wrong, START, "wrong_gradient"),
    "lost-in-noise": ended(Status.NO_PROGRESS, jittery(1e-3, 1e12), START, "noise", gtol=1e-9),
    "kink": ended(Status.NO_PROGRESS, lasso, START, "kink"),
    "stalled": ended(Status.NO_PROGRESS, jittery(1e-12, 1e16, floor=1), START, "stall", gtol=0),
    "jump": ended(Status.NO_PROGRESS, penalised, START, "jump"),
    "unbounded": ended(Status.UNBOUNDED, lambda x: (x.sum(), np.ones_like(x)), START, "no_cause"),
    "invalid-region": ended(Status.NOT_FINITE, walled, START, "invalid_region"),
    "bad-start": ended(Status.NOT_FINITE, walled, ONES, "bad_start"),
}
# Moments that only earlier releases came to, or with these objectives.
FORMER_SAMPLES = {
    "survey": Sample(in_large_units, True, START * UNITS, UNITS, {}, None),
    "survey-by-peaks": asked(Sample(in_large_units, True, 0 * UNITS, UNITS, {}, None)),
    "rescaled-step": Sample(in_large_units, True, np.resize(START, 36) * MANY_UNITS, MANY_UNITS, {}, None),
    "rescaled-by-peaks": asked(Sample(in_large_units, True, np.zeros(36), MANY_UNITS, {}, None)),
    "restart-due": Sample(in_large_units, True, np.zeros(36), MANY_UNITS, {"method": "dk"}, None),
    "model": valley(gtol=None),
    "model-from-values": valley(None, value, None, gtol=None),
    "filter-on-a-line-watched": LOOP,
    "filter-on-a-line": LOOP,
    "filter-given-up": stiff_solve(stiff.full(40), None, precond="spectral", method=FEW_PAIRS),
    "given-pattern-rough": stiff_solve(
        stiff.Stiff(SHORT.matrix + 0.1 * stiff.band(40, 2).matrix), None, hess_sparsity=SHORT.matrix
    ),
    "uncertain": ended(Status.NO_PROGRESS, on_a_ridge, [1, 1], "uncertain"),
    "idle-variable": ended(Status.NO_PROGRESS, levelling, [3, 2], "idle_variable"),
}
