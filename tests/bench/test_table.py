"""The table of results as a stored format, and as spreadsheets return it."""

import codecs
import csv
import io
import math
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cgcore import bench
from cgcore.bench import Row, _table

VERSION_1 = Path(__file__).parents[1] / "data" / "results-v1.csv"

CELLS = [
    ["problem", "n", "method", "solved", "nit", "nfev", "njev", "seconds", "f"],
    ["wolfe", "10000", "méthode", "yes", "1234", "2500", "2400", "1.125", "-1.5e-20"],
    ["wolfe", "10000", "dk", "no", "7", "9", "8", "0.25", "1234.5"],
]
ROWS = [
    Row(problem="wolfe", n=10000, method="méthode", solved=True, nit=1234, nfev=2500, njev=2400,
        seconds=1.125, f=-1.5e-20),
    Row(problem="wolfe", n=10000, method="dk", solved=False, nit=7, nfev=9, njev=8, seconds=0.25, f=1234.5),
]  # fmt: skip


def text(separator=",", change=str, **dialect):
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=separator, **{"lineterminator": "\n", **dialect})
    writer.writerows([map(change, cells) for cells in CELLS])
    return buffer.getvalue()


def grouped(thousands, decimal):
    def change(cell):
        spelled = f"{int(cell):,}" if cell.isdigit() else cell.replace("1234.", "1,234.")
        return spelled.translate({ord(","): thousands, ord("."): decimal})

    return change


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return bench.read(path, **options)

    return read


def test_version_1_opens():
    rows = bench.read(VERSION_1)
    assert [(row.problem, row.n, row.method, row.solved) for row in rows[:3]] == [
        ("rosenbrock", 2, "dk", True),
        ("rosenbrock", 2, "mn:mu=3", True),
        ("rosenbrock", 2, "=β", False),
    ]
    assert rows[0] == Row(
        problem="rosenbrock", n=2, method="dk", solved=True, nit=32, nfev=101, njev=63, seconds=0.005457,
        f=1.2559642623053344e-20, gnorm=2.8911328883988364e-09, status="converged",
        settings="gtol=1e-06 norm=inf maxfev=2000",
    )  # fmt: skip
    assert (len(rows), rows[2].nit, rows[2].status, rows[3].status) == (9, None, "error", "maxfev")


SAVED_FORMS = {
    "plain": text(),
    "semicolons and decimal commas": text(";", lambda cell: cell.replace(".", ",")),
    "quoted decimal commas": text(",", lambda cell: cell.replace(".", ",")),
    "tabs": text("\t"),
    "bars": text("|"),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "windows line ends": text(lineterminator="\r\n"),
    "old mac line ends": text(lineterminator="\r"),
    "padded": text(change=lambda cell: f" {cell}\xa0"),
    "english thousands": text(change=grouped(",", ".")),
    "german thousands": text(";", grouped(".", ",")),
    "french thousands": text(";", grouped("\u202f", ",")),
    "swiss thousands": text(";", grouped("’", ".")),
    "counts with decimals": text(change=lambda cell: f"{cell}.00" if cell.isdigit() else cell),
    "typeset minus": text().replace("-", "−"),
    "truth values": text().replace("yes", "WAHR").replace("no", "False"),
    "empty rows": "\n" + text().replace("\n", "\n,,,,\n\n"),
    "title": 'sep=;\n"Results, second try";;\n\n' + text(";"),
    "code fence": f"```csv\n{text()}```\n",
    "full-width digits": text().replace("0.25", "０．２５"),
    "some cells left as text": text(";").replace("1.125", "1,1250").replace("0.25", "0,25"),
    "comment": text() + "# end\n",
    "more columns": "".join(f",{line},remark\n" for line in text().splitlines()),
    "trailing separators": text().replace("\n", ",,\n"),
    "trailing separator in the header": text().replace("\n", ",\n", 1),
    "trailing separators in the rows": text().replace("\n", ",\n").replace(",\n", "\n", 1),
    "remark without a heading": text().replace("\n", ",\n").replace("1234.5,", "1234.5,2nd try"),
    "joined with a wider copy": text() + text().replace("\n", ",\n").splitlines()[0],
    "joined with itself": text() + "\ufeff" + text(),
    "decomposed accents": text().replace("é", "e\u0301"),
    **{f"{name} with mark": ("\ufeff" + text()).encode(name) for name in ("utf-8", "utf-16-be", "utf-32-le")},
    **{f"{name} without mark": text().encode(name) for name in ("utf-16-le", "utf-16-be")},
}


@pytest.mark.parametrize("content", SAVED_FORMS.values(), ids=SAVED_FORMS)
def test_a_saved_form_gives_the_same_rows(read, content):
    assert read(content) == ROWS


@pytest.mark.parametrize(
    ("columns", "rows"),
    [
        ("nfev,", "1,250"),
        ("nfev,,", "1,250,"),
        ("nfev,Unnamed: 4", "1,250"),
        ("seconds,", "0,25"),
        ("seconds,", "1,5e-3"),
        ("nfev,njev,", "1,250,7"),
        ("nfev,f,", "1,250,nan"),
        ("nfev,status,", "1,250,converged"),
        ("nfev,,seconds", "1,250,0.5"),
        ("nfev,message", "1,250,"),
        ("nfev,message,", "1,250,,"),
        ("nfev,njev", "1,250,\nb,m,yes,7,"),
        ("nfev,njev,", "1,250,\nb,m,yes,7,"),
        ("nfev,message,", "1,250,\nb,m,yes,7,"),
        ("nfev,", "1,250 calls"),
        ("seconds,", "1,5s"),
    ],
)
def test_a_number_that_split_does_not_hide_in_a_spare_column(read, columns, rows):
    with pytest.raises(ValueError, match=r"line 2.*quote"):
        read(f"problem,method,solved,{columns}\na,m,yes,{rows}\n")


def test_version_1_opens_with_remarks_beside_it(read):
    lines = VERSION_1.read_text("utf-8").splitlines()
    ends = [",", ",look again", ",,"] + [""] * len(lines)
    assert repr(read("\n".join(map(str.__add__, lines, ends)))) == repr(bench.read(VERSION_1))


def test_letter_case_does_not_matter(read):
    assert read(text().upper()) == [replace(row, problem="WOLFE", method=row.method.upper()) for row in ROWS]
    assert read(text().replace("wolfe,10000,dk", "Wolfe,10000,dk")) == ROWS


def test_a_code_page_is_not_guessed(read):
    with pytest.raises(ValueError, match=r"method, line 2.*--encoding"):
        read(text().encode("cp1252"))
    assert read(text().encode("cp1252"), encoding="cp1252") == ROWS
    with pytest.raises(ValueError, match="unknown encoding 'klingon'"):
        read(text(), encoding="klingon")


def test_a_code_page_does_not_matter_in_a_message(read):
    assert read("problem,method,solved,message\na,b,no,é".encode("cp1252"))[0].method == "b"


def test_a_decimal_mark_is_not_guessed(read):
    table = "problem;method;solved;seconds\na;b;yes;1,250\n"
    with pytest.raises(ValueError, match=r"'1,250' \(seconds, line 2\) may be 1250 or 1.25.*--decimal"):
        read(table)
    assert read(table, decimal=".")[0].seconds == 1250
    assert read(table, decimal=",")[0].seconds == read(table + "a;c;yes;0,250")[0].seconds == 1.25


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (text().replace("solved", "done"), r"missing: solved\)"),
        (text().replace("njev", "nfev"), "column nfev twice"),
        (text().replace("yes", "maybe"), r"'maybe' \(solved, line 2\) is neither"),
        (text().replace("0.25", "25-Jan"), r"'25-Jan' \(seconds, line 3\) is not a number"),
        (text().replace(",7,", ",7.5,"), r"'7.5' \(nit, line 3\) is not a count"),
        (text().replace(",7,", ",-7,"), "is not a count"),
        (text().replace("0.25", "0,25"), "line 3 has 10 cells, but the header has 9"),
        (text(";").replace("0.25", "0,25"), r"'1.125' \(seconds, line 2\) is in doubt.*line 2.*line 3"),
        (text().replace("1.125", "1.125.964"), r"'1.125.964' \(seconds, line 2\) is in doubt"),
        (text().replace(",7,", ",10²,"), "is not a count"),
        (text() + "Total,,,,1241,2509,2408,1.375,\n", "line 4 has nothing in the column method"),
        (text()[:-20], "line 3 has .* is it cut short"),
        (text().replace("dk", ""), "line 3 has nothing in the column method"),
        (text().replace("méthode", "DK"), "lines 2 and 3 give different results for DK on wolfe"),
        ('problem,method,solved,message\na,b,no,"why\na,c,no,\na,d,no,\n', "line 2 opens a quotation"),
        ("problem,method,solved,format\na,b,yes,2", "format 2.*upgrade"),
    ],
)
def test_what_cannot_be_read_names_its_cause(read, content, message):
    with pytest.raises(ValueError, match=rf"table\.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    "name", ["=1+1", "+x", "-x", "@x", "'x", "#x", "1e5", "007", "3/4", "MARCH1", "true"]
)
def test_a_name_that_a_spreadsheet_would_convert_is_guarded(name):
    assert _table.as_text(name) == "'" + name


@pytest.mark.parametrize("name", ["prp+", "s201", "10FOLDTRLS", "mn:mu=3", "marquardt", "β"])
def test_other_names_are_written_as_they_are(name):
    assert _table.as_text(name) == name


letters = st.sampled_from("aeβé1 ,;\t|\"'=+-@#\n")
names = st.text(letters, max_size=8).map(lambda name: " ".join(name.split())).filter(bool)
counts = st.none() | st.integers(0, 10**12)
numbers = st.none() | st.floats() | st.sampled_from([1.234, -math.inf])
rows = st.builds(
    Row, problem=names, n=counts, method=names, solved=st.booleans(), nit=counts, seconds=numbers, f=numbers,
    message=names,
)  # fmt: skip


@settings(derandomize=True, deadline=None, database=None)
@given(rows)
def test_a_written_row_is_read_back(tmp_path_factory, row):
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    _table.start(path, overwrite=True)
    _table.append(path, row)
    assert path.read_bytes().startswith(codecs.BOM_UTF8)
    assert repr(bench.read(path)) == repr([row])
