"""Conjugate gradients with a PCMG V-cycle, and the matrices of its coarse grids."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.darcy.petsc import kernels, library
from mlqmc_hpc.darcy.petsc.coarsening import Mesh
from mlqmc_hpc.darcy.petsc.matrix import Matrix, plain_stencil
from mlqmc_hpc.darcy.petsc.options import Options
from mlqmc_hpc.darcy.petsc.slab import Slab

_REDUNDANT_CELLS = 4096  # the most that every rank of a group factorises for itself


class Cycle:
    """The solver for one matrix. Its coarse grids are built when first needed: algebraic multigrid has its own."""

    def __init__(self, matrix: Matrix, coarser: list[Mesh], options: Options) -> None:
        self._petsc = library.start()
        self._options, self._coarser, self._comm = options, coarser, matrix.slab.comm
        self._matrices = [matrix]
        self._merges: list[list[tuple[kernels.Indices, Array]]] = []
        self._transfers: list[tuple[Any, Any]] = []
        self._ksp: Any = None
        self.can_strengthen = len(coarser) > 1 and not options.values
        self.is_direct = not (coarser or options.values or self._comm)

    def solver(self) -> Any:
        """The KSP for the finest matrix's present values."""
        if self._ksp is not None and self._options.values:
            # Algebraic multigrid and Chebyshev smoothers remember earlier matrices, which would reach the last bits.
            self._ksp.destroy()
            self._ksp = None
        if self._ksp is None:
            self._ksp = self._create()
        for (fine, coarse), merges in zip(pairwise(self._matrices), self._merges, strict=True):
            slab = coarse.slab
            slab.faces.fill(0)
            for source, merge, target in zip(_in_3d(fine.slab), merges, _in_3d(slab), strict=True):
                kernels.add_faces(source, *merge, target)
            kernels.fill_plain(slab.faces, slab.strides, coarse.places, coarse.slots, coarse.steps, coarse.values)
            coarse.mat.assemble()
        return self._ksp

    def strengthen(self, strong: bool) -> None:
        """Make it a W-cycle, or a V-cycle again. It branches only where the rows have fallen enough to pay for that."""
        kinds, pc, rows = self._petsc.PC.MGCycleType, self._ksp.getPC(), math.prod(self._matrices[0].slab.mesh.cells)
        for level, coarse in zip(range(len(self._coarser), 0, -1), self._coarser, strict=True):
            pays = 3 * math.prod(coarse.cells) <= rows
            rows = math.prod(coarse.cells) if pays else rows
            pc.setMGCycleTypeOnLevel(level, kinds.W if strong and pays else kinds.V)
            down = pc.getMGSmootherDown(level)  # a second visit goes on from the first
            down.setType("richardson" if strong else "preonly")
            down.setInitialGuessNonzero(strong)

    def _create(self) -> Any:
        mat = self._matrices[0].mat
        ksp = self._petsc.KSP().create(mat.getComm())
        ksp.setOptionsPrefix(self._options.prefix)
        ksp.setOperators(mat)
        ksp.setType("preonly" if self.is_direct else "cg")
        if not self._coarser and self._comm and mat.getSize()[0] > _REDUNDANT_CELLS:
            ksp.getPC().setType("sor")
        elif not self._coarser:
            self._factorise(ksp.getPC())
        elif self._options.values.get("pc_type", "mg") == "mg":
            self._set_levels(ksp.getPC())
        if self._options.values:
            ksp.setFromOptions()
        if ksp.getType() == "cg" and "ksp_norm_type" not in self._options.values:
            ksp.setNormType(self._petsc.KSP.NormType.NATURAL)
        return ksp

    def _factorise(self, pc: Any) -> None:
        pc.setType("redundant" if self._comm else "cholesky")
        if not self._comm:
            pc.setFactorOrdering("natural")  # the matrix has its own order

    def _set_coarsest(self, ksp: Any) -> None:
        matrix = self._matrices[-1]
        ksp.setOperators(matrix.mat)
        if not self._comm or matrix.mat.getSize()[0] <= _REDUNDANT_CELLS:
            self._factorise(ksp.getPC())
            return
        # Coarsening ends at one plane a rank. Sweeps keep the bits of a large group's solve reproducible.
        ksp.setType("richardson")
        ksp.setNormType(self._petsc.KSP.NormType.NONE)
        ksp.setTolerances(max_it=4 * max(matrix.slab.mesh.cells))
        ksp.getPC().setType("sor")

    def _set_levels(self, pc: Any) -> None:
        for mesh in self._coarser[len(self._matrices) - 1 :]:
            fine, ndim = self._matrices[-1], len(mesh.cells)
            slab = Slab(mesh, fine.samples, self._comm)
            self._matrices.append(Matrix(slab, slab.cells(), plain_stencil(ndim), mesh is self._coarser[-1]))
            self._merges.append([_merge(fine.slab, slab, axis) for axis in range(ndim)])
            up = fine.interpolation(self._matrices[-1])
            self._transfers.append((up, up.copy().transpose()))
        pc.setType("mg")
        pc.setMGLevels(len(self._matrices))
        self._set_coarsest(pc.getMGCoarseSolve())
        for level in range(1, len(self._matrices)):
            interpolation, restriction = self._transfers[-level]
            pc.setMGInterpolation(level, interpolation)
            pc.setMGRestriction(level, restriction)
            smoother = pc.getMGSmoother(level)
            smoother.setType("richardson")
            smoother.setTolerances(max_it=1)
            smoother.getPC().setType("sor")
            if not self._options.values:
                # Going down starts from zero, which saves half of the sweep.
                pc.getMGSmootherUp(level).setPC(smoother.getPC())
                smoother.setType("preonly")
            smoother.setOperators(self._matrices[-1 - level].mat)


def _in_3d(slab: Slab) -> Array:
    return slab.faces.reshape(-1, math.prod(slab.shape[:-2]), *slab.shape[-2:], slab.samples)


def _merge(fine: Slab, coarse: Slab, normal: int) -> tuple[kernels.Indices, Array]:
    """Where the faces across one axis go on the coarser grid, as `kernels.add_faces` takes it.

    A coarse face is the fine ones in it side by side, over the longer distance between the coarse centres.
    """
    targets, factors = np.zeros((3, max(fine.shape)), np.uint32), np.zeros((3, max(fine.shape)))
    factors[: 3 - len(fine.shape)] = 1
    for axis, (own, merged) in enumerate(zip(fine.mesh.edges, coarse.mesh.edges, strict=True)):
        first, last = (fine.first, fine.last) if axis == 0 else (0, own.size - 1)
        index = np.arange(first, last + (axis == normal))
        parent = np.searchsorted(merged, own[index], side="right") - 1
        places = (axis - len(fine.shape), index - fine.corner[axis])
        targets[places], factors[places] = parent - coarse.corner[axis], 1
        if axis == normal:
            shorter = fine.mesh.distances(axis)[index] / coarse.mesh.distances(axis)[parent]
            factors[places] = shorter * (merged[parent] == own[index])
    return targets, factors
