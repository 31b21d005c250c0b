"""Five public models, against values that were computed outside the project."""

import numpy as np
import pytest

from mlqmc_hpc import estimate
from mlqmc_hpc.cases import load_case
from tests.modflow.sites import both_solvers, write_case

FIELD = {"length": 1000.0, "variance": 0.5}
STEADY = [{"kind": "head", "cell": [1, 9, 2]}, {"kind": "flow", "package": "riv"}]
TRANSIENT = [
    {"kind": "head", "cell": [1, 10, 2]},
    {"kind": "flow", "package": "sfr"},
    {"kind": "observation", "observation": "headwater"},
]


@pytest.fixture
def case(public_data, tmp_path):
    def load(name, quantities):
        return load_case(write_case(tmp_path / "case.toml", public_data / "modflow" / name, quantities, field=FIELD))

    return load


@pytest.mark.parametrize(
    ("name", "quantities", "values"),
    [
        ("freyberg_1layer_steady", STEADY, [28.422501, -0.04320028]),
        pytest.param("freyberg_3layer_transient", TRANSIENT, [34.806686, -1227.054, -698.160], marks=pytest.mark.slow),
        pytest.param("advgw_tidal", [{"kind": "head", "cell": [1, 5, 5]}], [40.190869], marks=pytest.mark.slow),
        pytest.param(
            "lake_variable_spacing", [{"kind": "head", "cell": [3, 4, 4]}], [154.15984], marks=pytest.mark.slow
        ),
        pytest.param(
            "freyberg_quadtree_disv", [{"kind": "flow", "package": "sfr"}], [-3095.3007], marks=pytest.mark.slow
        ),
    ],
)
def test_the_model_as_it_is(case, name, quantities, values):
    assert list(case(name, quantities).model.solve_centre().values()) == pytest.approx(values, rel=5e-7)


def test_the_same_cells_of_freyberg_fall_dry_as_in_modflow(case):
    own, true = both_solvers(case("freyberg_1layer_steady", STEADY).model, 16)
    assert true[2].sum() > 2
    np.testing.assert_allclose(own, true, rtol=0, atol=1e-7)


@pytest.mark.slow
def test_the_mean_and_spread_of_freyberg(case):
    loaded = case("freyberg_1layer_steady", STEADY)
    result = estimate(loaded.model, **loaded.options | {"tolerances": {"q0": 0.02, "q1": 5e-5}})
    # The reference's means have an error, and its standard deviations are rounded.
    for name, mean, error, std, rounding in (("q0", 28.901, 0.002, 2.19, 0.005), ("q1", -0.04479, 2e-5, 0.0025, 5e-5)):
        found = result.quantities[name]
        assert found.interval[0] - error < mean < found.interval[1] + error
        assert found.std_interval[0] - rounding < std < found.std_interval[1] + rounding
    assert result.events["dry_cells"].share == pytest.approx(0.344, abs=0.02)
