"""From the tables of a case file to flow through a box."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc import darcy
from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.cases.active_ground import flowing_ground
from mlqmc_hpc.cases.near_wells import media_near_wells
from mlqmc_hpc.cases.reading import Reading, Setup
from mlqmc_hpc.cases.tables.boundary import require_pressure
from mlqmc_hpc.cases.tables.field import Site
from mlqmc_hpc.cases.tables.quantity import Kinds, Quantities, read_quantities
from mlqmc_hpc.cases.tables.source import Sources
from mlqmc_hpc.darcy.centres import CentreMedia
from mlqmc_hpc.darcy.ground import GroundMedia
from mlqmc_hpc.darcy.ground_bias import MapCheck, map_check
from mlqmc_hpc.fields.field import Field
from mlqmc_hpc.model import Model
from mlqmc_hpc.physics.quantities import KINDS
from mlqmc_hpc.volumes import Media
from mlqmc_hpc.volumes.ground import Ground
from mlqmc_hpc.volumes.ground_levels import lines_up, resolving_level


@dataclass(frozen=True)
class Box:
    """The tables that every problem on a box has, after all their checks."""

    reading: Reading
    site: Site
    conditions: dict[str, darcy.Condition]
    sources: Sources
    quantities: Quantities
    solver: darcy.Solver
    ground: Ground | None

    def problem(self) -> darcy.Problem:
        """Whoever allows a box with no pressure side has checked that its rates balance."""
        site, sources = self.site, self.sources
        balanced = all(condition.kind != "pressure" for condition in self.conditions.values())
        return darcy.Problem(
            site.grid, self.conditions, sources.rate, sources.wells, site.table.vertical_ratio, balanced=balanced
        )

    def media(
        self, problem: darcy.Problem, probes: Callable[[int], Sequence[Array]] = lambda level: ()
    ) -> Field | Media:
        """The random field, multiplied by the map where that is not its mean. `probes` see only the field."""
        site, field = self.site, self.site.field(problem, probes)
        if site.map is None or self.ground is None or site.map.is_mean(site.coupling):
            return field
        return GroundMedia(field if isinstance(field, Media) else CentreMedia(field, problem), self.ground, problem)

    def model(self, make: Callable[..., Model] = darcy.DarcyModel) -> Model:
        """`make` takes the arguments of `DarcyModel`."""
        problem, tables, check = self.problem(), self.reading.tables, self._map_check()
        media, doubts = media_near_wells(self, problem, steady=make is darcy.DarcyModel)
        if check and not self.reading.for_solve:
            doubts += check.warnings
        names = tuple(well.name or "" for well in problem.wells)
        return make(
            problem,
            media,
            self.quantities.instances(),
            self.solver,
            maps=tables.output.maps,
            identity=self.identity(),
            markers=self.markers(),
            warnings=[*self.reading.warnings, *doubts],
            labels={"wells": names} if any(names) else None,
            crs=self.site.map.crs if self.site.map else None,
            sample_log_k=tables.heads is not None,
            known_bias=check.known_bias if check else None,
        )

    def _map_check(self) -> MapCheck | None:
        """What tells the estimator how far each level is from the map's own cells."""
        estimator = self.reading.tables.estimator
        if self.ground is None or estimator.finest_level is not None:
            return None
        return map_check(
            self.ground, self.site.grid, estimator.memory_limit, in_time=self.reading.tables.two_phase is not None
        )

    def markers(self) -> dict[str, Array]:
        """The points to mark on maps."""
        markers = {"measurements": self.site.measurements.positions} if self.site.measurements else {}
        if self.sources.wells:
            markers["wells"] = np.array([well.at for well in self.sources.wells])
        return markers

    def identity(self) -> dict[str, Any]:
        tables = self.reading.tables
        return {
            "domain": tables.domain.identity(**tables.domain.resolved(self.site.grid)),
            "field": self.site.identity(),
            "boundary": tables.boundary.identity_of(self.conditions),
            "source": self.sources.identity,
            "quantity": self.quantities.identity(),
            "solver": tables.solver.identity(coupling=self.site.coupling),
            "output": tables.output.identity(),
        }

    def setup(self, build: Callable[[], Model]) -> Setup:
        return _setup(self.site, self.reading, build, self.quantities.by_quantity())


def read_site(reading: Reading) -> Site:
    tables = reading.tables
    placed = tables.field.map.place(tables.domain.axes(reading), reading) if tables.field.map else None
    return tables.field.read(
        tables.domain.grid(placed, reading), placed, tables.solver.chosen_coupling(reading), reading
    )


def read_box(site: Site, kinds: Kinds, reading: Reading) -> Box:
    tables, grid = reading.tables, site.grid
    conditions = tables.boundary.read(grid, reading)
    sources = tables.source.read(grid, reading)
    quantities = read_quantities(kinds, reading, grid)
    for table in tables.quantity:
        if table.side and table.side not in conditions:
            reading.notes.append(f"The {table.side} side is closed, so {table.label} is zero.")
    ground = flowing_ground(site.map, conditions, sources, quantities, reading) if site.map else None
    if ground and reading.for_solve and not lines_up(ground, grid.cells):
        level = resolving_level(ground, grid.cells)
        reading.notes.append(
            f"The cells of level 0 are not the map's, so they average it. From --level {level} on, none is larger."
            if level
            else "The cells do not line up with the map's, so some of them average it."
        )
    return Box(reading, site, conditions, sources, quantities, tables.solver.read(reading), ground)


def read_steady_flow(reading: Reading) -> Setup:
    site = read_site(reading)
    if reading.for_fit:
        return _setup(site, reading, lambda: _steady_box(site, reading).model(), {})
    box = _steady_box(site, reading)
    return box.setup(box.model)


def _steady_box(site: Site, reading: Reading) -> Box:
    box = read_box(site, KINDS, reading)
    require_pressure(box.conditions, reading)
    return box


def _setup(site: Site, reading: Reading, build: Callable[[], Model], by_quantity: dict[str, Any]) -> Setup:
    resolved = {
        "domain": reading.tables.domain.resolved(site.grid),
        "field": site.resolved(),
        "solver": {"coupling": site.coupling},
    }
    return Setup(build, by_quantity, resolved, site.grid, site.measurements)
