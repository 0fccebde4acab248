"""The papers' experiments, and the problems that each method must solve."""

import numpy as np
import pytest

import cgcore
from cgcore import bench, problems
from cgcore._cli import main
from cgcore._methods import METHODS
from cgcore._reproduce import _tables, find


def printed_rows(capsys, *arguments):
    assert main(["reproduce", *arguments]) == 0
    return [line.split() for line in capsys.readouterr().out.splitlines() if line]


@pytest.mark.parametrize(
    ("name", "n", "method", "nit", "nfev"),
    [
        ("wolfe", 500, "dy", 48, 97),
        ("wolfe", 500, "logistic", 47, 95),
        ("wolfe", 1000, "dy", 52, 105),
        ("wolfe", 1000, "logistic", 51, 103),
        ("sum-quartic", 4, "dy", 3, 11),
        ("sum-quartic", 4, "logistic", 3, 11),
    ],
)
def test_the_exact_rows_of_shareef_khatab_and_ismael(name, n, method, nit, nfev):
    problem = problems.get(name, n)
    options = {"method": method, "line_search": "cubic", "restart": "powell", "gtol": 1e-5, "norm": 2}
    result = cgcore.minimize(problem.fg, problem.x0, jac=True, **options)
    assert (result.success, result.nit, result.nfev) == (True, nit, nfev)


@pytest.mark.parametrize("number", [21, 23, 26, 28, 29, 30, 31, 32])
def test_hs1_solves_these_problems_of_belloufi_and_benzine(number):
    [row] = bench.run("hs1", f"mgh{number}:10000", gtol=1e-8, norm=2)
    assert row.solved, row


@pytest.mark.parametrize("name", ["rosenbrock", "wood"])
@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("sd", "hs1", "hs2", "hs3")])
def test_each_method_solves_rosenbrock_and_wood_with_its_own_search(method, name):
    problem = problems.get(name, 100)
    result = cgcore.minimize(problem.fg, problem.x0, jac=True, method=method, gtol=1e-6)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


def test_the_report_on_shareef_khatab_and_ismael(capsys):
    rows = printed_rows(capsys, "shareef")
    assert ["problem", "n", "dy", "printed", "logistic", "printed"] in rows
    assert ["wolfe", "500", "48/97", "48/97", "47/95", "47/95"] in rows
    assert {"sum-quartic:4,", "wolfe:500,", "wolfe:1000."} <= {word for row in rows for word in row}


def test_the_report_on_fan_zhu_and_zhou(capsys):
    rows = {row[0]: row for row in printed_rows(capsys, "fan-zhu-zhou") if row[-1].endswith(")")}
    for name in problems.names("schittkowski"):
        _, nit, _, gnorm, _, *coordinates = rows[name]
        ours, theirs = np.reshape([float(word.strip("(,)")) for word in coordinates], (2, 2))
        assert int(nit) < 40
        assert float(gnorm) <= 1e-6
        assert name == "s311" or ours == pytest.approx(theirs, abs=1e-5)


def test_the_report_on_liu_and_zheng(capsys):
    rows = {row[0]: row for row in printed_rows(capsys, "liu-zheng")}
    assert "48.5" in rows["One"]
    assert rows["box"][3::2] == ["1/1/1"] * 3
    # Grippo and Lucidi's search never lengthens a step, so it crawls where strong Wolfe does not.
    crawling, brisk = (int(rows["box"][column].split("/")[0]) for column in (6, 8))
    assert crawling > max(1000, 5 * brisk)


def test_the_report_on_belloufi_and_benzine(capsys, monkeypatch):
    quick = {
        key: figures for key, figures in _tables.BELLOUFI_BENZINE.items() if key[0] in ("mgh24", "mgh29")
    }
    monkeypatch.setattr(_tables, "BELLOUFI_BENZINE", quick)
    rows = [" ".join(row) for row in printed_rows(capsys, "belloufi-benzine")]
    assert any(row.startswith("mgh24 10000 (not finite) 33/136") for row in rows)
    assert any(row.startswith("Solved, of 2: hs1 1, hs2 1, hs3 1, hs 1.") for row in rows)


def test_the_report_on_fatemi_and_babaie_kafaki(capsys, tmp_path):
    out = tmp_path / "ttdl.csv"
    rows = printed_rows(capsys, "fatemi", "--problems", "mgh21", "mgh22", "--out", str(out))
    assert [row[:4] for row in rows if row[1] == "2"] == [[f"ttdl{k}", "2", "of", "2"] for k in (1, 2, 3, 4)]
    assert all("gtol=1e-06 gtol_fun=1e-06 norm=inf" in row.settings for row in bench.read(out))
    assert out.with_suffix(".png").exists()


def test_a_paper_has_several_names():
    assert {find(name) for name in ("liu", "Liu_Zheng", "liu-zheng-2011")} == {"liu-zheng"}
