"""One way of solving an aquifer: on which cells, in which time steps, and to which closure."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Indices
from mlqmc_hpc.modflow.files.timing import Steps
from mlqmc_hpc.modflow.solver.aquifer import (
    BOTTOM,
    CONVERTIBLE,
    DRAINABLE,
    ELASTIC,
    FLOORED,
    FLOW_TOP,
    HORIZONTAL,
    STORAGE_CONVERTS,
    TOP,
    VERTICAL,
    Aquifer,
    Graph,
)
from mlqmc_hpc.modflow.solver.elimination import Fill
from mlqmc_hpc.modflow.solver.matrix import Pattern
from mlqmc_hpc.modflow.solver.multigrid import Coarsening, choose_method, groups_of_four


@dataclass(frozen=True, eq=False)
class Mesh:
    """A graph with the means to solve on it. `groups` takes the aquifer's unknowns to its own, if it is coarser."""

    graph: Graph
    groups: Indices | None
    pattern: Pattern
    entries: Indices
    method: Fill | Coarsening

    @classmethod
    def of(cls, graph: Graph, groups: Indices | None = None) -> "Mesh":
        pattern, entries = Pattern.of(len(graph), graph.first, graph.second)
        strengths = np.zeros(len(pattern.columns))
        strengths[entries] = strengths[pattern.mirrors[entries]] = 1 / graph.resistances.sum(axis=1)
        return cls(graph, groups, pattern, entries, choose_method(pattern, strengths))


@dataclass(frozen=True, eq=False)
class Scheme:
    """Each of `steps` is a run of the model's time steps, taken as one."""

    name: str
    mesh: Mesh
    steps: list[list[int]]
    closure: float
    most_iterations: int | None = None


def all_steps(wanted: Collection[int]) -> list[list[int]]:
    return [[step] for step in range(max(wanted) + 1)]


def fewer_steps(steps: Steps, wanted: Collection[int]) -> list[list[int]]:
    """Steps that double in length going back from each wanted one, since an aquifer forgets the detail of its past."""
    runs: list[list[int]] = []
    most = 1
    for step in range(max(wanted), -1, -1):
        if step in wanted:
            runs.append([step])
            most = 1
        elif steps.steady[runs[-1][0]]:
            continue  # a steady step does not depend on those before it
        elif len(runs[-1]) < most and not steps.steady[step]:
            runs[-1].insert(0, step)
        else:
            runs.append([step])
            most *= 2
    return runs[::-1]


def coarser_mesh(aquifer: Aquifer, rounds: int) -> Mesh:
    """Cells joined four at a time within their layers, `rounds` times over. Fixed heads stay apart from the others."""
    cells, graph = aquifer.cells, aquifer.graph
    level = graph.kinds == HORIZONTAL
    blocks, ends = np.arange(len(cells.plan)), cells.places[np.array([graph.first[level], graph.second[level]])]
    for _ in range(rounds):
        pairs = blocks[ends][:, blocks[ends[0]] != blocks[ends[1]]]
        pattern, entries = Pattern.of(int(blocks.max()) + 1, *pairs)
        counts = np.bincount(np.append(entries, pattern.mirrors[entries]), minlength=len(pattern.columns))
        blocks = groups_of_four(pattern, counts.astype(float))[blocks]
    is_fixed = np.zeros(len(cells), bool)
    for rows in {rows for stress in aquifer.stresses if stress.kind == "chd" for rows in stress.by_period}:
        is_fixed[rows.cells] = True
    groups = np.unique((cells.layers * len(blocks) + blocks[cells.places]) * 2 + is_fixed, return_inverse=True)[1]
    groups = np.append(groups, groups.max() + 1 + np.arange(len(graph) - len(cells)))
    return Mesh.of(_joined(aquifer, groups), groups)


def _joined(aquifer: Aquifer, groups: Indices) -> Graph:
    cells, graph, extra = aquifer.cells, aquifer.graph, len(aquifer.graph) - len(aquifer.cells)
    area = np.append(cells.area, np.ones(extra))
    shares = area / np.bincount(groups, area)[groups]
    properties = np.column_stack([np.bincount(groups, shares * column) for column in graph.properties.T]).astype(float)
    for column in (ELASTIC, DRAINABLE):
        properties[:, column] = np.bincount(groups, graph.properties[:, column])
    for column in (CONVERTIBLE, STORAGE_CONVERTS, FLOORED):
        properties[:, column] = properties[:, column] > 0.5
    properties[:, [TOP, FLOW_TOP]] = np.maximum(properties[:, [TOP, FLOW_TOP]], properties[:, [BOTTOM]] + 1e-9)
    points = np.vstack([cells.plan.centres[cells.places], np.zeros((extra, 2))])
    centres = np.column_stack([np.bincount(groups, shares * axis) for axis in points.T])
    one, other, resistances = groups[graph.first], groups[graph.second], graph.resistances.copy()
    for link, (characteristic, width) in zip(*_barriers(aquifer), strict=True):
        thickness = cells.top[graph.first[link]] - cells.bottom[graph.first[link]]
        resistances[link] += 0.5 / max(characteristic * width * thickness, 1e-30) if characteristic >= 0 else 0
    # The water now travels from centre to centre of the groups, and no longer between the two cells.
    along = points[graph.second] - points[graph.first]
    stretch = np.abs(((centres[other] - centres[one]) * along).sum(axis=1)) / np.maximum((along**2).sum(axis=1), 1e-30)
    resistances *= np.where(graph.kinds == HORIZONTAL, np.maximum(stretch, 1), 1)[:, None]
    turned = (graph.kinds == HORIZONTAL) & (one > other)
    one[turned], other[turned], resistances[turned] = other[turned], one[turned], resistances[turned, ::-1]
    kept = one != other
    keys, first, link = np.unique(one[kept] * len(properties) + other[kept], return_index=True, return_inverse=True)
    conductances = 1 / resistances[kept].sum(axis=1)
    total = np.bincount(link, conductances).astype(float)
    split = np.column_stack([np.bincount(link, conductances**2 * end) for end in resistances[kept].T]) / total[:, None]
    (upper, lower), kinds, below = (
        np.divmod(keys, len(properties)),
        graph.kinds[kept][first],
        np.full(len(properties), -1),
    )
    below[upper[kinds == VERTICAL]] = lower[kinds == VERTICAL]
    return Graph(
        upper.astype(np.int32),
        lower.astype(np.int32),
        kinds,
        split / total[:, None],
        properties,
        below.astype(np.int32),
    )


def _barriers(aquifer: Aquifer) -> tuple[Indices, np.ndarray]:
    """On joined cells, the barriers of the last period are part of the resistances."""
    if aquifer.barriers is None:
        return np.zeros(0, np.int64), np.zeros((0, 2))
    return aquifer.barriers.by_period[-1].cells, aquifer.barriers.by_period[-1].values
