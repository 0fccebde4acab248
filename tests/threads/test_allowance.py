"""How many threads cgcore takes, and who has a say in that."""

import os
import sys

import numpy as np
import pytest
from embedding_support import c_objective, run_script
from threadpoolctl import threadpool_limits

from cgcore import Compiled, minimize_many
from cgcore._core.engine import thread_count
from cgcore._core.testing import cpu_quota

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs affinity, and /proc to count threads")
NO_QUOTA = 2**31 - 1


@pytest.fixture
def cores(monkeypatch):
    for name in "OMP_NUM_THREADS", "OMP_THREAD_LIMIT":
        monkeypatch.delenv(name, raising=False)
    yield thread_count()
    monkeypatch.undo()
    thread_count()


def most_at_once(**options):
    watch = np.array([0, 0, 2000, 0, 0])
    minimize_many(Compiled(c_objective("watched"), watch), np.zeros((40, 2)), maxfev=3, **options)
    return watch[-1]


@pytest.mark.parametrize(
    ("variables", "by_default", "if_three_are_asked"),
    [
        ({"OMP_NUM_THREADS": "1"}, 1, 3),
        ({"OMP_NUM_THREADS": " 1,4"}, 1, 3),
        ({"OMP_THREAD_LIMIT": "1"}, 1, 1),
        ({"OMP_NUM_THREADS": "8", "OMP_THREAD_LIMIT": "2"}, 2, 2),
        *(({"OMP_NUM_THREADS": text}, np.inf, 3) for text in ("", "0", "-2", "many", "9" * 30)),
    ],
)
def test_the_variables_of_openmp(cores, monkeypatch, variables, by_default, if_three_are_asked):
    for name, text in variables.items():
        monkeypatch.setenv(name, text)
    assert (thread_count(), thread_count(3)) == (min(by_default, cores), if_three_are_asked)
    assert most_at_once() <= by_default


@pytest.mark.parametrize("api", [None, "openmp"])
def test_threadpoolctl_limits_a_batch_until_it_lets_go(cores, monkeypatch, api):
    with threadpool_limits(1, api):
        assert (most_at_once(), most_at_once(threads=2)) == (1, 2)
    assert thread_count() == cores
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert thread_count() == 1


def test_a_limit_on_blas_is_none_on_cgcore(cores):
    with threadpool_limits(1, "blas"):
        assert thread_count() == cores


@linux
@pytest.mark.parametrize("modules", ["cgcore, threadpoolctl", "threadpoolctl, cgcore"])
def test_threadpoolctl_limits_the_passes_in_either_order_of_import(modules):
    script = f"""
        import os, time, numpy as np, {modules}
        def both(x):
            time.sleep(0.01)
            return (x**4).sum(), 4 * x**3
        def new_threads():
            before = len(os.listdir("/proc/self/task"))
            cgcore.minimize(both, np.linspace(1, 2, 300_000), jac=True, maxfev=12, gtol=0)
            return len(os.listdir("/proc/self/task")) - before
        with threadpoolctl.threadpool_limits(1):
            limited = new_threads()
        (ours,) = (pool for pool in threadpoolctl.threadpool_info() if pool["internal_api"] == "cgcore")
        print(limited, (new_threads() > 0) == (ours["num_threads"] > 1))
    """
    assert run_script(script) == "0 True"


@linux
def test_binding_for_openmp_pins_nothing(cores):
    script = """
        import os, cgcore._core.engine as engine
        print(len(os.sched_getaffinity(0)), engine.thread_count())
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        print(engine.thread_count())
    """
    expected = len(os.sched_getaffinity(0)), cores, 1
    assert tuple(map(int, run_script(script, OMP_PROC_BIND="true").split())) == expected


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, NO_QUOTA),
        ("0::/", {"cpu.max": "5 0"}, NO_QUOTA),
        ("0::/pod/job", {"pod/job/cpu.max": "800000 100000", "pod/cpu.max": "300000 100000"}, 3),
        ("0::/pod/job", {"pod/job/cpu.max": "100000 100000", "pod/cpu.max": "max 100000"}, 1),
        ("0::/pod/job", {"pod/other/cpu.max": "100000 100000"}, NO_QUOTA),
        ("5:memory:/box\n4:cpu,cpuacct:/hidden/box", version_1("cpu,cpuacct", 400_000), 4),
        ("4:cpu:/box\n0::/", version_1("cpu/box", 150_000) | version_1("cpu", -1), 2),
        ("4:cpuset:/", version_1("cpuset", 100_000), NO_QUOTA),
        pytest.param("nonsense\n0::/" + "long/" * 2000, {}, NO_QUOTA, id="damaged"),
        (None, {"cpu.max": "100000 100000"}, NO_QUOTA),
    ],
)
def test_the_quota_of_a_container(tmp_path, groups, files, expected):
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (contents | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert cpu_quota(bytes(tmp_path)) == expected
