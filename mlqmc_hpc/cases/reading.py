"""What the tables share while a case is read, and what a kind of problem makes of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from mlqmc_hpc.cases.document import Document
from mlqmc_hpc.cases.keys import Table
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.model import Model

if TYPE_CHECKING:
    from mlqmc_hpc.cases.schema import CaseFile
    from mlqmc_hpc.fields import Measurements


@dataclass(frozen=True)
class Reading:
    """A case that is being checked.

    `notes` and `warnings` collect what the user should know; a warning is a likely mistake, and goes into the result.
    `read` collects a line for each data file, which says what was read from it.
    `stored` is the identity in the run file that the case resumes, if there is one.
    """

    tables: "CaseFile"
    document: Document
    for_fit: bool = False
    for_solve: bool = False
    stored: Mapping[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    read: list[str] = field(default_factory=list)

    def error(self, key: str, problem: str) -> InputError:
        return self.document.error(key, problem)

    def began_with(self, table: str, key: str) -> Any:
        """The value that a resumed run began with, or None. It takes the place of a default that may have changed."""
        keys = self.stored.get(table)
        return keys.get(key) if isinstance(keys, Mapping) else None


@dataclass(frozen=True)
class Setup:
    """A problem that has passed every check.

    `build` makes the model, which may take a while. `by_quantity` holds the options of `estimate` that are given for
    each quantity. `resolved` holds, by table, the keys whose values were worked out; they go into `Case.data`.
    """

    build: Callable[[], Model]
    by_quantity: dict[str, Any]
    resolved: dict[str, Any] = field(default_factory=dict)
    grid: Grid | None = None
    measurements: "Measurements | None" = None


class ProblemTable(Table):
    """A table that makes the case another kind of problem than steady flow through a box."""

    # The tables that may not be given beside this one.
    replaces: ClassVar[tuple[str, ...]] = ()

    def read(self, reading: Reading) -> Setup:
        raise NotImplementedError
