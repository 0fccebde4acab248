"""Inversions with SimPEG, of the cells under the ground, at a fixed weight of the regulariser."""

import io
from contextlib import redirect_stdout
from typing import Any

import numpy as np
from scipy import sparse

from .job import Job, Tally


def _inversion(
    simulation: Any, truth: Any, errors: Any, regulariser: Any, beta: float, bounds: Any = None
) -> Job:
    from simpeg import data, data_misfit, optimization

    observed = simulation.dpred(truth) + errors * np.random.RandomState(0).standard_normal(errors.size)
    misfit = data_misfit.L2DataMisfit(
        data.Data(simulation.survey, observed, standard_deviation=errors), simulation
    )
    x0 = regulariser.reference_model
    roughness = beta * regulariser.deriv2(x0)  # it is quadratic, and slow to evaluate term by term
    last = {}

    def fg(x: Any) -> tuple[float, Any]:
        simulation.model = None  # or it would keep the matrices of a model that is only close to x
        x = x.copy()
        last["fields"] = fields = simulation.fields(x)
        pull = roughness @ (x - x0)
        return misfit(x, f=fields) + pull @ (x - x0) / 2, misfit.deriv(x, f=fields) + pull

    def gauss_newton(tally: Tally) -> None:
        def evaluate(x: Any, return_g: bool = True, return_H: bool = True) -> Any:
            def product(v: Any) -> Any:
                tally.count()
                return misfit.deriv2(x, v, f=last["fields"]) + roughness @ v

            if not np.array_equal(x, last.get("x")):  # it asks again at the point that its search accepted
                last["x"], last["fg"] = x.copy(), tally(x)
            f, g = last["fg"]
            hessian = sparse.linalg.LinearOperator(roughness.shape, product, dtype=float)
            extras = [g] * return_g + [hessian] * return_H
            return (f, *extras) if extras else f

        tolerances = dict.fromkeys(("tolF", "tolX", "tolG", "eps"), 0)
        limits = {"maxIter": 1000, "cg_maxiter": 10, "cg_rtol": 1e-3, **tolerances}
        if bounds:
            optimizer = optimization.ProjectedGNCG(lower=bounds[0], upper=bounds[1], **limits)
        else:
            optimizer = optimization.InexactGaussNewton(**limits)
        # What the directive UpdatePreconditioner sets. Its sensitivities are not counted.
        diagonal = 2 * np.square(misfit.W @ simulation.getJ(x0)).sum(0) + roughness.diagonal()
        optimizer.approxHinv = sparse.diags(1 / diagonal)
        last.clear()
        with redirect_stdout(io.StringIO()):
            optimizer.minimize(evaluate, x0.copy())

    # SimPEG's first axis is the fastest.
    mask = regulariser.active_cells.reshape(simulation.mesh.shape_cells[::-1])
    return Job(fg, x0.copy(), {"grid": mask}, bounds, gauss_newton, truth)


def resistivity() -> Job:
    """The log of the conductivity under a hill, from a dipole-dipole line."""
    from discretize import TensorMesh
    from pymatsolver import wrap_direct
    from simpeg import maps, regularization
    from simpeg.electromagnetics.static import resistivity as dc

    mesh = TensorMesh([[(4.0, 7, -1.5), (4.0, 64), (4.0, 7, 1.5)], [(2.0, 7, -1.6), (2.0, 25)]], "CN")
    x, z = mesh.cell_centers.T
    active = z < 10 * np.exp(-(((x - 20) / 60) ** 2)) - 10
    x, z = x[active], z[active]
    electrodes = np.c_[np.linspace(-110, 110, 12), np.zeros(12)]

    def source(k: int) -> Any:
        receivers = dc.receivers.Dipole(electrodes[k + 2 : -1], electrodes[k + 3 :], storeProjections=True)
        return dc.sources.Dipole([receivers], electrodes[k], electrodes[k + 1])

    survey = dc.Survey([source(k) for k in range(len(electrodes) - 3)])
    survey.drape_electrodes_on_topography(mesh, active, topo_cell_cutoff="top")
    conductivity = maps.InjectActiveCells(mesh, active, 1e-8) * maps.ExpMap(nP=x.size)

    def factorise(matrix: Any, **_: Any) -> Any:
        return sparse.linalg.splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", panel_size=4)

    # For time: an ordering for symmetric matrices, and fewer wavenumbers than the default 11.
    simulation = dc.Simulation2DNodal(
        mesh, survey=survey, sigmaMap=conductivity, nky=4, solver=wrap_direct(factorise)
    )

    host = np.full(x.size, np.log(0.01))
    truth = host + 2.3 * (np.hypot(x + 40, z + 26) < 12) - 2.3 * ((abs(x - 40) < 18) & (abs(z + 18) < 8))
    regulariser = regularization.WeightedLeastSquares(
        mesh, active_cells=active, reference_model=host, alpha_s=1e-3, alpha_x=1, alpha_y=1
    )
    return _inversion(simulation, truth, 0.03 * abs(simulation.dpred(truth)), regulariser, beta=1.0)


def gravity() -> Job:
    """The excess density under a valley, in g/cm³, which is nowhere negative. With depth weights."""
    from discretize import TensorMesh
    from simpeg import maps, regularization, utils
    from simpeg.potential_fields import gravity as fields

    def ground(x: Any, y: Any) -> Any:
        return -50 * np.exp(-(((x - 0.4 * y) / 150) ** 2))

    east, north = ([(25.0, 2, -1.5), (25.0, cells), (25.0, 2, 1.5)] for cells in (24, 18))
    mesh = TensorMesh([east, north, [(20.0, 2, -1.5), (20.0, 13)]], "CCN")
    active = mesh.cell_centers[:, 2] < ground(*mesh.cell_centers.T[:2])
    x, y, z = mesh.cell_centers[active].T
    sites = np.mgrid[-270:270:19j, -195:195:14j].reshape(2, -1)
    stations = np.c_[sites.T, ground(*sites) + 15]
    survey = fields.Survey(fields.SourceField([fields.Point(stations, components="gz")]))
    simulation = fields.Simulation3DIntegral(
        mesh,
        survey=survey,
        rhoMap=maps.IdentityMap(nP=x.size),
        active_cells=active,
        sensitivity_dtype=np.float64,
    )

    dyke = (abs(x - 0.6 * z - 170) < 40) & (abs(y) < 110) & (abs(z + 130) < 70)
    stock = np.sqrt((x + 140) ** 2 + (y - 40) ** 2 + (z + 100) ** 2) < 55
    truth = 0.4 * dyke + 0.3 * stock
    start = np.full(x.size, 1e-4)  # SimPEG's method must start off its bounds
    regulariser = regularization.WeightedLeastSquares(mesh, active_cells=active, reference_model=start)
    regulariser.set_weights(depth=utils.depth_weighting(mesh, stations, active_cells=active, exponent=2) ** 2)
    errors = np.full(len(stations), 0.02 * abs(simulation.dpred(truth)).max())
    return _inversion(simulation, truth, errors, regulariser, beta=0.01, bounds=(0.0, 1.0))
