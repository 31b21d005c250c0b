"""What a quantity of a flood declares, and how the quantities are gathered while the flood runs."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.model import QuantityTraits
from mlqmc_hpc.physics.quantities import Quantity
from mlqmc_hpc.physics.two_phase.fluids import Fluids
from mlqmc_hpc.physics.two_phase.state import FloodState, Waterflood
from mlqmc_hpc.physics.two_phase.survey import Survey
from mlqmc_hpc.volumes import Problem, Scheme

# It is given a `FloodState`, in the place where a reader of steady flow is given a `State`.
FloodReader = Callable[[Any], Array]
# It is shown each state of its quantity's span in turn, and gives the values for all samples once it knows them.
Observer = Callable[[FloodState], Array | None]


@dataclass(frozen=True)
class FloodQuantity(Quantity):
    """Something to estimate, which is read from a flood at one time or over a span of time."""

    reads_outlets: ClassVar[bool] = False  # it needs the flow of each fluid at an instant, which takes more solves

    @property
    @abstractmethod
    def span(self) -> tuple[float, float]:
        """The first and the last time at which it is read."""

    @abstractmethod
    def reader(self, scheme: Scheme) -> FloodReader: ...

    def observer(self, read: FloodReader) -> Observer:
        """A new one for each flood. A quantity of one time needs no more than its reader."""
        return read

    def refinement(self, survey: Survey) -> float:
        """How many times as many cells along each axis as level 0 it needs, before its corrections mean anything."""
        return 1.0

    def flood_traits(self, problem: Problem, waterflood: Waterflood) -> QuantityTraits:
        return self.traits(problem)

    def check(self, problem: Problem) -> None:
        if not 0 <= self.span[0] <= self.span[1] < math.inf:
            raise InputError(f"{self.owner} has the time {self.span[1]}, which must be at least 0")
        super().check(problem)


class Front(NamedTuple):
    """By how much a value jumps as the front passes, and how many cells of level 0 the front has crossed by then."""

    jump: float
    cells: float


class EarlierWater(NamedTuple):
    """A value changes by `weight` times the rise in the water cut of a side, of a well, or of all that leaves."""

    weight: float
    side: str | None = None
    well: str | None = None


@dataclass(frozen=True)
class AtOneTime(FloodQuantity):
    time: float

    @property
    def span(self) -> tuple[float, float]:
        return self.time, self.time

    def front(self, survey: Survey, fluids: Fluids) -> Front | None:
        """None for a quantity that is continuous in time."""
        return None

    def earlier_water(self, survey: Survey, fluids: Fluids, shift: float) -> EarlierWater | None:
        """What follows if the water arrives earlier by the share `shift` of the time. None if that hardly matters."""
        return None


def observe(
    states: Iterable[FloodState],
    quantities: Sequence[FloodQuantity],
    readers: Sequence[FloodReader],
    out: Array,
    at_least: float = 0.0,
) -> Iterable[FloodState]:
    """Fill out[sample, quantity], and pass the states on. It ends once all is known and the time is `at_least`."""
    waiting = deque(sorted(range(len(quantities)), key=lambda column: quantities[column].span[0]))
    watching: dict[int, Observer] = {}
    for state in states:
        while waiting and quantities[waiting[0]].span[0] <= state.time:
            column = waiting.popleft()
            watching[column] = quantities[column].observer(readers[column])
        for column, observer in list(watching.items()):
            if (values := observer(state)) is not None:
                out[:, column] = values
                del watching[column]
        yield state
        if not waiting and not watching and state.time >= at_least:
            return
