"""libcgcore with device pointers, on the stand-in for a GPU."""

from ctypes import byref, c_double, c_size_t, c_void_p
from types import SimpleNamespace

import numpy as np
import pytest
from fields import Membrane
from library_support import ERROR, PRECONDITION, RUNNING, CSolver, needs_library, view

from cgcore import Bounds, Solver, minimize
from cgcore.manifolds import Sphere

pytestmark = needs_library
STREAM, SHAPE, N = 0x70, (18, 20), 360


@pytest.fixture
def client(stand_in):
    """It has a context of its own, and waits for the stream before the host touches a vector."""
    driver, context, blocks = stand_in.library, c_void_p(), []
    driver.cuDevicePrimaryCtxRetain(byref(context), 0)
    driver.cuCtxPushCurrent_v2(context)

    def put(array):
        blocks.append(block := c_void_p())
        driver.cuMemAlloc_v2(byref(block), c_size_t(array.nbytes))
        (there := view(block.value, array.size, array.dtype))[:] = array.ravel()
        return there

    def make(**options):
        solver = CSolver(N, **options)
        assert solver.set_device("cuda", c_void_p(STREAM)) == 0
        return solver

    def go_on(solver, fg, dtype, status=RUNNING, precond=None):
        request, suffix, x, g = None, "_float" * (dtype == "f4"), c_void_p(), c_void_p()
        while status == RUNNING and (request := getattr(solver, "ask" + suffix)(byref(x), byref(g))) != ERROR:
            driver.cuStreamSynchronize(c_void_p(STREAM))
            point = view(x.value, N, dtype).reshape(SHAPE)
            f, answer = (0, precond(point)) if request == PRECONDITION else fg(point)
            view(g.value, N, dtype)[:] = answer.ravel()
            status = solver.tell(float(f))
        if ERROR in (status, request):
            return ERROR, None
        x = put(np.zeros(N, dtype))
        return getattr(solver, "result" + suffix)(x, byref(c_double()), None), x.reshape(SHAPE).copy()

    yield SimpleNamespace(put=put, make=make, go_on=go_on)
    for block in blocks:
        driver.cuMemFree_v2(block)
    driver.cuCtxPopCurrent_v2(byref(context))


UPPER, WEIGHTS = np.linspace(0.5, 1, N), np.linspace(1, 2, N)
USES = {
    "bounds": (lambda solver: solver.set_bounds(None, UPPER), {"bounds": Bounds(None, UPPER)}),
    "weights": (lambda solver: solver.set_weights(WEIGHTS), {"precond": WEIGHTS}),
    "precond": (lambda solver: solver.set_preconditioner(None, None), {"precond": lambda g: g / 4}),
    "sphere": (lambda solver: solver.set_sphere(20, 1), {"manifold": Sphere()}),
    "filter": (lambda solver: solver.set_grid(2, np.array(SHAPE, np.intp)), {"grid": SHAPE}),
}


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("use", USES)
def test_it_gives_pythons_bits_on_its_stream(client, stand_in, use, dtype):
    problem, (prepare, options), solver = Membrane(SHAPE, dtype=dtype), USES[use], client.make(maxiter=8)
    assert prepare(solver) == 0
    status = getattr(solver, "start" + "_float" * (dtype == "f4"))(client.put(problem.x0 + 1))
    status, x = client.go_on(solver, problem.fg, dtype, status, options.get("precond"))
    assert (stand_in["stream"], stand_in["cuDevicePrimaryCtxRetain"]) == (STREAM, 1)
    expected = minimize(problem.fg, problem.x0 + 1, jac=True, maxiter=8, device="cuda", **options)
    assert (status, solver.count("nfev")) == (expected.status, expected.nfev)
    assert np.array_equal(x, expected.x)


def test_a_checkpoint_goes_from_the_host_to_the_device_and_back(client, tmp_path):
    problem, path = Membrane(SHAPE), tmp_path / "solve"
    host = Solver(problem.x0, bounds=Bounds(None, UPPER), precond="pairs")
    for _ in range(5):
        host.tell(*problem.fg(host.ask()))
    host.save(path)
    solver = client.make()
    status, x = client.go_on(solver, problem.fg, "f8", solver.load(str(path)))
    assert status == 0
    np.testing.assert_allclose(x, host.run(problem.fg, jac=True).x, atol=1e-5)
    assert solver.save(str(path)) == 0
    assert np.array_equal(Solver.load(path).result.x, x)


def test_what_cannot_be_served_is_refused(client, stand_in):
    solver, x0 = client.make(), client.put(np.ones(N))
    assert (solver.set_device("gpu", None), solver.message()) == (
        ERROR,
        b'the device must be "cpu" or "cuda"',
    )
    assert (solver.start(np.ones(N)), solver.message()) == (ERROR, b"x0 must lie on the device that was set")
    assert solver.start(x0) == RUNNING
    stand_in.fail("cuInit")
    assert solver.set_device("cuda", None) == ERROR
    assert b"cuInit" in solver.message()
    assert client.go_on(solver, Membrane(SHAPE).fg, "f8")[0] == 0
    assert solver.result(np.ones(N), None, None) == ERROR
    assert (solver.set_name("precond", "dense"), solver.start(x0)) == (0, ERROR)
    assert b"no kernel" in solver.message()
    assert solver.set_device("cpu", None) == 0
    assert solver.solve(Membrane(SHAPE).fg, np.ones(SHAPE))[0] == 0


@pytest.mark.parametrize("launch", [1, 2, 5, 11, 12, 13, 14, 30])
def test_a_fault_is_an_error_code(client, stand_in, launch):
    solver, x0 = client.make(), client.put(np.ones(N))
    solver.start(x0)
    stand_in["fault"] = stand_in["cuLaunchKernel"] + launch
    assert client.go_on(solver, Membrane(SHAPE).fg, "f8", solver.start(x0))[0] == ERROR
    assert solver.start(x0) == ERROR
    assert b"an illegal address" in solver.message()
    stand_in["has_faulted"] = 0
