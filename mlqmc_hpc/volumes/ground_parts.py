"""The parts into which closed faces divide a grid."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Mask, along
from mlqmc_hpc.linear.checks import connected_parts


@dataclass(frozen=True, eq=False)
class Parts:
    """A number for each cell that it shares with all that it is joined to, and those that reach each side.

    Side 2 a is the low end of axis a, and side 2 a + 1 its high end.
    """

    labels: np.ndarray
    at_side: tuple[np.ndarray, ...]

    def reaching(self, sides: Collection[int]) -> np.ndarray:
        """The parts that reach any of these sides."""
        return np.unique(np.concatenate([np.empty(0, dtype=int), *(self.at_side[side] for side in sides)]))

    def cells_of(self, parts: np.ndarray) -> Mask:
        chosen = np.zeros(self.labels.max() + 1, dtype=bool)
        chosen[parts] = True
        return chosen[self.labels]

    def largest(self, among: Mask) -> np.ndarray:
        """The part that has the most of these cells, as an array of one."""
        return np.bincount(self.labels[among], minlength=1).argmax(keepdims=True)


def parts_of(open_faces: Sequence[Mask]) -> Parts:
    """`open_faces[axis]` has one more entry along that axis than there are cells."""
    labels = connected_parts(open_faces)
    ends = [along(axis, end) for axis in range(labels.ndim) for end in (0, -1)]
    return Parts(labels, tuple(np.unique(labels[end][open_faces[side // 2][end]]) for side, end in enumerate(ends)))
