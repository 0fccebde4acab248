"""Checkpoints as files: written whole or not at all, and read with no trust."""

import io
import json
import os
import pickle
import signal
import stat
import sys
import zipfile

import numpy as np
import pytest
from checkpoint_samples import rewrite
from embedding_support import START, TESTS, bits, drive, failing_at, run

from cgcore import Solver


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


def test_numpy_reads_it_and_the_documentation_names_all_its_parts(tmp_path):
    path = tmp_path / "solve.ckpt"
    solver = Solver(START, precond=np.ones(START.size), trace=True, maxiter=2)
    solver.run(lambda x: np.sum(x**4))
    solver.save(path)
    with np.load(path, allow_pickle=False) as file:
        header = json.loads(file["header.json"])
        assert (header["format"], header["version"], file["x"].shape) == ("cgcore checkpoint", 4, START.shape)
        arrays = [name for name in file.files[1:] if not name.startswith(("differences.", "direction."))]
    page = (TESTS.parent / "docs" / "checkpoint-format.md").read_text(encoding="utf-8")
    assert [
        name for name in [*arrays, *header, *header["options"], *header["state"]] if f"`{name}`" not in page
    ] == []


def test_no_stale_memory_gets_into_the_file(path):
    for _ in range(50):
        np.full(START.size, 0.123456789)  # NumPy hands these blocks out again
    Solver(START).save(path)
    assert np.float64(0.123456789).tobytes() not in path.read_bytes()


KILLED_LATER_AND_LATER = """
import os, signal, sys, numpy as np, cgcore
path, calls_to_live = sys.argv[1], int(sys.argv[2])
solver = cgcore.Solver(np.arange(3000.0))
x = solver.ask()
solver.tell(x @ x, 2 * x)

def die_in_time(frame, event, argument):
    global calls_to_live
    calls_to_live -= 1
    if calls_to_live == 0:
        os.kill(os.getpid(), signal.SIGKILL)

solver.save(path + ".other")  # so that the count starts after the imports
for calls_to_live in range(calls_to_live, 10 ** 6, calls_to_live):
    if (child := os.fork()) == 0:
        sys.setprofile(die_in_time)
        solver.save(path)
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    print(status, cgcore.Solver.load(path).result.nfev)
    if status == 0:
        break
"""


def test_a_process_killed_at_any_stage_of_a_save_leaves_a_whole_checkpoint(path):
    outcomes = [
        tuple(map(int, line.split()))
        for line in run(sys.executable, "-c", KILLED_LATER_AND_LATER, path, 97).splitlines()
    ]
    old, new = 9, 1
    assert set(outcomes) - {(-signal.SIGKILL, new)} == {(-signal.SIGKILL, old), (0, new)}
    # The kills did come while the file was being written.
    assert len({partial.stat().st_size for partial in path.parent.glob(".*.partial")}) > 3


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
@pytest.mark.parametrize("step", ["numpy.lib.format.write_array", "os.fsync", "pathlib.Path.replace"])
def test_a_failed_save_leaves_the_old_file_and_nothing_else(path, monkeypatch, step, error):
    before, solver = path.read_bytes(), Solver(START)
    monkeypatch.setattr(step, lambda *args, **options: failing_at(0, print, error)())
    with pytest.raises(error, match="planned"):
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


def test_paths_that_are_no_files(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for use in Solver(START).save, Solver.load:
        with pytest.raises(FileNotFoundError, match="missing"):
            use(tmp_path / "missing" / "solve.ckpt")
        for other in tmp_path, tmp_path / "pipe":
            with pytest.raises(OSError, match="not a regular file"):
                use(other)


def test_a_file_truncated_anywhere(path):
    whole = path.read_bytes()
    for length in [*range(60), *range(60, len(whole), 211), *range(len(whole) - 60, len(whole))]:
        path.unlink()
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=f"is truncated: it ends after {length} bytes"):
            Solver.load(path)


def test_foreign_files(path):
    rewrite(path, lambda header, parts: header.update(format="another program's"))
    bundle = io.BytesIO()
    np.savez(bundle, x=START)
    for content in path.read_bytes(), b"x,f\n1,2\n", pickle.dumps(START), npy(START), bundle.getvalue():
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"solve\.ckpt is not a cgcore checkpoint"):
            Solver.load(path)


def test_a_newer_file(path):
    rewrite(path, lambda header, parts: header.update(version=1000, state="of a new kind"))
    with pytest.raises(ValueError, match=r"format version 1000, from a newer cgcore.*Upgrade"):
        Solver.load(path)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda header: header["state"]["driver"]["line"].update(bend=1.0), "driver.line.bend"),
        (lambda header: header["state"]["driver"].update(stage="leap"), "driver.stage = 'leap'"),
        (lambda header: header["options"].update(xtol=0.1), "the option xtol"),
    ],
)
def test_a_name_from_a_later_release_is_not_passed_over(path, change, name):
    rewrite(path, lambda header, parts: change(header))
    with pytest.raises(ValueError, match=f"has {name}, which this cgcore .* Upgrade"):
        Solver.load(path)


def test_a_field_that_an_earlier_release_lacked_has_its_first_value(path):
    expected = bits(drive(Solver.load(path)).result)
    rewrite(
        path,
        lambda header, parts: (header["state"]["driver"].pop("nudge"), header["options"].pop("gtol_fun")),
    )
    assert bits(drive(Solver.load(path)).result) == expected


@pytest.mark.parametrize(
    ("field", "forged"),
    [("spare", "previous_gradient"), ("unapplied_step", 0.5), ("is_planned", True), ("must_restart", True)],
)
def test_a_state_that_no_solve_can_be_in(path, field, forged):
    rewrite(path, lambda header, parts: header["state"]["driver"].update({field: forged}))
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
def test_sizes_and_types_are_not_trusted(path, name, content, text):
    rewrite(path, lambda header, parts: parts.update({f"{name}.npy": content}))
    with pytest.raises(ValueError, match=text):
        Solver.load(path)


def test_a_compressed_part_could_be_of_any_size(path):
    rewrite(path, lambda header, parts: None, zipfile.ZIP_DEFLATED)
    with pytest.raises(ValueError, match="is compressed"):
        Solver.load(path)


def test_a_flipped_bit_is_noticed_or_does_not_matter(path):
    whole, rng, noticed = path.read_bytes(), np.random.default_rng(0), 0
    expected = bits(drive(Solver.load(path), calls=3).result)
    # The zip's own directory is at the end, and no checksum covers it.
    for position in [*rng.integers(len(whole), size=150), *rng.integers(len(whole) - 600, len(whole), 250)]:
        damaged = bytearray(whole)
        damaged[position] ^= 1 << rng.integers(8)
        path.unlink()
        path.write_bytes(damaged)
        try:
            solver = Solver.load(path)
        except ValueError as error:
            noticed += str(path) in str(error) or pytest.fail(str(error))
        else:
            assert bits(drive(solver, calls=3).result) == expected, position
    assert noticed > 150


@pytest.mark.parametrize("solve", ["auto", "plain", "python", "differences", "version-1", "v2", "v3", "v4"])
def test_no_forged_field_or_array_crashes_or_hangs(tmp_path, solve):
    output = run(
        sys.executable, TESTS / "support" / "checkpoint_forger.py", solve, tmp_path / "forged", timeout=120
    )
    refused, finished = map(int, output.splitlines()[-1].split())
    assert refused > 100
    assert finished > 100
