"""[heads]: measured heads, on which every result is conditioned.

Each head becomes a further quantity of the kind "head", so any kind of problem that has that kind can be conditioned.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.cases.keys import NOT_IN_IDENTITY, Column, File, Table, content_digest
from mlqmc_hpc.cases.reading import Reading, Setup
from mlqmc_hpc.cases.tables.quantity import Quantity
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.model import Extras, MeasuredHead, Model
from mlqmc_hpc.readers.measured import Measured, read_measured
from mlqmc_hpc.readers.table import read_table
from mlqmc_hpc.readers.text import counted

MOST_HEADS = 2000
# The solvers' own errors would decide the weights of heads that are more precise than this share of their range.
_LEAST_ERROR = 1e-6


def _number_or_column(value: Any) -> Any:
    if (isinstance(value, str) and value.strip()) or (type(value) in (int, float) and 0 <= value <= 1e100):
        return value
    raise ValueError("must be a number that is not negative, or a column's name in quotes")


def _error(value: Any) -> Any:
    if type(value) in (int, float) and not 1e-100 <= value <= 1e100:
        raise ValueError("is the standard deviation of a head's error, so it must be above 0")
    return _number_or_column(value)


class Heads(Table):
    """The values that are read stand for all the keys in the identity."""

    file: Annotated[File, NOT_IN_IDENTITY]
    x: Annotated[Column, NOT_IN_IDENTITY] = "x"
    y: Annotated[Column, NOT_IN_IDENTITY] = "y"
    z: Annotated[Column | None, NOT_IN_IDENTITY] = None
    layer: Annotated[Annotated[int | float | str, BeforeValidator(_number_or_column)] | None, NOT_IN_IDENTITY] = None
    time: Annotated[Annotated[int | float | str, BeforeValidator(_number_or_column)] | None, NOT_IN_IDENTITY] = None
    value: Annotated[Column, NOT_IN_IDENTITY] = "head"
    error: Annotated[float | str, BeforeValidator(_error), NOT_IN_IDENTITY]
    name: Annotated[Column | None, NOT_IN_IDENTITY] = None
    missing: Annotated[float | None, NOT_IN_IDENTITY] = None
    decimal: Annotated[Literal[".", ","] | None, NOT_IN_IDENTITY] = None
    sheet: Annotated[Column | None, NOT_IN_IDENTITY] = None

    def condition(self, read_problem: Callable[[Reading], Setup], reading: Reading) -> Setup:
        """The problem that `read_problem` reads, given these heads."""
        tables = reading.tables
        if tables.model:
            raise reading.error("heads", "does not go with [model]; let your model give a log_likelihood.")
        if tables.solver.ranks_per_sample > 1:
            raise reading.error("solver.ranks_per_sample", "does not go with [heads]; remove it.")
        if tables.estimator.algorithm == "paper":
            raise reading.error("estimator.algorithm", 'is "paper", which has no weights for [heads]; remove it.')
        grid = None
        if not tables.quantity or not any("domain" in table.replaces for table in tables.problems().values()):
            # The problem is first read without the heads, to learn how many axes a position has.
            grid = read_problem(replace(reading, notes=[], warnings=[], read=[])).grid
        found = self._read(grid.ndim if grid else None, reading)
        quantities = [*tables.quantity, *found.quantities]
        places = {f"quantity.{index}": place for index, place in enumerate(found.places, len(tables.quantity))}
        document = replace(reading.document, added=places)
        setup = read_problem(
            replace(reading, tables=tables.model_copy(update={"quantity": quantities}), document=document)
        )
        return replace(setup, build=lambda: _posterior(setup.build(), found, reading))

    def _read(self, ndim: int | None, reading: Reading) -> "_Found":
        """`ndim` is that of a box, and None for a model in layers."""
        path = reading.document.file("heads.file", self.file)
        keys = self._keys(path, ndim, reading)
        by_number = isinstance(self.x, int)
        columns = {
            key: value
            for key, value in keys.items()
            if isinstance(value, str) or key in ("x", "y", "z", "value") or (by_number and key != "error")
        }
        options: dict[str, Any] = {"missing": self.missing, "decimal": self.decimal, "sheet": self.sheet}
        table = read_measured(path, list(columns.values()), reading.notes, **options)
        if len(table.lines) > MOST_HEADS:
            raise table.error(MOST_HEADS, f"is past the limit of {MOST_HEADS:,} heads; thin them out, or average them.")
        reading.read.append(table.summary("head", ndim or 2))
        values = dict(zip(columns, table.values.T, strict=True))
        values = {key: values.get(key, np.full(len(table.lines), value)) for key, value in keys.items()}
        _check(values, table, "error" in columns, reading)
        places = np.array([column for key, column in values.items() if key not in ("error", "value")]).T
        if repeats := len(places) - len(np.unique(places, axis=0)):
            reading.notes.append(
                f"{path}: {counted(repeats, 'head')} at the place of another. Each counts with its own independent "
                "error, so average those that share an error, such as one well's readings in a steady model."
            )
        return _found(values, table, self._names(path))

    def _keys(self, path: Path, ndim: int | None, reading: Reading) -> dict[str, Any]:
        """The column or the number that gives each of a head's values. The head itself comes last."""
        if self.z and ndim != 3:
            problem = "needs a 3D domain; remove it." if ndim else "does not go with a MODFLOW model; give `layer`."
            raise reading.error("heads.z", problem)
        if self.layer is not None and ndim:
            raise reading.error("heads.layer", "is for a MODFLOW model; remove it, or give z in a 3D domain.")
        is_steady_box = ndim and not reading.tables.problems()
        if self.time is not None and is_steady_box:
            raise reading.error("heads.time", "does not go with steady flow through a box; remove it.")
        keys: dict[str, Any] = {"x": self.x, "y": self.y} | ({"z": self.z or "z"} if ndim == 3 else {})
        for key, applies in (("layer", not ndim), ("time", not is_steady_box)):
            if getattr(self, key) is not None:
                keys[key] = getattr(self, key)
            elif applies and self._has_column(path, key):
                keys[key] = key
        return keys | {"error": self.error, "value": self.value}

    def _has_column(self, path: Path, name: str) -> bool:
        try:
            read_table(path, [self.x, self.y, name], self.sheet)
        except InputError:
            return False
        return True

    def _names(self, path: Path) -> dict[int, str]:
        """Each line's name for its well."""
        column = self.name or next((name for name in ("name", "well") if self._has_column(path, name)), None)
        if column is None:
            return {}
        return {row.line: row.cells[-1] for row in read_table(path, [self.x, self.y, column], self.sheet).rows}


@dataclass(frozen=True)
class _Found:
    """For each head: the quantity that simulates it, its measurement, and where it stands in the file."""

    quantities: list[Quantity]
    heads: list[MeasuredHead]
    places: list[str]
    content: str


def _check(values: dict[str, Array], table: Measured, errors_by_row: bool, reading: Reading) -> None:
    rules = [("error", values["error"] <= 0, "is the standard deviation of the head's error, so it must be above 0")]
    if "layer" in values:
        rules.append(("layer", (values["layer"] < 1) | (values["layer"] % 1 != 0), "must be a whole number from 1"))
    if "time" in values:
        rules.append(("time", values["time"] < 0, "must not be negative"))
    least = _LEAST_ERROR * np.ptp(values["value"])
    rules.append(("error", values["error"] < least, f"is below what a solver resolves; give at least {least:.2g}"))
    for key, broken, rule in rules:
        if broken.any():
            row = int(broken.argmax())
            if key == "error" and not errors_by_row:
                raise reading.error("heads.error", f"{rule}.")
            raise table.error(row, f"the {key}, {values[key][row]:g}, {rule}.")


def _found(values: dict[str, Array], table: Measured, names: dict[int, str]) -> _Found:
    """The heads are sorted and named by their place, so that the order of the rows does not change the run."""
    quantities, heads, places = [], [], []
    order = np.lexsort(list(values.values())[::-1])
    repeats: Counter[str] = Counter()
    for row in order.tolist():
        own = {key: float(column[row]) for key, column in values.items()}
        at = [own[axis] for axis in "xyz" if axis in own]
        when: dict[str, Any] = {"layer": int(own["layer"])} if "layer" in own else {}
        when |= {"time": own["time"]} if "time" in own else {}
        where = f"({', '.join(f'{x:.9g}' for x in at)})" + "".join(f", {key} {x:.9g}" for key, x in when.items())
        repeats[where] += 1
        name = f"the head measured at {where}" + (f", no. {repeats[where]}" if repeats[where] > 1 else "")
        line = table.lines[row]
        quantities.append(Quantity.model_construct(name=name, kind="head", at=at, **when))
        label = f"{names[line][:60]} (line {line})" if names.get(line) else f"line {line}"
        heads.append(MeasuredHead(name, label, own["value"], own["error"], tuple(at)))
        places.append(f"{table.path}, line {line}: the head")
    return _Found(quantities, heads, places, content_digest(np.array(list(values.values()))[:, order], np.empty(0)))


def _posterior(model: Model, found: _Found, reading: Reading) -> Model:
    from mlqmc_hpc.posterior import Posterior

    identity = dict(Extras(model).identity() or {})
    simulated = {head.quantity for head in found.heads}
    identity["quantity"] = [each for each in identity["quantity"] if each["name"] not in simulated]
    identity["heads"] = {"count": len(found.heads), "content": found.content}
    estimator = reading.tables.estimator
    # The bias is judged from the corrections of two levels above the first.
    top = max(estimator.max_level - 2, 0) if estimator.finest_level is None else estimator.finest_level
    solver = f"{Extras(model).describe().get('engine')} {reading.tables.solver!r}"
    return Posterior(model, found.heads, identity, top, solver)
