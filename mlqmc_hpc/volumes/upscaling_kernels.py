"""The local flow problems of upscaling, compiled."""

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc._support.compiled import kernel

Triple = tuple[Array, Array, Array]
IndexTriple = tuple[Indices, Indices, Indices]


@kernel()
def local_flows(
    k: Triple,
    skins: Triple,
    offsets: IndexTriple,
    widths: Triple,
    skinned: IndexTriple,
    planes: Indices,
    rows: tuple[Indices, Indices],
    out: Array,
) -> None:
    """The flow along the first of three axes through each box, under a drop in head of 1.

    The map is cut into pieces. On each axis, a piece has a width, its cell's offset in the flat arrays `k` and `skins`,
    and whether the cell's skin lies on its upper face. Box [i, j, l] reaches from piece planes[i, j, l] to
    planes[i + 1, j, l]; `planes` may have one entry for all j and l. Across the flow, rows[0][j] and rows[1][l] give
    the start of its margin, its own start and end, and the end of its margin. The margins take part in the local
    problem, whose other sides are closed, but their flow is not counted.
    """
    room = np.empty(0)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for m in range(out.shape[2]):
                own_j, own_m = min(j, planes.shape[1] - 1), min(m, planes.shape[2] - 1)
                lower = (planes[i, own_j, own_m], rows[0][j, 0], rows[1][m, 0])
                shape = (planes[i + 1, own_j, own_m] - lower[0], rows[0][j, 3] - lower[1], rows[1][m, 3] - lower[2])
                count = shape[0] * shape[1] * shape[2]
                band = shape[0] * shape[1] if shape[2] > 1 else shape[0] if shape[1] > 1 else 1
                if len(room) < count * (band + 5):
                    room = np.empty(count * (band + 5))
                room[: count * (band + 5)] = 0.0
                links = room[: count * band].reshape(count, band)
                ends = room[count * band : count * (band + 5)].reshape(5, count)
                _assemble(k, skins, offsets, widths, skinned, lower, shape, links, ends)
                _solve(links, ends)
                flow = 0.0
                for c in range(rows[1][m, 1] - lower[2], rows[1][m, 2] - lower[2]):
                    for b in range(rows[0][j, 1] - lower[1], rows[0][j, 2] - lower[1]):
                        first = (c * shape[1] + b) * shape[0]
                        last = first + shape[0] - 1
                        flow += ends[3, first] * ends[1, first] + ends[4, last] * ends[0, last] if count else 0.0
                out[i, j, m] = flow / 2


@kernel()
def _assemble(
    k: Triple,
    skins: Triple,
    offsets: IndexTriple,
    widths: Triple,
    skinned: IndexTriple,
    lower: tuple[int, int, int],
    shape: tuple[int, int, int],
    links: Array,
    ends: Array,
) -> None:
    """links[p, d] joins the pieces p and p + d + 1. ends[0] and ends[1] lead to the inlet and the outlet.

    ends[3] and ends[4] keep a copy of those two.
    """
    strides = (1, shape[0], shape[0] * shape[1])
    for c in range(shape[2]):
        for b in range(shape[1]):
            for a in range(shape[0]):
                local, piece = (a, b, c), (lower[0] + a, lower[1] + b, lower[2] + c)
                here = a + b * strides[1] + c * strides[2]
                cell = offsets[0][piece[0]] + offsets[1][piece[1]] + offsets[2][piece[2]]
                volume = widths[0][piece[0]] * widths[1][piece[1]] * widths[2][piece[2]]
                for axis in range(3):
                    at_end = local[axis] == shape[axis] - 1
                    if axis and at_end:
                        continue
                    own, width = piece[axis], widths[axis][piece[axis]]
                    area, resistance = volume / width, width / (2 * k[axis][cell])
                    if axis == 0 and a == 0:
                        ends[0, here] = ends[3, here] = area / resistance
                    if skinned[axis][own]:
                        resistance += skins[axis][cell]
                    if at_end:
                        ends[1, here] = ends[4, here] = area / resistance
                    else:
                        beyond = cell + offsets[axis][own + 1] - offsets[axis][own]
                        resistance += widths[axis][own + 1] / (2 * k[axis][beyond])
                        links[here, strides[axis] - 1] = area / resistance


@kernel()
def _solve(links: Array, ends: Array) -> None:
    """Leave the head in ends[0], and one less the head in ends[1].

    This is Gaussian elimination in which each pivot is the sum of its row's conductances. It never subtracts, so it is
    accurate for any contrast, and a piece that is joined to nothing simply drops out.
    """
    count, band = links.shape
    for here in range(count):
        reach = min(band, count - 1 - here)
        pivot = ends[0, here] + ends[1, here]
        for step in range(reach):
            pivot += links[here, step]
        ends[2, here] = 1 / pivot if pivot > 1e-300 else 0.0
        for step in range(reach):
            share = links[here, step] * ends[2, here]
            if share > 0:
                there = here + step + 1
                ends[0, there] += share * ends[0, here]
                ends[1, there] += share * ends[1, here]
                target, source = links[there], links[here, step + 1 :]
                for further in range(reach - step - 1):
                    target[further] += share * source[further]
    for here in range(count - 1, -1, -1):
        head, rest = ends[0, here], ends[1, here]
        for step in range(min(band, count - 1 - here)):
            head += links[here, step] * ends[0, here + step + 1]
            rest += links[here, step] * ends[1, here + step + 1]
        ends[0, here], ends[1, here] = head * ends[2, here], rest * ends[2, here]
