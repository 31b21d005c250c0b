"""What a case says about a map's file, and what a reader finds in it."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers.rules import Rules
from mlqmc_hpc.readers.values import MAX_CELLS, Values, find_values

MAX_BYTES = 2_000_000_000
# The map as it is read, its window, and a working copy.
_BYTES_PER_VALUE = 24


@dataclass(frozen=True, eq=False)
class RawMap:
    """A map on the domain's axes: arrays are [x, y(, z)] and run east, north and up.

    `k` holds NaN for a no-data code and 0 in an inactive cell. `directional` has k along those axes that have their
    own, and `net` is the net-to-gross ratio. `multipliers` are those of the faces between cells, by axis. `widths`
    and `starts` give the cells' sizes and the map's lower edge, on the axes for which the file says so. `turned`
    names the axes that the file's geometry has reversed.
    """

    format: str
    k: Array
    widths: dict[int, Array] = field(default_factory=dict)
    starts: dict[int, float] = field(default_factory=dict)
    directional: dict[int, Array] = field(default_factory=dict)
    multipliers: dict[int, Array] = field(default_factory=dict)
    net: Array | None = None
    turned: frozenset[int] = frozenset()
    crs: str | None = None
    from_depths: bool = False  # z is minus the depth that the file gives
    placeholder: bool = False  # the geometry is what programs write when they are told none

    def no_data(self) -> Mask:
        return np.logical_or.reduce([np.isnan(k) for k in (self.k, *self.directional.values())])

    def active(self) -> Mask:
        """The cells that have data, and conduct along some axis."""
        return np.logical_or.reduce([k > 0 for k in (self.k, *self.directional.values())]) & ~self.no_data()

    def flipped(self, axis: int) -> "RawMap":
        """The map reversed along an axis, in the same place."""
        return replace(
            self,
            k=np.flip(self.k, axis),
            widths={own: widths[::-1] if own == axis else widths for own, widths in self.widths.items()},
            directional={own: np.flip(k, axis) for own, k in self.directional.items()},
            multipliers={own: np.flip(faces, axis) for own, faces in self.multipliers.items()},
            net=None if self.net is None else np.flip(self.net, axis),
        )

    def on_axes(self, axes: tuple[int, ...]) -> "RawMap":
        """The map with these of its axes, in this order. One that is left out must have a single cell."""
        order = (*axes, *(axis for axis in range(self.k.ndim) if axis not in axes))

        def turn(array: Array) -> Array:
            return array.transpose(order)[(..., *[0] * (self.k.ndim - len(axes)))]

        kept = list(enumerate(axes))
        return replace(
            self,
            k=turn(self.k),
            widths={new: self.widths[old] for new, old in kept if old in self.widths},
            starts={new: self.starts[old] for new, old in kept if old in self.starts},
            directional={new: turn(self.directional[old]) for new, old in kept if old in self.directional},
            multipliers={new: turn(self.multipliers[old]) for new, old in kept if old in self.multipliers},
            net=None if self.net is None else turn(self.net),
            turned=frozenset(new for new, old in kept if old in self.turned),
        )


@dataclass(frozen=True)
class MapFile:
    """A file, and what the case says about it. `ndim` is None if the map is to decide it.

    `gaps` allows cells without a value, `stretch` leaves the file's geometry unread, and `vertical_given` its vertical
    k. `domain` is the lower and the upper corner, if the case gives them.
    """

    path: Path
    ndim: int | None = None
    name: str | None = None
    cells: tuple[int, ...] | None = None
    decimal: str | None = None
    missing: float | None = None
    gaps: bool = False
    log: str | None = None
    realization: int | None = None
    wrapped: bool = False
    stretch: bool = False
    vertical_given: bool = False
    domain: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    memory_limit: int | None = None

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}: {problem}")

    def rules(self, *codes: float | None) -> Rules:
        """What a value of this map may be, given the file's own no-data codes."""
        known = tuple(code for code in (self.missing, *codes) if code is not None)
        return Rules(known, gaps=self.gaps or any(map(math.isnan, known)), log=self.log)

    def values(self, text: str, start: int, rules: Rules, matrix: bool = False) -> Values:
        return find_values(self.path, text, start, len(text), self.decimal, rules, matrix)

    def limit(self, cells: tuple[int, ...], arrays: int = 1) -> None:
        """Refuse a map that is too large, before memory is set aside for it."""
        if (count := math.prod(cells)) > MAX_CELLS:
            raise self.error(f"{count:,} cells are past the limit of {MAX_CELLS:,}; coarsen the map.")
        self.need_memory(count * (_BYTES_PER_VALUE + 8 * (arrays - 1)))

    def need_memory(self, need: int) -> None:
        if self.memory_limit and need > self.memory_limit:
            raise self.error(
                f"reading it takes about {need / 1e6:,.1f} MB, which is past the memory_limit of "
                f"{self.memory_limit / 1e6:,.1f} MB; raise that, or coarsen the map."
            )

    def shape(self, declared: tuple[int, ...], source: str) -> tuple[int, ...]:
        """The map's cells, by the case and by the file, which may differ only in axes of one cell."""
        self.limit(declared)
        ndim = self.ndim or len(self.cells or ()) or (3 if len(declared) == 3 and declared[2] > 1 else 2)
        own = declared[:2] if ndim == 2 and declared[2:] == (1,) else declared
        if self.cells and declared and [n for n in self.cells if n > 1] != [n for n in declared if n > 1]:
            problem = f"has {list(declared)} cells by {source}, but the case says cells = {list(self.cells)}"
            raise self.error(f"{problem}; make them agree.")
        if self.cells and len(own) == ndim and own != self.cells:
            raise self.error(f"has {list(own)} cells by {source}; set `cells` to that.")
        if not self.cells and len(own) != ndim:
            said = f"has {list(declared)} cells" if declared else "does not say how many cells it has"
            raise self.error(f"{said}; set `cells` in [field.map] to the count on each of {ndim} axes.")
        return self.cells or own

    def fitted(self, raw: RawMap, source: str) -> RawMap:
        """The map on as many axes as the domain has. A flat one serves all depths of a 3D domain."""
        if raw.k.ndim == 2 and self.ndim == 3 and not self.cells:
            return replace(raw, k=raw.k[..., None])
        shape = self.shape(raw.k.shape, source)
        if raw.k.shape in (shape, shape[:2]):
            return replace(raw, k=raw.k.reshape(shape)) if raw.k.ndim < len(shape) else raw
        for axes in ((0, 1), (0, 2), (1, 2)) if raw.k.ndim == 3 else ():
            if tuple(raw.k.shape[axis] for axis in axes) == shape:
                flat = raw.on_axes(axes)
                # The coordinates of a vertical section are not the domain's x and y.
                return flat if axes == (0, 1) else replace(flat, starts={})
        return RawMap(raw.format, raw.k.reshape(shape))


def even_geometry(
    cells: tuple[int, ...], sizes: tuple[float, ...], starts: tuple[float, ...] = ()
) -> tuple[dict[int, Array], dict[int, float]]:
    """`widths` and `starts` of a map whose cells are all alike."""
    widths = {axis: np.full(cells[axis], size) for axis, size in enumerate(sizes)}
    return widths, dict(enumerate(starts))
