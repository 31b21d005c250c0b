"""Time steps and the outer iteration, for LANES samples at once.

Without Newton the iteration is MODFLOW's own, from the same starting heads, so that the same cells fall dry. Otherwise
the answer does not depend on the way to it. It then starts from MODFLOW's heads for the model as it is, and keeps a
factorised matrix for as long as that serves.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask
from mlqmc_hpc.modflow.solver import equations, streams, updates
from mlqmc_hpc.modflow.solver.aquifer import BOTTOM, CONVERTIBLE, FLOORED, GUESS, START, TOP, Aquifer
from mlqmc_hpc.modflow.solver.lanes import LANES, lane_array
from mlqmc_hpc.modflow.solver.loads import Loads, factor_rows, loads_of
from mlqmc_hpc.modflow.solver.matrix import Matrix
from mlqmc_hpc.modflow.solver.multigrid import Multigrid, linear_solver
from mlqmc_hpc.modflow.solver.scheme import Scheme
from mlqmc_hpc.modflow.solver.updates import BOOST, CHANGE, CONVERTED, RATIO, RUNNING

_MOST_ITERATIONS = 150
_SLOW = 0.3  # a lane whose change falls by less than this gets a new matrix
_EAGER = 6  # iterations in which it gets one at once
_CACHED_TERMS = 1_000_000
_CALL_WORK = 25_000  # what Python costs for one iteration, in operations on vectors


class Iteration:
    """The arrays of one scheme. `work` counts operations on vectors, and `failed` marks lanes that did not converge.

    `sank` marks those in which a well drew its head below the base of the model on the way.
    """

    def __init__(self, aquifer: Aquifer, scheme: Scheme) -> None:
        self.aquifer, self.scheme, graph, rules = aquifer, scheme, scheme.mesh.graph, aquifer.formulation
        count, self.properties = len(graph), graph.properties
        self.heads, self.residual, self.wet = lane_array(count), lane_array(count), lane_array(count, np.float32)
        self.fixed, self.failed = np.zeros(count, bool), np.zeros(LANES, bool)
        self.factor_rows = factor_rows(aquifer) | {"ss": equations.SS, "sy": equations.SY, "k33": equations.K33}
        self._factors = lane_array(equations.PACKAGES + len(self.factor_rows))
        self._multipliers, self._saturation = lane_array(count, np.float32, 1), lane_array(count, fill=1)
        self._conductances, self._volumes = lane_array(len(graph.first)), lane_array(count)
        self._right, self._changes, *self._history = (lane_array(count, np.float32) for _ in range(4))
        self._steering, self._refreshing, self._nothing = lane_array(5), lane_array(1, np.float32), lane_array(0)
        self.reaches = [lane_array(4 * len(each.order)) for each in aquifer.streams]
        self._is_convertible = bool(self.properties[:, CONVERTIBLE].any())
        matrix = Matrix(scheme.mesh.pattern)
        symmetric = not (self._is_convertible and (rules.newton or rules.perched))
        self._linear = linear_solver(matrix, scheme.mesh.method, symmetric)
        self._graph = graph.first, graph.second, graph.kinds, graph.resistances
        self._cell_state = self.fixed, self.heads, self.wet, self.residual, matrix.leak, self._refreshing
        self._matrix = scheme.mesh.entries, matrix.pattern.mirrors, matrix.weights
        self._dries, self._smoothing = aquifer.dries, equations.NEWTON_SMOOTHING * rules.newton
        self._storing = self._smoothing, rules.confined_storage_only
        groups = np.arange(count) if scheme.mesh.groups is None else scheme.mesh.groups
        self._networks = [
            (np.where(each.cells < 0, -1, groups[each.cells]), each.order, each.starts, each.targets)
            for each in aquifer.streams
        ]
        bed_factors = np.full(count, equations.ONE)
        for bodies in aquifer.bodies:
            if bodies.package.kind == "lak":
                bed_factors[groups[bodies.offset : bodies.offset + len(bodies.stages)]] = self.factor_rows[
                    bodies.package.name
                ]
        self._conducting = self._dries, rules.variable_cv, rules.dewatered, bed_factors
        thickness = (self.properties[:, TOP] - self.properties[:, BOTTOM])[self.properties[:, CONVERTIBLE] > 0]
        # While heads move by more than this, a cell may fall dry, and the iteration must keep to MODFLOW's course.
        self._unsettled = 3e-3 * float(np.median(thickness)) if self._dries and len(thickness) else np.inf
        # Heads run away like this where a well takes more water than can reach it, and no solution exists.
        self._hopeless = 1e3 * float(np.ptp(self.properties[:, [BOTTOM, TOP, GUESS]])) if rules.newton else 1e12
        is_unfloored = self.properties[:, CONVERTIBLE] > self.properties[:, FLOORED]
        self._pumped_base = np.flatnonzero((graph.below < 0) & is_unfloored & rules.newton)
        self.sank = np.zeros(LANES, bool)
        self._loads: dict[int, Loads] = {}
        self._own_work, self._matrix_length = 0.0, -1.0

    @property
    def work(self) -> float:
        return self._own_work + self._linear.work

    def run(
        self, multipliers: Array, factors: Mapping[str, Array], wanted: Collection[int]
    ) -> Iterator[tuple[int, Loads]]:
        """Stops after each wanted step. `multipliers` of K are [cell of the mesh, lane], and `factors` [lane]."""
        self._multipliers[: len(multipliers)], self._factors[:] = multipliers, 1
        for name, values in factors.items():
            self._factors[self.factor_rows[name]] = values
        self.wet[:], self.failed[:], self.fixed[:], self._matrix_length = 1, False, False, -1.0
        self.sank[:] = False
        for kept in self.reaches:
            kept[:] = 0.5
        for index, steps in enumerate(self.scheme.steps):
            loads = self._loads_of(index)
            if index == 0:
                from_guess = not (self._dries or loads.length)
                self.heads[:] = self.properties[:, GUESS if from_guess else START, None]
            self._step(loads, index == 0)
            if steps[-1] in wanted:
                yield steps[-1], loads

    def _loads_of(self, index: int) -> Loads:
        loads = self._loads.get(index) or loads_of(self.aquifer, self.scheme.steps[index], self.scheme.mesh.groups)
        if index == 0 or len(loads.owners) * len(self.scheme.steps) <= _CACHED_TERMS:
            self._loads[index] = loads
        return loads

    def _step(self, loads: Loads, is_first: bool) -> None:
        steering, was_fixed = self._steering, self.fixed.copy()
        if loads.length:
            equations.store(self.properties, self._factors, self._storing, 0.0, self._volumes, self._cell_state)
        self.fixed[:] = False
        for cells, _, heads in loads.fixed.values():
            self.fixed[cells], self.heads[cells], self.wet[cells] = True, heads[:, None], 1
        is_like_last = 0.7 * loads.length <= self._matrix_length <= 1.4 * loads.length and not self._dries
        stale = np.full(LANES, not (is_like_last and np.array_equal(was_fixed, self.fixed)))
        self._matrix_length = loads.length if stale[0] else self._matrix_length
        running, change, ratio = ~self.failed, np.full(LANES, np.inf), np.zeros(LANES)
        steering[BOOST] = 0
        for iteration in range(self.scheme.most_iterations or _MOST_ITERATIONS // (1 if self._dries else 3)):
            steering[RUNNING] = running
            if self._dries:
                converted = self._convert(iteration)
                stale |= converted
                steering[BOOST, converted] = 0
            self._correct(
                loads, stale & running, iteration == 0 and (is_first or loads.barriers is not None), running, change
            )
            self._advance(iteration)
            before, change = change, steering[CHANGE].copy()
            self.failed |= running & ~(change < self._hopeless)
            if len(self._pumped_base) and iteration:
                self.sank |= running & self._overpumped()
            running = running & (change > self.scheme.closure) & ~self.failed
            if not running.any():
                return
            # The lanes that creep ask for their matrices in the same iterations, so that one factorisation serves all.
            is_slow = change > _SLOW * before
            stale = (change > self._unsettled) | (is_slow & (iteration < _EAGER or iteration % 3 == 0))
            if iteration > 1:
                ratio = self._extrapolate(ratio)
        self.failed |= running

    def _correct(self, loads: Loads, stale: Mask, is_new: bool, running: Mask, change: Array) -> None:
        """Solve for the change of the heads."""
        self._refreshing[0], with_matrix = stale, bool(stale.any())
        self.assemble(loads, with_matrix, is_new)
        if with_matrix:
            self._linear.prepare()
        updates.take_residual(self._cell_state, self._right)
        if isinstance(self._linear, Multigrid):
            tolerance = np.where(change > self._unsettled, 2e-3, 0.03)
            self._linear.solve(self._right, self._changes, np.where(running, tolerance, 1))
        else:
            self._linear.solve(self._right, self._changes)

    def _extrapolate(self, last_ratio: Array) -> Array:
        """Where the changes fall by a steady ratio, take the sum of their series in the next step (Aitken's method)."""
        ratio, boost = self._steering[RATIO] * (self._steering[BOOST] == 0), self._steering[BOOST]
        # A cell on the verge of falling dry creeps for hundreds of iterations, at a ratio on either side of 1.
        gap = np.maximum(np.abs(1 - ratio), 0.005)
        is_steady = (ratio > 0.25) & (ratio < 1 + 0.05 * self._dries) & (np.abs(ratio - last_ratio) < 0.15 * gap)
        boost[:] = np.where(is_steady, ratio / gap, 0)
        return np.where(is_steady, 0, ratio)

    def _convert(self, iteration: int) -> Mask:
        """Wet and dry cells as MODFLOW does at the start of an iteration. Returns the lanes in which any changed."""
        steering, rewetting = self._steering, self.aquifer.formulation.rewetting
        steering[CONVERTED] = 0
        if rewetting and (iteration + 1) % rewetting[1] == 0:
            self._right[:] = self.wet
            settings = rewetting[0], bool(rewetting[2])
            updates.rewet(self._graph, self.properties, self._cell_state, settings, self._right, steering)
        updates.dry_out(self.properties, self._cell_state, steering)
        return steering[CONVERTED] > 0

    def _advance(self, iteration: int) -> None:
        rules = self.aquifer.formulation
        start, on_turn, growth = rules.damping if self._dries else (1, 1, 0)
        if iteration >= (30 if self._dries else 12):  # it probably swings to and fro
            on_turn, growth = 0.6, 0.15
        damping = iteration == 0, float(start), float(on_turn), float(growth)
        history = self._history[0], self._history[1]
        updates.advance(
            self.properties, self._cell_state, self._changes, history, damping, rules.newton, self._steering
        )

    def assemble(
        self, loads: Loads, with_matrix: bool, is_new: bool, face_flows: Any = None, term_flows: Any = None
    ) -> None:
        """The residual at the present heads. `is_new` says that the saturated conductances must be worked out."""
        rules, state, factors = self.aquifer.formulation, self._cell_state, self._factors
        links, count = len(self._conductances), len(self.properties)
        if self._is_convertible:
            equations.saturate(self.properties, self.heads, self.wet, self._smoothing, self._saturation)
        if is_new or self._dries or rules.variable_cv:
            ground = self._multipliers, self._saturation, self.wet
            equations.conduct(self._graph, ground, factors, self._conducting, self._conductances)
            if loads.barriers:
                equations.obstruct(
                    self._graph,
                    self.properties,
                    loads.barriers,
                    self._saturation,
                    factors,
                    self._dries,
                    self._conductances,
                )
            self._own_work += 12 * links
        options, flow_state = (rules.newton, rules.perched, with_matrix), (self._conductances, self._saturation)
        face_flows, term_flows = (self._nothing if given is None else given for given in (face_flows, term_flows))
        equations.exchange(self._graph, self.properties, flow_state, state, self._matrix, options, face_flows)
        terms = loads.terms.cells, loads.owners, loads.terms.table
        equations.apply_terms(terms, self.scheme.mesh.graph.below, factors, state, term_flows)
        for each, network, table, kept in zip(
            self.aquifer.streams, self._networks, loads.reaches, self.reaches, strict=True
        ):
            streams.route(network, table, factors, self.factor_rows[each.stress.package], kept, state)
            self._own_work += 150 * len(table)
        if loads.length:
            equations.store(self.properties, factors, self._storing, loads.length, self._volumes, state)
        self._own_work += (
            _CALL_WORK + (6 + 4 * with_matrix) * links + (30 if loads.length else 20) * count + 8 * len(terms[0])
        )

    def _overpumped(self) -> Mask:
        """The lanes in which a well has drawn its head below the base of the model."""
        cells = self._pumped_base
        return (self.heads[cells] < self.properties[cells, BOTTOM, None]).any(axis=0)

    def flows(self, loads: Loads) -> tuple[Array, Array]:
        """The flows [connection, lane] and [term, lane] at the present heads."""
        faces, terms = lane_array(len(self._conductances)), lane_array(len(loads.owners))
        self._refreshing[0] = 0
        self.assemble(loads, False, False, faces, terms)
        return faces, terms

    def released(self, loads: Loads) -> Array:
        """The flow out of storage [cell, lane] at the present heads."""
        released = lane_array(len(self.properties))
        self._refreshing[0] = 0
        if loads.length:
            state = (*self._cell_state[:3], released, *self._cell_state[4:])
            equations.store(self.properties, self._factors, self._storing, loads.length, self._volumes, state)
        return released
