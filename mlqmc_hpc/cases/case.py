"""Loading a case: read, override, check, and only then build."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlqmc_hpc._support.jsonable import plain
from mlqmc_hpc._support.quoting import suggestion
from mlqmc_hpc.cases.box import read_steady_flow
from mlqmc_hpc.cases.document import Document
from mlqmc_hpc.cases.overrides import apply_override
from mlqmc_hpc.cases.reading import Reading, Setup
from mlqmc_hpc.cases.schema import CaseFile
from mlqmc_hpc.cases.templates import BUILT_IN, template
from mlqmc_hpc.cases.validation import validate
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.model import Extras, Model
from mlqmc_hpc.readers.text import read_text

if TYPE_CHECKING:
    from mlqmc_hpc.fields import Measurements

MAX_BYTES = 5_000_000
# A resumed run keeps the values that it began with for these keys, wherever the case leaves them to their defaults.
_CHANGING_DEFAULTS = (("solver", "coupling"), ("field", "energy"), ("domain", "cells"))


@dataclass(frozen=True, eq=False)
class Case:
    """A checked case: `estimate(case.model, **case.options)` runs it.

    `data` is the whole case with its defaults, as JSON data, and `text` is the file. `notes` says what the user should
    know about the input, such as rows that were skipped, and `warnings` what looks like a mistake. `read` has a line
    for each data file. A user's own model has no `grid` or `measurements`.
    """

    name: str
    source: str | Path
    overrides: dict[str, Any]
    text: str = field(repr=False)
    data: dict[str, Any] = field(repr=False)
    options: dict[str, Any] = field(repr=False)
    notes: list[str]
    grid: Grid | None
    measurements: "Measurements | None" = field(repr=False)
    _build: Callable[[], Model] = field(repr=False)
    read: list[str] = field(default_factory=list, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)

    @cached_property
    def model(self) -> Model:
        return self._build()


def load_case(
    source: str | Path, overrides: Mapping[str, Any] | None = None, *, for_fit: bool = False, for_solve: bool = False
) -> Case:
    """The case in a TOML file, or a built-in one by name, with dotted keys such as "field.nu" overridden.

    `for_fit` asks only for what fitting a field needs: measurements, but no parameters, boundary or quantity.
    `for_solve` asks for the model that `mlqmc solve` uses, which has k at the cell centres unless the case says not.
    """
    overrides = dict(overrides or {})
    document = _open(source)
    written = document.parse()
    keys = tuple(apply_override(written, key, value, document.label) for key, value in overrides.items())
    document = replace(document, overridden=keys)
    tables = validate(written, document)
    reading = Reading(tables, document, for_fit, for_solve)
    options = tables.estimator.options(reading) | {"checkpoint_seconds": tables.output.checkpoint_seconds}
    if tables.title:
        options["title"] = tables.title
    setup = _read(reading)
    return Case(
        _name(source),
        source,
        overrides,
        document.text,
        _with_defaults(tables, setup.resolved | {"estimator": tables.estimator.resolved(options)}),
        options | setup.by_quantity,
        reading.notes,
        setup.grid,
        setup.measurements,
        partial(_build, setup, reading),
        reading.read,
        reading.warnings,
    )


def _name(source: str | Path) -> str:
    """The file's stem, or its folder's name where that says more."""
    path = Path(os.path.abspath(source))
    return path.parent.name if path.stem == "case" and path.parent.name else path.stem


def _open(source: str | Path) -> Document:
    label, path = os.fspath(source), Path(os.path.expanduser(source))
    if label in BUILT_IN and not os.path.isfile(path):
        return Document(f"built-in case {label}", template(label), Path())
    if not os.path.exists(path):
        near = suggestion(path.name, [*BUILT_IN, *(other.name for other in _neighbours(path))])
        raise InputError(
            f"{label}: there is no such case file.{near} "
            f"The built-in cases are {' and '.join(BUILT_IN)}, and `mlqmc init` writes a new file."
        )
    return Document(label, read_text(path, MAX_BYTES, words=None), path.parent)


def _neighbours(path: Path) -> list[Path]:
    return list(path.parent.glob("*.toml")) if os.path.isdir(path.parent) else []


def _read(reading: Reading) -> Setup:
    heads = reading.tables.heads
    if heads and reading.for_solve:
        reading.notes.append("[heads] is not used by a single solve.")
    if heads is None or reading.for_fit or reading.for_solve:
        return _read_problem(reading)
    return heads.condition(_read_problem, reading)


def _read_problem(reading: Reading) -> Setup:
    problems = reading.tables.problems()
    if not problems:
        return read_steady_flow(reading)
    name, *others = problems
    if others:
        raise reading.error(others[0], f"does not go with [{name}]; remove one.")
    for replaced in filter(reading.tables.given, problems[name].replaces):
        raise reading.error(replaced, f"does not go with [{name}], which takes the place of that table; remove one.")
    return problems[name].read(reading)


def _build(setup: Setup, reading: Reading) -> Model:
    model = setup.build()
    if "domain" in setup.resolved:
        # This is `Extras.resumed`. Only the case knows which keys were left to their defaults, so it adds the member.
        vars(model)["resumed"] = partial(_resumed, model, reading)
    return model


def _resumed(model: Model, reading: Reading, stored: dict[str, Any]) -> Model:
    """The case's model with the defaults that the stored run began with."""
    resumed = replace(reading, stored=stored["identity"], notes=[], warnings=[], read=[])
    now = replace(reading, stored=Extras(model).identity() or {})
    if all(resumed.began_with(*key) == now.began_with(*key) for key in _CHANGING_DEFAULTS):
        return model
    try:
        return _read(resumed).build()
    except InputError:
        # The file holds another problem, and the driver will say how the two differ.
        return model


def _with_defaults(tables: CaseFile, resolved: dict[str, Any]) -> dict[str, Any]:
    data = tables.model_dump(exclude_none=True)
    for table, keys in resolved.items():
        data[table] = {key: value for key, value in (data[table] | keys).items() if value is not None}
    for entry, quantity in zip(data["quantity"], tables.quantity, strict=True):
        entry |= {"name": quantity.label, "kind": quantity.kind.lower()}
    replaced = {name for table in tables.problems().values() for name in table.replaces}
    return plain({name: table for name, table in data.items() if name not in replaced})
