"""Public data, against mean outflows computed by separate code for the whole conditional field."""

import numpy as np
import pytest

from mlqmc_hpc import estimate
from mlqmc_hpc.darcy import Condition, DarcyModel, Outflow, Problem
from mlqmc_hpc.fields import Covariance, Measurements, make_field
from mlqmc_hpc.grid import Grid


@pytest.mark.slow
@pytest.mark.parametrize(("level", "outflow"), [(0, 21289), (1, 22047), (2, 22527)])
def test_the_dammam_aquifer(public_data, level, outflow):
    table = np.loadtxt(public_data / "dammam_T.csv", delimiter=",", skiprows=1)
    grid = Grid((660.0, 3145.0), (160.0, 160.0), (16, 16))
    wells = Measurements(table[:, :2], np.log(table[:, 2]), noise=0.4)
    field = make_field(grid, Covariance("exponential", 0.5, (13.0, 13.0), 1.4), mean=5.4, measurements=wells)
    problem = Problem(grid, {"west": Condition("pressure", 100.0), "east": Condition("pressure", 0.0)})
    result = estimate(DarcyModel(problem, field, (Outflow("outflow", "east"),)), eps=25, finest_level=level)
    assert result.quantities["outflow"].mean == pytest.approx(outflow, abs=75)
