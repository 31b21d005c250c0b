import contextlib
import csv
import io
import math
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers.measured import read_measured
from mlqmc_hpc.readers.wells import checked_k
from tests.cases.samples import ENCODINGS, LINE_ENDS, SEEDED

EXPECTED = [[1200.5, -2, 4.18e-5], [3, 4.25, 1500]]


def read_wells(path, columns, notes, missing=None, decimal=None, *, sheet=None, log=None, warnings=None, read=None):
    """Positions and k, by the two steps that [field.measurements] takes."""
    table = read_measured(path, columns, notes, missing=missing, decimal=decimal, sheet=sheet)
    return table.values[:, :-1], checked_k(table, log, notes if warnings is None else warnings, read)


def read(path, columns=("x", "y", "K"), **options):
    notes = []
    return np.column_stack(read_wells(path, columns, notes, **options)), " ".join(notes)


@pytest.mark.parametrize(
    "text",
    [
        "x,y,K\n1200.5,-2,4.18e-5\n3,4.25,1500",
        "sep=;\nWells, 2024\n;;\n X ;Y (m);k [m/s];note\n1.200,5;-2;4,18E-05;a, b\n;;;\n3;4,25;1.500;\n",
        'id,x,y,"K\n(m/s)"\n"a, ""b""\nc","1,200.5" , −2,41.8*0.000001\nd, "3",4.25,"1,500"\n',
        "x\ty\tK\t\nm\tm\tm/s\n1\u00a0200,5\t-2\t4,18×10⁻⁵\t\n3\t4,25\t1500\t\nSource: made up",
        "# x y K\n1200.5 -2 4.18D-5\n# a remark\n#  9 9 9\n  3   4.25  1.5*10^3\n",
        "Well name   X (m)   Y (m)   K\nOld mill   1200.5   -2   .0000418\nW2 3 4.25 1500\n",
        "id|x|y|K\n#1|1200.5|-2|4.18e-5\n#2|3|4.25|1500\n",
        "x,y,K\n1200.5,-2,4.18e-5\n#7,7,7\nK,y,x\n1500,4.25,3\n",
        "id,x,y,K\nW1\0,1200.5,-2,4.18e-5\nW2,3,4.25,'1500\nW3,5,5,#N/A\nW4,6,6\nTotal,1203.5,2.25,1500\n\x1a",
        "x,y,k,K\n1200.5,-2,9,4.18e-5\n3,4.25,9,1500",
        "Site\n4\nX m   east\nY m   north\nKv\nK m/s   conductivity\n1200.5 -2 1 4.18e-5\n\n3\t4.25 1 1500\n",
    ],
)
def test_dialects(text, write):
    assert read(write("wells.csv", text))[0] == pytest.approx(np.array(EXPECTED), rel=1e-15)


def test_names_of_wells_do_not_make_a_table_gslib(write):
    text = "id,x,y,K\n" + "".join(f"{name},1,2,3\n" for name in ("3", "A1", "B2", "C3", "D4"))
    assert len(read(write("wells.csv", text))[0]) == 5


def test_columns_by_number(write):
    table, notes = read(write("wells.xyz", "made up\n4.18e-5 1200.5 -2\n1500 3 4.25\n"), (2, 3, 1))
    assert table.tolist() == EXPECTED
    assert "1 line above" in notes


def test_a_column_name_settles_the_code_page(write):
    assert read(write("wells.csv", "x;y;Кф\n1;2;3".encode("cp1251")), ("x", "y", "кф"))[0].tolist() == [[1, 2, 3]]


def test_skipped_rows_are_counted(write):
    table, notes = read(write("wells.csv", "x;y;K\n1;1;\n2;2;-999,9\n3;3;NA\n4;4;0,5\n"), missing=-999.9)
    assert table.tolist() == [[4, 4, 0.5]]
    assert "skipped 3 rows without a value (lines 2, 3, 4)" in notes


def test_decimal_settles_an_ambiguous_file(write):
    path = write("wells.csv", "x\ty\tK\n1\t2\t1,234\n")
    assert read(path, decimal=",")[0][0, 2] == 1.234
    assert read(path, decimal=".")[0][0, 2] == 1234


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x,y,K\n1,2,3\n\n1,3,0", 'line 4, column "K": k must be above 0'),
        ("x,y,K\n1,2,-999", "line 2.*set missing = -999"),
        ("x,y,K\n1,2,1e21", "line 2.*set missing = 1e"),
        ("x,y,K\n1,2,<0.01", 'line 2, column "K": "<0.01" is not a number'),
        ("x,y,K\n1,2,1_0", "line 2.*not a number"),
        ("x,y,K\n1 m,2 m,3 m/d\n1,2,3", 'line 2, column "x": "1 m" is not a number'),
        ("x,y,K\n1,2,inf", "line 2.*not a number"),
        ("x,y,K\n1e999,2,1", "line 2.*too large"),
        ("x,y,K\n#DIV/0!,2,3\n1,2,3", "line 2.*not a number"),
        ("x,y,K\n1,,3", 'line 2, column "y".*no position'),
        ("x,y,K\n1,2,3,5", "line 2: has 4 cells for 3 columns"),
        ("x,y,K,note\n1,2,3,\n1,3,3,\n1,4,3,5,", "line 4: has more cells"),
        ("x  y  depth  K\n1  2    4", "line 2: has 3 cells for 4 columns"),
        ("x y depth K\n1 2 3 4\n1 2 4", "line 3: has 3 cells for 4 columns"),
        ('x,y,K,note\n1,2,3,"open\n2,2,3,\n', "line 2: a cell opens with a quote"),
        ("x\ty\tK\n1\t2\t1,234", 'line 2: "1,234" could hold a decimal mark or a thousands'),
        ("x;y;K\n1;2;1.234", 'line 2: "1.234" could hold'),
        ("x;y;K\n1,5;2.5;1,234", 'line 2: "1,234" could hold'),
        ("x;y;K\n1;2;1,5\n1;3;2,5\n1;4;2.5", "line 4.*does not fit the decimal mark"),
        ("id,x,y,K\nW1,1,2,3\n#W2,2,2,3", "line 3: starts with #"),
        ("x,y,K (m/s),K (m/d)\n1,2,3,4", "columns 3 and 4 all fit"),
        ("Title\nx,y,K error\n1,2,3", 'line 2: there is no column "K".*"x", "y", "K error"'),
        ("1,2,3\n4,5,6", "give the columns by number"),
        ("x,y,K\n1,2,\n", "no row has a value"),
        ("\n\n", "is empty"),
        (b"PK\x03\x04", "spreadsheet or a zip archive that is cut short"),
        ("x,y,K\n" + "1,2,3\n" * 20_001, "line 20002: is past the limit of 20,000 wells"),
    ],
    ids=lambda value: repr(value[:25]),
)
def test_refused(text, expected, write):
    with pytest.raises(InputError, match=f"wells.csv.*{expected}"):
        read(write("wells.csv", text))


COORDINATES = st.floats(-1e7, 1e7).map(lambda value: round(value, 2) + 0.0)


@SEEDED
@given(
    wells=st.lists(st.tuples(COORDINATES, COORDINATES, st.floats(1e-20, 1e9)), min_size=1, max_size=5),
    dialect=st.sampled_from([",.", ",,", ";.", ";,", "\t.", "\t,"]),
    encoding=st.sampled_from(ENCODINGS),
    line_end=st.sampled_from(LINE_ENDS),
    titles=st.lists(st.sampled_from([[], ["Wells, 2024; é"], ["", "", ""], ["Count", "3"]]), max_size=3),
    order=st.permutations(range(4)),
    note=st.text('aé ,;"\n5', max_size=6),
    spell=st.sampled_from([str, str.upper, " {} ".format]),
)
def test_any_way_of_saving_gives_the_same_wells(
    tmp_path, wells, dialect, encoding, line_end, titles, order, note, spell
):
    separator, mark = dialect
    rows = [[spell(name) for name in ("east m", "north m", "K m²", "note")]]
    rows += [[*(cell.replace(".", mark) for cell in (f"{x:.2f}", f"{y:.2f}", f"{k:.17e}")), note] for x, y, k in wells]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(
        titles + [[row[i] for i in order] for row in rows]
    )
    (path := tmp_path / "wells.csv").write_bytes(text.getvalue().replace("\n", line_end).encode(encoding))
    table, notes = read(path, ("east m", "north m", "K m²"))
    assert (table.tolist(), notes) == ([list(well) for well in wells], "")


@SEEDED
@given(
    st.binary(max_size=40) | st.text('0123.,;-e*#" \t\nxyK', max_size=40).map(lambda text: f"x,y,K\n{text}".encode())
)
def test_any_bytes_give_valid_wells_or_a_message(tmp_path, content):
    (path := tmp_path / "wells.csv").write_bytes(content)
    with contextlib.suppress(InputError):
        table, _ = read(path)
        assert np.isfinite(table).all()
        assert (table[:, 2] > 0).all()


@pytest.mark.parametrize(
    ("name", "columns", "indices", "count"),
    [
        ("dammam_T.csv", ("East UTM km", "North UTM km", "T m2/d"), (0, 1, 2), 211),
        ("horkheim_K.csv", ("X_m", "Y_m", "K_m/s"), (1, 2, 4), 14),
        ("ferrara_K.csv", ("X_m", "Y_m", "Z_m", "K_m/s"), (1, 2, 3, 4), 43),
        ("borden_K.csv", ("x_m", "y_m", "z_m", "hydraulic conductivity m/s"), (1, 2, 3, 4), 1188),
        ("galiano_K.csv", ("X_m", "Y_m", "K_m/s"), (1, 2, 4), 22),
    ],
)
def test_public_tables(public_data, name, columns, indices, count):
    rows = [line.split(",") for line in (public_data / name).read_text().splitlines()[1:]]
    expected = [[math.prod(map(float, row[i].split("*"))) for i in indices] for row in rows if row[indices[-1]]]
    assert read(public_data / name, columns)[0].tolist() == expected
    assert len(expected) == count


@pytest.mark.parametrize("columns", [("X", "Y", "Perm"), ("X m", "Y m", "perm md"), (1, 2, 5)])
def test_public_gslib(public_data, columns):
    raw = np.loadtxt(public_data / "ZoneA.dat", skiprows=10)
    table, notes = read(public_data / "ZoneA.dat", columns, missing=-999.9999)
    assert table.tolist() == raw[raw[:, 4] > 0][:, [0, 1, 4]].tolist()
    assert "skipped 43 rows" in notes


def workbook(path, sheets):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_excel(tmp_path, monkeypatch):
    rows = [["Pumping tests"], [], ["well", "x", "y", "K\n(m/s)"], ["A", 1200.5, -2, 4.18e-5], [7, "3", 4.25, 1500]]
    sheets = {"About": [["Made up"]], "Tests": [*rows, ["C", 1, 1]], "Draft": [*rows, ["C", 1, 1, "=D4*2"]]}
    path = workbook(tmp_path / "wells.xlsx", sheets)
    for sheet in ("tests", 2):
        table, notes = read(path, sheet=sheet)
        assert (table.tolist(), notes.split(": ")[1]) == (EXPECTED, "skipped 1 row without a value (line 6).")
    for sheet, expected in (
        (None, 'set `sheet` to one of "About", "Tests"'),
        ("x", "no sheet"),
        (3, "line 6.*formula"),
    ):
        with pytest.raises(InputError, match=expected):
            read(path, sheet=sheet)
    mixed = workbook(tmp_path / "mixed.xlsx", {"A": [["x", "y", "K"], [1.234, "2,5", "1,234"]]})
    assert read(mixed, decimal=",")[0].tolist() == [[1.234, 2.5, 1.234]]
    with pytest.raises(InputError, match="could hold a decimal mark"):
        read(mixed)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"pip install '.\[excel\]'"):
        read(path)


@pytest.mark.parametrize(
    ("header", "rows", "options", "expected"),
    [
        ("x,y,lnT", "0,0,2\n9,9,3", {}, 'set log = "ln"'),
        ("x,y,K (log m/d)", "0,0,2\n9,9,3", {}, 'set log = "log10"'),
        ("x,y,K from logger", "0,0,2\n9,9,3", {}, None),
        ("x,y,lnT", "0,0,2\n9,9,3", {"log": "log10"}, "looks like ln"),
        ("x,y,K", "0,0,1e-4\n9,9,2e-5\n5,5,3e-3", {"log": "ln"}, "looks like k itself"),
        ("x,y,K", "-97.71,30.21,2\n-97.62,30.33,3", {}, "degrees"),
        ("Lon,Lat,K", "0.1,0.2,2\n25,30,3", {}, "degrees"),
        ("Longitude,Latitude,K", "660100,3145000,2\n660900,3145500,3", {}, None),
        ("x,y,K", "0.1,0.2,2\n0.9,0.7,3", {}, None),
        ("x (m),y (m),K", "50,60,2\n51,62,3", {}, None),
    ],
)
def test_doubts(header, rows, options, expected, write):
    doubts = []
    read(write("wells.csv", f"{header}\n{rows}"), (1, 2, 3), warnings=doubts, **options)
    assert [expected in doubt for doubt in doubts] == ([True] if expected else [])
