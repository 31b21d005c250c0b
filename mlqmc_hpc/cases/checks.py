"""What must hold between the keys of a flow case."""

import math
from collections.abc import Sequence

import numpy as np

from mlqmc_hpc.cases.document import Document
from mlqmc_hpc.cases.formula import Formula, parse_formula
from mlqmc_hpc.cases.schema import AXES, CaseFile, Quantity
from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.readers.text import shown

MAX_CELLS = 200_000_000

Conditions = dict[str, tuple[str, float | Formula]]
QUANTITY_KEYS = {
    "outflow": ("side",),
    "pressure": ("at",),
    "mean_pressure": ("box",),
    "travel_time": ("at", "porosity"),
}


def domain_grid(spec: CaseFile, document: Document) -> Grid:
    """Level 0. The first list of [domain] sets the number of axes."""
    domain, wells = spec.domain, spec.field.measurements
    lists = {f"domain.{key}": entries for key, entries in domain if entries is not None}
    ndim = len(next(iter(lists.values()))) if lists else 3 if wells and wells.z else 2
    for key, entries in lists.items():
        if len(entries) not in (2, 3):
            raise document.error(key, f"needs two entries, or three in 3D, not {len(entries)}.")
        if len(entries) != ndim:
            raise document.error(
                key, f"has {len(entries)} entries but {next(iter(lists))} has {ndim}; give one per axis."
            )
    grid = Grid(
        tuple(domain.origin or [0.0] * ndim), tuple(domain.size or [1.0] * ndim), tuple(domain.cells or [4] * ndim)
    )
    if grid.count > MAX_CELLS:
        problem = f"makes {grid.count:,} cells, over the limit of {MAX_CELLS:,}. It is the coarsest level: use few."
        raise document.error("domain.cells", problem)
    if any(spacing < 1e-12 * abs(start) for start, spacing in zip(grid.origin, grid.spacing, strict=True)):
        raise document.error("domain.origin", "is so large that the cells vanish in rounding; move it nearer to zero.")
    return grid


def check_field(spec: CaseFile, grid: Grid, document: Document, for_fit: bool) -> None:
    field, wells = spec.field, spec.field.measurements
    if len(field.length) > 1 or not field.length:
        _per_axis("field.length", field.length, grid, document)
    if field.vertical_ratio != 1 and grid.ndim == 2:
        raise document.error("field.vertical_ratio", "needs a 3D domain; remove it, or give [domain] three axes.")
    if field.map and field.map.cells is not None:
        _per_axis("field.map.cells", field.map.cells, grid, document)
    if field.map and (len(set(field.map.flip)) < len(field.map.flip) or set(field.map.flip) - set(AXES[: grid.ndim])):
        raise document.error("field.map.flip", f"may name each of {', '.join(AXES[: grid.ndim])} once.")
    if not wells:
        if for_fit:
            raise document.error("field.measurements", "is missing; add that table to give the wells to fit to.")
        return
    if wells.z and grid.ndim == 2:
        raise document.error("field.measurements.z", "needs a 3D domain; remove it, or give [domain] three axes.")
    if for_fit:
        return
    for key in ("length", "variance", "mean"):
        if not field.given(key) and not (key == "mean" and field.map):
            raise document.error(f"field.{key}", "must be given with measurements; `mlqmc fit` estimates it from them.")
    if field.variance == 0 and wells.noise == 0:
        raise document.error("field.variance", "is 0, so the field cannot pass through the measurements; raise it.")


def conditions(spec: CaseFile, grid: Grid, document: Document) -> Conditions:
    """The kind and value of the condition on each side that is not closed."""
    found: Conditions = {}
    for side, condition in spec.boundary:
        if condition is None:
            continue
        key = f"boundary.{side}"
        _side(key, side, grid, document)
        if len(given := condition.model_dump(exclude_none=True)) != 1:
            raise document.error(key, "needs exactly one of pressure, inflow and gradient; leave a closed side out.")
        ((kind, text),) = given.items()
        value = number_or_formula(f"{key}.{kind}", text, grid, document, side)
        if kind == "pressure" or value != 0:
            found[side] = kind, value
    if all(kind != "pressure" for kind, _ in found.values()):
        problem = "has no pressure on any side, so the pressure is not fixed. Add one, such as east = { pressure = 0 }."
        raise document.error("boundary", problem)
    return found


def number_or_formula(key: str, text: float | str, grid: Grid, document: Document, side: str = "") -> float | Formula:
    """A value that is finite all over the domain, or all over one side."""
    if not isinstance(text, str):
        return text
    count = 257 if grid.ndim - bool(side) < 3 else 33
    axes = [np.linspace(start, start + size, count) for start, size in zip(grid.origin, grid.size, strict=True)]
    if side:
        axis, upper = divmod(SIDES.index(side), 2)
        axes[axis] = axes[axis][[-upper]]
    try:
        if isinstance(value := parse_formula(text, grid.ndim), Formula):
            value.require_finite(np.meshgrid(*axes, indexing="ij", sparse=True))
    except InputError as error:
        raise document.error(key, f"cannot be used: {error}.") from None
    return value


def check_quantities(spec: CaseFile, grid: Grid, document: Document) -> None:
    if not spec.quantity:
        problem = 'is missing. Add a [[quantity]] table, such as name = "outflow", kind = "outflow", side = "east".'
        raise document.error("quantity", problem)
    names: set[str] = set()
    for index, quantity in enumerate(spec.quantity):
        if quantity.label in names:
            problem = f"repeats {shown(quantity.label)}; give each quantity a name of its own."
            raise document.error(f"quantity.{index}.name", problem)
        names.add(quantity.label)
        _quantity(f"quantity.{index}", quantity, grid, document)


def _quantity(key: str, quantity: Quantity, grid: Grid, document: Document) -> None:
    own = QUANTITY_KEYS[quantity.kind]
    for name in ("side", "at", "box", "porosity"):
        if getattr(quantity, name) is not None and name not in own:
            problem = f'does not go with kind = "{quantity.kind}", which takes {" and ".join(own)}; remove it.'
            raise document.error(f"{key}.{name}", problem)
        if getattr(quantity, name) is None and name in own and name != "box":
            raise document.error(f"{key}.{name}", f'is missing; kind = "{quantity.kind}" needs it.')
    if quantity.side:
        _side(f"{key}.side", quantity.side, grid, document)
    if quantity.at is not None:
        inside(f"{key}.at", quantity.at, grid, document)
    if quantity.porosity and quantity.porosity > 1:
        raise document.error(f"{key}.porosity", "must be at most 1: give 0.25 for 25%.")
    if (box := quantity.box) is not None:
        if len(box) != 2 or any(lower >= upper for lower, upper in zip(*box, strict=False)):
            problem = "must be [[lower corner], [upper corner]], with the lower one smaller on every axis."
            raise document.error(f"{key}.box", problem)
        for corner in box:
            inside(f"{key}.box", corner, grid, document)


def inside(key: str, point: Sequence[float], grid: Grid, document: Document) -> None:
    _per_axis(key, point, grid, document)
    for name, value, start, size in zip(AXES, point, grid.origin, grid.size, strict=False):
        # 0.1 + 0.7 is below 0.8, and a point typed on the far side is not outside.
        if not start <= value <= start + size + 4 * math.ulp(abs(start) + size):
            span = f"{name} = {value:.12g}, but {name} runs from {start:.12g} to {start + size:.12g}"
            raise document.error(key, f"lies outside the domain: {span}. Move it, or change [domain].")


def _per_axis(key: str, entries: Sequence[float], grid: Grid, document: Document) -> None:
    if len(entries) != grid.ndim:
        raise document.error(key, f"needs {grid.ndim} entries, one for each axis of the domain, not {len(entries)}.")


def _side(key: str, side: str, grid: Grid, document: Document) -> None:
    if side not in SIDES[: 2 * grid.ndim]:
        raise document.error(key, f"names the {side}, but the sides in 2D are west, east, south and north.")
