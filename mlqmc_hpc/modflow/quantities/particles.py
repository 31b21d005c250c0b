"""Travel times and capture."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

from mlqmc_hpc.inputs import Distribution
from mlqmc_hpc.model import INDICATOR, POSITIVE, QuantityTraits
from mlqmc_hpc.modflow.files.copies import Wanted
from mlqmc_hpc.modflow.files.lists import ADVANCED, LISTED
from mlqmc_hpc.modflow.files.simulation import Simulation
from mlqmc_hpc.modflow.outputs import Output
from mlqmc_hpc.modflow.quantities.flows import Selection, select
from mlqmc_hpc.modflow.quantities.keys import InCell, KeyProblem
from mlqmc_hpc.modflow.survey import Survey


@dataclass(frozen=True)
class _Particle(InCell):
    """It starts at the centre of `cell`, or at `at` and half way up the water in its cell."""

    weak_sinks: Literal["pass", "stop"] = "pass"

    def tracked(self, simulation: Simulation, survey: Survey, selection: Selection, traits: QuantityTraits) -> Output:
        from mlqmc_hpc.modflow.quantities.tracking import Tracker

        if len(survey.cells.shape) != 3 or not survey.steps.steady[-1] or simulation.is_coupled:
            raise KeyProblem("kind", "particles need one model on a DIS grid, whose last stress period is steady")
        sinks = (
            [package.name for package in simulation.packages(*LISTED, *ADVANCED)] if self.weak_sinks == "stop" else []
        )
        tracker = Tracker(survey, self.find(survey), self.at, sinks)
        flows = frozenset([simulation.required("npf").name, *sinks, *selection])
        reader = partial(tracker.captured, selection) if selection else tracker.travel_time
        return Output(
            self.name, Wanted(frozenset([len(survey.steps) - 1]), flows), traits, reader=reader, needs_cells=True
        )


@dataclass(frozen=True, kw_only=True)
class TravelTime(_Particle):
    porosity: float | Distribution

    def output(self, simulation: Simulation, survey: Survey) -> Output:
        """The time for a porosity of 1. The model multiplies it by the sample's porosity."""
        return self.tracked(simulation, survey, {}, POSITIVE)


@dataclass(frozen=True)
class Capture(_Particle):
    """1 if the particle ends in a cell from which a well takes water. `well` is a boundname or a package's name."""

    well: str | None = None

    def output(self, simulation: Simulation, survey: Survey) -> Output:
        packages = simulation.packages("wel", "maw")
        if not packages:
            raise KeyProblem("kind", "the model has no WEL or MAW package, so nothing can capture a particle")
        named = [package for package in packages if package.name == (self.well or "").lower()]
        selection = select(
            simulation, named or packages, None if named else self.well, int(survey.steps.periods[-1]), "well"
        )
        return self.tracked(simulation, survey, selection, INDICATOR)
