"""The files that `cgcore solve` reads its start from, and writes its solution to."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
from embedding_support import run_script
from numpy.testing import assert_allclose, assert_array_equal

from cgcore._cli._arrays import Output, load_array

pytestmark = pytest.mark.usefixtures("command")  # for its folder

START = [-1.5, 2, 0.25]


def read(text, decimal=None, encoding="utf-8"):
    Path("start.csv").write_bytes(text.encode(encoding))
    return load_array("start.csv", decimal).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "-1.5\n2\n0.25",
        "-1.5,2,0.25\r\n",
        "-1.5, 2, .25,,\r",
        "  -1.500   2.000 2.5e-1\n\n",
        "[-1.5, 2, 0.25]",
        "-1.5\t2\t0.25",
        "\u20131.5\n2\n0.25",
        "name,value\nlayer:1,-1.5\nlayer:2,2\nk=3,0.25",
        "Saved at 09:30\n-1.5\n2\n0.25",
        "Run 7\t-1.5\t2\t0.25",
        "x0\n-1,5\n2\n0,25\n",
        "-1,5;2;0,25",
        "-1,5 2,0 0,25",
        '"-1,5","2","0,25"',
        'start\n"-1,5"\n2\n"0,25"',
        "sep=;\nStart of run 7;;\n;;\na;b;c\n−1,5;2;2,5E-01\n;;\n",
        "# x1 x2 x3\n-1.5 2 0.25\n# the end",
        "x1,x2,x3\n-1.5,2,0.25",
        ",0\n0,-1.5\n1,2.0\n2,0.25",
        ",0,1,2\n0,-1.5,2.0,0.25",
        '"","x"\n"1",-1.5\n"2",2\n"3",0.25',
        "name;value\nalpha;-1,5\nbeta;2\ngamma;0,25",
        "index,value\n1,-1.5\n2,2\n3,0.25",
        "－１.５\n２\n０.２５",
        "value,note\n-1.5,a guess\n2,known\n0.25,known",
        "x1\t-1.5\nx2\t2\nx3\t0.25",
        ";-1,5\n;2\n;0,25",
        "-1.5,\n2,,\n0.25",
        "value,note\n-1.5,\n2,\n0.25,",
        "value,note\n-1.5,\n2,known\n0.25",
        "value,Notes\n-1.5,3 tries\n2,-\n0.25,was 0.5",
        "value,note\n-1.5,a guess; check\n2,\n0.25,",
        "value,origin\n-1.5,a guess\n2,\n0.25,",
        "value,origin\n-1.5,a guess; check\n2,\n0.25,",
        "name,value\nk; slow,-1.5\nm; 2nd,2\nc; dry,0.25",
        "name,value\nk&nbsp;,-1.5\nm,2\nc,0.25",
        "k;slow,-1.5\nm,2\nc,0.25",
        "name,value\n|k|,-1.5\nm\tdry,2\nc,0.25",
        "name\tvalue\nk; slow\t-1,5\nm; dry\t2\nc; wet\t0,25",
        "name;value\nk, slow;-1,5\nm;2\nc;0,25",
        "Start, second run\n-1,5;2;0,25",
        "value,\n-1.5,\n2,known\n0.25,",
        "-1.5\t\n2\tknown\n0.25\t",
        "name;value;;\na;-1,5;;\nb;2;;check\nc;0,25;;",
        "name,value,comment\na,-1.5\nb,2\nc,0.25",
        "Unnamed: 0,value,Unnamed: 2\n0,-1.5,\n1,2,\n2,0.25,",
        "x1,x2,x3,note\n-1.5,2,0.25,",
        "x1,x2,x3,\n-1.5,2,0.25,a guess",
        '\'-1.5\n="2"\n0.25',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_start_as_people_save_it(text, encoding, capsys):
    assert read(text, encoding=encoding) == START
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "decimal", "expected", "is_in_doubt"),
    [
        ("1,5\n2,25", None, [1.5, 2.25], True),
        ("1,5\n2,25", ",", [1.5, 2.25], False),
        ("1,5\n2,25", ".", [[1, 5], [2, 25]], False),
        ("a,b\n1,5\n2,25", None, [[1, 5], [2, 25]], False),
        ("a\n1,5\n2,25", None, [1.5, 2.25], False),
        ("1,05\n2,25", None, [1.05, 2.25], False),
        ("-1,1", None, [-1, 1], True),
        ("-1,1", ",", [-1.1], False),
        ("1.255,2", None, [1.255, 2], True),
        ("1.255,2", ",", [1255.2], False),
        ("3.142,1\n2.718,2", None, [[3.142, 1], [2.718, 2]], True),
        ("x\n3.142,1\n2.718,2", None, [3142.1, 2718.2], False),
        ("0.125,100", None, [0.125, 100], False),
        ("1,100,200", None, [1, 100, 200], False),
        ("1,2,3", None, [1, 2, 3], False),
        ("1.250\n2.500", None, [1.25, 2.5], False),
        ("1.250,5;2,5", None, [1250.5, 2.5], False),
        ('"1,5",\n2,known', ",", [1.5, 2], False),
        ("-inf\n0", None, [-np.inf, 0], False),
    ],
)
def test_commas_that_could_be_read_two_ways(text, decimal, expected, is_in_doubt, capsys):
    assert read(text, decimal) == expected
    assert ("--decimal" in capsys.readouterr().err) == is_in_doubt


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "holds no numbers"),
        ("only,a,header", "holds no numbers"),
        ("1.5x\n2", r"'1.5x' \(column 1, line 1\) is not a number"),
        ("x\nNA\n2", "'NA'"),
        ("#DIV/0!\n2", "line 1"),
        ("1\n#N/A\n2", "line 2"),
        ("about 1.5\n2", "neither a header nor a number"),
        ("about .5\n2", "neither a header nor a number"),
        ("- 1\n2", "neither a header nor a number"),
        ("x0 = 1, 2, 3", "'x0 = 1'"),
        ("x0 = [1, 2, 3]", "column 1"),
        ("name,value\na,\nb,2\nc,3", "'a' has no number"),
        ("name,value\na,n/a\nb,2\nc,3", r"'n/a' \(column 2, line 2\)"),
        ("name;x;unit;y\na;1;m;2\nb;3;s;4x", r"'4x' \(column 4, line 3\)"),
        ("name;value\na;1.250\nb;2.500", r"\(column 2, line 2\) may be"),
        ("a;about 1,5\nb;about 2,5", "column 2"),
        ("a,1\nb,2\nTotal,3", "line 3 is a total"),
        ("a,b,c\n,2,3", "column 1"),
        ("a,b,c\n1,2,", "line 2 has no number in column 3"),
        ("a,b,c\n1,2\n3,4", "the header has 3"),
        ("1.5,2\n3.5,", "line 2 has no number in column 2"),
        ("a;b;note\n1;;x\n3;4;", "line 2 has no number in column 2"),
        ("x,note\n1,5\n2,", "line 3 has no number in column 2"),
        ("name,value\na,\nb,", "no numbers"),
        ("a,,a guess\nb,2,\nc,3,", "'a' has no number"),
        ("1.0,,3.0", "column 2"),
        ("1 2\n3", "line 2 has 1 cells, but line 1 has 2"),
        ("1\n2\nsum", "line 3"),
        ("1.250;2.500", "--decimal"),
        ("PK\3\4", "workbook"),
    ],
)
def test_no_number_is_dropped_or_guessed(text, complaint):
    with pytest.raises(ValueError, match=f"^start.csv: .*{complaint}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "shape", "remark"),
    [
        ("0\n-1.5\n2.0", (3,), "line 1 is read as numbers"),
        ("0,1,2\n-1.5,2.0,0.25", (2, 3), "line 1 is read as numbers"),
        ("x,\n1,250", (2,), "more numbers than the header has names"),
        ("x,y\n1.5,\n2,", (2,), "the column 'y' is empty"),
        ("x0 = 1\n2\n3", (2,), "'x0 = 1' is passed over"),
        ("step,value\n1,0.5\n2,0.7", (2, 2), "a matrix of shape (2, 2)"),
    ],
)
def test_numbers_that_could_be_names_get_a_remark(text, shape, remark, capsys):
    assert np.shape(read(text)) == shape
    assert remark in capsys.readouterr().err


def test_a_column_that_begins_with_zero_gets_none(capsys):
    assert (read("0\n0.5\n1"), capsys.readouterr().err) == ([0, 0.5, 1], "")


@pytest.mark.skipif(os.name == "nt" or not Path("/dev/fd").exists(), reason="needs names for pipes")
def test_an_array_comes_through_a_pipe():
    reader, writer = os.pipe()
    os.write(writer, Path("start.npy").read_bytes())
    os.close(writer)
    assert_array_equal(load_array(f"/dev/fd/{reader}", None), np.load("start.npy"))
    os.close(reader)


def test_a_bound_with_a_decimal_comma(command):
    assert "pass --decimal ," in command("solve model.py:both --x0 start.npy --upper 1,5", status=2)
    command("solve model.py:both --x0 start.npy --upper 1,5 --decimal , --out x.npy")
    assert (np.load("x.npy") == 1.5).all()


@pytest.mark.parametrize("name", ["x.txt", "x.CSV", "x.npy", "x.dat", "x"])
@pytest.mark.parametrize("kind", ["f8", "f4", "c16"])
@pytest.mark.parametrize("shape", [(1,), (2,), (3, 2), (70_000,)])
def test_a_solution_comes_back_bit_for_bit(name, kind, shape, capsys):
    x = np.resize([1.125, -2, 1e-30, np.pi, 1e22], shape).astype(kind) * (1 - 1j if kind == "c16" else 1)
    for _ in "first", "again":
        Output(name).save(x)
    assert_array_equal(load_array(name, None), x)
    is_text = name.lower().endswith((".txt", ".csv"))
    assert_array_equal(
        np.loadtxt(name, kind, delimiter="," if "CSV" in name else None) if is_text else np.load(name), x
    )
    assert not capsys.readouterr().err


def test_text_from_start_to_solution(command):
    Path("x.csv").write_text("x\n0,5\n1,5\n", "utf-8-sig")
    Path("top.txt").write_text("2 inf")
    command("solve model.py:both --x0 x.csv --upper top.txt --out x.csv")
    assert_allclose(np.loadtxt("x.csv"), [2, 3])


@pytest.mark.parametrize("name", ["model.py", "notes.txt", "results.csv", "damaged.npy"])
def test_a_file_that_is_no_array_is_never_replaced(command, name):
    command("bench --methods dk --problems beale")
    for other in "notes.txt", "damaged.npy":
        Path(other).write_text("Try a smaller step.")
    before = Path(name).read_bytes()
    assert f"would replace {name}" in command(f"solve model.py:broken --x0 start.npy --out {name}", status=2)
    assert Path(name).read_bytes() == before


@pytest.mark.parametrize(
    "text", ["time,signal\n0,1.5\n1,2.5", "Call Ada\n5550123", "# run 7\n1.5", "a,1\nb,2"]
)
def test_nor_is_one_with_words_beside_its_numbers(command, text):
    Path("data.csv").write_text(text)
    assert "would replace data.csv" in command("solve beale --out data.csv", status=2)
    assert Path("data.csv").read_text() == text


def test_a_folders_name_is_not_taken_for_a_files(command):
    assert "is a folder" in command("solve beale --out new/", status=2)
    assert not Path("new").exists()


@pytest.mark.parametrize("line", ["bench --methods dk --problems beale", "reproduce fatemi --problems beale"])
def test_a_table_is_not_passed_off_as_a_workbook(command, line):
    assert "results.csv" in command(f"{line} --out results.XLSX", status=2)
    assert not list(Path().glob("results*"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize("name", ["start.npy", "new.txt"])
def test_a_write_that_fails_names_the_file_and_leaves_nothing(name):
    script = f"""
        import os, resource, sys
        from cgcore._cli import main
        os.chdir({os.getcwd()!r})
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
        sys.stderr = sys.stdout
        print(main("solve wood --n 4000 --out {name}".split()))
    """
    before = {path: path.read_bytes() for path in Path().iterdir()}
    output = run_script(script)
    assert output.endswith(f"{name}: File too large\n2")
    assert "Converged" in output
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.skipif(os.name == "nt" or not Path("/dev/full").exists(), reason="needs a device that is full")
def test_a_device_is_written_to_and_not_replaced(command):
    command("solve beale --out /dev/null")
    assert "/dev/full: No space left" in command("solve beale --out /dev/full", status=2)
