"""[field.map]: k of a geological model, which the random field multiplies."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from mlqmc_hpc.cases.keys import AXES, NOT_IN_IDENTITY, Count, File, Name, Table, listed
from mlqmc_hpc.cases.reading import Reading
from mlqmc_hpc.readers.rules import LARGEST_K, SMALLEST_K
from mlqmc_hpc.readers.text import counted

if TYPE_CHECKING:
    from mlqmc_hpc.cases.placed_map import PlacedMap
    from mlqmc_hpc.readers.mapfile import MapFile, RawMap
    from mlqmc_hpc.readers.placing import Placement


def _treatment(value: Any) -> Any:
    if isinstance(value, str) and value.lower() in ("closed", "nearest"):
        return value.lower()
    if type(value) in (int, float) and SMALLEST_K <= value <= LARGEST_K:
        return float(value)
    raise ValueError('must be "closed", "nearest", or a value of k above 0')


class Map(Table):
    """Every key only says how to read the file, whose content stands for it in the identity."""

    file: Annotated[File, NOT_IN_IDENTITY]
    name: Annotated[Name | None, NOT_IN_IDENTITY] = None
    cells: Annotated[list[Count] | None, NOT_IN_IDENTITY] = None
    flip: Annotated[list[Literal["x", "y", "z"]], BeforeValidator(listed), NOT_IN_IDENTITY] = []
    decimal: Annotated[Literal[".", ","] | None, NOT_IN_IDENTITY] = None
    missing: Annotated[float | None, NOT_IN_IDENTITY] = None
    inactive: Annotated[Annotated[str | float, BeforeValidator(_treatment)] | None, NOT_IN_IDENTITY] = None
    realization: Annotated[Count | None, NOT_IN_IDENTITY] = None
    log: Annotated[Literal["log10", "ln"] | None, NOT_IN_IDENTITY] = None
    wrapped: Annotated[bool, NOT_IN_IDENTITY] = False
    stretch: Annotated[bool, NOT_IN_IDENTITY] = False

    def place(self, ndim: int | None, reading: Reading) -> "PlacedMap":
        """Read the file and lay it over [domain]. The map gives what that leaves out, and `ndim` if that is None."""
        from mlqmc_hpc.cases.placed_map import PlacedMap
        from mlqmc_hpc.readers.maps import read_map
        from mlqmc_hpc.readers.placing import place, without_geometry

        domain, notes, doubts = reading.tables.domain, reading.notes, reading.warnings
        file = self._file(ndim, reading)
        raw = self._flipped(read_map(file, notes, doubts), reading)
        raw = _with_k(raw, np.ascontiguousarray)  # The ground can then share these arrays.
        placement = place(file, raw, domain.origin, domain.size, notes, doubts)
        if not domain.size and reading.began_with("domain", "size") == [1.0] * raw.k.ndim != list(placement.size):
            # The run began when a map was stretched over the unit box.
            raw = without_geometry(raw)
            placement = place(file, raw, domain.origin, None, notes, doubts)
        counts = domain.cells or []
        unshaped = raw.format == "a text matrix" and not self.cells
        if unshaped and math.prod(counts) == raw.k.size and tuple(counts) != raw.k.shape:
            doubts.append(
                f"{file.path}: has as many values as the domain has cells, but in another shape. If its rows are "
                f"wrapped over several lines, set cells = {counts} in [field.map]."
            )
        reading.read.append(self._summary(file, raw, placement))
        return PlacedMap(file.path, self._with_inactive_treated(file, raw, placement), placement)

    def _file(self, ndim: int | None, reading: Reading) -> "MapFile":
        from mlqmc_hpc.readers.mapfile import MapFile

        if self.cells is not None and len(self.cells) not in ((ndim,) if ndim else (2, 3)):
            problem = f"needs {ndim or '2 or 3'} entries, one for each axis of the domain, not {len(self.cells)}."
            raise reading.error("field.map.cells", problem)
        domain, corners = reading.tables.domain, None
        if domain.size:
            lower = tuple(domain.origin or [0.0] * len(domain.size))
            corners = lower, tuple(np.add(lower, domain.size))
        return MapFile(
            path=reading.document.file("field.map.file", self.file),
            ndim=ndim,
            cells=tuple(self.cells) if self.cells else None,
            gaps=self.inactive is not None,
            vertical_given=reading.tables.field.vertical_ratio != 1,
            domain=corners,
            memory_limit=reading.tables.estimator.memory_limit,
            **self.model_dump(exclude={"file", "cells", "flip", "inactive"}),
        )

    def _flipped(self, raw: "RawMap", reading: Reading) -> "RawMap":
        names = AXES[: raw.k.ndim]
        if len(set(self.flip)) < len(self.flip) or set(self.flip) - set(names):
            raise reading.error("field.map.flip", f"may name each of {', '.join(names)} once.")
        for name in self.flip:
            if AXES.index(name) in raw.turned:
                reading.notes.append(f"field.map.flip is not needed for {name}: the file's own geometry reverses it.")
            else:
                raw = raw.flipped(AXES.index(name))
        return raw

    def _summary(self, file: "MapFile", raw: "RawMap", placement: "Placement") -> str:
        k, active = raw.k[placement.window], raw.active()[placement.window]
        where = placement.extent() + ("" if raw.widths else " (stretched over the domain)")
        if k.shape != raw.k.shape:
            where += f", of which the domain covers {' × '.join(map(str, k.shape))} cells"
        values = f"k {k.min(where=active, initial=np.inf):.4g} to {k.max(where=active, initial=0):.4g}"
        inactive = counted(k.size - int(active.sum()), "inactive cell")
        if not active.all():
            treatment = self.inactive or "closed"
            fill = "the nearest k" if treatment == "nearest" else treatment
            inactive += ", closed" if treatment == "closed" else f", filled with {fill}"
        return (
            f"{file.path}: read {raw.format}, {' × '.join(map(str, raw.k.shape))} cells; {where}; {values}; {inactive}."
        )

    def _with_inactive_treated(self, file: "MapFile", raw: "RawMap", placement: "Placement") -> "RawMap":
        window, active = placement.window, raw.active()
        if active.all():
            return raw
        if self.inactive is None and (no_data := raw.no_data()[window]).any():
            first = np.unravel_index(no_data.argmax(), no_data.shape)
            edges = placement.window_edges()
            at = [
                low + own[index : index + 2].mean()
                for low, own, index in zip(placement.origin, edges, first, strict=True)
            ]
            raise file.error(
                f"has no data in {counted(int(no_data.sum()), 'cell')} of the domain, such as the one at "
                f"({', '.join(f'{value:.9g}' for value in at)}). Unless the file was cut short, say what that means in "
                '[field.map]: inactive = "closed" for no flow, or "nearest" or a value of k to fill them.'
            )
        if not active[window].any():
            raise file.error("has no active cell in the domain; check `name`, `missing` and [domain].")
        if self.inactive == "nearest":
            from scipy.ndimage import distance_transform_edt

            spacing = [np.diff(edges).mean() for edges in placement.edges]
            nearest = tuple(distance_transform_edt(~active, spacing, return_distances=False, return_indices=True))
            return _with_k(raw, lambda k: k[nearest])
        fill = self.inactive if isinstance(self.inactive, float) else 0.0
        return _with_k(raw, lambda k: np.where(active, k, fill))


def _with_k(raw: "RawMap", change: Any) -> "RawMap":
    """The map with each of its arrays of k changed once, however many axes share it."""
    changed = {id(k): k for k in (raw.k, *raw.directional.values())}
    changed = {key: change(k) for key, k in changed.items()}
    return replace(raw, k=changed[id(raw.k)], directional={axis: changed[id(k)] for axis, k in raw.directional.items()})
