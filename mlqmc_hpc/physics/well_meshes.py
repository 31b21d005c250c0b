"""The flow to a well inside the cells that share its rate.

The grid's fluxes take the rate from those cells as a whole. To them we add a flow that gives the rate back to the cells
and takes it from a tiny core at the well, and that crosses no outer face of theirs but a side with a pressure. It is
solved once, on a mesh that is graded towards the well. The sum conserves water exactly, so a well of any strength
captures just as much water as it pumps.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask, along
from mlqmc_hpc.volumes import Scheme
from mlqmc_hpc.volumes.geometry import in_cells
from mlqmc_hpc.volumes.inlets import Inlets


@dataclass(frozen=True, eq=False)
class WellMesh:
    """Boxes between `edges`, which count cells from the origin.

    `velocities` [x, y(, z), axis, end] are those on each box's two faces along each axis, for a rate of 1 and in the
    unit of the flux through a whole face of a cell.
    """

    edges: tuple[Array, ...]
    velocities: Array
    core: Mask


def well_mesh(scheme: Scheme, inlet: Inlets, conductivity: Array, core: float, steps: float) -> WellMesh:
    """The core's half width is the share `core` of the narrowest cell, and the boxes double in size every `steps`."""
    grid, stencil = scheme.grid, inlet.stencils
    widths = grid.spacing / np.sqrt(conductivity)
    length = inlet.lengths[0] / grid.spacing[-1]
    smallest = core * widths[: 2 if length else None].min() / widths
    centre = in_cells(grid, tuple(inlet.centres[0]))
    edges, in_core, in_shares, ends = [], [], [], []
    for axis, (home, neighbour, towards) in enumerate(
        zip(stencil.home[0], stencil.neighbour[0], stencil.towards[0], strict=True)
    ):
        faces = np.arange(min(home, neighbour), max(home, neighbour) + 2.0)
        half = length / 2 if length and axis == 2 else smallest[axis]
        middle = np.clip(centre[axis], faces[0], faces[-1])
        edges.append(own := _graded(faces, middle, half, 0 if length and axis == 2 else steps))
        centres = (own[1:] + own[:-1]) / 2
        distances = abs(centres - middle)
        inside = distances <= max(half, distances.min())
        in_core.append(inside / np.diff(own)[inside].sum())
        in_shares.append(np.where(centres.astype(int) == home, 1 - towards, towards))
        ends.append(inlet.drained[0, 2 * axis : 2 * axis + 2] > 0)
    source = reduce(np.multiply.outer, in_core)
    velocities = _potential_flow(edges, ends, widths**-2, source - reduce(np.multiply.outer, in_shares))
    return WellMesh(tuple(edges), velocities, source > 0)


def _graded(faces: Array, centre: float, half: float, steps: float) -> Array:
    """The faces, and between them the centre ± `half` and, unless `steps` is 0, a geometric series beyond that."""
    count = math.ceil(steps * math.log2(max(2 / half, 1))) + 1
    offsets = half * 2.0 ** (np.arange(count) / (steps or 1))
    lines, offsets = np.concatenate([centre - offsets, centre + offsets]), np.tile(offsets, 2)
    # A line beside a face would only make a sliver.
    apart = abs(lines[:, None] - faces).min(axis=1) > (0.2 / steps if steps else 1e-3) * offsets
    return np.union1d(faces, lines[apart & (faces[0] < lines) & (lines < faces[-1])])


def _potential_flow(edges: list[Array], ends: list[Mask], conductivity: Array, source: Array) -> Array:
    """The velocities whose divergence is the source. On a tensor mesh, the modes of each axis solve for them."""
    modes = [_modes(own, open_ends) for own, open_ends in zip(edges, ends, strict=True)]
    potential = source
    for own, (_, shapes, _) in zip(edges, modes, strict=True):
        potential = np.tensordot(potential, np.diff(own)[:, None] * shapes, axes=(0, 0))
    decay = reduce(np.add.outer, [scale * values for scale, (values, _, _) in zip(conductivity, modes, strict=True)])
    potential = np.divide(potential, decay, out=np.zeros_like(potential), where=decay > 0)
    for _, shapes, _ in modes:
        potential = np.tensordot(potential, shapes, axes=(0, 1))
    velocities = np.empty((*source.shape, source.ndim, 2))
    for axis, (_, _, conductances) in enumerate(modes):
        on_faces = -np.diff(potential, axis=axis, prepend=0, append=0)
        on_faces *= conductivity[axis] * conductances.reshape(-1, *[1] * (source.ndim - 1 - axis))
        velocities[..., axis, 0] = on_faces[along(axis, slice(-1))]
        velocities[..., axis, 1] = on_faces[along(axis, slice(1, None))]
    return velocities


def _modes(edges: Array, open_ends: Mask) -> tuple[Array, Array, Array]:
    """The eigenvalues and orthonormal modes [box, mode] of −d²/dx², and the faces' conductances."""
    conductances = 1 / np.diff([edges[0], *(edges[1:] + edges[:-1]) / 2, edges[-1]])
    conductances[[0, -1]] *= open_ends
    roots = np.sqrt(np.diff(edges))
    differences = np.diff(np.diag(1 / roots), axis=0, prepend=0, append=0) * np.sqrt(conductances)[:, None]
    # Singular values keep the digits of the slow modes, which the eigenvalues of so graded a mesh would lose.
    _, values, shapes = np.linalg.svd(differences, full_matrices=False)
    values[-1] *= open_ends.any()
    return values**2, shapes.T / roots[:, None], conductances
