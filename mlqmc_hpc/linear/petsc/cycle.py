"""Conjugate gradients with a PCMG V-cycle, and the matrices of its coarse grids."""

import math
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.linear.coarsening import Merge, Plan, in_3d
from mlqmc_hpc.linear.kernels import restrict
from mlqmc_hpc.linear.petsc import kernels, library
from mlqmc_hpc.linear.petsc.matrix import Matrix, plain_stencil
from mlqmc_hpc.linear.petsc.options import Options
from mlqmc_hpc.linear.petsc.slab import Slab

_REDUNDANT_CELLS = 4096  # the most that every rank of a group factorises for itself
_COARSEST_CELLS = 64
_IRREGULAR_CELLS = 512  # a finer coarsest grid keeps more of the holes and barriers
_UNWEIGHTED = np.empty((0, 0, 0))


def is_small(cells: tuple[int, ...]) -> bool:
    """Whether factorising the matrix costs less than multigrid."""
    cross_section = math.prod(cells) // max(cells)
    return cross_section < 32 and math.prod(cells) <= 4096


def cycle_merges(plan: Plan) -> list[Merge]:
    """The steps of the plan that the V-cycle takes."""
    merges = list(plan.merges[:1])
    for merge in plan.merges[1:]:
        if math.prod(merges[-1].coarse_cells) <= (_IRREGULAR_CELLS if plan.irregular else _COARSEST_CELLS):
            break
        merges.append(merge)
    if len(merges) > 1 and 3 * math.prod(merges[0].coarse_cells) > math.prod(plan.cells):
        merges[:2] = [merges[0].then(merges[1])]  # the first coarse grid has as many rows as the finest has black cells
    return merges


class Cycle:
    """The solver for one matrix. Its coarse grids are built when first needed: algebraic multigrid has its own."""

    def __init__(self, matrix: Matrix, coarser: list[Merge], options: Options) -> None:
        self._petsc = library.start()
        self._options, self._coarser, self._comm = options, coarser, matrix.slab.comm
        self._matrices = [matrix]
        self._tables: list[list[tuple[kernels.Unsigned, Array]]] = []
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
        for above, coarse, tables in zip(self._matrices, self._matrices[1:], self._tables, strict=False):
            fine, slab = above.slab, coarse.slab
            slab.faces.fill(0)
            slab.leaks.fill(0)
            for source, table, target in zip(_arrays(fine), tables, _arrays(slab), strict=False):
                restrict(source, _UNWEIGHTED, *table, target)
            stencil = (slab.strides, coarse.padded, coarse.slots, coarse.steps)
            kernels.fill_plain(slab.faces, slab.leaks, *stencil, coarse.values, slab.count)
            coarse.mat.assemble()
        return self._ksp

    def strengthen(self, strong: bool) -> None:
        """Make it a W-cycle, or a V-cycle again. It branches only where the rows have fallen enough to pay for that."""
        kinds, pc, rows = self._petsc.PC.MGCycleType, self._ksp.getPC(), math.prod(self._matrices[0].slab.grid)
        for level, coarse in zip(range(len(self._coarser), 0, -1), self._coarser, strict=True):
            pays = 3 * math.prod(coarse.coarse_cells) <= rows
            rows = math.prod(coarse.coarse_cells) if pays else rows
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
        ksp.setTolerances(max_it=4 * max(matrix.slab.grid))
        ksp.getPC().setType("sor")

    def _set_levels(self, pc: Any) -> None:
        for merge in self._coarser[len(self._matrices) - 1 :]:
            fine, ndim = self._matrices[-1], len(merge.axes)
            slab = fine.slab.merged(merge)
            self._matrices.append(Matrix(slab, slab.cells(), plain_stencil(ndim), merge is self._coarser[-1]))
            self._tables.append([_tables(merge, fine.slab, slab, normal) for normal in (*range(ndim), None)])
            up = fine.interpolation(merge, self._matrices[-1])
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


def _arrays(slab: Slab) -> list[Array]:
    """The faces across each axis, then the leaks if there are any."""
    return [in_3d(array.reshape(*slab.shape, slab.samples)) for array in (*slab.faces, slab.leaks) if array.size]


def _tables(merge: Merge, fine: Slab, coarse: Slab, normal: int | None) -> tuple[kernels.Unsigned, Array]:
    """`Merge.tables` for the rank's own part of two slabs. The margins have the factor zero."""
    whole_targets, whole_factors = merge.tables(normal)
    targets, factors = np.zeros((3, max(fine.shape)), np.uint32), np.zeros((3, max(fine.shape)))
    factors[: 3 - len(fine.shape)] = 1
    for axis, count in enumerate(fine.grid):
        first, last = (fine.first, fine.last) if axis == 0 else (0, count)
        row, index = axis - len(fine.shape), np.arange(first, last + (axis == normal))
        targets[row, index - fine.corner[axis]] = whole_targets[row, index].astype(int) - coarse.corner[axis]
        factors[row, index - fine.corner[axis]] = whole_factors[row, index]
    return targets, factors
