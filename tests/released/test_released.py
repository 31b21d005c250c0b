"""All that the first release offers keeps working. `record.py` took the pins from that release's code."""

import gzip
import json
import math
import sys

import numpy as np
import pytest

from mlqmc_hpc import estimate, load_case
from mlqmc_hpc.cases.messages import keys_by_table
from mlqmc_hpc.cases.schema import CaseFile
from mlqmc_hpc.store import read_run
from tests.launch import mlqmc
from tests.released import problems

PINS = json.loads((problems.FILES / "pins.json").read_text())


@pytest.mark.parametrize("path", PINS["signatures"])
def test_every_call_of_a_public_name_still_works(path):
    thing, released = problems.look_up(path), PINS["signatures"][path]
    if released is None:
        return
    now = problems.parameters(thing)
    positional = [name for name, kind, _ in released if kind.startswith("POSITIONAL")]
    assert [name for name, kind, _ in now if kind.startswith("POSITIONAL")][: len(positional)] == positional
    defaults = {name: default for name, _, default in now}
    for name, _, default in released:
        assert name in defaults
        assert default is None or defaults[name] == default
    added = [each for each in now if each[0] not in [name for name, _, _ in released]]
    assert [name for name, kind, default in added if default is None and not kind.startswith("VAR")] == []


def test_every_command_keeps_its_flags_and_their_choices():
    now = problems.flags()
    for command, flags in PINS["flags"].items():
        for flag, choices in flags.items():
            assert set(choices) <= set(now[command][flag])


def test_every_key_of_the_case_file_remains():
    assert set(PINS["keys"]) <= {".".join((*table, key)) for table, keys in keys_by_table(CaseFile) for key in keys}


@pytest.mark.parametrize("name", PINS["solved"])
def test_a_case_has_its_identity_and_its_solution(name):
    model = load_case(*problems.IDENTIFIED[name]).model
    assert model.identity() == PINS["identities"][name]
    assert model.solve_mean(1) == pytest.approx(PINS["solved"][name], rel=1e-6)


@pytest.mark.parametrize("name", PINS["samples"])
def test_the_same_normals_give_the_same_samples(name):
    assert np.array(problems.samples(name)) == pytest.approx(np.array(PINS["samples"][name]), rel=1e-5)


@pytest.fixture
def unfinished(tmp_path):
    def unpack(name):
        if name in ("function", "darcy") and list(sys.version_info[:2]) != PINS["python"]:
            pytest.skip("a model's fingerprint holds its bytecode, which differs between versions of Python")
        path = tmp_path / f"{name}.h5"
        path.write_bytes(gzip.decompress((problems.FILES / f"{name}.h5.gz").read_bytes()))
        return path

    return unpack


def assert_resumed(name, before, after):
    assert (before.result.status, after.result.status) == ("interrupted", "converged")
    assert after.history[: len(before.history)] == before.history
    for kept, level in zip(PINS["runs"][name]["samples"], after.result.levels, strict=False):
        assert level.samples >= kept
    for quantity, (mean, rmse) in PINS["runs"][name]["answers"].items():
        found = after.result.quantities[quantity]
        assert found.mean == pytest.approx(mean, abs=2 * math.hypot(rmse, found.rmse))


@pytest.mark.parametrize("name", problems.RUNS)
def test_an_unfinished_case_resumes_with_the_defaults_that_it_began_with(name, unfinished):
    path = unfinished(name)
    before = read_run(path)
    assert [level.samples for level in before.result.levels] == PINS["runs"][name]["samples"]
    case = load_case(*problems.RUNS[name])
    estimate(case.model, output=path, **case.options)
    after = read_run(path)
    assert after.identity == before.identity
    assert_resumed(name, before, after)


@pytest.mark.parametrize("name", problems.MODELS)
def test_an_unfinished_run_of_a_python_model_resumes(name, unfinished):
    path = unfinished(name)
    before = read_run(path)
    model, options = problems.MODELS[name]()
    estimate(model, output=path, **options)
    assert_resumed(name, before, read_run(path))


def test_the_commands_show_resume_and_export_an_unfinished_file(unfinished, tmp_path):
    path = unfinished("outflow")
    before = read_run(path)
    assert json.loads(mlqmc("show", path, "--json").stdout)["status"] == "interrupted"
    assert mlqmc("export", path, "-o", tmp_path / "levels.csv").returncode == 0
    done = mlqmc("run", "outflow", "--eps", 0.2, "-o", path)
    assert done.returncode == 0, done.stderr
    assert_resumed("outflow", before, read_run(path))
