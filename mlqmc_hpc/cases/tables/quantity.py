"""[[quantity]]: what is to be estimated.

Each kind of problem brings its own kinds of quantity, as frozen dataclasses by the name of the kind. The first field is
`name`. The other fields are the kind's keys, and those without a default must be given. A key that `Quantity` does not
list is checked against its field's type, so a new kind needs no change here.
"""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, get_type_hints

from pydantic import BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError

from mlqmc_hpc._support.quoting import shown, suggestion
from mlqmc_hpc.cases.checks import check_side, inside
from mlqmc_hpc.cases.keys import (
    NOT_IN_IDENTITY,
    Count,
    Name,
    Number,
    Positive,
    Shares,
    Side,
    Table,
    Thresholds,
    as_choice,
    spelled,
)
from mlqmc_hpc.cases.messages import broken_rule, unknown_key
from mlqmc_hpc.cases.reading import Reading
from mlqmc_hpc.cases.uncertain import Porosity
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.grid import Grid

Kinds = Mapping[str, type]
MOST_TIMES = 1000
# Every kind takes these keys.
_COMMON = ("name", "kind", "unit", "eps", "above", "below", "quantiles")


def _times(value: Any) -> Any:
    times = value if isinstance(value, list) else [value]
    if not 0 < len(times) <= MOST_TIMES or not all(type(time) in (int, float) and 0 <= time <= 1e100 for time in times):
        raise ValueError(f"must be a time of at least 0, or a list of 1 to {MOST_TIMES} such times")
    if len({f"{time:.15g}" for time in times}) < len(times):
        raise ValueError("must have each time once")
    return value


class Quantity(Table):
    model_config = ConfigDict(extra="allow")

    name: Name | None = None
    kind: Name
    side: Side | None = None
    at: list[Number] | None = None
    box: list[list[Number]] | None = None
    porosity: Porosity | None = None
    well: Name | None = None
    cell: Annotated[list[Count], Field(min_length=1, max_length=3)] | None = None
    layer: Count | None = None
    time: Annotated[Number | list[Number], BeforeValidator(_times)] | None = None
    unit: Annotated[Name | None, NOT_IN_IDENTITY] = None
    eps: Annotated[Positive | None, NOT_IN_IDENTITY] = None
    above: Annotated[Thresholds, NOT_IN_IDENTITY] = []
    below: Annotated[Thresholds, NOT_IN_IDENTITY] = []
    quantiles: Annotated[Shares, NOT_IN_IDENTITY] = []

    @property
    def label(self) -> str:
        return self.name or self.kind.lower()

    def check_in_box(self, key: str, grid: Grid, reading: Reading) -> None:
        """Hold the keys that name a place against the domain."""
        if self.side:
            check_side(f"{key}.side", self.side, grid, reading)
        if self.at is not None:
            inside(f"{key}.at", self.at, grid, reading)
        if (box := self.box) is not None:
            if len(box) != 2 or any(lower >= upper for lower, upper in zip(*box, strict=False)):
                problem = "must be [[lower corner], [upper corner]], with the lower one smaller on every axis."
                raise reading.error(f"{key}.box", problem)
            for corner in box:
                inside(f"{key}.box", corner, grid, reading)


@dataclass(frozen=True)
class Asked:
    """One result: an instance of its kind's class. `key` says where it was written, as in "quantity.0"."""

    key: str
    table: Quantity
    quantity: Any
    identity: dict[str, Any]


@dataclass(frozen=True)
class Quantities:
    """The results that a case asks for. A table with a list of times gives one for each time, named NAME@TIME."""

    asked: tuple[Asked, ...]

    def instances(self) -> tuple[Any, ...]:
        return tuple(each.quantity for each in self.asked)

    def identity(self) -> list[dict[str, Any]]:
        return [each.identity for each in self.asked]

    def by_quantity(self) -> dict[str, Any]:
        def column(key: str) -> dict[str, Any]:
            return {each.quantity.name: getattr(each.table, key) for each in self.asked}

        return estimate_options(*map(column, ("eps", "above", "below", "quantiles", "unit")))


def read_quantities(kinds: Kinds, reading: Reading, grid: Grid | None = None) -> Quantities:
    """With a `grid`, sides, points and boxes must lie in it."""
    if not reading.tables.quantity:
        problem = f"is missing. Add a [[quantity]] table with a kind, which is one of {', '.join(kinds)}."
        raise reading.error("quantity", problem)
    asked: dict[str, Asked] = {}
    for index, table in enumerate(reading.tables.quantity):
        key = f"quantity.{index}"
        kind = _kind(key, table, kinds, reading)
        values = _values(key, table, kinds[kind], reading)
        if grid is not None:
            table.check_in_box(key, grid, reading)
        for name, own in _by_time(table, values).items():
            if name in asked:
                raise reading.error(f"{key}.name", f"repeats {shown(name)}; give each quantity a name of its own.")
            try:
                quantity = kinds[kind](name, **own)
            except InputError as error:
                raise reading.error(key, f"cannot be used: {str(error).rstrip('.')}.") from None
            identity = table.identity(name=name, kind=kind, **own)
            if kind == "mean_pressure":
                identity.setdefault("box", None)  # as run files of format 1 have it
            asked[name] = Asked(key, table, quantity, spelled(identity))
    return Quantities(tuple(asked.values()))


def estimate_options(
    eps: Mapping[str, float | None],
    above: Mapping[str, Sequence[float]],
    below: Mapping[str, Sequence[float]],
    quantiles: Mapping[str, Sequence[float]],
    units: Mapping[str, str | None],
) -> dict[str, Any]:
    """The options of `estimate` that are dicts by quantity."""

    def given(column: Mapping[str, Any]) -> dict[str, Any]:
        return {name: _frozen(value) for name, value in column.items() if value}

    options = {"tolerances": given(eps), "above": given(above), "quantiles": given(quantiles)}
    return options | {key: given(column) for key, column in (("below", below), ("units", units)) if given(column)}


def _kind(key: str, table: Quantity, kinds: Kinds, reading: Reading) -> str:
    if (kind := table.kind.lower()) not in kinds:
        choices = ", ".join(map(shown, kinds))
        problem = f"must be one of {choices} in this kind of case, not {shown(table.kind)}.{suggestion(kind, kinds)}"
        raise reading.error(f"{key}.kind", problem)
    return kind


def _values(key: str, table: Quantity, kind: type, reading: Reading) -> dict[str, Any]:
    """The kind's own keys that were given."""
    fields = {field.name: field for field in dataclasses.fields(kind) if field.name != "name" and field.init}
    given = {name: value for name, value in table if value is not None and name not in _COMMON}
    for name in given:
        if name in fields:
            continue
        if name in Quantity.model_fields:
            takes = " and ".join(fields) or "no further keys"
            problem = f'does not go with kind = "{table.kind}", which takes {takes}; remove it.'
            raise reading.error(f"{key}.{name}", problem)
        written = name if name.isprintable() and 0 < len(name) < 60 else shown(name)
        raise reading.error(f"{key}.{written}", unknown_key(name, [*_COMMON, *fields], type(reading.tables)))
    for name, field in fields.items():
        if name not in given and field.default is field.default_factory is dataclasses.MISSING:
            raise reading.error(f"{key}.{name}", f'is missing; kind = "{table.kind}" needs it.')
    for name, value in (table.model_extra or {}).items():
        given[name] = _of_type(f"{key}.{name}", value, get_type_hints(kind)[name], reading)
    return {name: _frozen(value) for name, value in given.items()}


def _of_type(key: str, value: Any, annotation: Any, reading: Reading) -> Any:
    # By way of JSON, since strict validation accepts a list for a tuple only there.
    adapter: TypeAdapter[Any] = TypeAdapter(annotation, config=ConfigDict(strict=True, allow_inf_nan=False))
    try:
        return adapter.validate_json(json.dumps(as_choice(value, annotation), default=str))
    except ValidationError as error:
        raise reading.error(key, broken_rule(dict(error.errors()[0]))) from None


def _by_time(table: Quantity, values: dict[str, Any]) -> dict[str, dict[str, Any]]:
    if not isinstance(table.time, list):
        return {table.label: values}
    return {f"{table.label}@{time:.15g}": values | {"time": time} for time in table.time}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
