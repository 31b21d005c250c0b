"""What a quantity may ask of a solution, whether MODFLOW or our own solver found it."""

from typing import NamedTuple, Protocol

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.modflow.files.copies import Observed


class Flows(NamedTuple):
    """A package's `rates` [term, sample] into the aquifer, with each term's cell and its entry in the package."""

    cells: Indices
    entries: Indices
    rates: Array


class State(Protocol):
    """Some samples at the end of one time step. Samples are on the last axis."""

    def heads(self, cells: Indices | slice) -> Array:
        """As MODFLOW gives them: `DRY` for a dry cell, but a head below the bottom under the Newton formulation."""

    def flows(self, package: str) -> Flows: ...

    def face_flows(self) -> Array:
        """From the first cell of each connection to the second."""

    def observation(self, observed: Observed) -> Array: ...
