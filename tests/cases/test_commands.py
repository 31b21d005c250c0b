"""Case files through the `mlqmc` command, as a user meets them."""

import json
import re

import numpy as np
import pytest

from mlqmc_hpc.cases import load_case
from tests.cases.samples import FLOW, WELLS_CASE
from tests.cases.test_own import CASE, MODEL
from tests.launch import mlqmc

DAMMAM = """
domain = {{ origin = [660, 3145], size = [160, 160], cells = [16, 16] }}
[field]
covariance = "exponential"
length = 13
variance = 1.4
mean = 5.4
measurements = {{ file = '{}', x = "East UTM km", y = "North UTM km", value = "T m2/d", noise = 0.4 }}
"""
# Beds thinner than half a metre count as noise here. The fitted length of 0.1 m needs millions of cells for 1%.
BORDEN = """
domain = {{ origin = [-0.5, -6.5, -0.1], size = [20, 13, 2], cells = [5, 3, 4] }}
[field]
nu = 1.5
length = [6, 6, 0.6]
method = "circulant"
variance = 0.15
mean = -9.24
measurements = {{ file = '{}', x = "X_m", y = "Y_m", z = "Z_m", value = "Hydraulic_conductivity_m/s", noise = 0.25 }}
"""


def answer(*arguments, **options):
    done = mlqmc(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("ranks", "text", "expected"),
    [
        (None, "[field]\nlenght = 2" + FLOW, "case.toml, line 2: field.lenght is not a known key"),
        (2, WELLS_CASE, 'wells.csv, line 3, column "K": k must be above 0'),
        (None, "[field]\nmethod = 'kl'\nnu = 0.5\nlength = 0.001" + FLOW, "field.method"),
    ],
    ids=["key", "wells", "method"],
)
def test_bad_input_gives_exit_code_2_and_one_message(ranks, text, expected, write, tmp_path):
    write("wells.csv", "x,y,K\n0.1,0.2,3\n0.3,0.4,-1\n")
    done = mlqmc("run", write("case.toml", text), "--json", ranks=ranks, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count(expected)) == (2, "", 1)
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.rglob("*.h5"))


@pytest.mark.slow
def test_a_run_does_not_go_on_with_a_changed_model_or_options(write, tmp_path):
    write("model.py", MODEL)
    command = ("run", write("case.toml", CASE), "-o", tmp_path / "run.h5", "--eps")
    assert mlqmc(*command, 0.1).returncode == mlqmc(*command, 0.01).returncode == 0
    changed = mlqmc(*command, 0.01, "--set", "model.options.scale=2")
    assert (changed.returncode, "model.options.scale" in changed.stderr) == (2, True)
    write("model.py", MODEL.replace("scale=1.0", "scale=2.0"))
    changed = mlqmc(*command, 0.01)
    assert (changed.returncode, "model.source" in changed.stderr) == (2, True)


@pytest.mark.slow
def test_a_failing_function_shows_its_level_sample_and_traceback_once(write, tmp_path):
    source = "from mlqmc_hpc import FunctionModel\nModel = FunctionModel(lambda level, z: z[0] + 1 / (level < 1), 1)"
    write("model.py", source)
    done = mlqmc("run", write("case.toml", CASE), "--eps", 0.1, ranks=2, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("ZeroDivisionError")) == (1, 1)
    assert re.search(r'level [1-9].*sample \d.*model.py", line 2', done.stderr, re.DOTALL)


def test_spe10(public_data, write):
    domain = "domain = { size = [2500, 50], cells = [100, 20] }\n"
    perm = f"[field.map]\nfile = '{public_data / 'PERM_SPE10MODEL1.INC'}'\nname = 'PERMX'\ncells = [100, 20]"
    result = answer("solve", write("case.toml", domain + perm + FLOW), "--level", 1)
    assert (result["quantities"]["outflow"], result["cells"]) == (pytest.approx(249.573080, rel=1e-6), [200, 40])


@pytest.mark.slow
@pytest.mark.parametrize(("level", "exact"), [(0, 21289), (1, 22047), (2, 22527)])
def test_dammam(public_data, write, tmp_path, level, exact):
    case = write("case.toml", DAMMAM.format(public_data / "dammam_T.csv") + FLOW)
    result = answer("run", case, "--eps", 20, "--set", f"estimator.finest_level={level}", ranks=2, cwd=tmp_path)
    assert result["quantities"]["outflow"]["rmse"] <= 20
    assert result["quantities"]["outflow"]["mean"] == pytest.approx(exact, abs=60)


@pytest.mark.slow
def test_borden_to_one_per_cent(public_data, write, tmp_path):
    case = write("case.toml", BORDEN.format(public_data / "borden_K.csv") + FLOW)
    outflow = answer("run", case, ranks=2, cwd=tmp_path)["quantities"]["outflow"]
    assert outflow["rmse"] <= 0.01 * outflow["mean"]
    # Flow along layers has an effective k between the geometric and the arithmetic mean.
    field = load_case(case).model.field
    mean, variance = field.mean(1), field.std(1) ** 2
    assert np.exp(mean.mean()) < outflow["mean"] / (100 * 13 * 2 / 20) < np.exp(mean + variance / 2).mean()
