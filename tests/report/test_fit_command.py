import json
import tomllib

import numpy as np
import pytest

from tests.launch import mlqmc

CASE = """\
[domain]
size = [100.0, 100.0]
[field]
covariance = "exponential"
[field.measurements]
file = "wells.csv"
x = "x"
y = "y"
value = "K"
"""


def test_fit_prints_lines_for_the_case_file_and_draws_the_variogram(tmp_path):
    random = np.random.default_rng(1)
    at = random.uniform(0, 100, (250, 2))
    covariance = 2 * np.exp(-np.linalg.norm(at[:, None] - at, axis=2) / 8)
    k = np.exp(3 + np.linalg.cholesky(covariance) @ random.standard_normal(len(at)))
    np.savetxt(tmp_path / "wells.csv", np.column_stack([at, k]), delimiter=",", header="x,y,K", comments="")
    (tmp_path / "site.toml").write_text(CASE)
    lines = tomllib.loads(mlqmc("fit", "site.toml", cwd=tmp_path).stdout)["field"]
    data = json.loads(mlqmc("fit", "site.toml", "--json", "-o", "plot.pdf", cwd=tmp_path).stdout)
    assert lines["covariance"] == "exponential" and "nu" not in lines
    for key, true in {"length": 8, "variance": 2, "mean": 3}.items():
        assert lines[key] == pytest.approx(data[key], rel=1e-3) and data[key] == pytest.approx(true, rel=0.35)
    assert lines["measurements"]["noise"] < 0.3
    assert (tmp_path / "results" / "site-variogram.png").read_bytes()[1:4] == b"PNG"
    assert (tmp_path / "plot.pdf").read_bytes()[:4] == b"%PDF"


def test_a_case_without_wells_has_nothing_to_fit(tmp_path):
    done = mlqmc("fit", "outflow", cwd=tmp_path)
    assert done.returncode == 2 and "field.measurements" in done.stderr


def test_the_lengths_are_fitted_along_the_axes_of_the_angle(tmp_path):
    random = np.random.default_rng(1)
    at = random.uniform(0, 100, (200, 2))
    turned = at @ np.array([[1, -1], [1, 1]]) / np.sqrt(2) / [40, 5]
    covariance = np.exp(-np.linalg.norm(turned[:, None] - turned, axis=2))
    k = np.exp(np.linalg.cholesky(covariance) @ random.standard_normal(len(at)))
    np.savetxt(tmp_path / "wells.csv", np.column_stack([at, k]), delimiter=",", header="x,y,K", comments="")
    (tmp_path / "site.toml").write_text(CASE.replace("[field]\n", "[field]\nlength = [2, 1]\nangle = 45\n"))
    along, across = json.loads(mlqmc("fit", "site.toml", "--json", cwd=tmp_path).stdout)["length"]
    assert along / across == pytest.approx(8, rel=0.5)
