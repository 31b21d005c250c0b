import numpy as np
import pytest

from mlqmc_hpc.fields import Covariance
from mlqmc_hpc.fields.covariance import correlation_matrix
from mlqmc_hpc.modflow import field, sequential
from mlqmc_hpc.modflow.field import CellField, MeasuredCells
from tests.modflow.sites import Site, case_for, dis

COVARIANCE = Covariance("exponential", 0.5, (500.0, 150.0), 1.0, 40.0)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return Site(
        tmp_path_factory.mktemp("field") / "site", grid=lambda site: dis(site, xorigin=1e5, angrot=25.0)
    ).write()


@pytest.fixture(scope="module")
def cells(site):
    return case_for(site, [{"kind": "head", "cell": [1, 4, 4]}]).model.survey.cells


def moments(cell_field, mean, variance):
    """The field is linear in its normals, so these are exact."""
    count = cell_field.dimension
    centre = cell_field.mean(mean, variance)
    factor = cell_field.draw(np.eye(count), np.full(count, mean), np.full(count, variance)) - centre[:, None]
    return centre, factor @ factor.T


def expected_covariance(site, cells, layer_correlation):
    grid = site.flow.modelgrid
    points = np.column_stack([grid.xcellcenters.ravel(), grid.ycellcenters.ravel()])[cells.places]
    return COVARIANCE.between(points, points) * layer_correlation ** np.abs(cells.layers[:, None] - cells.layers)


@pytest.mark.parametrize("layer_correlation", [0.0, 0.6, 1.0])
def test_the_covariance_is_that_of_the_worlds_coordinates(site, cells, layer_correlation):
    mean, covariance = moments(CellField(cells, COVARIANCE, layer_correlation), 0.3, 0.7)
    np.testing.assert_allclose(mean, 0.3, atol=1e-6)
    np.testing.assert_allclose(covariance, 0.7 * expected_covariance(site, cells, layer_correlation), atol=1e-5)


@pytest.mark.parametrize(("noise", "stored"), [(0.0, 10**6), (0.2, 10**6), (0.2, 0)])
def test_measurements_give_the_kriged_field(site, cells, noise, stored, monkeypatch):
    monkeypatch.setattr(field, "_STORED_ENTRIES", stored)
    measured = MeasuredCells(np.array([5, 40, 118, 200]), np.array([1.0, -0.5, 0.2, 0.8]), noise)
    prior = 0.7 * expected_covariance(site, cells, 0.6)
    cross = prior[:, measured.cells]
    gain = cross @ np.linalg.inv(cross[measured.cells] + noise * np.eye(4))
    mean, covariance = moments(CellField(cells, COVARIANCE, 0.6, measured), 0.3, 0.7)
    np.testing.assert_allclose(mean, 0.3 + gain @ (measured.values - 0.3), atol=1e-5)
    np.testing.assert_allclose(covariance, prior - gain @ cross.T, atol=1e-5)


@pytest.mark.parametrize("nu", [0.5, 1.5])
def test_many_points_are_drawn_from_their_neighbours_almost_exactly(nu, monkeypatch):
    monkeypatch.setattr(sequential, "ALL_EXACT", 100)
    monkeypatch.setattr(sequential, "_SPREAD", 150)
    points = np.random.default_rng(0).uniform(0, 1, (600, 2)) ** 2 * 6
    plane = sequential.plane_field(nu, points)
    factor = plane.draw(np.eye(plane.dimension, dtype=np.float32))[plane.ranks]
    error = np.abs(factor @ factor.T - correlation_matrix(nu, points, points)).max()
    assert error / 4 < plane.error <= error + 1e-5 < 0.02


def test_a_measured_cell_has_the_measured_k(site, tmp_path):
    x, y = site.flow.modelgrid.xcellcenters[3, 4], site.flow.modelgrid.ycellcenters[3, 4]
    (tmp_path / "k.csv").write_text(f"x,y,layer,K\n{x + 9},{y},3,20\n{x},{y - 9},3,5\n{x},{y},1,3\n")
    measurements = {"file": str(tmp_path / "k.csv"), "value": "K"}
    model = case_for(site, [{"kind": "head", "cell": [1, 4, 4]}], field={"measurements": measurements}).model
    k = np.exp(model.example(3).values["log_k"])
    assert k[4, -4, [0, 2]] == pytest.approx([3, 10], rel=1e-4)
