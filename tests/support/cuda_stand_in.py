"""Builds and steers tests/data/cuda, which stands in for CUDA's libraries, and runs the GPU's own source."""

import ctypes
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCES = ROOT / "tests" / "data" / "cuda"
OUT_OF_MEMORY = 2


def build(folder):
    if sys.platform != "linux" or not shutil.which("g++"):
        pytest.skip("the stand-in for CUDA needs Linux and g++")
    includes = [ROOT / "src" / "device", ROOT / "src" / "vectors", "/usr/local/cuda/include"]
    common = [
        "g++",
        "-std=c++17",
        "-O1",
        "-w",
        "-shared",
        "-fPIC",
        "-ffp-contract=off",
        "-fcf-protection=none",
    ]
    common += [f"-I{path}" for path in includes]
    driver = folder / "libcuda.so.1"
    subprocess.run(
        [*common, SOURCES / "stand_in.cpp", SOURCES / "threads.cpp", "-ldl", "-o", driver], check=True
    )

    def module(name, real, pair):
        sizes = [f"-DCG_REAL_SIZE={real}", f"-DCG_PAIR_SIZE={pair}"]
        command = [
            *common,
            *sizes,
            "-fno-gnu-unique",
            SOURCES / "module.cpp",
            driver,
            "-o",
            f"{driver}.{name}",
        ]
        subprocess.run(command, check=True)

    with ThreadPoolExecutor() as threads:
        list(threads.map(module, ["double", "mixed", "float"], [8, 8, 4], [8, 4, 4]))
    for name in ("libnvrtc.so.12", "libcufft.so.11"):
        (folder / name).symlink_to(driver)
    return StandIn(folder)


class StandIn:
    """Its numbers, by name: the calls of each function, and the settings that stand_in.cpp explains."""

    def __init__(self, folder):
        self.folder, self.library = folder, ctypes.CDLL(folder / "libcuda.so.1")
        self.library.stand_in_get.restype = ctypes.c_longlong

    def __getitem__(self, name):
        return self.library.stand_in_get(name.encode())

    def __setitem__(self, name, value):
        self.library.stand_in_set(name.encode(), ctypes.c_longlong(value))

    def fail(self, function, after=0, error=1):
        self[f"fail {function}"], self["error"] = self[function] + after + 1, error

    def mend(self, function):
        self[f"fail {function}"] = 0

    def register(self, address, size):
        self.library.stand_in_register(ctypes.c_void_p(address), ctypes.c_size_t(size))
