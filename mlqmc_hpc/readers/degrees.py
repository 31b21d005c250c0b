"""Coordinates that are longitudes and latitudes, in which distances and flows come out wrong."""

import re
from collections.abc import Sequence
from pathlib import Path

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.readers.measured import Measured

_ADVICE = (
    "A degree is not a length, and it is shorter east to west than south to north, so distances and flows will be "
    "wrong. Project the data first, for instance to UTM."
)

_ANGLE = re.compile(r"(?<![a-z])(lon|lng|long|lat|deg|wgs)(itude|rees?)?(?![a-z])|°|länge|breite", re.IGNORECASE)
_LENGTH = re.compile(r"(?<![a-z])([ck]?m|ft|feet|met(er|re)s?|utm)(?![a-z])", re.IGNORECASE)


def _fit_the_globe(lower: Sequence[float], upper: Sequence[float]) -> bool:
    """Whether the corners could be longitudes and latitudes, in either order."""
    smaller, larger = sorted(max(abs(low), abs(high)) for low, high in zip(lower[:2], upper[:2], strict=True))
    return smaller <= 90 and larger <= 360


def _look_like_degrees(lower: Sequence[float], upper: Sequence[float]) -> bool:
    """A site in degrees is a small patch far from zero, whereas local coordinates start near zero."""
    span = max(upper[0] - lower[0], upper[1] - lower[1])
    distance = max(abs(lower[0]), abs(lower[1]))
    return _fit_the_globe(lower, upper) and 0 < span <= 10 and distance > max(4 * span, 2)


def wells_in_degrees(table: Measured) -> list[str]:
    """A warning, or none, for a table whose first two columns are x and y."""
    lower, upper = table.values.min(axis=0).tolist(), table.values.max(axis=0).tolist()
    names = " ".join(table.names[:2])
    if _LENGTH.search(names) or not _fit_the_globe(lower, upper):
        return []
    if _ANGLE.search(names) or _look_like_degrees(lower, upper):
        return [f"{table.path}: the coordinates look like degrees of longitude and latitude. {_ADVICE}"]
    return []


def map_in_degrees(path: Path, starts: dict[int, float], widths: dict[int, Array], crs: str | None) -> list[str]:
    """A warning, or none. Where the file names its coordinate system, that decides."""
    if not {0, 1} <= starts.keys():
        return []
    if crs:
        geographic = crs.upper().startswith(("GEOGCS", "GEOGCRS", "GEODCRS"))
    else:
        upper = [starts[axis] + widths[axis].sum() for axis in (0, 1)]
        geographic = _look_like_degrees([starts[0], starts[1]], upper) and widths[0].max() < 0.5
    return [f"{path}: the coordinates look like degrees of longitude and latitude. {_ADVICE}"] if geographic else []
