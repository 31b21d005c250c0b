"""What a run file holds."""

from dataclasses import dataclass, field
from typing import Any

from mlqmc_hpc.estimator.blocks import Block
from mlqmc_hpc.estimator.state import State
from mlqmc_hpc.estimator.sums import Sums
from mlqmc_hpc.model import Maps
from mlqmc_hpc.result import Result


@dataclass(frozen=True)
class Pending:
    """The finished tasks of a block that the estimator has not been told, by their node in the block's tree."""

    block: Block
    batch: int
    nodes: dict[tuple[int, int], Sums]


@dataclass(frozen=True)
class Record:
    identity: dict[str, Any]  # all that decides the samples
    settings: dict[str, Any]
    case: dict[str, Any]
    versions: dict[str, str]
    history: list[dict[str, Any]]  # the estimate after each round
    result: Result
    state: State
    pending: list[Pending]
    example: Maps | None
    # JSON data for each launch: how long it ran, how it ended, and any changes to the model that it accepted.
    launches: list[dict[str, Any]] = field(default_factory=list)
    format: int | None = None  # the version of the file that it was read from
