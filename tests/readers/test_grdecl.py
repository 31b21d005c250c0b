"""GRDECL decks, against values worked out by hand and against OPM Flow."""

import shutil
import subprocess

import numpy as np
import pytest

from mlqmc_hpc import load_case
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers.mapfile import MapFile
from mlqmc_hpc.readers.maps import read_map
from tests.cases.samples import FLOW
from tests.readers.formats import lines

GRID = "DIMENS\n3 1 2 /\nPERMX\n1 2 3 4 5 6 /\n"
SIZES = "DX\n6*10 /\nDY\n6*20 /\nDZ\n3*1 3*2 /\n"


@pytest.fixture
def read(write):
    return lambda text, **options: read_map(MapFile(write("k.grdecl", text), 3, **options), [], [])


def from_top(array):
    return array[..., ::-1].ravel(order="F").tolist()


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ("BOX\n2 3 1 1 2 2 /\nPERMX\n8 9 /\nENDBOX\nMULTIPLY\nPERMX 2 /\n/", [2, 4, 6, 8, 16, 18]),
        ("BOX\n1 1 1 1 1 2 /\nEQUALS\n'permx' 7 /\n/", [7, 2, 3, 7, 5, 6]),
        ("EQUALS\nPORO .2 1 2 1 1 1 1 / the box carries on\nPERMX 7 /\n/\nADD\nPERMX 1 /\n/", [8, 8, 4, 5, 6, 7]),
        ("MULTIPLY\nPERMX 10 4* 2 2 /\n/", [1, 2, 3, 40, 50, 60]),
        ("ROCK_K\n6*9 /\nCOPY\nROCK_K PERMX 3 3 /\n/", [1, 2, 9, 4, 5, 9]),
        ("PORO\n0 5*.2 /\nNTG\n5*1 0 /\nACTNUM\n1 1 0 3* /", [0, 2, 0, 4, 5, 0]),
        ("SKIP\nMULTIPLY\nPERMX 2 /\n/\nENDSKIP\nRPTGRID\nTRANX /\nPINCH\n/\nFAULTS\nNNC 1 1 1 1 1 1 X /\n/", None),
    ],
)
def test_edits(edits, expected, read):
    assert from_top(read(GRID + edits).k) == (expected or [1, 2, 3, 4, 5, 6])


def test_includes_take_effect_in_their_place(read, write):
    write("parts/a.inc", "COPY\nPERMX PERMZ /\n/\nINCLUDE\n'b.inc' /")
    write("parts/b.inc", "MULTIPLY\nPERMZ 0.5 /\n/")
    raw = read(GRID + "INCLUDE\n  'parts\\a.inc' / -- as on Windows\nEQUALS\nPERMX 1 /\n/")
    assert (from_top(raw.k), from_top(raw.directional[2])) == ([1] * 6, [0.5, 1, 1.5, 2, 2.5, 3])
    write("parts/b.inc", "INCLUDE\nparts/a.inc /")
    with pytest.raises(InputError, match=r"b.inc, line 1: .* include itself"):
        read(GRID + "INCLUDE\n'parts/a.inc' /")


def test_geometry(read):
    raw = read(GRID + "DXV\n1 2 3 /\nDY\n3*5 /\nDZV\n1 9 /\nTOPS\n3*2000 /\nMAPAXES\n100 0 100 200 0 200 /")
    assert raw.starts == {0: 94, 1: 195, 2: -2010}
    assert [raw.widths[axis].tolist() for axis in range(3)] == [[3, 2, 1], [5], [9, 1]]
    assert from_top(raw.k) == [3, 2, 1, 6, 5, 4]


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        *((f"{name}\n6*1 /", f"line 5: {name} changes the flow") for name in ("TRANX", "PERMXY", "MINPVV", "DZNET")),
        ("NNC\n1 1 1 3 1 2 5.0 /\n/", "NNC changes the flow"),
        ("MULTFLT\n'F1' 0.1 /\n/", "MULTFLT changes the flow"),
        ("MULTIPLY\nTRANZ 0 /\n/", "TRANZ changes the flow"),
        ("MINPV\n100 /", "MINPV can change the flow"),
        (SIZES + "PINCH\n1.5 /", "PINCH can change the flow"),
        ("MULTIREG\nPERMX 2 1 /\n/", "MULTIREG changes PERMX"),
        ("DZ\n1 1 2 3*1 /", "by DZ the grid is not a box"),
        (SIZES + "TOPS\n0 1 2 /", "by TOPS the grid is not a box"),
        ("ZCORN\n12*0 12*1 11*1 1.5 12*2 /", "by ZCORN the grid is not a box"),
        ("COORD\n" + lines((i + j, j - i, 0) * 2 for j in range(2) for i in range(4)) + "/", "rotated or curved"),
        ("MULTX\n-1 5*1 /", r"MULTX in cell \(1, 1, 1\) must not be negative"),
        ("EQUALS\nPERMZ 1 1 2 /\n/", r"PERMZ in cell \(3, 1, 1\) has no value"),
        ("EQUALS\nPERMX 1 1 4 /\n/", "is not within"),
        ("EQUALS\nPERMX 1 /", "cut short"),
        ("INCLUDE\n'lost.inc' /", "no such file"),
    ],
)
def test_refused_by_name(more, expected, read):
    with pytest.raises(InputError, match=expected):
        read(GRID + more)


def test_stretch_takes_a_grid_that_is_no_box(read):
    assert read(GRID + SIZES + "TOPS\n0 1 2 /", stretch=True).widths == {}


def test_vertical_ratio_takes_the_place_of_permz(write):
    write("k.grdecl", "DIMENS\n1 1 1 /\nPERMX\n8 /\nPERMZ\n1 /")
    case = "[domain]\nsize = [1, 1, 1]\n[field]\nvariance = 0\nmap = { file = 'k.grdecl' }\n"
    path = write("case.toml", case + FLOW.replace("west", "top").replace("east", "bottom"))
    flows = [load_case(path, {"field.vertical_ratio": ratio}).model.solve_mean(0)["outflow"] for ratio in (1, 0.5)]
    assert flows == pytest.approx([100, 400])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("flow"), reason="OPM Flow is not installed")
def test_conductances_are_those_of_opm_flow(write, tmp_path):
    rng, shape = np.random.default_rng(1), (4, 3, 3)
    grid = "DX\n36*20 /\nDY\n36*10 /\nDZ\n36*2 /\nTOPS\n12*1000 /\nPORO\n0 35*0.2 /\n"
    for name in ("PERMX", "PERMY", "NTG", "MULTX", "MULTY-", "MULTZ"):
        grid += f"{name}\n{lines(rng.uniform(0.1, 1, (6, 6)))}/\n"
    grid += "COPY\nPERMX PERMZ /\n/\nBOX\n2 3 1 2 1 3 /\nMULTIPLY\nPERMZ 0.1 /\nPERMY 3 1 4 2 2 1 1 /\nPERMX 2 /\n/\n"
    write("grid.inc", grid + "ENDBOX\nEQUALS\nACTNUM 0 3 3 2 2 2 2 /\n/\n")
    deck = (
        "RUNSPEC\nDIMENS\n4 3 3 /\nWATER\nMETRIC\nFMTOUT\nNOSIM\nGRID\nINIT\nINCLUDE\n'grid.inc' /\n"
        "PROPS\nPVTW\n1 1 1e-5 1 0 /\nDENSITY\n800 1000 1 /\nROCK\n1 1e-5 /\n"
        "SOLUTION\nPRESSURE\n36*100 /\nSCHEDULE\nEND\n"
    )
    subprocess.run(["flow", str(write("A.DATA", deck))], check=True, capture_output=True, timeout=120)
    overrides = {"field.map.file": "A.DATA", "field.variance": 0, "domain.cells": list(shape)}
    medium = load_case(write("case.toml", FLOW), overrides).model.field.media.mean(0)
    blocks = (tmp_path / "A.FINIT").read_text().split("\n '")
    arrays = {block[:8].strip(): block.partition("\n")[2].split() for block in blocks}
    active = np.array(arrays["PORV"], dtype=float) > 0
    for axis, name in enumerate(("TRANX", "TRANY", "TRANZ")):
        theirs = np.zeros(36)
        theirs[active] = arrays[name]
        faces = np.delete(medium.faces[axis][..., ::-1, 0], [0, -1], axis)
        ours = 0.00852702 * faces * 20 * 10 * 2 / (20, 10, 2)[axis] ** 2  # Darcy's constant in metric units
        assert ours == pytest.approx(np.delete(theirs.reshape(shape, order="F"), -1, axis), rel=1e-5)
