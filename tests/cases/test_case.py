import contextlib
import json
import math
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlqmc_hpc.cases import BUILT_IN, load_case, parse_override, template
from mlqmc_hpc.cases.document import Document
from mlqmc_hpc.cases.keys import ALWAYS_IN_IDENTITY, NOT_IN_IDENTITY, Table
from mlqmc_hpc.cases.messages import keys_by_table
from mlqmc_hpc.cases.reading import Reading
from mlqmc_hpc.cases.schema import CaseFile
from mlqmc_hpc.cases.tables.quantity import Quantity, read_quantities
from mlqmc_hpc.errors import InputError
from tests.cases.samples import ENCODINGS, FLOW, LINE_ENDS, SEEDED, WELLS_CASE

CUBE = {"domain": {"cells": [2, 2, 2]}}
POINT = {"name": "p", "kind": "pressure"}
BOX = {"name": "p", "kind": "mean_pressure"}


def test_keys_left_out_have_their_defaults(write):
    case = load_case(write("site.toml", FLOW))
    assert case.name == "site"
    assert case.data["domain"] == {"origin": [0, 0], "size": [1, 1], "cells": [4, 4]}
    assert case.data["field"] == {
        "covariance": "matern",
        "nu": 1,
        "length": 1,
        "variance": 1,
        "mean": 0,
        "method": "auto",
        "energy": 1,
        "angle": 0,
        "vertical_ratio": 1,
    }
    assert case.options == {
        "eps": None,
        "rel_eps": None,
        "tolerances": {},
        "above": {},
        "quantiles": {},
        "points": "sobol",
        "randomizations": 24,
        "seed": 0,
        "max_level": 8,
        "finest_level": None,
        "algorithm": "adaptive",
        "tilt": True,
        "lattice_vector": None,
        "memory_limit": None,
        "probability_eps": 0.01,
        "checkpoint_seconds": 60,
    }
    assert case.notes == []


def test_one_list_of_three_makes_the_case_3d(write):
    grid = load_case(write("case.toml", "[domain]\nsize = [3, 2, 1]" + FLOW)).grid
    assert (grid.origin, grid.size, grid.cells) == ((0, 0, 0), (3, 2, 1), (5, 3, 2))


@pytest.mark.parametrize("name", [*BUILT_IN, "my-site"])
def test_a_template_loads_and_its_full_data_load_as_the_same_case(name, write):
    case = load_case(write("case.toml", template(name)))
    again = load_case(write("empty.toml", ""), json.loads(json.dumps(case.data)))
    assert (again.data, again.options, case.notes) == (case.data, case.options, [])
    assert name not in BUILT_IN or load_case(name).data == case.data


def test_the_keys_that_the_template_comments_out_are_right(write):
    text = re.sub(r"^# (?=\[|\w+ = (?!0.1 +# in 3D))", "", template("site"), flags=re.MULTILINE)
    write("wells.csv", "easting,northing,K\n0.2,0.3,2\n")
    write("heads.csv", "x,y,head\n0.5,0.5,50\n")
    write("perm.inc", "PERMX\n2000*3 /\n")
    case = load_case(write("case.toml", text))
    assert case.options["memory_limit"] == 8e9
    assert case.data["field"]["map"]["flip"] == ["y"]


def test_the_manual_names_every_key():
    text = "".join(page.read_text() for page in (Path(__file__).parents[2] / "docs").glob("*.md"))
    keys = {key for _, table in keys_by_table(CaseFile) for key in table}
    assert {key for key in keys if not re.search(rf"[`\[.]{key}[`\]]", text)} == set()


def test_options_by_quantity(write):
    extra = "eps = 2\nabove = [200, 300]\nquantiles = 0.5\n[estimator]\nfinest_level = 9\nalgorithm = 'paper'"
    options = load_case(write("case.toml", FLOW + extra)).options
    assert options["tolerances"] == {"outflow": 2}
    assert options["above"] == {"outflow": (200, 300)}
    assert options["quantiles"] == {"outflow": (0.5,)}
    assert (options["max_level"], options["tilt"]) == (9, False)


@pytest.mark.parametrize(("text", "size"), [("8GB", 8e9), ("1.5 gib", 1.5 * 2**30), ("500M", 5e8), (2e9, 2e9)])
def test_memory_limit(text, size):
    assert load_case("outflow", {"estimator.memory_limit": text}).options["memory_limit"] == size


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("a.b=0.5", 0.5), ("a.b = [1, 2]", [1, 2]), ("a.b=false", False), ("a.b=.5", 0.5), ("a.b={c=1}", {"c": 1})],
        *[
            ("a.b=kl", "kl"),
            ("a.b=100 - 5*y", "100 - 5*y"),
            ("a.b=-x=1", "-x=1"),
            ("a.b=", ""),
            ("a.b=1\nc=2", "1\nc=2"),
        ],
    ],
)
def test_an_override_is_toml_or_else_a_bare_string(text, value):
    assert parse_override(text) == ("a.b", value)


@pytest.mark.parametrize("text", ["field.nu", "=1"])
def test_an_override_needs_a_key_and_a_value(text):
    with pytest.raises(InputError, match="KEY=VALUE"):
        parse_override(text)


def test_overrides_reach_into_lists_and_replace_their_rivals():
    added = POINT | {"at": (0.5, 0.5)}
    overrides = {"quantity.0.eps": 3, "quantity.1": added, "quantity.p.at[0]": np.float64(0.25), "domain.cells.1": 8}
    case = load_case("outflow", overrides | {"estimator.rel_eps": 0.1, "boundary.west.inflow": 2, "field.nu": None})
    assert (case.options["eps"], case.options["rel_eps"], case.options["tolerances"]) == (None, 0.1, {"outflow": 3})
    assert case.data["quantity"][1]["at"] == [0.25, 0.5]
    assert case.data["boundary"]["west"] == {"inflow": 2}
    assert case.grid.cells == (4, 8)
    assert added["at"] == (0.5, 0.5)


def test_eps_replaces_rel_eps(write):
    options = load_case(write("case.toml", template("site")), {"estimator.eps": 2}).options
    assert (options["eps"], options["rel_eps"]) == (2, None)


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"field.varaince": 1}, 'field.varaince is not a known key. Did you mean "variance"?'),
        ({"feild.nu": 1}, 'Did you mean "field"?'),
        ({"boundary.west.head": 1}, 'Did you mean "pressure"?'),
        ({"field.seed": 1}, "It belongs in [estimator]"),
        ({"source.wells": [{"at": [0, 0], "rat": 1}]}, 'source.wells.0.rat is not a known key. Did you mean "rate"?'),
        ({"field.method": "colesky"}, 'Did you mean "cholesky"?'),
        ({"field.nu": "one"}, 'field.nu must be a number, not "one"'),
        ({"field.nu": True}, "field.nu must be a number, not true"),
        ({"estimator.seed": True}, "estimator.seed must be a whole number"),
        ({"boundary.west.pressure": True}, "boundary.west.pressure must be a number, or a formula"),
        ({"boundary.west.pressure": math.nan}, "boundary.west.pressure must be a finite number"),
        ({"solver.harvest": 1}, "solver.harvest must be true or false"),
        ({"field.nu": 0}, "field.nu must be above 0"),
        ({"field.length": [1, -1]}, "field.length.1 must be above 0"),
        ({"field.variance": -1}, "field.variance must be at least 0"),
        ({"field.mean": math.inf}, "field.mean must be a finite number"),
        ({"field.mean": 1500}, "natural logarithm"),
        ({"field.energy": 99}, "field.energy must be at most 1"),
        ({"estimator.eps": 0}, "estimator.eps must be above 0"),
        ({"estimator.eps": math.nan}, "estimator.eps must be a finite number"),
        ({"estimator.seed": -1}, "estimator.seed must be at least 0"),
        ({"estimator.randomizations": 1}, "estimator.randomizations must be at least 2"),
        ({"estimator.max_level": 10**400}, "estimator.max_level must be at most 40"),
        ({"estimator.memory_limit": "lots"}, '"8GB"'),
        ({"estimator": {"eps": 1, "rel_eps": 1}}, "contradicts estimator.eps"),
        ({"estimator.max_level": 2, "estimator.finest_level": 3}, "is above max_level"),
        ({"estimator.algorithm": "paper", "estimator.tilt": True}, "estimator.tilt contradicts"),
        ({"estimator.lattice_vector": "absent.txt"}, '"absent.txt", which does not exist'),
        ({"solver.engine": "native", "solver.ranks_per_sample": 2}, "solver.ranks_per_sample needs PETSc"),
        ({"solver.engine": "native", "solver.petsc_options": "-pc_type gamg"}, "solver.petsc_options needs PETSc"),
        ({"domain.cells": [4, 4.5]}, "domain.cells.1 must be a whole number"),
        ({"domain.cells": [4]}, "domain.cells needs two entries"),
        ({"domain.cells": [4, 4, 4]}, "domain.cells has 3 entries but domain.size has 2"),
        ({"domain.cells": [10**6, 10**6]}, "over the limit"),
        ({"domain.origin": [1e20, 0]}, "vanish in rounding"),
        ({"field.length": [1, 1, 1]}, "field.length needs 2 entries"),
        ({"field.length": []}, "field.length needs 2 entries"),
        ({"field.vertical_ratio": 0.1}, "needs a 3D domain"),
        ({"field.map.file": "."}, "which is not a file"),
        ({"field.measurements.file": "wells.csv"}, "field.measurements.value is missing"),
        ({"boundary.top.pressure": 1}, "boundary.top names the top"),
        ({"boundary": {"west": {"inflow": 1}}}, "boundary has no pressure on any side"),
        ({"boundary.west": 100}, "must be a table such as { pressure = ... }"),
        ({"boundary.west": {"pressure": 1, "inflow": 1}}, "boundary.west needs exactly one"),
        ({"boundary.west.pressure": "1/x"}, "is not finite at x = 0"),
        ({"boundary.west.pressure": "z"}, '"z" is not known'),
        ({"source.rate": "sqrt(x - y)"}, "source.rate cannot be used"),
        ({"source.rate": "1 / (x - 0.3)"}, 'divisor "x - 0.3" is zero'),
        ({"source.wells": [{"at": [0.5, 2], "rate": 1}]}, "source.wells.0.at lies outside the domain: y = 2"),
        ({"quantity": []}, "quantity is missing"),
        ({"quantity.0.time": [1, 1.0]}, "quantity.0.time must have each time once"),
        ({"quantity.0.name": " "}, "quantity.0.name must be a name"),
        ({"quantity.1": {"name": "outflow", "kind": "mean_pressure"}}, 'quantity.1.name repeats "outflow"'),
        ({"quantity.0.side": "top"}, "quantity.0.side names the top"),
        ({"quantity.0.at": [0, 0]}, "quantity.0.at does not go with"),
        ({"quantity.0.quantiles": [5, 95]}, "quantity.0.quantiles.0 must be below 1"),
        ({"quantity.0": POINT}, "quantity.0.at is missing"),
        ({"quantity.0": POINT | {"at": [1.001, 0]}}, "quantity.0.at lies outside"),
        (CUBE | {"quantity.0": POINT | {"at": [0, 0]}}, "quantity.0.at needs 3 entries"),
        ({"quantity.0": BOX | {"box": [[0, 1], [0, 1]]}}, "[[lower corner], [upper corner]]"),
        ({"quantity.0": BOX | {"box": [[0, 0], [1, 2]]}}, "quantity.0.box lies outside"),
        (CUBE | {"quantity.0": {"kind": "travel_time", "at": [0, 0, 0], "porosity": 25}}, "at most 1"),
        ({"quantity.5.eps": 1}, "quantity is a list of 1"),
        ({"field.nu.x": 1}, "field.nu is a single value"),
        ({"model.python": "a.py:B"}, "does not go with [model]"),
    ],
)
def test_bad_input_names_the_case_the_key_and_the_cause(overrides, expected, refusal):
    message = refusal("outflow", overrides)
    assert expected in message
    assert message.startswith("built-in case outflow")
    assert "\n" not in message


def test_what_only_looks_bad_is_accepted():
    domain = {"domain.origin": [0.1, 0], "domain.size": [0.7, 1], "quantity.0": POINT | {"at": [0.8, 1]}}
    formulas = {"boundary.east.pressure": "1/(x - 0.5)", "source.rate": "where(x > 0.6, 1/(x - 0.5), 0)"}
    assert load_case("outflow", domain | formulas | {"field.variance": 0}).model.quantities == ("p",)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (FLOW + "\n[[quantity]]\nkind = 'pressure'\nat = [2, 0]", "line 13: quantity.1.at lies outside"),
        (FLOW.replace("= 0", "= 'x y'"), "line 4: boundary.east.pressure cannot be used"),
        ("[field]\n\nnu = 0,5", "line 3: is not valid TOML.*decimal point"),
        ("[field]\nmethod = kl", "line 2: .*go in quotes"),
        ("[field]\nmethod = “kl”", "line 2: .*plain quotes"),
        ('[field.map]\nfile = "C:\\data\\k.inc"', "line 2: .*Write paths with /"),
        ("[field]\nnu = 1\nnu = 2", "line 3: .*once"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("#" * 6_000_000, "larger than 5 MB"),
        (FLOW.replace("outflow", "расход", 1).encode("cp1251"), "line 7: .*save the file as UTF-8"),
        (WELLS_CASE.replace("variance = 1.0", ""), "field.variance must be given with measurements"),
        (WELLS_CASE.replace("variance = 1.0", "variance = 0"), "cannot pass through"),
        (WELLS_CASE, "line 8: field.measurements.file names .*wells.csv.*does not exist"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_a_fault_in_a_file_names_its_line(text, expected, write, refusal):
    path = write("case.toml", text)
    assert re.match(f"{re.escape(str(path))}.*{expected}", refusal(path))


def test_a_missing_case_suggests_the_nearest(refusal, tmp_path):
    assert 'Did you mean "centre-pressure"?' in refusal("center-pressure")
    assert "cannot be read" in refusal(tmp_path)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", LINE_ENDS)
def test_a_case_file_in_any_encoding(encoding, line_end, write):
    text = "# m²\n" + FLOW.replace('name = "outflow"', 'name =\u00a0"débit"')
    case = load_case(write("case.toml", text.replace("\n", line_end).encode(encoding)))
    assert case.text == text
    assert case.data["quantity"][0]["name"] == "débit"


KEYS = [f"{table}.{key}" for table, keys in load_case("outflow").data.items() if table != "quantity" for key in keys]
KEYS += [f"quantity.0.{key}" for key in Quantity.model_fields] + ["field.map.file", "model", "domain"]
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["at", "pressure", ""]), inner),
    max_leaves=4,
)


@SEEDED
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_for_any_key_is_used_or_refused(key, value):
    with contextlib.suppress(InputError):
        case = load_case("outflow", {key: value})
        assert json.loads(json.dumps(case.data, allow_nan=False)) == case.data


def test_the_text_is_the_file_without_the_overrides():
    assert tomllib.loads(load_case("outflow", {"field.nu": 2}).text)["field"]["nu"] == 1


def test_a_map_is_flipped_only_along_its_own_axes(write, refusal):
    overrides = {"field.map": {"file": write("k.txt", "1 2\n3 4\n"), "flip": ["z"]}}
    assert "field.map.flip may name each of x, y once" in refusal("outflow", overrides)


def test_choices_may_be_in_any_letter_case():
    written = {"field.covariance": "Exponential", "quantity.0.kind": "OUTFLOW", "quantity.0.side": "East"}
    assert load_case("outflow", written).data == load_case("outflow", {"field.covariance": "exponential"}).data


def test_a_new_key_is_in_the_identity_once_it_leaves_its_default():
    class Newer(Table):
        old: Annotated[int, ALWAYS_IN_IDENTITY] = 1
        new: int = 2
        speed: Annotated[int, NOT_IN_IDENTITY] = 3

    assert Newer().identity() == Newer(new=2, speed=9).identity() == {"old": 1}
    assert Newer(new=5).identity() == {"old": 1, "new": 5}


@dataclass(frozen=True)
class Later:
    name: str
    time: float
    window: tuple[int, int] = (0, 1)
    how: Literal["mean", "most"] = "mean"


def read_later(**keys):
    tables = CaseFile.model_validate({"quantity": {"kind": "later"} | keys})
    return read_quantities({"later": Later}, Reading(tables, Document("case", "", Path())))


def test_a_new_kind_of_quantity_brings_its_own_keys():
    found = read_later(time=[1, 2.5], window=[2, 3], how="Most", below=4, unit="m")
    assert found.instances() == (Later("later@1", 1, (2, 3), "most"), Later("later@2.5", 2.5, (2, 3), "most"))
    assert found.identity()[1] == {"name": "later@2.5", "kind": "later", "time": 2.5, "window": [2, 3], "how": "most"}
    assert found.by_quantity()["below"] == {"later@1": (4,), "later@2.5": (4,)}
    assert found.by_quantity()["units"]["later@1"] == "m"


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, "quantity.0.time is missing"),
        ({"time": 1, "window": [1, "2"]}, "quantity.0.window must be a whole number"),
        ({"time": 1, "windo": 1}, 'Did you mean "window"'),
        ({"time": 1, "at": [0, 0]}, "quantity.0.at does not go with"),
    ],
)
def test_the_keys_of_a_new_kind_are_checked(keys, expected):
    with pytest.raises(InputError, match=expected):
        read_later(**keys)
