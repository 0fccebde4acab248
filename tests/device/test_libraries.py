"""The arrays of PyTorch, CuPy and JAX on a GPU, or on the stand-in for one."""

import io
import itertools
from types import SimpleNamespace

import numpy as np
import pytest

import cgcore
from cgcore import Bounds, Solver, minimize
from cgcore._core.engine import on_host
from cgcore.manifolds import Sphere

pytestmark = pytest.mark.device
SHAPE = 24, 25
CENTRE = np.sin(np.arange(600) / 90).reshape(SHAPE)


def smoothing(u, centre):
    """f, and its gradient, in any library. The least f is 0, at the centre."""
    miss = u - centre
    g = 0.05 * miss
    for low, high in (np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:]):
        step = miss[high] - miss[low]
        g[high] += step
        g[low] -= step
    return (miss.conj() * g).real.sum() / 2, g


@pytest.fixture(params=["torch", "cupy"])
def library(request, gpu):
    if request.param == "cupy":
        return SimpleNamespace(put=gpu.cupy().asarray, kind=gpu.cupy().ndarray)
    torch, place = gpu.torch()
    return SimpleNamespace(put=lambda array: torch.tensor(array, device=place), kind=torch.Tensor)


def back(array):
    return np.asarray(on_host(array))


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8"])
@pytest.mark.parametrize("place", ["cuda", "emulated", "cpu"])
def test_everything_that_the_caller_sees_is_of_its_library(library, place, dtype):
    centre, seen = library.put(CENTRE.astype(dtype)), []
    x0 = library.put(np.zeros(SHAPE, dtype))
    result = minimize(
        lambda x: seen.append(x) or smoothing(x, centre), x0, jac=True, callback=seen.append,
        precond=lambda g: seen.append(g) or g / 4, device=place,
    )  # fmt: skip
    assert (result.success, result.device) == (True, place)
    for array in (*seen, result.x, result.jac):
        assert (type(array), array.dtype, array.shape, array.device) == (
            library.kind,
            x0.dtype,
            SHAPE,
            x0.device,
        )
    assert not back(seen[0]).any()  # it was the caller's to keep
    assert not back(x0).any()
    np.testing.assert_allclose(back(result.x), CENTRE, atol=2e-3)


def test_bounds_weights_and_a_mask_may_lie_on_the_gpu(library):
    centre, upper, x0 = library.put(CENTRE), np.linspace(0.2, 1, 600).reshape(SHAPE), np.zeros(SHAPE)
    for name, array in {"precond": upper, "grid": np.ones(SHAPE, bool)}.items():
        here = minimize(smoothing, x0, (CENTRE,), jac=True, bounds=Bounds(-0.5, upper), **{name: array})
        there = minimize(
            smoothing, library.put(x0), (centre,), jac=True, bounds=Bounds(-0.5, library.put(upper)),
            device="cuda", **{name: library.put(array)},
        )  # fmt: skip
        np.testing.assert_allclose(back(there.x), here.x, atol=1e-5)
        assert type(there.active_mask) is library.kind
        assert np.array_equal(back(there.active_mask), here.active_mask)


def test_a_gradient_in_place_and_on_a_sphere(library):
    pull = library.put(CENTRE + 2)

    def fill(x, g):
        g[...] = -pull
        return -(pull * x).sum()

    result = minimize(fill, library.put(np.ones(SHAPE)), jac="inplace", manifold=Sphere(), device="cuda")
    np.testing.assert_allclose(back(result.x), Sphere().retract(CENTRE + 2, 0), atol=1e-5)


def test_a_gradient_of_another_type_or_layout_or_place_is_taken(library):
    centre, x0 = library.put(CENTRE), library.put(np.zeros(SHAPE, "f4"))
    for change in back, lambda g: g.reshape(-1), lambda g: library.put(back(g).T.copy()).T:
        result = minimize(
            lambda x: smoothing(x, centre)[0], x0,
            jac=lambda x, change=change: change(smoothing(x, centre)[1]),
            device="cuda",
        )  # fmt: skip
        np.testing.assert_allclose(back(result.x), CENTRE, atol=2e-3)


def test_bad_arrays_are_named(library):
    x0 = library.put(np.zeros(SHAPE))
    with pytest.raises(ValueError, match=r"the gradient has shape \(24,\), but x has shape \(24, 25\)"):
        minimize(lambda x: (1.0, x[:, 0]), x0, jac=True, device="cuda")
    with pytest.raises(TypeError, match="the gradient is complex"):
        minimize(lambda x: (1.0, x + 1j), x0, jac=True, device="cuda")
    solver = Solver(x0, device="cuda")
    with pytest.raises(ValueError, match="x0 has shape"):
        solver.restart(x0[1:])
    x0[3, 4] = np.nan
    for start in solver.restart, lambda x0: Solver(x0, device="cuda"):
        with pytest.raises(ValueError, match=r"x0\[3, 4\] is nan"):
            start(x0)


def test_ask_and_tell_a_checkpoint_and_a_restart(library, tmp_path):
    centre, x0, path = library.put(CENTRE), library.put(np.zeros(SHAPE)), tmp_path / "solve"
    expected, solver = minimize(smoothing, x0, (centre,), jac=True, device="cuda"), Solver(x0, device="cuda")
    for _ in range(6):
        solver.tell(*smoothing(solver.ask(), centre))
    solver.save(path)
    solver = Solver.load(path, device="cuda")
    result = solver.run(smoothing, (centre,), jac=True)
    assert (type(result.x), result.nfev) == (library.kind, expected.nfev)
    assert np.array_equal(back(result.x), back(expected.x))
    solver.restart(x0 + 1)
    np.testing.assert_allclose(back(solver.run(smoothing, (-centre,), jac=True).x), -CENTRE, atol=1e-5)

    Solver.load(path).save(path)
    assert type(Solver.load(path, device="cuda").ask()) is np.ndarray
    assert type(Solver.load(path, device="cuda", like=x0).ask()) is library.kind


def test_with_no_device_pytorch_gets_numpy_as_ever_and_cupy_its_own(library):
    seen = []
    result = minimize(lambda x: seen.append(x) or ((x - 1) ** 2).sum(), library.put(np.zeros(3)))
    assert (result.device, result.success) == ("cpu", True)
    assert {type(seen[0]), type(result.x)} == {
        np.ndarray if hasattr(library.kind, "detach") else library.kind
    }


@pytest.mark.parametrize("metric", ["sparse", "hess"])
def test_the_hosts_metrics_work_with_its_arrays(library, metric):
    seen, matrix = [], library.put(2 * np.eye(5))
    options = {"precond": "sparse"} if metric == "sparse" else {"hess": lambda x: seen.append(x) or matrix}
    x0 = library.put(np.arange(5.0))
    result = minimize(
        lambda x: ((x * x + x**4).sum(), 2 * x + 4 * x**3), x0, jac=True, device="cpu", **options
    )
    assert (result.success, result.metric) == (True, metric)
    assert all(type(x) is library.kind for x in seen)


def test_pytorchs_own_device_and_half_precision(gpu):
    torch, place = gpu.torch()
    x0 = torch.ones(300, dtype=torch.bfloat16, device=place)
    for device in torch.device("cuda"), "emulated":
        result = minimize(lambda x: ((x * x).sum().bfloat16(), 2 * x), x0, jac=True, gtol=1e-3, device=device)
        assert (result.success, result.x.dtype, result.device) == (True, torch.float32, str(device))


def test_no_vector_crosses_to_the_host(gpu, device, request):
    if device == "cuda":
        pytest.skip("only the stand-in counts the bytes")
    cupy, driver, shape = gpu.cupy(), request.getfixturevalue("stand_in"), (50, 90)
    x0, centre = cupy.asarray(np.zeros(shape)), cupy.asarray(np.resize(CENTRE, shape))
    options = {"jac": True, "bounds": Bounds(-0.5, 0.5), "expensive": True, "maxiter": 5, "device": "cuda"}
    minimize(smoothing, x0, (centre,), **options)  # which checks the kernels
    driver["longest_crossing"] = 0
    result = minimize(smoothing, x0, (centre,), callback=lambda x: None, **options)
    assert result.metric == "spectral"
    assert 0 < driver["longest_crossing"] < x0.nbytes / 4  # the filter's tables
    assert max(cupy.fetched) <= 2048  # the sample for the warning about noise


def test_an_objective_on_another_stream(gpu, device):
    if device != "cuda":
        pytest.skip("on the stand-in every objective runs out of the order of the solver's stream")
    torch, place = gpu.torch()
    centre, side = torch.tensor(np.resize(CENTRE, (1000, 1000)), device=place), torch.cuda.Stream()

    def aside(x):
        with torch.cuda.stream(side):
            torch.cuda._sleep(2_000_000)
            return smoothing(x, centre)

    expected = minimize(smoothing, 0 * centre, (centre,), jac=True, maxiter=20, device="cuda")
    with torch.cuda.stream(torch.cuda.Stream()):
        assert torch.equal(minimize(aside, 0 * centre, jac=True, maxiter=20, device="cuda").x, expected.x)


def fitting(torch, place, **options):
    """Two tensors, and what steps their optimizer."""
    from cgcore.torch import CG

    u, shift = (
        torch.ones(SHAPE, device=place, requires_grad=True),
        torch.zeros(3, device=place, requires_grad=True),
    )
    optimizer, centre = CG([u, shift], 4, **options), torch.tensor(CENTRE, device=place).float()

    def closure():
        optimizer.zero_grad()
        (loss := smoothing(u, centre)[0] + ((shift - 2) ** 2).sum()).backward()
        return loss

    return SimpleNamespace(u=u, shift=shift, optimizer=optimizer, step=lambda: optimizer.step(closure))


@pytest.mark.parametrize("place", ["cuda", "emulated"])
def test_pytorchs_optimizer_goes_on_from_step_to_step_and_shows_numpy(gpu, place):
    seen = []
    options = {
        "bounds": Bounds(-0.5, 1.5),
        "callback": seen.append,
        "precond": lambda g: seen.append(g) or g / 4,
    }
    there, here = fitting(*gpu.torch(), device=place, **options), fitting(*gpu.torch(), **options)
    for _ in range(15):
        there.step(), here.step()
    result = there.optimizer.result
    assert (result.device, result.success) == (place, True)
    assert 8 < result.nit <= 1.3 * here.optimizer.result.nit
    assert {type(array) for array in (*seen, result.x, result.jac, result.active_mask)} == {np.ndarray}
    assert list(result.active_mask[-3:]) == [1, 1, 1]
    np.testing.assert_allclose(back(there.u), back(here.u), atol=5e-3)


def test_pytorchs_optimizer_goes_on_after_each_allocation_that_fails(gpu, monkeypatch):
    torch, place = gpu.torch()
    empty, left = torch.empty, [np.inf]

    def scarce(*given, **options):
        left[0] -= 1
        if left[0] == -1:
            raise torch.cuda.OutOfMemoryError("CUDA out of memory")
        return empty(*given, **options)

    monkeypatch.setattr(torch, "empty", scarce)
    for allowed in itertools.count():
        fit, left[0] = fitting(torch, place, device="cuda"), allowed
        try:
            fit.step()
            break
        except MemoryError:
            for _ in range(30):
                fit.step()
        assert fit.optimizer.result.success, allowed
        np.testing.assert_allclose(back(fit.u), CENTRE, atol=5e-3)
    assert allowed > 7


@pytest.mark.parametrize(("first", "second"), [("cuda", "cuda"), ("cuda", None), (None, "cuda")])
def test_its_state_dict_moves(gpu, first, second):
    torch, place = gpu.torch()
    one, other, file = fitting(torch, place, device=first), fitting(torch, place, device=second), io.BytesIO()
    one.step()
    torch.save(one.optimizer.state_dict(), file)
    other.u.data.copy_(one.u), other.shift.data.copy_(one.shift)
    other.optimizer.load_state_dict(torch.load(io.BytesIO(file.getvalue())))
    one.step(), other.step()
    assert (other.optimizer.result.nit, other.optimizer.result.device) == (8, second or "cpu")
    np.testing.assert_allclose(back(other.u), back(one.u), atol=0 if first == second else 1e-3, rtol=0)


def test_it_goes_on_from_step_to_step_on_a_sphere(gpu):
    torch, place = gpu.torch()
    from cgcore.torch import CG

    x, centre = (
        torch.ones(SHAPE, device=place, requires_grad=True),
        torch.tensor(CENTRE, device=place).float(),
    )
    optimizer = CG([x], 3, manifold=Sphere(), device="cuda")

    def closure():
        optimizer.zero_grad()
        (loss := smoothing(x, centre)[0]).backward()
        return loss

    optimizer.step(closure), optimizer.step(closure)
    assert (optimizer.result.nit, optimizer.result.device) == (6, "cuda")
    np.testing.assert_allclose(np.linalg.norm(back(x), axis=1), 1, 1e-6)


@pytest.mark.parametrize("place", ["cuda", "emulated"])
@pytest.mark.parametrize("precond", [None, lambda g: g])
def test_jaxs_adapter(gpu, place, precond):
    jax = gpu.jax()
    import cgcore.jax

    def loss(tree):
        miss = tree["u"] - CENTRE
        bends = sum((jax.numpy.diff(miss, axis=axis) ** 2).sum() for axis in (0, 1))
        return bends + 0.05 * (miss**2).sum() + (abs(tree["z"] - 1j) ** 2).sum(), tree["z"]

    x0, seen = {"u": jax.numpy.zeros(SHAPE), "z": jax.numpy.ones(2, "complex64")}, []
    options = {"has_aux": True, "bounds": Bounds({"u": -0.5, "z": None}), "precond": precond}
    there, here = (
        cgcore.jax.minimize(loss, x0, device=d, callback=seen.append, **options) for d in (place, None)
    )
    assert (there.success, there.device, there.metric) == (True, place, here.metric)
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves([there.x, there.jac, seen]))
    np.testing.assert_allclose(there.x["u"], here.x["u"], atol=5e-3)
    np.testing.assert_allclose(there.aux, 1j, atol=1e-3)
    assert (there.active_mask["u"] == -1).any()
    assert not x0["u"].any()


def test_a_jax_start_in_minimize_stays_numpy(gpu):
    result = cgcore.minimize(smoothing, gpu.jax().numpy.zeros(SHAPE), (CENTRE,), jac=True, device="cuda")
    assert (type(result.x), result.device, result.success) == (np.ndarray, "cuda", True)
