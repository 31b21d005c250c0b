import contextlib
import io
import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers import values
from mlqmc_hpc.readers.mapfile import MapFile
from mlqmc_hpc.readers.maps import read_map
from tests.cases.samples import ENCODINGS, LINE_ENDS, SEEDED

# [x, y]: the south row is 1.5, 2, 2 and the north row 4, 0.05, 6000.
EXPECTED = [[1.5, 4], [2, 0.05], [2, 6000]]
FLAT = "1.5 2 2 4 .05 6000"


def read(path, ndim=2, **options):
    return read_map(MapFile(path, ndim, **options), [], []).k


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("4 0.05 6000\n1.5 2 2", {}),
        ("# made up\nLayer one\n\n4, 5e-2, 6000,\n1.5, 2, 2,\n", {"cells": (3, 2)}),
        (";A;B;C\n;4;0,05;6.000\n;;;\n;1,5;2;2\n", {}),
        ("4\t0,05\t6 000\n1,5\t2\t2\n", {}),
        ('4,"0,05",6000\n"1,5",2,2\n', {}),
        ("ncols 3\nnrows 2\ncellsize 10\n4 5D-2 6000\n1.5 2 2\n", {}),
        (f"PERMX\n{FLAT}\n/", {"cells": (3, 2)}),
        ("-- a/b\nNOECHO\nSPECGRID\n3 2 1 1 F /\nPORO\n6*.2 /\npermx -- mD\n1.5 2*2 -- 7 7\n4 5D-2 6e3/ done\n", {}),
        (
            f"PERMY\n6*1 /\nPERMX {FLAT} /\nCOPY\nPERMX PERMZ /\n/\nMULTIPLY\n'PERMZ' .1 /\n/",
            {"name": "permx", "cells": (3, 2)},
        ),
        ("PERMX\n1,5 2*2 4 0,05 6000 /", {"cells": (3, 2)}),
        ("PERMX\n1.5,2,2,\n4,.05,6000 /", {"cells": (3, 2)}),
        ("Title\n1\nPERMX\n" + FLAT.replace(" ", "\n"), {"cells": (3, 2)}),
        ("Title\n2 3 2 1\nporo\nk mD\n0 1.5\n0 2\n0 2\n-9 4\n0 .05\n0 6000\n", {"name": "K"}),
        (f"grid (3x2x1)\n1\nk\n{FLAT}", {}),
        (npy(EXPECTED), {}),
        (npy(np.asfortranarray(EXPECTED, dtype=">f8")[:, None]), {"cells": (3, 2)}),
    ],
    ids=lambda value: repr(value)[:25],
)
def test_formats(content, options, write):
    assert read(write("k.dat", content), **options).tolist() == EXPECTED


def test_z_runs_from_the_top_in_grdecl_and_from_the_bottom_in_gslib(write):
    assert read(write("k.inc", "PERMX\n1 2 3 4 /"), 3, cells=(2, 1, 2)).tolist() == [[[3, 1]], [[4, 2]]]
    assert read(write("k.out", "t\n1\nk\n1 2 3 4"), 3, cells=(2, 1, 2)).tolist() == [[[1, 3]], [[2, 4]]]


def test_what_is_left_unused_is_noted(write):
    notes = []
    read_map(MapFile(write("k.inc", "DIMENS\n2 1 2 /\nSATNUM\n3*1 2 /\nPERMX\n4*1 /"), 2, cells=(2, 2)), notes, [])
    assert 'did not use "SATNUM"' in notes[0]
    assert "vertical section" in notes[1]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("PERMX\n1 2\n3 /", {}, "line 1: the values of PERMX end after 3, but the map has 4 cells"),
        ("PERMX\n1 2 3 4\n5 /", {}, "line 3: has more values than the map's 4 cells"),
        ("PERMX\n" + "9" * 5000 + "*1 /", {}, "line 2: has more values"),
        ("PERMX\n1 2\n-- note\n-5 4 /", {}, r"line 1: PERMX in cell \(1, 2, 1\): k must be above 0"),
        ("PERMX\n1 2\n3 4x /", {}, 'line 3: "4x" is not a number'),
        ("PERMX\n1 2 3 1_0 /", {}, "line 2: .* is not a number"),
        ("PERMX\n1 3* /", {}, r"cell \(1, 2, 1\) has no value"),
        ("PERMX\n1 *3 /", {}, "line 2: .* must be a count and a value"),
        ("PERMX\n1 2 3 4", {}, "line 1: .* do not end with a /"),
        ("PERMX\n1 2\nPERMY\n3 4 /", {"name": "PERMX"}, "line 1: .* do not end with a /"),
        ("PERMZ\n4*1 /\nPERMY\n4*1 /", {}, '"PERMZ", "PERMY"; set `name`'),
        ("PORO\n4*0.2 /", {}, "set `name`"),
        ("PERMX\n4*1 /", {"name": "PERMZ"}, 'no keyword "PERMZ"'),
        ("PERMX\n4*1 /\nPERMX\n4*2 /", {}, "line 3: PERMX is given a second time"),
        ("PERMX\n4*1 /\nMAXVALUE\nSATNUM 2 /\nPERMX 2 /\n/", {}, "line 5: MAXVALUE changes PERMX"),
        ("DIMENS\n4 1 1 /\nPERMX\n4*1 /", {}, r"has \[4, 1, 1\] cells"),
        ("PERMX\n4*1 /", {"cells": None}, "does not say how many cells"),
        ("t\n2\na\nb\n1 2\n1 2\n", {}, "several variables"),
        ("t\n2\na\nb\n1 2\n1 2\n", {"name": "b"}, "has 2 rows, but the map has 4 cells"),
        ("t\n2\na\nb\n1 2\n1\n1 2 3\n1 2", {"name": "b"}, "line 6: has 1 value"),
        ("1 200;\n3 400;\n", {"cells": None}, "line 1: .* is not a number"),
        ("1 2\n3\n", {}, "line 2: has 1 value"),
        ("1,2,3\n4,,6\n", {}, "line 2: a cell has no value"),
        ("nan 2\n3 4\n5 6", {}, "line 1: a cell has no value"),
        ("#DIV/0!,2\n3,4\n5,6", {}, "line 1: .* is not a number"),
        ("about 1,2,2\n3,4,4\n5,6,6", {}, "line 1: .* is not a number"),
        ("1 2 3\n4 5 6", {"cells": (2, 3)}, r"is cells = \[3, 2\], not \[2, 3\]"),
        ("1,234\t2\n3\t4", {}, "line 1: .* could hold a decimal mark"),
        ("1 2\n3 4", {"ndim": 3, "cells": None}, "is a flat matrix"),
        ("", {}, "has no numbers"),
        (npy(np.ones((2, 3))), {"cells": (3, 2)}, r"has \[2, 3\] cells"),
        (npy([[1, 2], [-3, 4]]), {}, r"entry \[1, 0\]"),
        (npy(np.ones((2, 2)))[:-1], {}, "is cut short"),
        (npy(np.array([[None]])), {}, "not an array of numbers"),
        (npy(np.ones((2, 2), complex)), {}, "save real numbers"),
    ],
    ids=lambda value: repr(value)[:25],
)
def test_refused(content, options, expected, write):
    with pytest.raises(InputError, match=f"k.dat.*{expected}"):
        read(write("k.dat", content), **{"cells": (2, 2)} | options)


@pytest.mark.parametrize(
    ("content", "cells"),
    [
        ("PERMX\n100000000*1 /", (10_000, 10_000)),
        ("PERMX\n40000000*1 /", (2, 2)),
        ("DIMENS\n10000 10000 1 /\nPERMX\n100000000*1 /", None),
        ("1 " * 10_000 + "\n1" * 10_000, None),
    ],
    ids=["cells", "repeat", "dimens", "matrix"],
)
def test_monstrous_maps_are_refused_before_allocating(content, cells, write):
    path = write("k.dat", content)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"past the limit|more values"):
            read(path, cells=cells)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def saved(k, form):
    cells = [f"{value:.17e}" for value in k.T.ravel()]
    if form == "grdecl":
        runs = (f"{count}*{cell}" if (count := len(list(run))) > 1 else cell for cell, run in itertools.groupby(cells))
        return "-- é\nPERMX\n" + " -- 1 2\n".join(runs) + "\n/\n"
    if form == "gslib":
        return "é\n1\nk\n" + " # 1 2 3\n".join(cells)
    rows = np.reshape(cells, k.shape[::-1])[::-1]
    return "é\n" + "\n".join(form[0].join(row).replace(".", form[1]) for row in rows)


@SEEDED
@given(
    k=arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=4), elements=st.floats(1e-20, 1e9)),
    form=st.sampled_from(["grdecl", "gslib", " .", ",.", "\t.", ";,", " ,", ";."]),
    encoding=st.sampled_from(ENCODINGS),
    line_end=st.sampled_from(LINE_ENDS),
    piece=st.integers(1, 200),
)
def test_any_way_of_saving_gives_the_same_map(tmp_path, monkeypatch, k, form, encoding, line_end, piece):
    monkeypatch.setattr(values, "_PIECE", piece)
    (path := tmp_path / "k.dat").write_bytes(saved(k, form).replace("\n", line_end).encode(encoding))
    assert read(path, cells=k.shape).tolist() == k.tolist()


@SEEDED
@given(st.sampled_from(["", "PERMX\n", "t\n1\nk\n", "t\n2\nPERMX\nb\n"]), st.text('012.,;-e*#/" \t\n', max_size=25))
def test_any_text_gives_a_valid_map_or_a_message(tmp_path, head, text):
    (path := tmp_path / "k.dat").write_text(head + text)
    with contextlib.suppress(InputError):
        k = read(path, cells=(2, 1))
        assert k.shape == (2, 1)
        assert (np.isfinite(k) & (k >= 0)).all()


@pytest.mark.parametrize(("name", "lines"), [("PERMX", slice(7, 258)), ("PERMZ", slice(515, 766))])
def test_spe10(public_data, name, lines):
    path = public_data / "PERM_SPE10MODEL1.INC"
    expected = list(map(float, " ".join(path.read_text().splitlines()[lines]).split()))
    assert read(path, name=name, cells=(100, 20)).T.ravel().tolist() == expected


@pytest.mark.parametrize("header", ["x,y,k", '"",V1,V2'])
def test_a_table_is_not_taken_for_a_matrix(write, header):
    rows = "".join(f"{row if 'V1' in header else 10 * row},{row * 5 % 11},0.3\n" for row in range(1, 9))
    with pytest.raises(InputError, match=r"looks like a table|do not lie on a grid"):
        read(write("k.csv", f"{header}\n{rows}"))
