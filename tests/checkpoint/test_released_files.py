"""The stored samples of every format version open whole. Not to the bit from there: paths may improve."""

import re

import numpy as np
import pytest
from checkpoint_bytes import arrays_of, edit, header_of, rewrite
from checkpoint_kinds import FORMER_SAMPLES, SAMPLES
from checkpoint_samples import (
    FOLDER,
    STATE_DICTS,
    content_of,
    is_missing,
    rank_samples,
    stored,
)

from cgcore import Solver, Status, problems
from cgcore._core.engine import FORMAT_VERSION as VERSION

# Arrays of older versions, as patterns. Version 1's pairs, in `rows` and `table`, have a test of their own.
NO_LONGER_KEPT = r"rows|table|sparse_(held|steps|direction)|differences_|direction\.(pair\d+\.w|guessing)"
OF_A_MEASUREMENT = r"free|hessian\.|sparse_estimates|model\.|x_best"
ABANDONED = {2: ("measure", "survey"), 3: ("model", "newton", "rescaled")}
# Version 1 has their numbers.
STOPS = {
    key: stop
    for stop in (Status.MAXITER, Status.MAXFEV, Status.MAXTIME, Status.CALLBACK)
    for key in (stop.value, stop.name.lower())
}
SAYINGS = {
    "bad_preconditioner": "positive definite", "wrong_gradient": "gradient is probably wrong",
    "noise": "No step lowers f", "stall": "levelled off", "kink": "has a kink", "jump": "jumps up",
    "idle_variable": "no longer depends on variable", "uncertain": "may be no minimum",
    "invalid_region": "invalid region", "bad_start": "At x0", "none": "unbounded", "no_cause": "unbounded",
}  # fmt: skip
every_file = pytest.mark.parametrize(
    "file", [file for name in SAMPLES | FORMER_SAMPLES for file in stored(name)]
)


@pytest.fixture
def path(tmp_path, file):
    (tmp_path / file).write_bytes(content_of(file))
    return tmp_path / file


@pytest.fixture
def sample(file):
    return (SAMPLES | FORMER_SAMPLES)[file.partition("-")[2]]


def numbers_in(array):
    return np.sort(array.reshape(-1).view(array.real.dtype)).tobytes()


def saved_again(path, sample):
    Solver.load(path, **sample.code).save(path.with_name("again"))
    content = path.with_name("again").read_bytes()
    return header_of(content), arrays_of(content)


def test_the_current_version_has_every_sample():
    assert list(filter(is_missing, [*SAMPLES, *rank_samples(0), *rank_samples(1), *STATE_DICTS])) == []


@pytest.mark.parametrize("file", [file for name in STATE_DICTS for file in stored(name)])
def test_pytorchs_state_dict_goes_on_to_its_solution(path, file):
    torch = pytest.importorskip("torch", reason="needs the extra `torch`")
    saved, (x, optimizer, closure, solution) = torch.load(path), STATE_DICTS[file.partition("-")[2]]()
    x.data.copy_(saved["x"])
    optimizer.load_state_dict(saved["optimizer"])
    assert (optimizer.result.nit, optimizer.result.fun) == (9, closure().item())
    optimizer.step(closure)
    assert optimizer.result.nit > 9  # it has not begun anew
    for _ in range(20):
        optimizer.step(closure)
    assert optimizer.result.success
    assert x.detach().numpy() == pytest.approx(solution, abs=1e-5 if x.dtype == torch.float64 else 1e-3)


@every_file
def test_the_solve_goes_on_to_its_solution(path, sample):
    solver = Solver.load(path, **sample.code)
    state = header_of(path.read_bytes())["state"]
    counts = state["driver"]["counts"]
    if counts["nfev"]:
        saved = solver.result
        assert {name: saved[name] for name in counts} == counts
        returned = sample.fun(saved.x)
        assert saved.fun == pytest.approx(
            returned[0] if sample.jac is True else returned, rel=1e-4, nan_ok=True
        )
    if sample.is_asked:
        solver.tell(*sample.fun(Solver.load(path).ask()))
    if stop := STOPS.get(state["driver"]["status"]):
        assert (solver.done, solver.result.status) == (state["is_done"], stop)
        solver.resume(maxiter=1000, maxfev=5000, maxtime=np.inf)

    result = solver.run(sample.fun, jac=sample.jac)
    if sample.ending != Status.CONVERGED:  # it had failed, and says so again
        assert (result.status, result.message, result.nfev) == (sample.ending, saved.message, saved.nfev)
        np.testing.assert_array_equal(result.x, saved.x)
        assert SAYINGS[state["driver"]["cause"]] in result.message
        return
    assert result.nit >= counts["nit"]
    assert result.success, result.message
    assert result.x.dtype == sample.x0.dtype
    assert result.x == pytest.approx(sample.solution, rel=1e-4, abs=1e-3)
    if sample.options.get("trace"):
        assert len(result.trace.f) == result.nit + 1
        assert result.trace.f[0] == sample.fun(sample.x0)[0]


@every_file
def test_what_was_learned_comes_through_to_the_current_version(path, sample):
    old, (new, arrays) = header_of(path.read_bytes()), saved_again(path, sample)
    assert (new["version"], new["state"]["pairs"]) == (VERSION, old["state"]["pairs"])
    given = {name: value for name, value in new["options"].items() if name in old["options"]}
    assert given == old["options"]
    if old["version"] == VERSION:
        assert repr(new["state"] | {"seconds_left": 0}) == repr(old["state"] | {"seconds_left": 0})

    may_go = NO_LONGER_KEPT if old["version"] < VERSION else "$"
    if old["state"]["driver"]["purpose"] in ABANDONED.get(old["version"], ()):
        may_go += "|" + OF_A_MEASUREMENT
    if old["version"] == 3 and sample.x0.ndim == 1 and not {"grid", "precond", "hess"} & set(sample.options):
        may_go += "|guess_"  # a flat x0 has no filter any more
    kept = set(map(numbers_in, arrays.values()))  # under any name, and in any order
    lost = [name for name, array in arrays_of(path.read_bytes()).items() if numbers_in(array) not in kept]
    if "metric.z" not in arrays and new["state"]["pairs"]:  # `auto` needs none
        may_go += r"|(metric\.|hessian\.)?z"
    assert [name for name in lost if not re.match(may_go, name)] == []


@pytest.mark.parametrize(
    ("file", "metric"),
    [
        (file, metric)
        for name, metric in {
            "band": "band", "band-beside-a-filter": "band", "sparse": "sparse", "sparse-in-a-box": "sparse",
            "full-matrix": "dense", "filter": "spectral", "filter-by-grid": "spectral", "hess": "hess",
        }.items()
        for file in stored(name)
    ],
)  # fmt: skip
def test_a_metric_stays_in_use(path, metric):
    assert Solver.load(path).result.metric == metric


@pytest.mark.parametrize("file", ["v2-band-being-tested", "v3-newton", "v3-rescaled-by-peaks"])
def test_the_answer_for_an_abandoned_trial_is_counted_and_not_used(path, sample):
    results = []
    for f in -1e9, 1e9:
        Solver.load(path).save(path)  # the request outlives another save
        calls = (solver := Solver.load(path)).result.nfev
        solver.tell(f, np.full_like(sample.x0, f))
        assert solver.result.nfev == calls + 1
        results.append(solver.run(sample.fun, jac=True))
    np.testing.assert_array_equal(*(result.x for result in results))


@pytest.mark.parametrize("file", ["v1-fitted-differences", "v3-fitted-differences"])
def test_a_success_that_differences_did_not_prove_stays_none(path):
    assert Solver.load(path).result.success
    rewrite(path, lambda header, parts: header["differences"]["state"].update(error=1.0))
    result = Solver.load(path).result
    assert (result.status, result.message[:11]) == (Status.NO_PROGRESS, "Not certain")


@pytest.mark.parametrize("file", [f"v{VERSION}-band-measured-again"])
def test_a_band_in_use_cannot_be_forged_into_a_wider_one(path):
    edit(path, metric__phase="detecting", metric__taken=0)
    with pytest.raises(ValueError, match="measured Hessian does not fit"):
        Solver.load(path)


QUADRATICS = [
    "float32-pairs", "float32-pairs-ragged", "float32-pairs-precond", "batched-pairs", "complex",
    "precond-vector-complex",
]  # fmt: skip


@pytest.mark.parametrize("file", [file for name in QUADRATICS for file in stored(name)])
def test_each_pair_keeps_its_own_rows_and_numbers(path, sample):
    """On a quadratic y = H s, so a row or a number from another slot would show."""
    header, arrays = saved_again(path, sample)
    memory, kind = header["state"]["direction"], complex if np.iscomplexobj(sample.x0) else float
    pairs = [memory[f"pair{age}"] for age in range(memory["count"])]
    s, y = ([arrays[f"direction.pair{age}.{row}"].astype(float) for age in range(len(pairs))] for row in "sy")
    assert len(pairs) >= 3
    for age, pair in enumerate(pairs):
        assert y[age] == pytest.approx(
            pair["length"] * sample.fun.times_hessian(s[age].view(kind)).view(float), abs=1e-4
        )
        assert s[age] @ y[age] * pair["inverse_sy"] == pytest.approx(1, rel=1e-3)
        has_products = sample.x0.size > 256 or "precond" in sample.options
        for newer, product in pair.get("s_with_y", {}).items() if has_products else ():
            assert s[age] @ y[int(newer)] == pytest.approx(product, abs=1e-5)


@pytest.mark.parametrize("file", stored("batched-pairs"))
def test_the_number_of_pairs_comes_from_the_file(path, sample):
    """As if the default had been 4 when it was saved."""
    header_before, arrays_before = saved_again(path, sample)
    if header_of(path.read_bytes())["version"] < 4:
        rewrite(path, lambda header, parts: header["options"]["method"].update(parameters={}))
    else:
        edit(path, options__method__memory=None)
    header, arrays = saved_again(path, sample)
    assert header["state"]["pairs"] == 4
    assert header["state"]["direction"] == header_before["state"]["direction"]
    np.testing.assert_equal(arrays, arrays_before)
    assert Solver.load(path).run(sample.fun, jac=True).x == pytest.approx(sample.solution, abs=1e-4)


@pytest.mark.parametrize("name", ["auto", "dk"])
def test_the_samples_that_came_with_version_1(name):
    problem = problems.get("rosenbrock", n=6)
    solver = Solver.load(FOLDER / f"v1-rosenbrock-{name}.ckpt")
    saved = solver.result
    assert (saved.status, saved.nit >= 5) == (Status.RUNNING, True)
    assert saved.fun == pytest.approx(problem.fun(saved.x))
    assert saved.fun < problem.fun(problem.x0)

    result = solver.run(problem.fg, jac=True)
    assert result.success
    assert abs(problem.jac(result.x)).max() <= 1e-8
    assert result.x == pytest.approx(np.ones(6), abs=1e-6)
    if name == "dk":
        assert len(result.trace.f) == result.nit + 1
        assert result.trace.f[0] == pytest.approx(problem.fun(problem.x0))
