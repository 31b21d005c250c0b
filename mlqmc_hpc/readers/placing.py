"""Where a map lies against the domain, and the window of it that the domain covers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.readers.mapfile import MapFile, RawMap


@dataclass(frozen=True, eq=False)
class Placement:
    """The domain, and the edges of all the map's cells as measured from its origin. `window` are those within it."""

    origin: tuple[float, ...]
    size: tuple[float, ...]
    edges: tuple[Array, ...]
    window: tuple[slice, ...]

    def window_edges(self) -> tuple[Array, ...]:
        inner = (edges[part.start + 1 : part.stop] for edges, part in zip(self.edges, self.window, strict=True))
        return tuple(np.concatenate([[0.0], own, [size]]) for own, size in zip(inner, self.size, strict=True))

    def extent(self) -> str:
        spans = zip("xyz", self.origin, self.edges, strict=False)
        return ", ".join(f"{name} {_short(low + own[0])} to {_short(low + own[-1])}" for name, low, own in spans)


def place(
    file: MapFile,
    raw: RawMap,
    origin: Sequence[float] | None,
    size: Sequence[float] | None,
    notes: list[str],
    doubts: list[str],
) -> Placement:
    """`origin` and `size` are the case's, if it gives them. On an axis without geometry the map fills the domain."""
    axes = [
        _axis(raw, axis, origin[axis] if origin else None, size[axis] if size else None) for axis in range(raw.k.ndim)
    ]
    lower, extents, edges, moved = zip(*axes, strict=True)
    windows = tuple(_window(own, extent) for own, extent in zip(edges, extents, strict=True))
    placement = Placement(lower, extents, edges, tuple(window or slice(0) for window in windows))
    covers = None not in windows
    if raw.placeholder and not (covers and (raw.k.size == 1 or raw.k[placement.window].size > 1)):
        doubts.append(
            f"{file.path}: its header has cells of size 1 ({placement.extent()}), which do not fit the domain, so the "
            "map is stretched over the domain. If that is meant, set stretch = true."
        )
        return place(file, without_geometry(raw), origin, size, notes, doubts)
    if not covers:
        spans = zip("xyz", lower, extents, strict=False)
        domain = ", ".join(f"{name} {_short(low)} to {_short(low + extent)}" for name, low, extent in spans)
        depths = " z runs up, so it is minus the file's depth." * (raw.from_depths and None in windows[2:])
        raise file.error(
            f"does not cover the domain: the map has {placement.extent()}, and the domain {domain}.{depths} "
            "Correct the origin and size in [domain], or leave them out to take the map's. "
            "Or set stretch = true to lay the map over the domain whatever its extent."
        )
    for axis in np.flatnonzero(moved):
        start = raw.starts[axis]
        if axis == 2 and raw.from_depths:
            notes.append(f"{file.path}: its base, at a depth of {_short(-start)}, is put at z = {_short(lower[2])}.")
        else:
            name = "xyz"[axis]
            notes.append(f"{file.path}: fits the domain's size, so its edge at {name} = {_short(start)} is put at 0.")
    return placement


def without_geometry(raw: RawMap) -> RawMap:
    return replace(raw, widths={}, starts={}, placeholder=False, crs=None)


def _axis(raw: RawMap, axis: int, origin: float | None, size: float | None) -> tuple[float, float, Array, bool]:
    """The domain's origin and size, the map's edges from that origin, and whether the map was moved to fit."""
    if axis not in raw.widths:
        return origin or 0.0, size or 1.0, np.linspace(0, size or 1.0, raw.k.shape[axis] + 1), False
    widths = raw.widths[axis]
    even = not np.ptp(widths)
    edges = widths[0] * np.arange(len(widths) + 1) if even else np.append(0, widths.cumsum())
    start = raw.starts.get(axis, origin or 0.0)
    lower = origin if origin is not None else 0.0 if size else start
    # A domain with the map's size and no origin is the map in local coordinates. Depths have no agreed zero.
    may_move = origin is None or (axis == 2 and raw.from_depths)
    moved = bool(size and may_move and abs(edges[-1] - size) <= _slack(edges, size) < abs(start - lower))
    edges = edges + (0.0 if moved else start - lower)
    size = size or (float(edges[-1]) if edges[-1] > 0 else float(edges[-1] - edges[0]))
    return lower, size, edges, moved


def _window(edges: Array, size: float) -> slice | None:
    """The cells between 0 and `size`, or None if they do not reach that far."""
    slack = _slack(edges, size)
    if edges[0] > slack or edges[-1] < size - slack:
        return None
    return slice(int(np.searchsorted(edges, slack, side="right")) - 1, int(np.searchsorted(edges, size - slack)))


def _slack(edges: Array, size: float) -> float:
    """Files and cases round their coordinates, so edges that are this near count as one."""
    cell = min(float(np.diff(edges).min()), size)
    return min(1e-3 * cell + 1e-5 * size, 0.05 * cell)


def _short(value: float) -> str:
    return f"{value + 0.0:.10g}"
