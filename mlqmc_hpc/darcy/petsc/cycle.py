"""Conjugate gradients with a PCMG V-cycle, and the matrices of its coarse grids."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mlqmc_hpc.darcy.petsc import kernels, library
from mlqmc_hpc.darcy.petsc.coarsening import coarsen
from mlqmc_hpc.darcy.petsc.matrix import Matrix
from mlqmc_hpc.darcy.petsc.options import Options
from mlqmc_hpc.model import Array

_REDUNDANT_CELLS = 4096  # the most that every rank of a group factorises for itself
SMOOTHER="ilu"
DIRECT="lu"
DOWN="preonly"
ORDER="natural"


@dataclass(frozen=True)
class _Merge:
    """Where the faces of one axis go on the coarser grid, as `kernels.add_faces` takes it."""

    targets: kernels.Indices
    factors: Array


class Cycle:
    """The solver for one matrix. Its coarse grids are built when first needed: algebraic multigrid has its own."""

    def __init__(self, matrix: Matrix, weights: tuple[float, ...], options: Options) -> None:
        self._petsc = library.start()
        self._options = options
        self._meshes = coarsen(matrix.mesh, weights)
        self._matrices = [matrix]
        self._merges: list[list[_Merge]] = []
        self._interpolations: list[Any] = []
        self._ksp: Any = None
        self.is_direct = len(self._meshes) == 1 and not options.values and not matrix.comm

    def solver(self) -> Any:
        """The KSP for the finest matrix's present values."""
        if self._ksp is not None and self._options.values:
            # Algebraic multigrid and Chebyshev smoothers remember earlier matrices, which would reach the last bits.
            self._ksp.destroy()
            self._ksp = None
        if self._ksp is None:
            self._ksp = self._create()
        for (fine, coarse), merges in zip(pairwise(self._matrices), self._merges, strict=True):
            for source, merge, target in zip(fine.faces, merges, coarse.faces, strict=True):
                target.fill(0)
                kernels.add_faces(_in_3d(source), merge.targets, merge.factors, _in_3d(target))
            coarse.assemble()
        return self._ksp

    def _create(self) -> Any:
        mat = self._matrices[0].mat
        ksp = self._petsc.KSP().create(mat.getComm())
        ksp.setOptionsPrefix(self._options.prefix)
        ksp.setOperators(mat)
        ksp.setType("preonly" if self.is_direct else "cg")
        if len(self._meshes) == 1:
            self._factorise(ksp.getPC())
        elif self._options.values.get("pc_type", "mg") == "mg":
            self._set_levels(ksp.getPC())
        if self._options.values:
            ksp.setFromOptions()
        if ksp.getType() == "cg" and "ksp_norm_type" not in self._options.values:
            ksp.setNormType(self._petsc.KSP.NormType.NATURAL)
        return ksp

    def _factorise(self, pc: Any) -> None:
        if self._matrices[0].comm:
            pc.setType("redundant" if math.prod(self._meshes[-1].cells) <= _REDUNDANT_CELLS else "gamg")
        else:
            pc.setType(DIRECT)
            pc.setFactorOrdering(ORDER)

    def _set_levels(self, pc: Any) -> None:
        for mesh in self._meshes[len(self._matrices) :]:
            fine = self._matrices[-1]
            coarse = Matrix(mesh, fine.samples, fine.comm)
            self._matrices.append(coarse)
            self._merges.append([_merge(fine, coarse, axis) for axis in range(len(mesh.cells))])
            self._interpolations.append(fine.interpolation(coarse))
        pc.setType("mg")
        pc.setMGLevels(len(self._matrices))
        coarsest = pc.getMGCoarseSolve()
        coarsest.setOperators(self._matrices[-1].mat)
        self._factorise(coarsest.getPC())
        for level in range(1, len(self._matrices)):
            matrix = self._matrices[-1 - level]
            pc.setMGInterpolation(level, self._interpolations[-level])
            down = pc.getMGSmootherDown(level)
            down.setType("richardson")
            down.setTolerances(max_it=1)
            down.getPC().setType("bjacobi" if matrix.comm else SMOOTHER)
            if not self._options.values:
                # Going down starts from zero and needs no residual. Going up reuses its factors.
                pc.getMGSmootherUp(level).setPC(down.getPC())
                down.setType(DOWN)
            down.setOperators(matrix.mat)


def _in_3d(faces: Array) -> Array:
    return faces if faces.ndim == 4 else faces[None]


def _merge(fine: Matrix, coarse: Matrix, normal: int) -> _Merge:
    """A coarse face is the fine ones in it side by side, over the longer distance between the coarse centres."""
    targets, factors = np.zeros((3, max(fine.shape) + 1), np.uint32), np.ones((3, max(fine.shape) + 1))
    for axis, own in enumerate(fine.mesh.part(fine.rank).edges):
        place, merged = axis - len(fine.shape), coarse.mesh.part(fine.rank).edges[axis]
        targets[place, : own.size] = np.searchsorted(merged, own, side="right") - 1
        if axis == normal:
            short = fine.mesh.distances(axis)[np.searchsorted(fine.mesh.edges[axis], own)]
            long = coarse.mesh.distances(axis)[np.searchsorted(coarse.mesh.edges[axis], own)]
            factors[place, : own.size] = np.isin(own, merged) * short / long
    return _Merge(targets, factors)
