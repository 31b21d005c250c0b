"""Running the many pieces of a study on all the ranks, so that it can stop at any moment and go on."""

import contextlib
import hashlib
import json
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mlqmc_hpc._support.jsonable import plain
from mlqmc_hpc.cases import Case, load_case
from mlqmc_hpc.driver import CONTROL_KEYS, estimate
from mlqmc_hpc.driver.identity import identity_of
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.model import Extras
from mlqmc_hpc.parallel.signals import SIGNALS
from mlqmc_hpc.parallel.world import is_master, together
from mlqmc_hpc.report.files import write_file
from mlqmc_hpc.result import Result

Row = dict[str, Any]

_PAPER_CELLS = 16  # on level 0; sample counts are given for that grid
_THINNING = 0.6  # points fall as cost^−0.6, so that the fine levels keep enough for a variance


class Stopped(Exception):
    """A signal or the time limit. Raised on every rank, with everything so far saved."""


def outcome(step: Callable[[], Any]) -> Any:
    """The step's value, or the stop or failed sample that ended it, to be passed to other ranks."""
    try:
        return step()
    except (Stopped, SampleError) as error:
        return error


@dataclass(frozen=True)
class Session:
    """How a study is run. `effort` multiplies its samples, and `deadline` is on this rank's monotonic clock."""

    folder: Path
    comm: Any = None
    effort: float = 1.0
    finest: int | None = None
    quantity: str | None = None
    force: bool = False
    deadline: float | None = None
    say: Callable[[str], None] = lambda text: None
    notes: dict[str, None] = field(default_factory=dict)

    def on_master(self, step: Callable[[], Any]) -> Any:
        """The other ranks wait, and get its value or its error."""
        value = together(self.comm, lambda: outcome(step) if is_master(self.comm) else None)
        value = value if self.comm is None else self.comm.bcast(value)
        if isinstance(value, Exception):
            raise value
        return value

    def seconds_left(self) -> float | None:
        """Raises Stopped if there are none, or if any rank has had a signal."""
        left = None if self.deadline is None else self.deadline - time.monotonic()
        stop = bool(SIGNALS.received) or (left is not None and left <= 0)
        if self.comm.allreduce(int(stop)) if self.comm else stop:
            raise Stopped
        return left

    def variant(self, case: Case, overrides: dict[str, Any]) -> Case:
        return together(self.comm, lambda: load_case(case.source, case.overrides | overrides))


class Study:
    """One study of one case. Its runs lie in a folder named by all that decides them, so no two cases ever mix."""

    def __init__(self, session: Session, kind: str, case: Case, *plan: Any) -> None:
        if case.data["output"].get("maps"):  # they cost time, and no study shows them
            case = session.variant(case, {"output.maps": False})
        self.session, self.case = session, case
        self.model = together(session.comm, lambda: case.model)
        self.quantities = self._quantities()
        self.folder = session.folder / "runs" / f"{kind}-{session.on_master(lambda: self._digest(plan))}"
        self._journal = session.on_master(self._open)
        session.notes.update(dict.fromkeys(case.notes))

    def run(self, label: str, session: Session | None = None, **options: Any) -> Result:
        """The run so labelled, with these options in place of the case's, going on from its file."""
        session, file = session or self.session, self.file(label)
        chosen: Row = self.case.options | {"above": {}, "below": {}, "quantiles": {}} | options
        result = estimate(self.model, **chosen, comm=session.comm, output=file, time_limit=session.seconds_left())
        if result.status == "interrupted":
            raise Stopped
        if result.status == "failed":  # its file could not be saved
            raise InputError(result.warnings[-1])
        return result

    def file(self, label: str) -> Path:
        return self.folder / f"{label}.h5"

    def once(self, key: str, step: Callable[..., Any], *arguments: Any) -> Any:
        """The step's JSON value, from the journal if it has been taken before. Every rank takes it."""
        if key not in self._journal:
            self.session.seconds_left()
            self._journal[key] = step(*arguments)
            self.session.on_master(lambda: write_file(self.folder / "journal.json", json.dumps(self._journal)))
        return self._journal[key]

    def levels(self, finest: int, most_cells: int) -> range:
        """As asked, or else up to `finest` (one fewer in a quick study) within the case's limits and so many cells."""
        traits = Extras(self.model).traits()
        if self.session.finest is not None:
            return range(traits.top(self.session.finest) + 1)
        options, cells = self.case.options, Extras(self.model).cells
        finest -= self.session.effort < 1
        while finest > 2 and math.prod(cells(finest) or ()) > most_cells:
            finest -= 1
        allowed = options["max_level"] if options["finest_level"] is None else options["finest_level"]
        return range(traits.top(min(finest, allowed)) + 1)

    @property
    def unit(self) -> float:
        """In the model's cost, about one sample on the paper's coarsest grid; without a grid, one on level 0."""
        return self.model.cost(0) * _PAPER_CELLS / math.prod(Extras(self.model).cells(0) or [_PAPER_CELLS])

    def points(self, levels: Sequence[int], first: int, least: int) -> list[int]:
        """Powers of two for each randomization: `first` where a sample costs one unit, fewer where it costs more."""
        if not all(0 < self.model.cost(level) < math.inf for level in levels):
            raise InputError("the model's cost must be a finite number above 0 on every level")
        wanted = [self.session.effort * first * (self.unit / self.model.cost(level)) ** _THINNING for level in levels]
        return [1 << round(math.log2(max(count, least))) for count in wanted]

    def _quantities(self) -> list[str]:
        names, chosen = list(self.model.quantities), self.session.quantity
        if chosen is not None and chosen not in names:
            raise InputError(f"{self.case.source} has no quantity {chosen!r}; it has {', '.join(map(repr, names))}")
        return names if chosen is None else [chosen]

    def _digest(self, plan: Sequence[Any]) -> str:
        options = {key: value for key, value in self.case.options.items() if key not in CONTROL_KEYS}
        identity = identity_of(self.model, Settings(tuple(self.model.quantities), **options))
        parts = [identity, options, self.case.data.get("solver"), plan]
        return hashlib.sha256(json.dumps(plain(parts), sort_keys=True).encode()).hexdigest()[:12]

    def _open(self) -> dict[str, Any]:
        journal = self.folder / "journal.json"
        try:
            for path in [journal, *self.folder.glob("*.h5")] if self.session.force else ():
                path.unlink(missing_ok=True)
            with contextlib.suppress(FileNotFoundError):
                return dict(json.loads(journal.read_bytes()))
        except OSError as error:
            raise InputError(
                f"{self.folder}: cannot use this folder: {error.strerror}. Choose another output."
            ) from None
        except (ValueError, TypeError):
            raise InputError(f"{journal} is damaged. Start again with --force.") from None
        return {}
