"""Point sets in which every point is computed from its address alone."""

import hashlib
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.constants import POINT_SETS
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.points.tables import BITS, SOBOL_DIMENSIONS, generating_vector, sobol_directions


@dataclass(frozen=True, eq=False)
class PointSet:
    """(seed, level, stream, randomization) names one independent randomization, and an index one of its points.

    A row's bits do not depend on what shares the call, nor its first columns on `dimension`. Columns past the end
    of a sequence are pseudo-random.
    """

    name: str
    seed: int
    vector: NDArray[np.uint64] = field(repr=False)

    @property
    def independent(self) -> bool:
        """Whether the points of one randomization are independent of each other."""
        return self.name == "mc"

    @property
    def limit(self) -> int:
        """The most points in one randomization."""
        return 1 << (62 if self.independent else BITS)

    def uniforms(self, level: int, stream: int, randomizations: range, indices: range, dimension: int) -> Array:
        """Points strictly inside the unit cube, [randomization × index, dimension] with the index fastest."""
        from mlqmc_hpc.points import kernels

        if len(indices) > 1 and indices.step != 1:
            raise ValueError(f"indices must be consecutive, not {indices}")
        if indices and not 0 <= indices[0] <= indices[-1] < self.limit:
            raise ValueError(f"{indices} is outside the {self.limit} {self.name} points of a randomization")
        out = np.empty((len(randomizations), len(indices), dimension))
        which = np.arange(randomizations.start, randomizations.stop, randomizations.step, dtype=np.int64)
        address = f"{self.name} {self.seed:x} {level:d} {stream:d}".encode()
        key, padding_key = np.frombuffer(hashlib.blake2b(address, digest_size=16).digest(), "<u8")
        leading = min(dimension, SOBOL_DIMENSIONS if self.name == "sobol" else self.vector.size)
        if self.name == "sobol":
            work = np.zeros((5, leading), np.uint64)
            kernels.sobol(key, which, indices.start, sobol_directions(leading), work, out)
        elif self.name == "lattice":
            kernels.lattice(key, which, indices.start, self.vector[:leading], np.empty(leading, np.uint64), out)
        if leading < dimension:
            kernels.pseudo_random(padding_key, which, indices.start, leading, out)
        return out.reshape(len(randomizations) * len(indices), dimension)

    def normals(self, level: int, stream: int, randomizations: range, indices: range, dimension: int) -> Array:
        """The inverse normal distribution function of `uniforms`."""
        from mlqmc_hpc.points import kernels

        values = self.uniforms(level, stream, randomizations, indices, dimension)
        kernels.invert_normal(values.reshape(-1))
        return values


def make_points(name: str, seed: int, vector: tuple[int, ...] | None = None) -> PointSet:
    """The point set "mc", "lattice" or "sobol". `vector` replaces the lattice's own; the other two ignore it."""
    if name not in POINT_SETS:
        raise InputError(f"points must be one of {', '.join(POINT_SETS)}, not {name!r}")
    if not _is_integer(seed) or seed < 0:
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}")
    components: tuple[int, ...] = ()
    if name == "lattice":
        components = generating_vector() if vector is None else _checked(vector)
    return PointSet(name, int(seed), np.array(components, np.uint64))


def _checked(vector: tuple[int, ...]) -> tuple[int, ...]:
    if len(vector) == 0:
        raise InputError("the lattice vector is empty")
    for position, component in enumerate(vector, 1):
        if not _is_integer(component) or not 0 < int(component) < 1 << 64:
            raise InputError(
                f"entry {position} of the lattice vector must be a whole number from 1 to 2^64 − 1, not {component!r}"
            )
    return tuple(int(component) for component in vector)


def _is_integer(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)
