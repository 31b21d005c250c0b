"""The transport alone, on flows that are given."""

import numpy as np
import pytest

from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.physics.two_phase.fluids import Fluids
from mlqmc_hpc.physics.two_phase.transport import Transport
from tests.physics.two_phase.exact import BuckleyLeverett

FLUIDS = Fluids((1, 5))


def faces(cells, samples=1):
    return [np.zeros((*np.add(cells, np.eye(len(cells), dtype=int)[axis]), samples)) for axis in range(len(cells))]


def column(cells, axis, injected, fluids=FLUIDS, sign=1, order=2):
    """A uniform flow along one axis."""
    transport = Transport(np.ones(cells), fluids, np.array([1 / cells[axis]]), order)
    fluxes, nothing = faces(cells), np.zeros((*cells, 1))
    fluxes[axis][:] = sign
    for _ in range(5):
        transport.advance(injected / 5, fluxes, nothing, nothing)
    return transport.saturation[..., 0]


def rough_flow(active, samples, seed):
    """Fluxes of any direction and of sizes over four orders of magnitude, with the wells that balance them."""
    random = np.random.default_rng(seed)
    fluxes, net = faces(active.shape, samples), 0
    for axis, flux in enumerate(fluxes):
        flux[:] = random.standard_normal(flux.shape) * 10 ** random.uniform(-3, 1, flux.shape)
        moved, closed = np.moveaxis(flux, axis, 0), np.moveaxis(~active, axis, 0)
        moved[:-1][closed] = moved[1:][closed] = 0
        net = net + np.diff(flux, axis=axis)
    return fluxes, np.maximum(net, 0), np.maximum(-net, 0)


@pytest.mark.parametrize(
    ("viscosity", "exponent", "injected"),
    [
        ((1, 5), (2, 2), 0.83),
        ((1, 100), (2, 2), 0.5),
        ((1, 1000), (2, 2), 0.1),
        ((10, 1), (2, 2), 1.5),
        ((1, 10), (4.5, 1.7), 1.0),
        ((1, 2), (1.3, 3.5), 0.7),
    ],
)
def test_the_flood_converges_to_the_solution_with_the_right_shock(viscosity, exponent, injected):
    exact = BuckleyLeverett(viscosity, exponent)
    errors = []
    for cells in (64, 512):
        early = column((cells, 1), 0, 0.6 / exact.speed, Fluids(viscosity, exponent))[:, 0]
        profile = [exact.saturation((i + 0.5) / cells, 0.6 / exact.speed) for i in range(cells)]
        late = column((cells, 1), 0, injected, Fluids(viscosity, exponent))
        errors.append([np.abs(early - profile).mean(), abs(late.mean() - exact.mean_saturation(injected))])
    assert np.all(np.array(errors[1]) < np.array(errors[0]) / 5 + 2e-6)
    assert errors[1][0] < 1.5e-3 and errors[1][1] < 5e-4


def test_slopes_gain_more_than_two_levels_of_refinement():
    exact = BuckleyLeverett().mean_saturation(0.83)
    assert abs(column((32, 1), 0, 0.83).mean() - exact) < abs(column((128, 1), 0, 0.83, order=1).mean() - exact)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("cells", "axis"), [((3, 16), 1), ((16, 2, 3), 0), ((2, 16, 1), 1), ((2, 3, 16), 2)])
def test_every_direction_gives_the_same_front(cells, axis, sign):
    along_the_flow = np.moveaxis(column(cells, axis, 0.4, sign=sign), axis, -1)[..., ::sign]
    assert np.abs(along_the_flow - column((16, 1), 0, 0.4)[:, 0]).max() < 1e-13


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("fluids", [FLUIDS, Fluids((1, 1), (1, 1)), Fluids((20, 1), (1, 3))])
@pytest.mark.parametrize("cells", [(9, 7), (5, 4, 6)])
def test_water_is_conserved_and_saturations_keep_their_bounds(cells, fluids, order):
    active = np.random.default_rng(0).random(cells) > 0.2
    capacity = np.linspace(0.5, 2, 6)
    transport, injected = Transport(active, fluids, capacity, order), 0
    for step in range(12):
        fluxes, injection, production = rough_flow(active, 6, step)
        transport.advance(0.7, fluxes, injection, production)
        entering = [injection]
        for axis, flux in enumerate(fluxes):
            entering += [np.maximum(flux.take(0, axis), 0), np.maximum(-flux.take(-1, axis), 0)]
        injected += 0.7 * sum(part.reshape(-1, 6).sum(axis=0) for part in entering)
        s = transport.saturation
        assert s.min() > -1e-13 and s.max() < 1 + 1e-13
        np.testing.assert_allclose(s[active].sum(axis=0) * capacity + transport.produced_water, injected, rtol=1e-12)
    assert not s[~active].any() and s[active].mean() > 0.3


@pytest.mark.parametrize("cells", [(9, 7), (5, 4, 6)])
def test_a_sample_does_not_depend_on_the_others_in_its_vector(cells):
    active = np.ones(cells, bool)
    fluxes, injection, production = rough_flow(active, 7, 0)
    capacity = np.geomspace(0.1, 10, 7)

    def flooded(rows):
        transport = Transport(active, FLUIDS, capacity[rows])
        for _ in range(3):
            transport.advance(1.0, [flux[..., rows] for flux in fluxes], injection[..., rows], production[..., rows])
        return transport.saturation

    together = flooded(list(range(7)))
    for row in range(7):
        assert np.array_equal(flooded([row])[..., 0], together[..., row])


def test_a_flow_too_fast_to_follow_names_its_sample():
    transport = Transport(np.ones((4, 4), bool), FLUIDS, np.ones(7))
    fluxes, nothing = faces((4, 4), 7), np.zeros((4, 4, 7))
    fluxes[0][:] = [1, 1, 1, 1, 1, 1e12, 1]
    with pytest.raises(SampleError, match="check the units") as failure:
        transport.advance(1.0, fluxes, nothing, nothing)
    assert failure.value.row == 5
