"""The time loop: the pressure with the present mobilities, then the transport, in turn (IMPES).

Between two solves the fluxes follow the line through the last two. That makes the splitting second order in time, and
the fluxes still balance in every cell.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mlqmc_hpc._support.arrays import Array, along
from mlqmc_hpc.linear import TOLERANCE, LinearSolver
from mlqmc_hpc.physics.steady import steady_state
from mlqmc_hpc.physics.two_phase.sources import Sources, sources_of
from mlqmc_hpc.physics.two_phase.state import POROSITY_INPUT, FloodState, Waterflood
from mlqmc_hpc.physics.two_phase.transport import Transport
from mlqmc_hpc.volumes import Medium, Scheme, State
from mlqmc_hpc.volumes.boundaries import Side


@dataclass(frozen=True)
class _Solved:
    time: float
    u: Array
    fluxes: tuple[Array, ...]
    inlet_rates: Array


@dataclass(frozen=True)
class _Trend:
    """The flow of the last solve and of the one before, which are the same at the start."""

    last: _Solved
    before: _Solved
    longest: Array  # for each sample, the most that the line is carried on, as a share of the step between the two

    def _carried_on(self, last: Array, before: Array, time: float) -> Array:
        if self.before is self.last or time == self.last.time:
            return last
        values = last - before
        values *= np.minimum((time - self.last.time) / (self.last.time - self.before.time), self.longest)
        values += last
        return values

    def u(self, time: float) -> Array:
        return self._carried_on(self.last.u, self.before.u, time)

    def fluxes(self, time: float) -> list[Array]:
        return [self._carried_on(*pair, time) for pair in zip(self.last.fluxes, self.before.fluxes, strict=True)]

    def inlet_rates(self, time: float) -> Array:
        return self._carried_on(self.last.inlet_rates, self.before.inlet_rates, time)

    def outflow(self, time: float, side: Side) -> Array:
        flux = self._carried_on(self.last.fluxes[side.axis][side.end], self.before.fluxes[side.axis][side.end], time)
        return np.maximum(flux if side.high else -flux, 0)


def flood(
    scheme: Scheme, medium: Medium, waterflood: Waterflood, solver: LinearSolver, solves: Array, stops: Array
) -> Iterator[FloodState]:
    """The state at each of the times `stops`, with a pressure solve at each of `solves` but the last.

    Both ascend, and the solves begin at 0. A stop needs no solve of its own.
    """
    fluids = waterflood.fluids
    porosity = medium.value_of(POROSITY_INPUT, waterflood.porosity) * np.ones(medium.samples)
    shares = np.ones(scheme.grid.cells) if scheme.shares is None else scheme.shares
    transport = Transport(shares, fluids, porosity * fluids.movable * math.prod(scheme.grid.spacing), waterflood.order)
    # Only a screen's rate is shared out anew as the mobilities change.
    has_screens = any(well.screen for well in scheme.problem.wells)
    constant = None if has_screens else sources_of(scheme, medium, scheme.even_inlet_rates(medium))

    def sources_at(time: float, trend: _Trend) -> Sources:
        return constant or sources_of(scheme, medium, trend.inlet_rates(time))

    def solve(guess: Array | None) -> State:
        mobile = with_mobility(medium, fluids.mobility(np.clip(transport.saturation, 0, 1)))
        return steady_state(
            scheme, mobile, solver, TOLERANCE, guess=None if guess is None else _anchored(scheme, guess)
        )

    def state_at(time: float, trend: _Trend) -> FloodState:
        sources = sources_at(time, trend)
        return FloodState(
            time,
            scheme,
            fluids,
            transport.saturation,
            sources.pumped,
            sources.abstraction,
            sources.crossflow,
            partial(trend.outflow, time),
            transport.produced_water,
            lambda: solve(trend.u(time).copy()),
        )

    trend = _next_trend(None, 0.0, solve(None))
    before = 0.0
    times = np.union1d(solves, stops)
    for time, is_stop, is_solve in zip(
        times.tolist(), np.isin(times, stops), np.isin(times, solves[1:-1]), strict=True
    ):
        if time > before:
            middle = (before + time) / 2
            sources = sources_at(middle, trend)
            transport.advance(time - before, trend.fluxes(middle), sources.injection, sources.production)
        state, before = state_at(time, trend), time
        if is_solve:
            trend = _next_trend(trend, time, state.flow)
        if is_stop:
            yield state


def with_mobility(medium: Medium, mobility: Array) -> Medium:
    """Each face takes the mean mobility of its two cells. The upstream cell's alone would be first order."""
    faces = []
    for axis, k in enumerate(medium.faces):
        own = np.empty(k.shape)
        inner = own[along(axis, slice(1, -1))]
        np.add(mobility[along(axis, slice(-1))], mobility[along(axis, slice(1, None))], out=inner)
        inner *= 0.5
        for end in (along(axis, 0), along(axis, -1)):
            own[end] = mobility[end]
        own *= k
        faces.append(own)
    return replace(medium, faces=tuple(faces), cells=None)


def _anchored(scheme: Scheme, u: Array) -> Array:
    """A closed box is solved with u = 0 in one cell, and shifted afterwards."""
    if scheme.problem.pressures:
        return u
    return u - u.reshape(scheme.grid.count, -1)[0 if scheme.shares is None else scheme.shares.argmax()]


def _next_trend(trend: _Trend | None, time: float, state: State) -> _Trend:
    """The flow through the sides may fall steeply where water is the less mobile. The line must not reverse it."""
    last = _Solved(time, state.u, state.fluxes, state.inlet_rates)
    before = last if trend is None else trend.last
    size, change = np.zeros((2, state.samples))
    for side in state.scheme.sides:
        if side.condition is not None:
            now, earlier = (solved.fluxes[side.axis][side.end].reshape(-1, state.samples) for solved in (last, before))
            size += np.abs(now).sum(axis=0)
            change += np.abs(now - earlier).sum(axis=0)
    return _Trend(last, before, np.divide(size / 2, change, out=np.full(state.samples, np.inf), where=change > 0))
