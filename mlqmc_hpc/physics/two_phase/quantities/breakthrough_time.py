"""When the water arrives."""

from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.model import QuantityTraits
from mlqmc_hpc.physics.two_phase.quantities.quantity import FloodQuantity, FloodReader, Observer
from mlqmc_hpc.physics.two_phase.quantities.water_cut import check_outlet, water_cut_reader
from mlqmc_hpc.physics.two_phase.state import FloodState
from mlqmc_hpc.volumes import Problem, Scheme


@dataclass(frozen=True)
class BreakthroughTime(FloodQuantity):
    """When the water cut first reaches `threshold`, or `until` if it has not by then."""

    until: float
    threshold: float = 0.1
    side: str | None = None
    well: str | None = None

    reads_outlets = True

    def __post_init__(self) -> None:
        if not self.until > 0:
            raise InputError(f"until is the time at which to give up waiting, and must be above 0, not {self.until:g}")
        if not 0 < self.threshold < 1:
            raise InputError(
                f"threshold is a water cut above 0 and below 1, such as 0.1 for 10%, not {self.threshold:g}"
            )

    @property
    def span(self) -> tuple[float, float]:
        return 0.0, self.until

    def reader(self, scheme: Scheme) -> FloodReader:
        return water_cut_reader(scheme, self.side, self.well)

    def observer(self, read: FloodReader) -> Observer:
        """The water cut is taken to be linear between the times at which it is read."""
        found = last_cut = np.full(1, np.nan)
        last_time = 0.0

        def see(state: FloodState) -> Array | None:
            nonlocal found, last_cut, last_time
            cut = read(state)
            crosses = np.isnan(found) & (cut >= self.threshold)
            share = (self.threshold - last_cut) / np.where(crosses, cut - last_cut, 1.0)
            found = np.where(crosses, last_time + share * (state.time - last_time), found)
            last_cut, last_time = cut, state.time
            if state.time >= self.until or not np.isnan(found).any():
                return np.where(np.isnan(found), self.until, found)
            return None

        return see

    def check(self, problem: Problem) -> None:
        super().check(problem)
        check_outlet(problem, self.side, self.well, self.owner)

    def traits(self, problem: Problem) -> QuantityTraits:
        """The tip of the front converges so slowly, above all towards a well, that the usual 1% could take days."""
        return QuantityTraits(low=0.0, high=self.until, share=0.15 if problem.wells else 0.1)
