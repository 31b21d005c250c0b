"""Systems that have no unique solution, and where the fault lies."""

import weakref
from collections.abc import Sequence

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices, Mask, along
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.linear.structure import Structure
from mlqmc_hpc.linear.system import System, as_columns

# The last pattern of open faces and leaks that was found sound, since most batches repeat it.
_SOUND: weakref.WeakKeyDictionary[Structure, bytes] = weakref.WeakKeyDictionary()


def check_system(structure: Structure, system: System, isolated_cells: bool = False) -> None:
    """Refuse negative or non-finite conductances, and connected parts that no side or leak holds.

    With `isolated_cells`, a cell whose faces and leak are all zero in a sample is inactive in that sample.
    """
    faces = [
        _conducting(structure, values, weights, axis)
        for axis, (values, weights) in enumerate(zip(system.faces, structure.weights, strict=True))
    ]
    leaks = np.zeros(structure.cells, bool)
    if system.leak is not None:
        leaks = _conducting(structure, system.leak, np.ones(structure.cells), None)
    pattern = b"".join(np.packbits(mask).tobytes() for mask in (*faces, leaks))
    if _SOUND.get(structure) == pattern:
        return
    if not floating_cells(faces, leaks, structure.active).any():
        _SOUND[structure] = pattern
        return
    faults = [_fault(structure, system.take(np.array([row])), isolated_cells) for row in range(system.samples)]
    if all(faults):
        raise InputError(faults[0])
    for row, fault in enumerate(faults):
        if fault:
            raise SampleError(fault, row)


def check_structure(structure: Structure) -> None:
    """Refuse connected parts that no side holds, for systems with no leaks that are open where the structure is."""
    if fault := _fault(structure, System(tuple(faces[..., None] for faces in structure.typical_conductances())), False):
        raise InputError(fault)


def connected_parts(open_faces: Sequence[Mask]) -> Indices:
    """A number for each cell, which is the same for the cells that open faces join."""
    from scipy.ndimage import label

    # Cells and inner faces take turns on a finer grid, on which a part is a connected region.
    cells = [faces.shape[axis] - 1 for axis, faces in enumerate(open_faces)]
    centres = (slice(None, None, 2),) * len(cells)
    joined = np.zeros([2 * n - 1 for n in cells], bool)
    joined[centres] = True
    for axis, faces in enumerate(open_faces):
        joined[(*centres[:axis], slice(1, None, 2), *centres[axis + 1 :])] = faces[along(axis, slice(1, -1))]
    return label(joined)[0][centres].astype(np.int64)


def floating_cells(open_faces: Sequence[Mask], leaks: Mask, active: Mask | None) -> Mask:
    """The active cells from which no path leads to an open outer face or to a leak."""
    held = leaks.copy()
    for axis, faces in enumerate(open_faces):
        for end in (along(axis, 0), along(axis, -1)):
            held[end] |= faces[end]
    if held.any() and all(faces[along(axis, slice(1, -1))].all() for axis, faces in enumerate(open_faces)):
        return np.zeros_like(held)
    parts = connected_parts(open_faces)
    floating = ~np.isin(parts, parts[held])
    return floating if active is None else floating & active


def _conducting(structure: Structure, values: Array, weights: Array, normal: int | None) -> Mask:
    from mlqmc_hpc.linear.kernels import inspect

    conducts = np.empty(weights.shape, bool)
    if inspect(as_columns(values), weights.reshape(-1), conducts.reshape(-1)):
        return conducts
    *index, row = np.argwhere(~((values >= 0) & (values < np.inf)) & (weights[..., None] > 0))[0]
    what = "the leak" if normal is None else f"the conductance across {'xyz'[normal]}"
    where = structure.describe(tuple(index), normal)
    raise SampleError(f"{what} at {where} is {values[(*index, row)]:.3g}; it must be finite and not negative", int(row))


def _fault(structure: Structure, sample: System, isolated_cells: bool) -> str:
    faces = [
        (values[..., 0] > 0) & (weights > 0) for values, weights in zip(sample.faces, structure.weights, strict=True)
    ]
    leaks = np.zeros(structure.cells, bool) if sample.leak is None else sample.leak[..., 0] > 0
    floating = floating_cells(faces, leaks, structure.active)
    if isolated_cells:
        linked = [own[along(axis, slice(-1))] | own[along(axis, slice(1, None))] for axis, own in enumerate(faces)]
        floating &= np.any(linked, axis=0)
    if not floating.any():
        return ""
    first = tuple(np.argwhere(floating)[0])
    parts = connected_parts(faces)
    size = int((parts == parts[first]).sum())
    return (
        f"a connected part of {size:,} cell{'s' * (size > 1)}, at {structure.describe(first)}, has no fixed head, so "
        "its heads are not unique: join it to a side with a pressure, or make it inactive"
    )
