"""[two_phase]: water displaces oil in the box."""

from functools import partial
from typing import Annotated, Any

from pydantic import Field

from mlqmc_hpc.cases.box import Box, read_box, read_site, read_steady_flow
from mlqmc_hpc.cases.keys import Count, Number
from mlqmc_hpc.cases.reading import ProblemTable, Reading, Setup
from mlqmc_hpc.cases.uncertain import Porosity
from mlqmc_hpc.darcy.waterflood import WaterfloodModel
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.physics.two_phase import Fluids, Waterflood
from mlqmc_hpc.physics.two_phase.quantities import KINDS, NEED_STEADY_FLOW


class TwoPhase(ProblemTable):
    """Each list is [water, oil]."""

    porosity: Porosity
    viscosity: list[Number]
    exponent: list[Number] = [2.0, 2.0]
    residual: list[Number] = [0.0, 0.0]
    end_point: list[Number] = [1.0, 1.0]
    steps: Annotated[Count, Field(le=100_000)] | None = None
    order: Count = 2

    def read(self, reading: Reading) -> Setup:
        if reading.for_fit:
            return read_steady_flow(reading)
        waterflood = self._waterflood(reading)
        for index, table in enumerate(reading.tables.quantity):
            if table.kind.lower() in NEED_STEADY_FLOW:
                problem = "follows a particle through steady flow, and a flood is not steady; use breakthrough_time."
                raise reading.error(f"quantity.{index}.kind", problem)
        box = read_box(read_site(reading), KINDS, reading)
        self._check_drawdowns(box, reading)
        return box.setup(lambda: box.model(partial(WaterfloodModel, waterflood=waterflood)))

    def _check_drawdowns(self, box: Box, reading: Reading) -> None:
        problem = box.problem()
        for index, table in enumerate(reading.tables.quantity):
            if table.kind.lower() != "drawdown" or problem.is_still_without_wells:
                continue
            if not problem.pressures:
                text = "cannot be a drawdown: without its wells, the rates of this closed box would not balance."
                raise reading.error(f"quantity.{index}.kind", text)
            reading.notes.append(f"{table.label} is how far the head would rise if the wells were shut at that time.")

    def _waterflood(self, reading: Reading) -> Waterflood:
        pairs: list[Any] = [tuple(pair) for pair in (self.viscosity, self.exponent, self.residual, self.end_point)]
        try:
            return Waterflood(Fluids(*pairs), self.porosity, self.steps, self.order)
        except InputError as error:
            # Each of these messages begins with its key.
            key, problem = str(error).split(" ", 1)
            raise reading.error(key, f"{problem}.") from None
