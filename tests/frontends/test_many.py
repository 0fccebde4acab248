"""`minimize_many`: each row comes out as it would alone."""

import ctypes
import threading

import numpy as np
import pytest
from embedding_support import c_objective, ctrl_c_once, python_precond, python_rule, rosenbrock

import cgcore
from cgcore import Compiled, Status, minimize_many
from cgcore._core.engine import Batch, Options, Rows

rng = np.random.default_rng(0)
STARTS, STEEPNESS = rng.uniform(-2, 2, (40, 4)), rng.uniform(1, 100, 40)
FIELDS = ("x", "fun", "jac", "nit", "nfev", "njev", "nrestart", "status", "success")


@pytest.fixture
def compiled():
    return Compiled(c_objective("rosenbrock"))


def assert_each_as_alone(many, starts, data, **options):
    for row, start in enumerate(starts):
        objective = Compiled(c_objective("rosenbrock"), None if data is None else np.array(data[row]))
        alone = cgcore.minimize(objective, start, **options)
        for name in FIELDS:
            np.testing.assert_array_equal(many[name][row], alone[name], f"{name} of row {row}")


@pytest.mark.parametrize("threads", [1, 2, 3, None])
@pytest.mark.parametrize(
    "options",
    [{}, {"method": "dk", "gtol": 1e-9}, {"maxfev": 25}, {"precond": [0.01, 0.02, 0.01, 0.03]}],
    ids=",".join,
)
def test_rows_have_the_bits_of_single_solves(compiled, threads, options):
    starts = STARTS.copy()
    many = minimize_many(compiled, starts, STEEPNESS, threads=threads, **options)
    assert np.array_equal(starts, STARTS)
    assert_each_as_alone(many, STARTS, STEEPNESS, **options)


@pytest.mark.parametrize("options", [{"method": python_rule}, {"precond": python_precond}], ids=",".join)
@pytest.mark.parametrize("data", [None, STEEPNESS[:5]], ids=["no data", "data"])
def test_python_options_beside_a_compiled_objective(compiled, options, data):
    assert_each_as_alone(minimize_many(compiled, STARTS[:5], data, **options), STARTS[:5], data, **options)


def test_a_python_objective_gets_its_row_and_then_args():
    many = minimize_many(
        lambda x, row, factor: rosenbrock(x, row * factor),
        STARTS[:5],
        list(STEEPNESS[:5] / 2),
        args=2,
        jac=True,
    )
    assert_each_as_alone(many, STARTS[:5], STEEPNESS)


def test_a_python_objective_in_float32_with_no_gradient():
    centres = np.float32([[1, 2], [3, 4], [5, 6]])
    many = minimize_many(lambda x, c: np.sum((x - c) ** 2), np.zeros_like(centres), centres, gtol=1e-2)
    assert (many.x.dtype, many.success.all()) == (np.float32, True)
    assert many.x == pytest.approx(centres, abs=1e-2)


def test_the_data_of_the_compiled_is_shared_when_there_are_no_rows():
    many = minimize_many(Compiled(c_objective("rosenbrock"), np.array(7.0)), STARTS)
    assert_each_as_alone(many, STARTS, np.full(len(STARTS), 7.0))


@pytest.mark.parametrize(
    "data",
    [
        STEEPNESS.tolist(),
        np.repeat(STEEPNESS, 2)[::2],
        np.asfortranarray(np.column_stack([STEEPNESS, -STEEPNESS])),
        np.array([(value, 0) for value in STEEPNESS], np.dtype([("a", float), ("b", "i1")], align=True)),
        STEEPNESS.astype(STEEPNESS.dtype.newbyteorder()),
    ],
    ids=["list", "strided", "by columns", "records", "swapped bytes"],
)
def test_rows_of_data_in_any_layout(compiled, data):
    assert np.array_equal(
        minimize_many(compiled, STARTS, data).x, minimize_many(compiled, STARTS, STEEPNESS).x
    )


@pytest.mark.parametrize(
    "starts",
    [
        STARTS.reshape(-1, 2, 2), STARTS.view(complex), np.asfortranarray(STARTS),
        STARTS.astype(int).tolist(), STARTS[:1], rng.uniform(0.9, 1.1, (3, 5002)),
    ],
    ids=["matrices", "complex", "by columns", "integers", "one", "long"],
)  # fmt: skip
def test_starts_of_any_kind(compiled, starts):
    assert_each_as_alone(minimize_many(compiled, starts, threads=2), starts, None)


def test_no_starts_give_empty_fields(compiled):
    many = minimize_many(compiled, np.empty((0, 4)), [])
    assert (many.x.shape, many.fun.shape, many.message.shape) == ((0, 4), (0,), (0,))


@pytest.mark.parametrize("is_compiled", [True, False])
def test_one_failure_spoils_no_other(compiled, is_compiled):
    starts, data = STARTS[:8].copy(), STEEPNESS[:8].copy()
    starts[1, 2], data[3], data[5] = np.inf, np.nan, -1
    with np.errstate(all="ignore"):
        many = minimize_many(compiled if is_compiled else rosenbrock, starts, data, jac=True, threads=1)
    assert many.success.tolist() == [True, False, True, False, True, False, True, True]
    assert many.status[[1, 3, 5]].tolist() == [Status.NOT_FINITE, Status.NOT_FINITE, Status.UNBOUNDED]
    assert (many.nfev[1], np.isnan(many.fun[1]), "the start" in many.message[1]) == (0, True, True)
    assert ("unbounded" in many.message[5], many.message[6].startswith("Converged")) == (True, True)
    others = np.arange(8) != 1
    assert_each_as_alone({name: many[name][others] for name in FIELDS}, starts[others], data[others])
    assert "success" in repr(many)


def test_an_exception_says_which_row_it_came_from():
    with pytest.raises(ZeroDivisionError) as caught:
        minimize_many(lambda x, row: rosenbrock(x, 1 / row), STARTS[:3], [1, 2, 0], jac=True)
    assert "row 2" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({"starts": STARTS[0]}, ValueError, "one start in each row"),
        ({"starts": np.empty((3, 0))}, ValueError, "one start in each row"),
        ({"starts": [[1, 2], [3]]}, TypeError, "starts must be an array of numbers"),
        ({"starts": STARTS.astype(np.float32)}, TypeError, "takes doubles"),
        ({"data": STEEPNESS[1:]}, ValueError, "each of the 40 starts, not 39 rows"),
        ({"data": 3.0}, TypeError, "one row a problem, not float"),
        ({"data": np.array(3.0)}, TypeError, "one row a problem"),
        ({"data": dict.fromkeys(range(40))}, TypeError, "one row a problem, not dict"),
        ({"data": 40 * [None]}, ValueError, "plain values"),
        ({"data": [[1, 2]] + 39 * [[1]]}, ValueError, "rows of one size"),
        ({"callback": len}, ValueError, "takes no callback"),
        ({"trace": True}, ValueError, "takes no trace"),
        ({"threads": 0}, ValueError, "threads must be"),
        ({"gtoll": 1}, TypeError, "Did you mean 'gtol'"),
        ({"precond": [1, 2]}, ValueError, "precond has shape"),
        ({"args": (1,)}, ValueError, "args cannot reach"),
        ({"fun": None}, TypeError, "fun must be callable"),
    ],
)
def test_bad_arguments_are_refused_before_any_call(arguments, error, text):
    watch = np.zeros(5, np.int64)
    with pytest.raises(error, match=text):
        minimize_many(**{"fun": Compiled(c_objective("watched"), watch), "starts": STARTS} | arguments)
    assert watch[0] == 0


@pytest.mark.parametrize("threads", [1, 2])
def test_threads_work_side_by_side_without_the_gil(threads):
    watch = np.array([0, 0, 2000, 0, 0])
    many = minimize_many(Compiled(c_objective("watched"), watch), STARTS, maxfev=3, threads=threads)
    calls, calls_with_gil, *_, most_at_once = watch
    assert (calls, calls_with_gil, most_at_once) == (many.nfev.sum(), 0, threads)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_ends_every_thread(threads):
    watch, before = np.array([0, 0, 10_000, 0, 0]), threading.active_count()
    with ctrl_c_once(lambda: watch[0] > 3):
        minimize_many(
            Compiled(c_objective("watched"), watch),
            STARTS[:2],
            method="sd",
            gtol=0,
            maxfev=2000,
            threads=threads,
        )
    assert watch[0] < 1000
    assert (watch[3], threading.active_count()) == (0, before)


def test_a_batch_refuses_a_request_that_it_cannot_answer():
    """`minimize_many` runs a Python rule in turn. Were it ever to slip through, it must not spin."""
    options, x = Options(), np.array([[-1.2, 1.0]])
    options.use_external_rule()
    address = ctypes.cast(c_objective("rosenbrock"), ctypes.c_void_p).value
    wanted, tallies = np.zeros(1, np.int64), np.zeros((1, 7), np.int64)
    rows = Rows(options, False, None, wanted, x, x.copy(), np.zeros(1), tallies)
    with pytest.raises(NotImplementedError, match="a batch cannot give"):
        Batch(rows, address, 0, 0, 1).work()
