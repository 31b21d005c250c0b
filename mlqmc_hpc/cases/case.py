"""Loading a case: read, override, check, and only then build."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlqmc_hpc._support.jsonable import plain
from mlqmc_hpc.cases.document import Document
from mlqmc_hpc.cases.flow import check_flow
from mlqmc_hpc.cases.options import estimator_options
from mlqmc_hpc.cases.overrides import apply_override
from mlqmc_hpc.cases.own import own_model
from mlqmc_hpc.cases.schema import SERVER_KEYS, CaseFile
from mlqmc_hpc.cases.site import Site, read_site
from mlqmc_hpc.cases.templates import BUILT_IN, template
from mlqmc_hpc.cases.validation import validate
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.model import Model
from mlqmc_hpc.readers.text import read_text, suggestion

if TYPE_CHECKING:
    from mlqmc_hpc.fields import Measurements

MAX_BYTES = 5_000_000


@dataclass(frozen=True, eq=False)
class Case:
    """A checked case: `estimate(case.model, **case.options)` runs it.

    `data` is the whole case with its defaults, as JSON data, and `text` is the file. `notes` says what the user should
    know about the input, such as rows that were skipped. A user's own model has no `grid` or `measurements`.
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

    @cached_property
    def model(self) -> Model:
        return self._build()


def load_case(source: str | Path, overrides: Mapping[str, Any] | None = None, *, for_fit: bool = False) -> Case:
    """The case in a TOML file, or a built-in one by name, with dotted keys such as "field.nu" overridden.

    `for_fit` asks only for what fitting a field needs: measurements, but no parameters, boundary or quantity.
    """
    overrides = dict(overrides or {})
    document = _open(source)
    tables = document.parse()
    keys = tuple(apply_override(tables, key, value, document.label) for key, value in overrides.items())
    document = replace(document, overridden=keys)
    spec = validate(tables, document)
    notes: list[str] = []
    options = estimator_options(spec, document, notes)
    site = None if spec.model else read_site(spec, document, notes, for_fit)
    build = _builder(spec, site, document, notes, for_fit)
    grid, measurements = (site.grid, site.measurements) if site else (None, None)
    data = _with_defaults(spec, grid, options)
    return Case(_name(source), source, overrides, document.text, data, options, notes, grid, measurements, build)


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


def _builder(
    spec: CaseFile, site: Site | None, document: Document, notes: list[str], for_fit: bool
) -> Callable[[], Model]:
    if site is None:
        if for_fit:
            raise document.error("model", "has no field to fit; use a case with [field.measurements].")
        model = own_model(spec, document)
        return lambda: model
    if for_fit:
        return lambda: check_flow(spec, site, document, notes).model()
    return check_flow(spec, site, document, notes).model


def _with_defaults(spec: CaseFile, grid: Grid | None, options: dict[str, Any]) -> dict[str, Any]:
    data = spec.model_dump(exclude_none=True)
    data["estimator"] |= {key: options[key] for key in ("rel_eps", "max_level", "tilt") if options[key] is not None}
    if grid is None:
        data = {table: data[table] for table in ("model", "estimator", "output")}
        if "python" in data["model"]:
            data["model"] = {key: value for key, value in data["model"].items() if key not in SERVER_KEYS}
    else:
        data["domain"] = {"origin": grid.origin, "size": grid.size, "cells": grid.cells}
        if len(spec.field.length) == 1:
            data["field"]["length"] = spec.field.length[0]
        for table, quantity in zip(data["quantity"], spec.quantity, strict=True):
            table["name"] = quantity.label
    return plain(data)
