"""What a kind of quantity declares."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.model import QuantityTraits
from mlqmc_hpc.volumes import Point, Problem, Scheme, State

Reader = Callable[[State], Array]  # gives a value for each sample


@dataclass(frozen=True)
class Quantity(ABC):
    """Something to estimate, which is read from the state of the flow."""

    name: str

    @abstractmethod
    def reader(self, scheme: Scheme) -> Reader:
        """The function that reads the quantity on a level. What the samples share is worked out here, once."""

    def energy_reader(self, scheme: Scheme) -> Reader | None:
        """A reader for steady flow whose error is the square of the solver's, if this problem allows one."""
        return None

    def check(self, problem: Problem) -> None:
        """Raise an `InputError` if the quantity cannot be computed."""
        return None

    def warnings(self, problem: Problem) -> list[str]:
        return []

    def traits(self, problem: Problem) -> QuantityTraits:
        return QuantityTraits()

    def resolving_level(self, problem: Problem) -> int:
        """The first level whose corrections say how far the quantity is from its limit."""
        return 0

    def head_points(self, problem: Problem) -> list[Point]:
        """Where the quantity reads a head. The wells near those points get rings of their own k."""
        return []

    def extra_solves(self, problem: Problem) -> int:
        """How many solves its reader adds to each sample. Quantities of one kind share them."""
        return 0

    def inputs(self) -> dict[str, Any]:
        """The quantity's own values that may be uncertain, under the names by which its reader asks the state."""
        return {}

    @property
    def owner(self) -> str:
        """How messages name it."""
        return f"quantity {self.name!r}"

    def without_limit(self, reason: str) -> str:
        return f"Quantity {self.name!r} has no limit as the grid is refined: {reason}"
