"""From the tables of a case file to flow through a box."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc import darcy
from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.cases.reading import Reading, Setup
from mlqmc_hpc.cases.tables.boundary import require_pressure
from mlqmc_hpc.cases.tables.field import Site
from mlqmc_hpc.cases.tables.quantity import Kinds, Quantities, read_quantities
from mlqmc_hpc.cases.tables.source import Sources
from mlqmc_hpc.model import Model
from mlqmc_hpc.physics.quantities import KINDS


@dataclass(frozen=True)
class Box:
    """The tables that every problem on a box has, after all their checks."""

    reading: Reading
    site: Site
    conditions: dict[str, darcy.Condition]
    sources: Sources
    quantities: Quantities
    solver: darcy.Solver

    def problem(self) -> darcy.Problem:
        site = self.site
        return darcy.Problem(
            site.grid, self.conditions, self.sources.rate, self.sources.wells, site.table.vertical_ratio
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
    return tables.field.read(tables.domain.grid(reading), tables.solver.chosen_coupling(reading), reading)


def read_box(site: Site, kinds: Kinds, reading: Reading) -> Box:
    tables, grid = reading.tables, site.grid
    conditions = tables.boundary.read(grid, reading)
    sources = tables.source.read(grid, reading)
    quantities = read_quantities(kinds, reading, grid)
    for table in tables.quantity:
        if table.side and table.side not in conditions:
            reading.notes.append(f"The {table.side} side is closed, so {table.label} is zero.")
    return Box(reading, site, conditions, sources, quantities, tables.solver.read(reading))


def read_steady_flow(reading: Reading) -> Setup:
    site = read_site(reading)
    if reading.for_fit:
        return _setup(site, reading, lambda: _steady_model(_steady_box(site, reading)), {})
    box = _steady_box(site, reading)
    return box.setup(lambda: _steady_model(box))


def _steady_box(site: Site, reading: Reading) -> Box:
    box = read_box(site, KINDS, reading)
    require_pressure(box.conditions, reading)
    return box


def _steady_model(box: Box) -> Model:
    return darcy.DarcyModel(
        box.problem(),
        box.site.field(box.problem()),
        box.quantities.instances(),
        box.solver,
        maps=box.reading.tables.output.maps,
        identity=box.identity(),
        markers=box.markers(),
        warnings=box.reading.warnings,
    )


def _setup(site: Site, reading: Reading, build: Callable[[], Model], by_quantity: dict[str, Any]) -> Setup:
    resolved = {
        "domain": reading.tables.domain.resolved(site.grid),
        "field": site.resolved(),
        "solver": {"coupling": site.coupling},
    }
    return Setup(build, by_quantity, resolved, site.grid, site.measurements)
