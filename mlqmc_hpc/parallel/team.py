"""Which ranks compute, and which of them share samples."""

from dataclasses import dataclass
from functools import cached_property

from mlqmc_hpc.errors import InputError

MASTER = 0
FEW_RANKS = 16


@dataclass(frozen=True)
class Team:
    ranks: int
    group_size: int = 1

    def __post_init__(self) -> None:
        if self.ranks < self.group_size:
            raise InputError(
                f"ranks_per_sample is {self.group_size}, but the run has only {self.ranks} rank(s). "
                f"Start it with mpiexec -n {self.group_size} or more, or lower solver.ranks_per_sample."
            )

    @property
    def workers(self) -> range:
        """On few ranks the master computes too."""
        return range(0 if self.ranks <= max(FEW_RANKS, 4 * self.group_size) else 1, self.ranks)

    @cached_property
    def grouped(self) -> range:
        """Ranks left over are the first ones, so that the master is spared where it can be."""
        return self.workers[len(self.workers) % self.group_size :] if self.group_size > 1 else range(0)

    @cached_property
    def groups(self) -> list[range]:
        return [self.grouped[first : first + self.group_size] for first in range(0, len(self.grouped), self.group_size)]

    def warnings(self) -> list[str]:
        if not self.grouped or not (spare := len(self.workers) - len(self.grouped)):
            return []
        return [
            f"{spare} of {self.ranks} ranks left over after forming groups of ranks_per_sample = {self.group_size} "
            f"will only work on coarse levels. {self.ranks - spare} ranks would fill the groups exactly."
        ]
