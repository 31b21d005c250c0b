"""The values that a sample gives, each a weighted sum of readings at the ends of time steps."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.model import QuantityTraits
from mlqmc_hpc.modflow.files.copies import Wanted
from mlqmc_hpc.modflow.files.outputs import NO_VALUE
from mlqmc_hpc.modflow.solver.stresses import RAMP_END, RATE
from mlqmc_hpc.modflow.states import State
from mlqmc_hpc.modflow.survey import Survey

Reader = Callable[[State], Array]

DRY_CELLS, WELLS_CUT, NOT_CONVERGED = "dry_cells", "wells_cut_back", "not_converged"
_EVENTS = {
    DRY_CELLS: "a cell fell dry that is wet in the model as it is",
    WELLS_CUT: "a well pumped less than its rate, or was switched off by its cell falling dry",
    NOT_CONVERGED: "MODFLOW did not converge with the model's solver settings, and needed others",
}


@dataclass(frozen=True, eq=False)
class Output:
    """A quantity on one model: `reader` at `step`, or the head in `cell` with these weights by step."""

    name: str
    wanted: Wanted
    traits: QuantityTraits = field(default_factory=QuantityTraits)
    cell: int | None = None
    weights: dict[int, float] = field(default_factory=dict)
    reader: Reader | None = None
    needs_cells: bool = False  # it cannot be had from joined cells


def water_table(state: State, survey: Survey, cells: Indices | slice) -> Array:
    """The heads, with the bottom for that of a dry cell."""
    heads, bottom = state.heads(cells), survey.cells.bottom[cells, None]
    return np.where(survey.convertible[cells, None] | (heads < -NO_VALUE), np.maximum(heads, bottom), heads)


class Outputs:
    """The quantities, and then the events that can happen in this model. Events are looked for at the wanted steps."""

    def __init__(self, survey: Survey, outputs: Sequence[Output], has_maps: bool) -> None:
        self.survey, self.outputs, self.has_maps = survey, tuple(outputs), has_maps
        self.wanted = Wanted(frozenset([len(survey.steps) - 1] * has_maps))
        for output in outputs:
            self.wanted |= output.wanted
        self._heads, self._readers, self._wells = {}, {}, {}
        for step in self.wanted.steps:
            found = [(row, each.cell, each.weights[step]) for row, each in enumerate(outputs) if step in each.weights]
            self._heads[step] = [np.array(column) for column in zip(*found, strict=True)]
            self._readers[step] = [
                (row, each.reader) for row, each in enumerate(outputs) if each.reader and step in each.wanted.steps
            ]
            self._wells[step] = _cut_back_heads(survey, step)
        self._wet = np.flatnonzero(survey.stays_wet)
        possible = {DRY_CELLS: len(self._wet), WELLS_CUT: any(len(cells) for cells, _ in self._wells.values())}
        self.events = {name: meaning for name, meaning in _EVENTS.items() if possible.get(name, True)}
        self.names = (*(output.name for output in outputs), *self.events)
        self._rows = {name: len(outputs) + index for index, name in enumerate(self.events)}

    def measure(self, states: Iterable[tuple[int, State]], samples: int, heads: Array | None = None) -> Array:
        """[output, sample]. With maps, `heads` [cell, sample] is given those of the last step."""
        values = np.zeros((len(self.names), samples))
        for step, state in states:
            if self._heads[step]:
                rows, cells, weights = self._heads[step]
                values[rows] += weights[:, None] * water_table(state, self.survey, cells)
            for row, reader in self._readers[step]:
                values[row] = reader(state)
            for name, (cells, least) in (
                (DRY_CELLS, (self._wet, self.survey.cells.bottom[self._wet])),
                (WELLS_CUT, self._wells[step]),
            ):
                if len(cells):
                    values[self._rows[name], (state.heads(cells) <= least[:, None]).any(axis=0)] = 1
            if heads is not None and step == len(self.survey.steps) - 1:
                heads[:] = water_table(state, self.survey, slice(None))
        return values


def _cut_back_heads(survey: Survey, step: int) -> tuple[Indices, Array]:
    """The cells of the wells that pump in this step, and the heads below which each gives less than its rate."""
    cells, heads = [np.zeros(0, np.int64)], [np.zeros(0)]
    for stress in survey.wells:
        terms = stress.terms(step, int(survey.steps.periods[step]), survey.cells)
        pumping = (terms.table[:, RATE] < 0) & survey.convertible[terms.cells]
        cells.append(terms.cells[pumping])
        heads.append(terms.table[pumping, RAMP_END] if stress.reduces else np.full(pumping.sum(), -NO_VALUE))
    return np.concatenate(cells), np.concatenate(heads)
