"""Where a deck's cells lie, if they form a box whose edges run along x, y and z."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers.grdecl.deck import Keyword
from mlqmc_hpc.readers.grdecl.properties import Properties, data
from mlqmc_hpc.readers.mapfile import RawMap

# Coordinates are printed with few digits, so positions that differ by this share of a cell count as equal.
_ROUNDING = 2e-3


@dataclass(frozen=True)
class _Axis:
    """The cells' edges along i or j, in the file's order, and the axis of the world that they are coordinates of."""

    edges: Array
    world: int


def with_geometry(raw: RawMap, properties: Properties, last: dict[str, Keyword], doubts: list[str]) -> RawMap:
    """A map [i, j, k] turned east, north and down, with the sizes and position that the deck gives."""
    if "COORD" in last:
        axes, placed = _pillars(properties, last["COORD"]), True
    else:
        sizes = [_sizes(properties, last, axis) for axis in (0, 1)]
        axes = [_Axis(np.append(0, own.cumsum()), axis) for axis, own in enumerate(sizes) if own is not None]
        placed = False
    if "MAPAXES" in last and len(axes) == 2:
        if (mapped := _on_map(properties, last, axes)) is None:
            doubts.append(
                f"{properties.file.path}: MAPAXES turns the grid or is in other units, and is not applied. "
                "The domain, wells and points must be in the grid's own coordinates."
            )
        axes, placed = mapped or axes, placed or bool(mapped)
    if len(axes) == 2 and axes[0].world == 1:
        raw, axes = raw.on_axes((1, 0, 2)), axes[::-1]
    for axis in axes:
        if axis.edges[0] > axis.edges[-1]:
            raw = replace(raw.flipped(axis.world), turned=raw.turned | {axis.world})
    widths = {axis.world: np.diff(np.sort(axis.edges)) for axis in axes}
    starts = {axis.world: float(axis.edges.min()) for axis in axes if placed}
    thickness, top = _layers(properties, last)
    if thickness is not None:
        widths[2] = thickness
        if top is not None:
            starts[2] = -(top + float(thickness.sum())) + 0.0
    return replace(raw, widths=widths, starts=starts, from_depths=True)


def _no_box(keyword: Keyword, name: str, why: str) -> InputError:
    return keyword.error(
        f"by {name} the grid is not a box along x, y and z: {why}. Resample the model onto one; "
        "or set stretch = true to lay its cells over the domain as equal boxes, whatever their true shape."
    )


def _sizes(properties: Properties, last: dict[str, Keyword], axis: int) -> Array | None:
    """The cells' sizes along an axis, from DX or DXV and their like."""
    name = f"D{'XYZ'[axis]}"
    if name in properties.arrays:
        keyword, array = properties.sources[name], properties.arrays[name]
        # A layer without values takes those of the layer above.
        for layer in range(1, array.shape[2]):
            np.copyto(array[..., layer], array[..., layer - 1], where=np.isnan(array[..., layer]))
        others = tuple(other for other in range(3) if other != axis)
        sizes, largest = array.min(axis=others), array.max(axis=others)
        if (largest - sizes > _ROUNDING * abs(largest)).any():
            raise _no_box(keyword, name, f"cells with the same {'IJK'[axis]} differ in size")
    elif keyword := last.get(f"{name}V"):  # type: ignore[assignment]
        sizes = data(properties.file, keyword).stream(properties.cells[axis], f" That is in {name}V.")
    else:
        return None
    if not ((sizes > 1e-100) & (sizes < 1e100)).all():
        raise keyword.error(f"{name} must be above 0 in every cell.")
    return sizes


def _pillars(properties: Properties, keyword: Keyword) -> list[_Axis]:
    nx, ny, _ = properties.cells
    values = data(properties.file, keyword).stream(6 * (nx + 1) * (ny + 1), " That is in COORD, with six to a pillar.")
    # [end of the pillar, x or y, i, j]
    ends = values.reshape(ny + 1, nx + 1, 2, 3)[..., :2].transpose(2, 3, 1, 0)
    along_i = int(abs(ends[0, 1, -1, 0] - ends[0, 1, 0, 0]) > abs(ends[0, 0, -1, 0] - ends[0, 0, 0, 0]))
    axes = [_Axis(ends[0, along_i, :, 0], along_i), _Axis(ends[0, 1 - along_i, 0, :], 1 - along_i)]
    for index, axis in enumerate(axes):
        steps = np.diff(axis.edges)
        if not ((steps > 1e-100).all() or (steps < -1e-100).all()):
            raise _no_box(keyword, "COORD", "its pillars are not in order, or coincide")
        slack = _ROUNDING * abs(steps).min()
        if not (abs(ends[1] - ends[0]) <= slack).all():
            raise _no_box(keyword, "COORD", "its pillars are not vertical")
        if not (abs(ends[0, axis.world] - np.expand_dims(axis.edges, 1 - index)) <= slack).all():
            raise _no_box(keyword, "COORD", "it is rotated or curved")
    return axes


def _on_map(properties: Properties, last: dict[str, Keyword], axes: list[_Axis]) -> list[_Axis] | None:
    """The axes in map coordinates, or None if they do not run along the map's."""
    units = {
        name: [(word or "").upper() for word in last[name].words()] for name in ("GRIDUNIT", "MAPUNITS") if name in last
    }
    if "MAP" in units.get("GRIDUNIT", [])[1:]:
        return axes
    if len({words[0][:1] for words in units.values() if words and words[0]}) > 1:
        return None
    on_y, origin, on_x = data(properties.file, last["MAPAXES"]).stream(6, " That is in MAPAXES.").reshape(3, 2)
    mapped = []
    for axis in axes:
        direction = (on_x, on_y)[axis.world] - origin
        world = int(abs(direction).argmax())
        if not abs(direction[1 - world]) < 1e-6 * abs(direction[world]):
            return None
        mapped.append(_Axis(origin[world] + math.copysign(1, direction[world]) * axis.edges, world))
    return mapped if mapped[0].world != mapped[1].world else None


def _layers(properties: Properties, last: dict[str, Keyword]) -> tuple[Array | None, float | None]:
    """The layers' thicknesses from the top down and the depth of the top, as far as the deck gives them."""
    if keyword := last.get("ZCORN"):
        return _corner_depths(properties, keyword)
    thickness = _sizes(properties, last, 2)
    if "DEPTHZ" in last:
        nx, ny, _ = properties.cells
        keyword = last["DEPTHZ"]
        tops = data(properties.file, keyword).stream((nx + 1) * (ny + 1), " That is in DEPTHZ.").reshape(-1, 1, 1)
    elif "TOPS" in properties.arrays:
        keyword, tops = properties.sources["TOPS"], properties.arrays["TOPS"]
    else:
        return thickness, None
    name = "DEPTHZ" if "DEPTHZ" in last else "TOPS"
    if np.isnan(tops[..., 0]).any():
        raise keyword.error(f"{name} needs a value for every cell of the top layer.")
    if thickness is None:
        return None, None
    top = float(tops[0, 0, 0])
    expected = top + np.append(0, thickness.cumsum())
    slack = _ROUNDING * thickness.min()
    for layer in range(tops.shape[2]):
        # EQUALS gives all layers the first one's top, and simulators then stack the layers as we do.
        if (np.minimum(abs(tops[..., layer] - expected[layer]), abs(tops[..., layer] - top)) > slack).any():
            raise _no_box(keyword, name, "its layers dip, or have gaps between them")
    return thickness, top


def _corner_depths(properties: Properties, keyword: Keyword) -> tuple[Array, float]:
    """ZCORN holds each layer's top and then its bottom. Only their extremes are kept, since it is the largest array."""
    nx, ny, nz = properties.cells
    surface, total = 4 * nx * ny, 0
    lowest, highest = np.full(2 * nz, np.inf), np.full(2 * nz, -np.inf)
    for depths, starts in data(properties.file, keyword).runs(2 * nz * surface, " That is in ZCORN, with 8 to a cell."):
        total = int(starts[-1])
        for index in range(starts[0] // surface, (total - 1) // surface + 1):
            first = max(int(np.searchsorted(starts, index * surface, side="right")) - 1, 0)
            part = depths[first : np.searchsorted(starts, (index + 1) * surface)]
            lowest[index], highest[index] = (
                np.minimum(lowest[index], part.min()),
                np.maximum(highest[index], part.max()),
            )
    if total < 2 * nz * surface or np.isnan(lowest).any():
        raise keyword.error(f"ZCORN needs {2 * nz * surface:,} values, but has {total:,}; the file may be cut short.")
    thickness = lowest[1::2] - lowest[::2]
    slack = _ROUNDING * abs(thickness).min()
    if (highest - lowest > slack).any():
        raise _no_box(keyword, "ZCORN", "its layers dip, are faulted or vary in thickness")
    if (thickness < 1e-100).any() or (abs(lowest[2::2] - lowest[1:-1:2]) > slack).any():
        raise _no_box(keyword, "ZCORN", "its layers pinch out, overlap or have gaps between them")
    return thickness, float(lowest[0])
