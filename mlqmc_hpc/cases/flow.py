"""From the tables of a case file to the Darcy model."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.cases import checks
from mlqmc_hpc.cases.document import Document
from mlqmc_hpc.cases.formula import Formula
from mlqmc_hpc.cases.schema import CaseFile, Quantity
from mlqmc_hpc.cases.site import Site
from mlqmc_hpc.model import Model


@dataclass(frozen=True)
class Flow:
    """A flow case that has passed every check."""

    spec: CaseFile
    site: Site
    conditions: checks.Conditions
    source: float | Formula

    def model(self) -> Model:
        from mlqmc_hpc import darcy

        spec, grid = self.spec, self.site.grid
        conditions: dict[str, Any] = self.conditions
        boundary = {side: darcy.Condition(*condition) for side, condition in conditions.items()}
        wells = tuple(darcy.Well(tuple(well.at), well.rate) for well in spec.source.wells)
        problem = darcy.Problem(grid, boundary, self.source, wells, spec.field.vertical_ratio)
        markers = {"measurements": self.site.measurements.positions} if self.site.measurements else {}
        if wells:
            markers["wells"] = np.array([well.at for well in wells])
        return darcy.DarcyModel(
            problem,
            self.site.field(spec),
            tuple(_quantity(quantity) for quantity in spec.quantity),
            darcy.Solver(**spec.solver.model_dump(exclude={"coupling"})),
            maps=spec.output.maps,
            identity=self.identity(),
            markers=markers,
            warnings=self.site.warnings,
        )

    def identity(self) -> dict[str, Any]:
        """All that decides the samples and nothing else, keyed like the case file, in one spelling."""
        spec, grid = self.spec, self.site.grid
        return {
            "domain": {"origin": list(grid.origin), "size": list(grid.size), "cells": list(grid.cells)},
            "field": self._field_identity(),
            "boundary": {side: {kind: _spelled(value)} for side, (kind, value) in self.conditions.items()},
            "source": {"rate": _spelled(self.source), "wells": [well.model_dump() for well in spec.source.wells]},
            "quantity": [
                {"name": quantity.label} | quantity.model_dump(include={"kind", *checks.QUANTITY_KEYS[quantity.kind]})
                for quantity in spec.quantity
            ],
            "solver": {"coupling": spec.solver.coupling},
            "output": {"maps": spec.output.maps},
        }

    def _field_identity(self) -> dict[str, Any]:
        field, site = self.spec.field, self.site
        identity = field.model_dump(include={"covariance", "variance", "method", "vertical_ratio"})
        identity["length"] = list(site.lengths)
        if field.covariance == "matern":
            identity["nu"] = field.nu
        if field.method in ("auto", "kl"):
            identity["energy"] = field.energy
        if site.mean_map:
            identity["map"] = {"cells": list(site.mean_map.values.shape), "content": _digest(site.mean_map.values)}
        else:
            identity["mean"] = field.mean
        if wells := site.measurements:
            identity["measurements"] = {"content": _digest(wells.positions, wells.values), "noise": wells.noise}
        return identity


def check_flow(spec: CaseFile, site: Site, document: Document, notes: list[str]) -> Flow:
    grid, solver = site.grid, spec.solver
    conditions = checks.conditions(spec, grid, document)
    source = checks.number_or_formula("source.rate", spec.source.rate, grid, document)
    for index, well in enumerate(spec.source.wells):
        checks.inside(f"source.wells.{index}.at", well.at, grid, document)
    checks.check_quantities(spec, grid, document)
    if solver.engine == "native" and solver.ranks_per_sample > 1:
        raise document.error("solver.ranks_per_sample", 'needs PETSc; remove it, or set engine = "petsc".')
    if solver.engine == "native" and solver.petsc_options.strip():
        raise document.error("solver.petsc_options", 'needs PETSc; remove it, or set engine = "petsc".')
    for quantity in spec.quantity:
        if quantity.side and quantity.side not in conditions:
            notes.append(f"The {quantity.side} side is closed, so {quantity.label} is zero.")
    return Flow(spec, site, conditions, source)


def _quantity(quantity: Quantity) -> Any:
    from mlqmc_hpc import darcy

    name, at, box = quantity.label, tuple(quantity.at or ()), quantity.box
    makers = {
        "outflow": lambda: darcy.Outflow(name, quantity.side or ""),
        "pressure": lambda: darcy.Pressure(name, at),
        "mean_pressure": lambda: darcy.MeanPressure(name, (tuple(box[0]), tuple(box[1])) if box else None),
        "travel_time": lambda: darcy.TravelTime(name, at, quantity.porosity or 0),
    }
    return makers[quantity.kind]()


def _spelled(value: float | Formula) -> float | str:
    return str(value) if isinstance(value, Formula) else value


def _digest(*arrays: Array) -> str:
    """A hash of the leading bits: the last bit of a logarithm differs between machines, and a run may move."""
    digest = hashlib.sha256()
    for index, array in enumerate(arrays, 1):
        digest.update(np.ascontiguousarray(array, dtype="<f4" if index == len(arrays) else "<f8").data)
    return digest.hexdigest()[:16]
