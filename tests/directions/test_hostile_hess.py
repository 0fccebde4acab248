"""No `hess` can keep a solve from ending within its budgets."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

from cgcore import Bounds, Status, minimize
from cgcore._metrics.matrix import GivenMatrix

BUDGET = 300
N = 5
SPOILED = {
    "zero": np.zeros((N, N)),
    "negative": -np.eye(N),
    "indefinite": np.diag([1.0, -1, 3, -1e-9, 0]) + 2 * np.eye(N)[::-1],
    "singular": np.ones((N, N)),
    "denormal": 5e-324 * np.eye(N),
    "tiny": 1e-300 * np.eye(N),
    "huge": 1e300 * np.eye(N),
    "overflowing": np.full((N, N), 1.7e308),
    "spread": np.diag([1e300, 1e-300, 1, -1e300, 1e-300]) + 1e150 * (np.eye(N, k=1) + np.eye(N, k=-1)),
    "nan": np.full((N, N), np.nan),
    "infinite": np.diag(np.full(N, np.inf)),
}
storages = pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
domains = pytest.mark.parametrize("bounds", [None, Bounds(-3, 0.9)], ids=["free", "box"])


@pytest.fixture(autouse=True)
def _few_requests_between_calls(monkeypatch):
    """Fails where a solve would hang: between two calls of `fun`, it answers only so many requests."""

    def counted(method):
        def answer(self, *arguments):
            requests.append(self.machine.counts["nfev"])
            assert len(requests) < 10 or requests[-10] < requests[-1]
            return method(self, *arguments)

        return answer

    requests = []
    for name in "__call__", "learn":
        monkeypatch.setattr(GivenMatrix, name, counted(getattr(GivenMatrix, name)))


def bowl(x):
    with np.errstate(all="ignore"):
        miss = x - np.linspace(-1, 1.5, x.size)
        return np.sum(np.logaddexp(miss, -miss)) + miss.sum() ** 2, np.tanh(miss) + 2 * miss.sum()


def assert_true_ending(result, fg, x0, bounds=None):
    assert result.nfev <= BUDGET
    assert result.fun <= fg(x0)[0]
    assert result.status != Status.UNBOUNDED
    if result.success:
        assert result.fun == pytest.approx(minimize(fg, x0, jac=True, bounds=bounds).fun, 1e-5)


@storages
@domains
@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("form", ["matrix", "function", "from the third call"])
@pytest.mark.parametrize("kind", SPOILED)
def test_a_spoiled_one_ends_within_the_budget_with_a_true_verdict(kind, form, dtype, bounds, stored):
    matrix, x0 = stored(SPOILED[kind]), np.full(N, -2, dtype)
    sound = [stored(np.eye(N)), stored(3 * np.eye(N))] * (form == "from the third call")
    hess = matrix if form == "matrix" else lambda x: sound.pop() if sound else matrix
    options = {"jac": True, "hess": hess, "bounds": bounds, "maxfev": BUDGET}
    if kind in ("nan", "infinite") and not sound:
        with pytest.raises(ValueError, match="must be finite"):
            minimize(bowl, x0, **options)
    else:
        assert_true_ending(minimize(bowl, x0, **options), bowl, x0, bounds)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n", [8, 40, 100])
def test_one_of_low_rank_hides_no_way_down_from_the_verdict(n, seed):
    jacobian, x0 = np.random.default_rng(seed).normal(size=(5, n)), np.full(n, -2.0)
    assert_true_ending(minimize(bowl, x0, jac=True, hess=jacobian.T @ jacobian, maxfev=BUDGET), bowl, x0)


@storages
@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("scale", [1e-300, 1e-60, 1e60, 1e300])
def test_its_scale_does_not_keep_the_solve_from_the_answer(scale, dtype, stored):
    result = minimize(bowl, np.full(N, -2, dtype), jac=True, hess=stored(scale * np.eye(N)), maxfev=1000)
    assert result.success, result.message
    assert result.fun == pytest.approx(N * np.log(2), 1e-5)


@storages
@pytest.mark.parametrize("far", [1, -3, 30, 1e4])
@pytest.mark.parametrize("seed", range(4))
def test_a_logistic_loss_that_starts_saturated(seed, far, stored):
    rng = np.random.default_rng(seed)
    years = rng.integers(1990, 2021, 200).astype(float)
    design, labels = np.c_[np.ones(200), years], rng.random(200) < expit((years - 2005) / 10)

    def fg(x):
        z = design @ x
        return np.sum(np.logaddexp(0, z) - labels * z), (expit(z) - labels) @ design

    def hess(x):
        return stored(design.T * (expit(design @ x) * expit(-design @ x)) @ design)

    result = minimize(fg, x0 := far * np.array([-0.25, 0.36]), jac=True, hess=hess, maxfev=BUDGET)
    assert result.nfev <= BUDGET
    assert result.success, result.message
    assert result.fun == pytest.approx(minimize(fg, 0 * x0, jac=True).fun, 1e-5)
