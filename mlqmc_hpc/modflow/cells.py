"""The active cells of a DIS, DISV or DISU grid, and the connections between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices, Mask
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.modflow.files.blocks import InputFile, value
from mlqmc_hpc.modflow.plan import Plan, polygons, rectangles


@dataclass(frozen=True, eq=False)
class Connections:
    """Each pair of neighbours once. Of a vertical pair, the upper cell is first.

    `distances` [connection, 2] run from the two centres to the face. `widths` are those of the faces, and areas for
    vertical connections. `angles` are the directions of horizontal ones in the grid's own coordinates, in radians.
    """

    first: Indices
    second: Indices
    vertical: Mask
    distances: Array
    widths: Array
    angles: Array
    staggered: Mask

    def __len__(self) -> int:
        return len(self.first)


@dataclass(frozen=True, eq=False)
class Cells:
    """A node is MODFLOW's number for any cell, less one. A cell here is an active one, and arrays are over those.

    `shape` is (layers, rows, columns), (layers, cells in a layer) or (nodes,). `places` index the plan.
    """

    shape: tuple[int, ...]
    nodes: Indices
    of_node: Indices  # −1 for an inactive node
    layers: Indices
    places: Indices
    top: Array
    bottom: Array
    area: Array
    plan: Plan
    connections: Connections

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def layer_count(self) -> int:
        return self.shape[0] if len(self.shape) > 1 else int(self.layers.max()) + 1

    def label(self, cell: int) -> list[int]:
        """The cell as MODFLOW counts."""
        return [int(index) + 1 for index in np.unravel_index(self.nodes[cell], self.shape)]

    def listed(self, labels: Sequence[Sequence[str]]) -> Indices:
        """The cells at the start of a package's rows; −1 for one that is inactive or all zeros."""
        indices = np.array([label[: len(self.shape)] for label in labels], np.int64).reshape(-1, len(self.shape)) - 1
        cells = self.of_node[np.ravel_multi_index(tuple(indices.T), self.shape, mode="clip")]
        return np.where((indices >= 0).all(axis=1), cells, -1)

    def numbered(self, label: Sequence[int]) -> int:
        form = {3: "[layer, row, column]", 2: "[layer, cell]", 1: "[node]"}[len(self.shape)]
        if len(label) != len(self.shape):
            raise InputError(f"a cell of this grid is {form}, not {list(label)}")
        if not all(1 <= index <= size for index, size in zip(label, self.shape, strict=True)):
            raise InputError(f"the cell {list(label)} is outside the grid: {form} run from 1 to {list(self.shape)}")
        cell = int(self.of_node[np.ravel_multi_index([index - 1 for index in label], self.shape)])
        if cell < 0:
            raise InputError(f"the cell {list(label)} is inactive")
        return cell

    def at(self, x: float, y: float, layer: int) -> int:
        """The cell that holds a point in world coordinates. The layer counts from 1."""
        if not (layer == int(layer) and 1 <= layer <= self.layer_count):
            raise InputError(f"there is no layer {layer:g}: the layers run from 1 to {self.layer_count}")
        places = self.plan.holding(x, y)
        if not len(places):
            (west, south), (east, north) = self.plan.extent()
            raise InputError(
                f"the point ({x:.10g}, {y:.10g}) is outside the grid, which has x from {west:.10g} to {east:.10g} "
                f"and y from {south:.10g} to {north:.10g}"
            )
        if len(self.shape) > 1:
            found = self.of_node[(int(layer) - 1) * len(self.plan) + places]
        else:
            found = self.of_node[places]
            found = found[self.layers[found] == layer - 1]
        if not (found >= 0).any():
            raise InputError(f"the point ({x:.10g}, {y:.10g}) is in an inactive cell of layer {layer:g}")
        return int(found[found >= 0][0])

    def below(self) -> Indices:
        """The cell under each, or −1."""
        links, below = self.connections, np.full(len(self), -1)
        below[links.first[links.vertical][::-1]] = links.second[links.vertical][::-1]
        return below


def read_cells(kind: str, file: InputFile, arrays: dict[str, Array]) -> Cells:
    origin = file.number("xorigin", "options", 0), file.number("yorigin", "options", 0)
    rotation = math.radians(file.number("angrot", "options", 0))
    names = {"dis": ("nlay", "nrow", "ncol"), "disv": ("nlay", "ncpl"), "disu": ("nodes",)}[kind]
    shape = tuple(int(file.number(name, "dimensions", 1)) for name in names)
    if kind == "dis":
        plan = rectangles(arrays["delr"], arrays["delc"], origin, rotation)
    elif not file.rows("cell2d"):
        raise InputError(
            "the DISU grid has no VERTICES and CELL2D blocks, so its cells have no coordinates at which to draw a field"
        )
    else:
        vertices = sorted((int(row[0]), value(row[1]), value(row[2])) for row in file.rows("vertices"))
        rows = sorted(file.rows("cell2d"), key=lambda row: int(row[0]))
        centres = np.array([(value(row[1]), value(row[2])) for row in rows])
        rings = [[int(word) - 1 for word in row[4 : 4 + int(row[3])]] for row in rows]
        plan = polygons(np.array(vertices)[:, 1:], rings, centres, origin, rotation)
    domain = arrays.get("idomain", np.ones(math.prod(shape)))
    nodes = np.flatnonzero(domain > 0)
    of_node = np.full(len(domain), -1)
    of_node[nodes] = np.arange(len(nodes))
    if kind == "disu":
        links = _listed_connections(arrays, of_node)
        top, bottom, area = (arrays[name][nodes] for name in ("top", "bot", "area"))
        return Cells(shape, nodes, of_node, _depths(links, len(nodes)), nodes, top, bottom, area, plan, links)
    layers, places = np.divmod(nodes, len(plan))
    top, bottom = np.append(arrays["top"], arrays["botm"])[nodes], arrays["botm"][nodes]
    links = _layered_connections(plan, domain.reshape(shape[0], -1), of_node.reshape(shape[0], -1), top - bottom)
    return Cells(shape, nodes, of_node, layers, places, top, bottom, plan.areas()[places], plan, links)


def _layered_connections(plan: Plan, domain: Array, cells: Indices, thickness: Array) -> Connections:
    pairs, distances, widths, angles = plan.faces()
    layer, face = np.nonzero((cells[:, pairs] >= 0).all(axis=2))
    parts = [(*cells[layer, pairs[face].T], distances[face], widths[face], angles[face])]
    above, areas = np.full(len(plan), -1), plan.areas()
    for layer_cells, layer_domain in zip(cells, domain, strict=True):
        place = np.flatnonzero((above >= 0) & (layer_cells >= 0))
        ends = above[place], layer_cells[place]
        parts.append((*ends, thickness[np.transpose(ends)] / 2, areas[place], np.zeros(len(place))))
        # Water passes straight through a cell whose IDOMAIN is negative.
        above = np.where(layer_domain < 0, above, layer_cells)
    first, second, distances, widths, angles = (np.concatenate(column) for column in zip(*parts, strict=True))
    vertical = np.arange(len(first)) >= len(face)
    order = np.lexsort((second, first))
    columns = first, second, vertical, distances, widths, angles, np.zeros_like(vertical)
    return Connections(*(column[order] for column in columns))


def _listed_connections(arrays: dict[str, Array], of_node: Indices) -> Connections:
    counts = arrays["iac"].astype(np.int64)
    rows, columns = np.repeat(np.arange(len(counts)), counts), np.abs(arrays["ja"]).astype(np.int64)
    columns -= columns.min()  # flopy may have counted them from 0
    keys = rows * len(counts) + columns
    order = np.argsort(keys)
    there = order[((rows < columns) & (of_node[rows] >= 0) & (of_node[columns] >= 0))[order]]
    back = order[np.searchsorted(keys, columns[there] * len(counts) + rows[there], sorter=order)]
    kinds, angles = arrays["ihc"][there], np.radians(arrays.get("angldegx", np.zeros(len(rows)))[there])
    distances = np.column_stack([arrays["cl12"][there], arrays["cl12"][back]])
    first, second = of_node[rows[there]], of_node[columns[there]]
    return Connections(first, second, kinds == 0, distances, arrays["hwva"][there], angles, kinds == 2)


def _depths(links: Connections, count: int) -> Indices:
    """DISU has no layers. A cell lies one layer below the cell above it, and in the layer of its level neighbours."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    level = ~links.vertical
    graph = coo_matrix((np.ones(level.sum()), (links.first[level], links.second[level])), shape=(count, count))
    sheets = connected_components(graph, directed=False)[1]
    if (sheets[links.first] == sheets[links.second])[links.vertical].any():
        sheets = np.arange(count)  # staggered connections join the layers
    upper, lower = sheets[links.first[links.vertical]], sheets[links.second[links.vertical]]
    depths = np.zeros(count, np.int64)
    for _ in range(count):
        if (depths[lower] > depths[upper]).all():
            break
        np.maximum.at(depths, lower, depths[upper] + 1)
    return depths[sheets]
