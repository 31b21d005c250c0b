"""All that the packages impose during one time step of our solver, which may span several of the model's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.modflow.solver.aquifer import CONVERTIBLE, Aquifer
from mlqmc_hpc.modflow.solver.equations import ONE, PACKAGES
from mlqmc_hpc.modflow.solver.stresses import FALLS, RAMP_END, RAMP_START, RATE, Stress, Terms


@dataclass(frozen=True, eq=False)
class Loads:
    """`terms` are those of all packages, and `owners` their rows among the factors. `spans` finds a package's terms."""

    length: float  # 0 for a steady step
    terms: Terms
    owners: Indices
    spans: dict[str, Indices]
    fixed: dict[str, tuple[Indices, Indices, Array]]  # cells, entries and heads
    barriers: tuple[Indices, Array, int] | None
    reaches: list[Array]


def factor_rows(aquifer: Aquifer) -> dict[str, int]:
    stresses = [*aquifer.stresses, *(each.stress for each in aquifer.streams), *filter(None, [aquifer.barriers])]
    names = dict.fromkeys(stress.package for stress in stresses if stress.package)
    return {name: PACKAGES + index for index, name in enumerate(names)}


def loads_of(aquifer: Aquifer, steps: Sequence[int], groups: Indices | None) -> Loads:
    """The mean over consecutive steps. `groups` gives the coarser cell of each unknown, if cells are joined."""
    timing, rows = aquifer.steps, factor_rows(aquifer)
    last, period = steps[-1], int(timing.periods[steps[-1]])
    weights = timing.lengths[steps] / timing.lengths[steps].sum() if len(steps) > 1 else np.ones(1)
    parts, owners, fixed = [Terms(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, FALLS + 1)))], [""], {}
    for stress in aquifer.stresses:
        if stress.kind == "chd":
            listed, values, multiplier = stress.values(last, period)
            cells = listed.cells if groups is None else groups[listed.cells]
            fixed[stress.package] = cells, listed.entries, values[:, 0] * multiplier
            continue
        terms = _mean([_terms(aquifer, stress, step) for step in steps], weights)
        parts.append(terms if groups is None else _on_groups(terms, groups, stress.kind == "rch"))
        owners.append(stress.package)
    counts = [len(part.cells) for part in parts]
    names = np.repeat(owners, counts)
    terms = Terms(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    is_cell = terms.cells < (len(aquifer.cells) if groups is None else groups[: len(aquifer.cells)].max() + 1)
    spans = {name: np.flatnonzero((names == name) & is_cell) for name in set(owners)}
    barriers = None
    if aquifer.barriers and groups is None:
        listed = aquifer.barriers.by_period[period]
        barriers = listed.cells, listed.values, rows[aquifer.barriers.package]
    reaches = [
        np.tensordot(weights, [each.stress.values(step, timing.periods[step])[1] for step in steps], 1)
        for each in aquifer.streams
    ]
    length = 0.0 if timing.steady[last] else float(timing.lengths[steps].sum())
    return Loads(
        length, terms, np.repeat([rows.get(name, ONE) for name in owners], counts), spans, fixed, barriers, reaches
    )


def _terms(aquifer: Aquifer, stress: Stress, step: int) -> Terms:
    terms = stress.terms(step, int(aquifer.steps.periods[step]), aquifer.cells)
    table = terms.table
    if stress.kind == "wel":
        confined = aquifer.graph.properties[terms.cells, CONVERTIBLE] == 0
        table[confined, RAMP_END] = table[confined, RAMP_START]
    if not aquifer.dries:
        table[:, FALLS] = 0
    if stress.kind in ("rch", "evt") and aquifer.bodies:
        kept = ~np.isin(terms.cells, _under_lakes(aquifer))
        terms = Terms(terms.cells[kept], terms.entries[kept], table[kept])
    return terms


def _under_lakes(aquifer: Aquifer) -> Indices:
    """The cells under lakes, and any dry ones above them through which recharge would fall."""
    covered = np.concatenate([each.covered for each in aquifer.bodies])
    cells = aquifer.cells
    return np.flatnonzero(np.isin(cells.places, cells.places[covered]))


def _mean(parts: list[Terms], weights: Array) -> Terms:
    """Where a package's cells change from step to step, the last step stands for all."""
    if len(parts) == 1 or any(not np.array_equal(part.cells, parts[-1].cells) for part in parts):
        return parts[-1]
    return parts[-1]._replace(table=np.tensordot(weights, [part.table for part in parts], 1))


def _on_groups(terms: Terms, groups: Indices, are_rates: bool) -> Terms:
    cells = groups[terms.cells]
    if not are_rates:
        return terms._replace(cells=cells)
    distinct, first, place = np.unique(cells, return_index=True, return_inverse=True)
    table = terms.table[first]
    table[:, RATE] = np.bincount(place, terms.table[:, RATE], len(distinct))
    return Terms(distinct, terms.entries[first], table)
