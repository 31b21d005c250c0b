"""[modflow]: a MODFLOW 6 model, in place of the domain, the boundary and the sources."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from mlqmc_hpc.cases.keys import NOT_IN_IDENTITY, File, Name, Number, content_digest
from mlqmc_hpc.cases.reading import ProblemTable, Reading, Setup
from mlqmc_hpc.cases.tables.quantity import Asked, read_quantities
from mlqmc_hpc.cases.uncertain import Uncertain
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.inputs import Distribution, bounds_of, median_of
from mlqmc_hpc.readers.text import counted

if TYPE_CHECKING:
    from mlqmc_hpc.fields import Measurements
    from mlqmc_hpc.model import Model
    from mlqmc_hpc.modflow.field import CellField, MeasuredCells
    from mlqmc_hpc.modflow.files.simulation import Simulation
    from mlqmc_hpc.modflow.outputs import Output
    from mlqmc_hpc.modflow.survey import Survey

_Factor = Annotated[float | Distribution, Uncertain(Annotated[Number, Field(ge=0, le=1e12)], low=0)]
_BOX_KEYS = {
    "map": "the model's own K takes the place of a map",
    "vertical_ratio": "the model's K33 gives that, and modflow.factors.k33 can change it",
    "method": "the method follows from the number of cells",
    "energy": "the whole field is drawn",
}


class Modflow(ProblemTable):
    replaces: ClassVar = ("domain", "boundary", "source", "solver")

    simulation: Annotated[File, NOT_IN_IDENTITY]
    model: Annotated[Name | None, NOT_IN_IDENTITY] = None
    executable: Annotated[File, NOT_IN_IDENTITY] = "mf6"
    layer_correlation: Annotated[float, Field(ge=-1, le=1)] = 0.0
    factors: dict[Name, _Factor] = {}

    def read(self, reading: Reading) -> Setup:
        from mlqmc_hpc.modflow.field import CellField
        from mlqmc_hpc.modflow.model import ModflowModel, Parameters
        from mlqmc_hpc.modflow.outputs import Outputs
        from mlqmc_hpc.modflow.quantities import KINDS

        tables, field = reading.tables, reading.tables.field
        _check_tables(reading)
        quantities = None if reading.for_fit else read_quantities(KINDS, reading)
        program, simulation, survey = self._open(reading)
        measured = _measured_cells(survey, reading) if field.measurements else None
        if quantities is None:
            return Setup(_no_model, {}, measurements=_for_fit(survey, measured, reading))
        _check_scales(survey, reading)
        outputs = Outputs(
            survey, [_output(each, simulation, survey, reading) for each in quantities.asked], tables.output.maps
        )
        for each in quantities.asked:
            if each.quantity.name in outputs.events:
                raise reading.error(f"{each.key}.name", "is the name of an event that the run counts; choose another.")
        porosities = {each.name: each.porosity for each in quantities.instances() if hasattr(each, "porosity")}
        parameters = Parameters(field.mean, field.variance, self._factors(simulation, reading), porosities)
        content = measured and {
            "content": content_digest(measured.cells.astype(float), measured.values),
            "noise": measured.noise,
        }
        factors = {key.lower(): factor for key, factor in self.factors.items()} or None
        identity = {
            "modflow": self.identity(content=simulation.digest, model=simulation.model, factors=factors),
            "field": field.identity(
                length=field.covariance_on(2).lengths,
                nu=field.nu if field.covariance == "matern" else None,
                measurements=content,
            ),
            "quantity": quantities.identity(),
            "output": tables.output.identity(),
        }

        def build() -> "Model":
            cell_field = CellField(survey.cells, field.covariance_on(2), self.layer_correlation, measured)
            warnings = [*reading.warnings, *_disagreement(cell_field, reading)]
            omits = tables.estimator.on_failure == "omit"
            return ModflowModel(program, simulation, outputs, cell_field, parameters, identity, warnings, omits)

        length = field.length[0] if len(field.length) == 1 else field.length
        unused = dict.fromkeys(("method", "energy", "vertical_ratio"))
        return Setup(build, quantities.by_quantity(), {"field": unused | {"length": length}})

    def _open(self, reading: Reading) -> tuple[str, "Simulation", "Survey"]:
        from mlqmc_hpc.modflow.files.program import find_program
        from mlqmc_hpc.modflow.files.simulation import read_simulation
        from mlqmc_hpc.modflow.survey import survey_of

        path = _beside(reading.document.folder, self.simulation)
        simulation = read_simulation(path, self.model)
        has_folder = "/" in self.executable or "\\" in self.executable
        program = find_program(
            str(_beside(reading.document.folder.absolute(), self.executable)) if has_folder else self.executable
        )
        try:
            survey = survey_of(simulation, program)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        kinds = ", ".join(dict.fromkeys(package.kind.upper() for package in simulation.packages()))
        reading.read.append(
            f"{path}: read the flow model {simulation.model}, {' × '.join(map(str, survey.cells.shape))} cells, "
            f"of which {len(survey.cells):,} are active; {counted(len(survey.steps), 'time step')} to "
            f"{survey.steps.ends[-1]:.10g}; {kinds}."
        )
        reading.notes.extend(simulation.notes)
        if survey.needs_remedy:
            reading.notes.append(
                "The model as it is converges only with more iterations or damping, which its samples get too."
            )
        return program, simulation, survey

    def _factors(self, simulation: "Simulation", reading: Reading) -> dict[str, Any]:
        from mlqmc_hpc.modflow.files.samples import PROPERTIES, factor_targets

        found = {}
        for key, factor in self.factors.items():
            try:
                found[key.lower()] = factor, factor_targets(simulation, key)
            except InputError as error:
                raise reading.error(f"modflow.factors.{key}", f"cannot be used: {error}.") from None
            if key.lower() in PROPERTIES and median_of(factor) == 0:
                raise reading.error(f"modflow.factors.{key}", "must be above 0.")
        if len(found) < len(self.factors):
            raise reading.error("modflow.factors", "has a key twice, in different letter case.")
        return found


def _beside(folder: Path, name: str) -> Path:
    paths = [folder / os.path.expanduser(text) for text in (name, name.replace("\\", "/"))]
    return next(filter(os.path.exists, paths), paths[0])


def _no_model() -> "Model":
    raise InputError("this case was loaded for a fit alone")


def _check_tables(reading: Reading) -> None:
    field, estimator = reading.tables.field, reading.tables.estimator
    for key, reason in _BOX_KEYS.items():
        if field.given(key):
            raise reading.error(f"field.{key}", f"does not go with [modflow], where {reason}; remove it.")
    if len(field.length) > 2 or not field.length:
        problem = "is one length, or two along x and y, in a MODFLOW model; modflow.layer_correlation joins the layers."
        raise reading.error("field.length", problem)
    for key in ("length", "variance"):
        if not field.given(key) and not reading.for_fit:
            raise reading.error(f"field.{key}", "is missing; a MODFLOW model needs it, in [field].")
    for key in ("finest_level", "max_level"):
        if estimator.given(key):
            raise reading.error(
                f"estimator.{key}", "does not go with [modflow], whose finest level is MODFLOW; remove it."
            )
    if estimator.algorithm == "paper":
        raise reading.error("estimator.algorithm", 'is "paper", which needs ever finer grids; remove it.')


def _check_scales(survey: "Survey", reading: Reading) -> None:
    """A length in other units, or a mean meant for log K itself, would give a sound answer to another question."""
    field, (low, high) = reading.tables.field, survey.cells.plan.extent()
    finest = float(np.sqrt(survey.cells.area.min()))
    if max(field.length) < finest / 5:
        reading.warnings.append(
            f"field.length is {max(field.length):g}, far below the smallest cell ({finest:.4g} wide). "
            "Every cell then varies on its own. The length is in the model's units, in which the model is "
            f"{np.max(high - low):.4g} across."
        )
    if abs(median_of(field.mean)) > 3:
        reading.warnings.append(
            f"field.mean multiplies the model's K by {np.exp(median_of(field.mean)):.3g}. In a MODFLOW model it is the "
            "logarithm of a multiplier, and 0 keeps the model's K as the median."
        )


def _output(asked: Asked, simulation: "Simulation", survey: "Survey", reading: Reading) -> "Output":
    from mlqmc_hpc.modflow.quantities.keys import KeyProblem

    is_measured = asked.key in reading.document.added
    try:
        return asked.quantity.output(simulation, survey, **({"interpolate": True} if is_measured else {}))
    except KeyProblem as problem:
        raise reading.error(f"{asked.key}.{problem.key}", f"cannot be used: {problem}.") from None


def _measured_cells(survey: "Survey", reading: Reading) -> "MeasuredCells":
    """A measurement stands for the K of the cell that holds it."""
    from mlqmc_hpc.modflow.field import MeasuredCells
    from mlqmc_hpc.readers.measured import read_measured
    from mlqmc_hpc.readers.wells import checked_k

    keys, cells = reading.tables.field.measurements, survey.cells
    assert keys is not None
    if keys.z:
        raise reading.error("field.measurements.z", "does not go with a MODFLOW model; give `layer`.")
    if not keys.noise and not reading.for_fit and bounds_of(reading.tables.field.variance)[0] == 0:
        raise reading.error("field.variance", "is 0, so the field cannot pass through the measurements; raise it.")
    # A number is the layer of all rows, unless the columns go by their numbers.
    is_constant = isinstance(keys.layer, int) and not isinstance(keys.x, int)
    column = None if is_constant else keys.layer or ("layer" if cells.layer_count > 1 else None)
    path = reading.document.file("field.measurements.file", keys.file)
    columns = [keys.x, keys.y, *([column] if column else []), keys.value]
    table = read_measured(path, columns, reading.notes, missing=keys.missing, decimal=keys.decimal, sheet=keys.sheet)
    k, found = checked_k(table, keys.log, reading.warnings, None), np.zeros(len(table.lines), np.int64)
    reading.read.append(table.summary("well", 2))
    for row, values in enumerate(table.values):
        try:
            found[row] = cells.at(values[0], values[1], values[2] if column else int(keys.layer or 1))
        except InputError as error:
            raise table.error(row, f"{error}.") from None
    order = np.lexsort((k, found))
    found, ratios = found[order], np.log(k[order] / survey.conductivities["k"][cells.nodes[found[order]]])
    distinct, place, counts = np.unique(found, return_inverse=True, return_counts=True)
    if len(distinct) < len(found) and (reading.for_fit or not keys.noise):
        reading.notes.append(
            f"{path}: rows in one cell were merged by their geometric mean; that leaves {len(distinct):,}."
        )
        found, ratios = distinct, np.bincount(place, ratios) / counts
    return MeasuredCells(found, ratios, keys.noise)


def _for_fit(survey: "Survey", measured: "MeasuredCells | None", reading: Reading) -> "Measurements":
    """The field is fitted to log(measured K / the model's K), with all layers seen from above."""
    from mlqmc_hpc.fields import Measurements

    if measured is None:
        raise reading.error("field.measurements", "is missing; add that table to give the wells to fit to.")
    plan = survey.cells.plan
    reading.notes.append("The fit is of log(measured K / the model's K), with the wells of all layers in one plane.")
    return Measurements(plan.to_world(plan.centres[survey.cells.places[measured.cells]]), measured.values)


def _disagreement(cell_field: "CellField", reading: Reading) -> list[str]:
    if (measured := cell_field.measured) is None:
        return []
    field, count = reading.tables.field, len(measured.cells)
    mean = float(np.clip(measured.values.mean(), *bounds_of(field.mean)))
    misfit = cell_field.misfit(mean, bounds_of(field.variance)[1])
    if misfit < 2 * count + 8 * (2 * count) ** 0.5:
        return []
    return [
        f"The measurements of K disagree with the model and the field: χ² is {misfit:,.0f} for {count:,} of them. "
        f"They are {np.exp(measured.values.min()):.3g} to {np.exp(measured.values.max()):.3g} times the model's K. "
        "Check that they are in the model's units; if they are, raise field.variance or field.measurements.noise."
    ]
