"""The devices that tests run on. `--device=cuda` takes a real GPU for the emulator and the stand-in."""

import gc
import sys
from types import SimpleNamespace

import cuda_stand_in
import numpy as np
import pytest

from cgcore._devices import libraries, pool
from cgcore._solve import devices
from cgcore._solve.solve import Solve


def pytest_addoption(parser):
    parser.addoption("--device", choices=["emulated", "cuda"], default="emulated")


def pytest_generate_tests(metafunc):
    marks = {mark.name for mark in metafunc.definition.iter_markers()}
    if "on_each_device" in marks and "on_host_alone" not in marks:
        places = ["cpu", pytest.param(metafunc.config.getoption("device"), marks=pytest.mark.device)]
        metafunc.parametrize("default_device", places, indirect=True)


@pytest.fixture(autouse=True)
def default_device(request):
    """Each solve that has kernels goes there, however small it is."""
    if getattr(request, "param", "cpu") == "cpu":
        return
    monkeypatch, build = request.getfixturevalue("monkeypatch"), Solve.__init__

    def build_on_device(solve, x0, arguments, *more, **options):
        is_for_host = options.get("needs_host") or options.get("may_filter") is False  # as a batch's is
        if arguments.device is None and isinstance(x0, np.ndarray) and not is_for_host:
            lack = devices.lack_of_kernels(arguments, x0)
            arguments = arguments._replace(device=None if lack else request.param)
        build(solve, x0, arguments, *more, **options)

    fewest = request.node.get_closest_marker("on_each_device").kwargs.get("fewest", 1)
    monkeypatch.setattr(devices, "FEWEST_ON_DEVICE", fewest)
    monkeypatch.setattr(Solve, "__init__", build_on_device)


@pytest.fixture(scope="session")
def device(request):
    return request.config.getoption("device")


@pytest.fixture(scope="session")
def built_stand_in(tmp_path_factory):
    return cuda_stand_in.build(tmp_path_factory.mktemp("cuda"))


@pytest.fixture
def stand_in(built_stand_in, tmp_path, monkeypatch):
    """In place of CUDA's libraries, with no device open, and an empty cache."""
    built_stand_in.library.stand_in_reset()
    monkeypatch.setenv("CGCORE_CUDA_PATH", str(built_stand_in.folder))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(pool, "_idle", type(pool._idle)(list))
    yield built_stand_in
    gc.collect(1)


@pytest.fixture
def gpu(request, device, monkeypatch):
    """What gives each library on the GPU: the real one, or the stand-in with their arrays for its memory."""
    driver = None if device == "cuda" else request.getfixturevalue("stand_in")

    def torch_on_gpu():
        torch = pytest.importorskip("torch")
        if not (driver or torch.cuda.is_available()):
            pytest.skip("this PyTorch has no GPU")
        if driver:
            build = libraries.PyTorch.__init__
            monkeypatch.setattr(libraries.PyTorch, "stream", lambda library: (0, None))
            monkeypatch.setattr(
                libraries.PyTorch, "__init__", lambda *given: build(*given) or setattr(given[0], "ordinal", 0)
            )
        return torch, torch.device("cpu") if driver else torch.device("cuda", torch.cuda.current_device())

    def cupy_on_gpu():
        if not driver:
            return pytest.importorskip("cupy")
        import cupy_stand_in as cupy

        for name, value in {"driver": driver, "fetched": [], "arrays_left": np.inf}.items():
            monkeypatch.setattr(cupy, name, value)
        monkeypatch.setitem(sys.modules, "cupy", cupy)
        return cupy

    def jax_on_gpu():
        jax = pytest.importorskip("jax")
        if not (driver or jax.default_backend() == "gpu"):
            pytest.skip("this JAX has no GPU")
        if driver:
            monkeypatch.setattr("cgcore._frameworks.jax_library.is_on_gpu", lambda place: True)
        return jax

    return SimpleNamespace(torch=torch_on_gpu, cupy=cupy_on_gpu, jax=jax_on_gpu)
