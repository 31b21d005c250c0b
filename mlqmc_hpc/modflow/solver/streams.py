"""Streams (SFR): flow is routed downstream, and Manning's formula for a wide channel gives the stage."""

import graphlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Indices
from mlqmc_hpc.modflow.cells import Cells
from mlqmc_hpc.modflow.files.blocks import number
from mlqmc_hpc.modflow.files.lists import reach_rows
from mlqmc_hpc.modflow.files.simulation import Package, Simulation
from mlqmc_hpc.modflow.files.timing import Steps, read_series
from mlqmc_hpc.modflow.solver.lanes import LANES, in_lanes, lane_kernel, larger, like, size, smaller, where
from mlqmc_hpc.modflow.solver.stresses import Rows, Stress

# The columns of a reach: first those that never change, then those that a period may set.
AREA, CONVEYANCE, TOP, BED_BOTTOM, CONDUCTANCE = range(5)
_SETTINGS = ("manning", "upstream_fraction", "inflow", "rainfall", "evaporation", "runoff", "stage", "status")
MANNING, FRACTION, INFLOW, RAINFALL, EVAPORATION, RUNOFF, STAGE, STATUS = range(5, 13)
_STATUSES = {"inactive": "0", "active": "1", "simple": "2"}
# What is kept of each reach and sample. ROOT is the cube root of the depth.
ROOT, ARRIVING, LEAVING, SEEPAGE = range(4)


@dataclass(frozen=True, eq=False)
class Streams:
    """`order` runs downstream, and reach r flows into `targets[starts[r]:starts[r + 1]]`. `cells` is −1 for none."""

    stress: Stress
    cells: Indices
    order: Indices
    starts: Indices
    targets: Indices
    is_exact: bool


def read_streams(simulation: Simulation, package: Package, cells: Cells, steps: Steps) -> Streams:
    file, width = simulation.files[package.file], len(cells.shape)
    rows = sorted(reach_rows(simulation, file), key=lambda row: int(row[0]))
    units = file.number("length_conversion", "options", 1) ** (1 / 3) * file.number("time_conversion", "options", 1)
    units *= file.number("unit_conversion", "options", 1)
    table = []
    for row in rows:
        length, breadth, slope, top, thickness, k = (number(word) or 0.0 for word in row[width + 1 : width + 7])
        bed = k * length * breadth / thickness if thickness > 0 else 0.0
        fixed = length * breadth, units * breadth * slope**0.5, top, top - thickness, bed
        table.append([*map(repr, fixed), row[width + 7], row[width + 9], "0", "0", "0", "0", repr(top), "1"])
    by_period, changes, everyone = list[Rows](), file.periods(), np.arange(len(rows))
    is_exact = not (file.rows("diversions") or file.rows("crosssections") or file.has("storage") or file.has("mover"))
    for period in range(steps.periods[-1] + 1):
        for reach, key, word, *_ in changes[period].rows() if period in changes else ():
            if key.lower() in _SETTINGS:
                table[int(reach) - 1][MANNING + _SETTINGS.index(key.lower())] = _STATUSES.get(word.lower(), word)
            else:
                is_exact &= key.lower() == "auxiliary"
        is_new = period in changes or not by_period
        by_period.append(Rows.parsed(everyone, table, STATUS + 1) if is_new else by_period[-1])
    downstream: dict[int, list[int]] = {reach: [] for reach in range(len(rows))}
    for row in file.rows("connectiondata"):
        links = [int(number(word) or 0) for word in row[1 : 1 + int(rows[int(row[0]) - 1][width + 8])]]
        downstream[int(row[0]) - 1] = [-link - 1 for link in links if link < 0]
    order = np.array(list(graphlib.TopologicalSorter(downstream).static_order())[::-1], np.int64)
    starts = np.cumsum([0, *map(len, downstream.values())])
    targets = np.array([target for found in downstream.values() for target in found], np.int64)
    series = {name: each.by_step(steps) for name, each in read_series(simulation, file).items()}
    in_cells = cells.listed([row[1 : 1 + width] for row in rows])
    return Streams(Stress("sfr", package.name, by_period, series), in_cells, order, starts, targets, is_exact)


@lane_kernel
def route(network: Any, table: Any, factors: Any, owner: int, kept: Any, cell_state: Any) -> None:
    """Add each reach's seepage to the residual of its cell, and its conductance to the leak."""
    cells, order, starts, targets = network
    fixed, all_heads, all_wet, residuals, leaks, refreshing = cell_state
    heads, wet, residual, leak = in_lanes(all_heads), in_lanes(all_wet), in_lanes(residuals), in_lanes(leaks)
    state, factor, refresh, count = in_lanes(kept), in_lanes(factors)[owner], in_lanes(refreshing)[0], len(order)
    zero = like(heads, 0.0)
    for reach in range(count):
        state[ARRIVING * count + reach] = zero
    for reach in order:
        row, cell = table[reach], cells[reach]
        conductance, head = zero, zero
        if cell >= 0 and not fixed[cell] and row[STATUS] > 0:
            conductance, head = factor * wet[cell] * row[CONDUCTANCE], heads[cell]
        below = larger(head, row[BED_BOTTOM]) - row[TOP]
        arriving = state[ARRIVING * count + reach] + row[INFLOW]
        gain = (row[RAINFALL] - row[EVAPORATION]) * row[AREA] + row[RUNOFF]
        supply = larger(arriving + gain, 0.0) * min(row[STATUS], 1.0)
        # The flow at the middle of the reach, a depth^(5/3), is what arrives there less half of the seepage.
        target = larger(0.5 * (arriving + supply + conductance * below), 0.0)
        conveyance, root = row[CONVEYANCE] / row[MANNING], larger(state[ROOT * count + reach], 0.02)
        for _ in range(60):
            square = root * root
            excess = square * root * (conveyance * square + 0.5 * conductance) - target
            change = where(target, excess / (square * (5 * conveyance * square + 1.5 * conductance)), 0.0)
            root = smaller(root - change, 2 * root)
            state[SEEPAGE * count + reach] = size(change)
            largest = 0.0
            for lane in range(LANES):
                largest = max(largest, kept[SEEPAGE * count + reach, lane])
            if largest < 1e-6:
                break
        root = where(target, root, 0.0)
        depth = root * root * root if row[STATUS] < 2 else zero + (row[STAGE] - row[TOP])
        possible = conductance * (depth - below)
        seepage = smaller(possible, supply)
        state[ROOT * count + reach], state[SEEPAGE * count + reach] = root, seepage
        state[LEAVING * count + reach] = leaving = supply - seepage
        shares = 0.0
        for link in range(starts[reach], starts[reach + 1]):
            shares += table[targets[link], FRACTION] * min(table[targets[link], STATUS], 1.0)
        for link in range(starts[reach], starts[reach + 1] if shares > 0 else 0):
            state[ARRIVING * count + targets[link]] += leaving * (table[targets[link], FRACTION] / shares)
        if cell >= 0:
            residual[cell] += seepage
            slope = where(supply - possible, where(head - row[BED_BOTTOM], conductance, 0.0), 0.0)
            leak[cell] += where(refresh, like(leak, slope), 0.0)
