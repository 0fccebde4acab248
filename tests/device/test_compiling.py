"""The kernels under the real NVRTC, which needs no GPU. `pip install nvidia-cuda-nvrtc-cu12` provides it."""

import re
from multiprocessing import get_context

import pytest
from cuda_stand_in import ROOT

from cgcore._core.testing import PRECISIONS, compile_kernels
from cgcore._devices.pool import _folders_of_wheels

NEWEST_CUDA = 20


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def compile_for(capabilities, precision):
        for capability in capabilities:
            target = capability, NEWEST_CUDA, precision, _folders_of_wheels()
            with get_context("spawn").Pool(1) as process:  # some releases of NVRTC can hang
                start, log = process.apply_async(compile_kernels, target).get(120)
            if "no NVRTC" not in log:
                return start, log
        pytest.skip("there is no NVRTC")

    return compile_for


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("capabilities", [(70, 75), (90,)], ids=["oldest", "sm_90"])
def test_every_kernel_compiles_with_no_spills(compiled, capabilities, precision):
    start, log = compiled(capabilities, precision)
    assert start == b"\x7fELF", log
    assert "cgcore.cu(" not in log, log  # as a warning begins
    listed = re.findall(r"^    K\((\w+),", (ROOT / "src/device/launch.h").read_text(), re.MULTILINE)
    frames = dict(re.findall(r"properties for cg_(\w+)\D+(\d+ bytes stack frame, \d+) bytes spill", log))
    assert frames == dict.fromkeys(listed, "0 bytes stack frame, 0")


def test_a_card_of_the_future_gets_ptx(compiled):
    start, log = compiled([990], "float")
    assert start.startswith(b"//"), log
