"""Stand-ins for the packages that our solver does not have, made from MODFLOW's run of the model as it is.

A package keeps the flows that it had there. A lake or a multi-aquifer well also becomes one more unknown, which is
joined to its cells by the conductances that those flows imply. Its stage then follows the aquifer.
"""

from dataclasses import dataclass, field

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.modflow.cells import Cells
from mlqmc_hpc.modflow.files.blocks import InputFile, number, value
from mlqmc_hpc.modflow.files.copies import stage_file
from mlqmc_hpc.modflow.files.outputs import NO_VALUE, read_heads
from mlqmc_hpc.modflow.files.simulation import Package
from mlqmc_hpc.modflow.finest import Scratch
from mlqmc_hpc.modflow.solver.stresses import Rows, Stress


@dataclass(frozen=True, eq=False)
class Bodies:
    """The lakes or wells of one package, which are the unknowns from `offset` on, with their links to cells.

    `covered` are the cells under a lake, which get no recharge or evapotranspiration.
    """

    package: Package
    offset: int
    stages: Array
    areas: Array
    link_cells: Indices
    link_bodies: Indices
    resistances: Array  # [link, 2]: in the cell, where it goes with 1 / K, and in the lake's bed
    covered: Indices


@dataclass(frozen=True, eq=False)
class StandIns:
    stresses: list[Stress] = field(default_factory=list)
    bodies: list[Bodies] = field(default_factory=list)


def read_stand_ins(packages: list[Package], cells: Cells, scratch: Scratch, k: tuple[Array, Array]) -> StandIns:
    """`k` holds the cells' K and K33."""
    found, offset = StandIns(), len(cells)
    for package in packages:
        flows, heads = [], []
        for _, state in scratch.states(cells):
            flows.append(state.flows(package.name))
            heads.append(state.all_heads[flows[-1].cells])
        same_links = len({(each.cells.tobytes(), each.entries.tobytes()) for each in flows}) == 1
        if package.kind not in ("lak", "maw") or not same_links:
            rows = [_rows(each.cells, each.entries, each.rates[:, 0]) for each in flows]
            found.stresses.append(Stress("stand-in", package.name, rows))
            continue
        rates = np.array([each.rates[:, 0] for each in flows])
        file = scratch.simulation.files[package.file]
        shares = _aquifer_shares(file, cells, k) if package.kind == "lak" else np.ones(len(flows[0].cells))
        bodies, stresses = _bodies(
            package, offset, cells, scratch, flows[0].cells, flows[0].entries, rates, np.array(heads), shares
        )
        found.bodies.append(bodies)
        found.stresses.extend(stresses)
        offset += len(bodies.stages)
    return found


def _rows(
    cells: Indices, entries: Indices, rates: Array, conductances: Array | float = 0, references: Array | float = 0
) -> Rows:
    return Rows(cells, entries, np.column_stack(np.broadcast_arrays(rates, conductances, references)).astype(float))


def _bodies(
    package: Package,
    offset: int,
    cells: Cells,
    scratch: Scratch,
    linked: Indices,
    owners: Indices,
    rates: Array,
    heads: Array,
    shares: Array,
) -> tuple[Bodies, list[Stress]]:
    """`rates` and `heads` are [period, link]. `shares` of the links' resistances lie in the cells."""
    file, steps = scratch.simulation.files[package.file], scratch.steps
    stages = np.array([stage for _, stage in read_heads(scratch.folder / stage_file(package))])
    count, is_there = stages.shape[1], np.abs(stages) < NO_VALUE
    stages = np.where(is_there, stages, cells.top[linked].mean())
    drops = np.where((np.abs(heads) < NO_VALUE) & is_there[:, owners], stages[:, owners] - heads, 0)
    # A cell may have several links to one lake, and they act as one.
    pairs, pair = np.unique(np.column_stack([linked, owners]), axis=0, return_inverse=True)
    by_link = np.maximum((rates * drops).sum(axis=0), 0) / np.maximum((drops**2).sum(axis=0), 1e-30)
    conductances = np.bincount(pair.ravel(), by_link).astype(float)
    covered, lakes = _under_lakes(file, cells) if package.kind == "lak" else (linked[:0], linked[:0])
    areas = np.bincount(lakes, cells.area[covered], count).astype(float)
    ends = steps.ends[[steps.last_of(period) for period in range(len(stages))]]
    is_steady = steps.steady[[steps.last_of(period) for period in range(len(stages))]]
    rises = np.diff(stages, axis=0, prepend=stages[:1]) / np.maximum(np.diff(ends, prepend=0), 1e-30)[:, None]
    total = np.bincount(owners, by_link, count)
    holding = np.where(_is_held(file, count) | (total == 0), 1e3 * total + 1e-10, 0)
    unknowns, remainders, supplies = offset + np.arange(count), [], []
    for period, stage in enumerate(stages):
        through = by_link * drops[period]
        remainders.append(_rows(linked, owners, rates[period] - through))
        supply = np.bincount(owners, through, count) + areas * rises[period] * ~is_steady[period]
        supplies.append(_rows(unknowns, np.arange(count), supply, np.where(is_there[period], holding, 0), stage))
    useful = conductances > 0
    link_cells, link_bodies = pairs[useful].T
    share = np.bincount(pair.ravel(), by_link * shares)[useful] / conductances[useful]
    resistances = np.maximum(np.column_stack([share, 1 - share]), 1e-12) / conductances[useful, None]
    bodies = Bodies(package, offset, stages[0], areas, link_cells, link_bodies, resistances, covered)
    # The supply of a well is its rate, so the package's factor multiplies it.
    supplier = package.name if package.kind == "maw" else ""
    return bodies, [Stress("stand-in", package.name, remainders), Stress("stand-in", supplier, supplies)]


def _aquifer_shares(file: InputFile, cells: Cells, k: tuple[Array, Array]) -> Array:
    """For each of LAK's connections. Water passes through the bed, and then through the cell to its centre."""
    width, shares = len(cells.shape), []
    for row in sorted(file.rows("connectiondata"), key=lambda row: (int(row[0]), int(row[1]))):
        cell, leakance = cells.listed([row[2 : 2 + width]])[0], number(row[3 + width])
        is_vertical = row[2 + width].lower() in ("vertical", "embeddedv")
        length = (
            (cells.top[cell] - cells.bottom[cell]) / 2
            if row[2 + width].lower() == "vertical"
            else value(row[6 + width])
        )
        in_cell = length / k[is_vertical][cell]
        shares.append(1.0 if leakance is None else in_cell * leakance / (1 + in_cell * leakance))
    return np.array(shares)


def _under_lakes(file: InputFile, cells: Cells) -> tuple[Indices, Indices]:
    width = len(cells.shape)
    rows = [row for row in file.rows("connectiondata") if row[2 + width].lower() == "vertical"]
    return cells.listed([row[2 : 2 + width] for row in rows]), np.array([int(row[0]) - 1 for row in rows], np.int64)


def _is_held(file: InputFile, count: int) -> Array:
    """A body whose stage is given, or set by an outlet, stays near the stage that it had."""
    held = np.zeros(count, bool)
    held[[int(row[1]) - 1 for row in file.rows("outlets")]] = True
    settings = [(row[0], [word.lower() for word in row[1:3]]) for row in file.rows("period")]
    held[[int(body) - 1 for body, setting in settings if setting == ["status", "constant"]]] = True
    return held
