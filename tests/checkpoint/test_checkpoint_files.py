"""Checkpoints as files: written whole or not at all, and read with no trust."""

import io
import os
import pickle
import re
import stat
import sys
import zipfile

import numpy as np
import pytest
from checkpoint_bytes import content_from, edit, full_disk, records_in, rewrite
from checkpoint_samples import content_of
from embedding_support import START, TESTS, bits, drive, run

from cgcore import Bounds, Solver


@pytest.fixture
def path(tmp_path):
    drive(Solver(START, trace=True), calls=9).save(tmp_path / "solve.ckpt")
    return tmp_path / "solve.ckpt"


def npy(array, **header):
    file = io.BytesIO()
    if header:
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array) | header)
        file.write(array.tobytes())
    else:
        np.save(file, array)
    return file.getvalue()


def test_the_documentation_gives_its_bytes_and_names_all_its_parts(tmp_path):
    path = tmp_path / "solve.ckpt"
    solver = Solver(START, precond=np.ones(START.size), trace=True, maxiter=2, bounds=Bounds(-5, 5))
    solver.run(lambda x: np.sum(x**4))
    solver.save(path)
    records = records_in(content := path.read_bytes())
    assert content_from(records) == content
    names = {re.sub(r"^(options|python)\.", "", name).partition(".")[0] for name in records}
    page = (TESTS.parent / "docs" / "checkpoint-format.md").read_text(encoding="utf-8")
    assert [name for name in names if not re.search(rf"`(python\.)?{name}[`.]", page)] == []


def test_no_stale_memory_gets_into_the_file(path):
    for _ in range(50):
        np.full(START.size, 0.123456789)  # NumPy hands these blocks out again
    Solver(START).save(path)
    assert np.float64(0.123456789).tobytes() not in path.read_bytes()


KILLED_AT_RANDOM = """
import os, random, signal, sys, time, numpy as np, cgcore
path, rng = sys.argv[1], random.Random(0)
solvers = [cgcore.Solver(np.full(30000, start), threads=1) for start in (1.0, 2.0)]
began = time.perf_counter()
solvers[0].save(path)
seconds = min(time.perf_counter() - began, 0.02)
for _ in range(30):
    ready, say_ready = os.pipe()
    if (child := os.fork()) == 0:
        os.write(say_ready, b".")
        while True:
            rng.choice(solvers).save(path)
    os.read(ready, 1)
    time.sleep(rng.uniform(0, 3 * seconds))
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
    print(*set(cgcore.Solver.load(path).ask().tolist()))
"""


def test_a_process_killed_at_any_moment_of_a_save_leaves_a_whole_checkpoint(path):
    assert set(run(sys.executable, "-c", KILLED_AT_RANDOM, path).splitlines()) <= {"1.0", "2.0"}
    assert list(path.parent.glob(".*.partial"))  # the kills did come while a file was being written


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.99, 1])
def test_a_full_disk_leaves_the_old_file_and_nothing_else(path, share):
    before, solver = path.read_bytes(), Solver.load(path)
    with full_disk(int(share * (len(before) - 1))), pytest.raises(OSError, match=r"too large.*solve\.ckpt"):
        solver.save(path)
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], before)
    assert drive(solver).result.success


def test_a_save_keeps_the_mode_and_follows_a_link(path):
    path.chmod(0o600)
    link = path.with_name("é" * 120)
    link.symlink_to(path)
    drive(Solver(START), calls=2).save(link)
    assert (link.is_symlink(), stat.S_IMODE(path.stat().st_mode)) == (True, 0o600)
    assert Solver.load(path).result.nfev == 2
    Solver(START).save(path.with_name("è" * 120))


def test_a_save_follows_a_link_to_a_file_that_is_yet_to_be(tmp_path):
    (tmp_path / "deeper").mkdir()
    (link := tmp_path / "deeper" / "link").symlink_to("../real")
    Solver(START).save(link)
    assert (link.is_symlink(), Solver.load(tmp_path / "real").done) == (True, False)


def test_paths_that_are_no_files(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for use in Solver(START).save, Solver.load:
        with pytest.raises(FileNotFoundError, match="missing"):
            use(tmp_path / "missing" / "solve.ckpt")
        for other in tmp_path, tmp_path / "pipe":
            with pytest.raises(OSError, match="not a regular file"):
                use(other)


@pytest.mark.parametrize("is_archive", [False, True])
def test_a_file_truncated_anywhere(path, is_archive):
    whole = content_of("v3-trace") if is_archive else path.read_bytes()
    for length in [*range(60), *range(60, len(whole), 211), *range(len(whole) - 60, len(whole))]:
        path.unlink()
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=f"is truncated: it ends after {length} bytes"):
            Solver.load(path)


def test_foreign_files(path):
    edit(path, format="another program's")
    bundle = io.BytesIO()
    np.savez(bundle, x=START)
    for content in path.read_bytes(), b"x,f\n1,2\n", pickle.dumps(START), npy(START), bundle.getvalue():
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"solve\.ckpt is not a cgcore checkpoint"):
            Solver.load(path)


def test_a_newer_file(path):
    path.write_bytes(content_from({"state": "of a new kind"}, version=1000))
    with pytest.raises(ValueError, match=r"format version 1000, from a newer cgcore.*Upgrade"):
        Solver.load(path)


def test_a_file_of_the_other_byte_order(path):
    content = path.read_bytes()
    path.write_bytes(content[:8] + content[8:12][::-1] + content[12:])
    with pytest.raises(ValueError, match="other byte order"):
        Solver.load(path)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"driver.line.bend": 1.0}, "driver.line.bend"),
        ({"driver.stage": "leap"}, "driver.stage = 'leap'"),
        ({"options.xtol": 0.1}, "the option xtol"),
    ],
)
def test_a_name_from_a_later_release_is_not_passed_over(path, change, name):
    edit(path, **change)
    with pytest.raises(ValueError, match=f"has {name}, which this cgcore .* Upgrade"):
        Solver.load(path)


def test_a_field_that_an_earlier_release_lacked_has_its_first_value(path):
    expected = bits(drive(Solver.load(path)).result)
    edit(path, driver__nudge__count=None, driver__nudge__least_gain=None, options__gtol_fun=None)
    assert bits(drive(Solver.load(path)).result) == expected


@pytest.mark.parametrize(
    ("field", "forged"),
    [("spare", "previous_gradient"), ("unapplied_step", 0.5), ("is_planned", True), ("must_restart", True)],
)
def test_a_state_that_no_solve_can_be_in(path, field, forged):
    edit(path, **{f"driver.{field}": forged})
    with pytest.raises(ValueError, match=f"its {field} does not fit the rest"):
        Solver.load(path)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a checkpoint was unpickled",)


@pytest.mark.parametrize(
    ("name", "content", "text"),
    [
        ("x", npy(np.array([Trap()])), "x has the wrong type"),
        ("x", npy(START, shape=(10**15,)), "not as long as its shape"),
        ("x", npy(START, shape=(-2, -3)), "not as long as its shape"),
        ("x", npy(START[:4]), r"is float64\[6\], not float64\[4\]"),
        ("x", npy(START * np.inf), "not finite"),
        ("d", npy(START.astype(np.float32)), "d is float32"),
        ("direction.pair0.s", npy(np.zeros(8)), r"pair0.s is float64\[8\]"),
        ("trace", npy(START), "damaged"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_an_archives_sizes_and_types_are_not_trusted(path, name, content, text):
    path.write_bytes(content_of("v3-trace"))
    rewrite(path, lambda header, parts: parts.update({f"{name}.npy": content}))
    with pytest.raises(ValueError, match=text):
        Solver.load(path)


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"x": START[:4]}, "damaged"),
        ({"x": START * np.inf}, "not finite"),
        ({"x": 1.0}, "x is missing"),
        ({"shape": np.array([10**15], "q")}, "damaged"),
        ({"d": START.astype(np.float32)}, r"d is float32\[6\], not float64\[6\]"),
        ({"direction.pair0.s": np.zeros(8)}, r"pair0.s is float64\[8\]"),
        ({"g": None}, "g is missing"),
        ({"direction.count": 200}, "direction.count is out of range"),
        ({"driver.factor": "one"}, "driver.factor is out of range"),
        ({"python.trace": START}, "damaged"),
    ],
)
def test_sizes_and_types_are_not_trusted(path, change, text):
    edit(path, **change)
    with pytest.raises(ValueError, match=text):
        Solver.load(path)


def test_a_compressed_part_could_be_of_any_size(path):
    path.write_bytes(content_of("v3-trace"))
    rewrite(path, lambda header, parts: None, zipfile.ZIP_DEFLATED)
    with pytest.raises(ValueError, match="is compressed"):
        Solver.load(path)


def test_any_flipped_bit_is_noticed(path):
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for position in [*range(40), *rng.integers(len(whole), size=300), *range(len(whole) - 20, len(whole))]:
        damaged = bytearray(whole)
        damaged[position] ^= 1 << rng.integers(8)
        path.unlink()
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=re.escape(str(path))):
            Solver.load(path)


@pytest.mark.parametrize("solve", ["auto", "plain", "python", "differences", "version-1", "v2", "v3", "v4"])
def test_no_forged_field_or_array_crashes_or_hangs(tmp_path, solve):
    output = run(
        sys.executable, TESTS / "support" / "checkpoint_forger.py", solve, tmp_path / "forged", timeout=120
    )
    refused, finished = map(int, output.splitlines()[-1].split())
    assert refused > 100
    assert finished > 100
