"""One run, on the master."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from mlqmc_hpc._support.jsonable import plain
from mlqmc_hpc.driver.changes import change_of_values
from mlqmc_hpc.driver.checkpoint import Checkpoint, Snapshot, ended, versions
from mlqmc_hpc.driver.controls import Controls, Progress
from mlqmc_hpc.driver.forecast import long_run_warning, seconds_left
from mlqmc_hpc.driver.resuming import check_generator
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.estimator.answer import answer, history_entry
from mlqmc_hpc.estimator.estimator import Estimator
from mlqmc_hpc.estimator.maps import maps_of
from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.model import Extras
from mlqmc_hpc.parallel.link import Link
from mlqmc_hpc.parallel.master import Pool
from mlqmc_hpc.parallel.sampler import Sampler
from mlqmc_hpc.parallel.signals import SIGNALS, Stop
from mlqmc_hpc.parallel.status import STATUS
from mlqmc_hpc.parallel.tasks import Partition, Tree
from mlqmc_hpc.parallel.team import Team
from mlqmc_hpc.result import Result
from mlqmc_hpc.store import Pending, Record, RunFile

T = TypeVar("T")
# The watchdog's snapshots may take this share of the run's time, and so many seconds more for the first few.
SNAPSHOT_SHARE, SNAPSHOT_CREDIT = 0.0015, 0.005


@dataclass(frozen=True)
class Start:
    """What a run begins with. `memory` is the bytes that each rank may use."""

    settings: Settings
    identity: dict[str, Any]
    memory: float = math.inf
    file: RunFile | None = None
    stored: Record | None = None
    accepted_changes: tuple[str, ...] = ()


class Run:
    def __init__(self, start: Start, controls: Controls, sampler: Sampler, link: Link, team: Team) -> None:
        self._start, self._controls, self._extras, self._link = start, controls, Extras(sampler.model), link
        settings, stored = start.settings, start.stored
        self._history = stored.history if stored else []
        self._example, self._maps = (stored.example, stored.result.maps) if stored else (None, None)
        self._launches = _earlier_launches(stored)
        self._earlier_seconds = sum(launch["seconds"] for launch in self._launches)
        self._checkpoint = Checkpoint(start.file, controls.outcome_file) if start.file else None
        self._saved_at, self._snapshot_seconds, self._snapshot_tasks = link.now(), 0.0, -1
        self._forecast: list[str] = []
        self._changed_values: str | None = None
        self._called_slow: dict[int, float] = {}  # by the job's number, its age then
        self._about: dict[str, Any] = {"engine": stored.result.engine, "field": stored.result.field} if stored else {}
        if stored and not settings.same_goal(stored.settings):
            stored.state.asked.clear()  # planned for another goal; its finished tasks are kept for when they are asked
        state, pending = (stored.state, stored.pending) if stored else (None, [])
        self.estimator = Estimator(sampler.model, settings, sampler.points, state, self._fits)
        trees = {p.block: Tree(Partition(p.block, settings.randomizations, p.batch), p.nodes) for p in pending}
        self.pool = Pool(sampler, link, team, settings.randomizations, trees, self._snapshot_if_due)

    def complete(self) -> Result:
        """Sample until the estimator is content or the run is stopped, and save whatever happens."""
        try:
            record, failure = self._sample_to_the_end()
        finally:
            STATUS.leave_rescue(None)
        self._controls.observer.finished(record.result, failure)
        if failure:
            raise failure
        return record.result

    def _sample_to_the_end(self) -> tuple[Record, SampleError | None]:
        stopped_by, failure = None, None
        try:
            self._begin()
            if self._start.accepted_changes:
                self._changed_values = change_of_values(self.estimator, self.pool, self._pulse)
            self._sample()
            self._about = self._set_up(self._extras.describe, stoppable=False)  # of the levels that it has met
        except Stop as stop:
            stopped_by, failure = str(stop), self._checkpoint.crash_of_a_worker() if self._checkpoint else None
        except SampleError as error:
            failure = error
        except BaseException:
            if self.pool.load.tasks:
                self._save()
            raise
        self._maps = maps_of(self.estimator)
        finished = stopped_by is None and failure is None
        record = ended(self._record(None if finished else "interrupted"), stopped_by, "", failure)
        return self._checkpoint.conclude(record) if self._checkpoint else record, failure

    def _sample(self) -> None:
        estimator = self.estimator
        while blocks := self._set_up(estimator.ask):
            for block, sums in self.pool.run(blocks, estimator.ahead(), self._pulse):
                estimator.tell(block, sums)
            self._note_round()

    def _set_up(self, step: Callable[[], T], stoppable: bool = True) -> T:
        """For steps in which the model may set a level up, which can take long and much memory."""
        self._snapshot_if_due()
        beat = self._stop_if_asked if stoppable else lambda: None
        with STATUS.setting_up(self._controls.memory_limit), SIGNALS.heartbeat(beat):
            return step()

    def _begin(self) -> None:
        """Find out before any sampling whether level 0 fits and the file can be written."""
        with STATUS.setting_up(self._controls.memory_limit), SIGNALS.heartbeat(self._stop_if_asked):
            needed = self._extras.memory(0)
            if needed > self._start.memory:
                raise InputError(
                    f"level 0 needs {needed / 1e9:.3g} GB on each rank, which is more than there is. Use fewer cells "
                    "or fewer ranks on each node, set solver.ranks_per_sample, or raise estimator.memory_limit."
                )
            about = self._extras.describe()
        file, stored = self._start.file, self._start.stored
        if file and stored and stored.state.series:
            check_generator(file.name, stored.result.field, about.get("field"))
        self._about = about
        if file and not stored:
            try:
                file.save(self._record("interrupted"))
            except OSError as error:
                raise file.unwritable(error) from None

    def _fits(self, level: int) -> bool:
        try:
            return self._extras.memory(level) <= self._start.memory
        except MemoryError:
            return False

    def _stop_if_asked(self) -> None:
        controls = self._controls
        if SIGNALS.received:
            raise Stop(SIGNALS.received)
        if controls.time_limit is not None and time.monotonic() - controls.began > controls.time_limit:
            raise Stop("the time limit")

    def _pulse(self) -> None:
        self._stop_if_asked()
        if self._checkpoint and self._link.now() > self._saved_at + self._controls.checkpoint_seconds:
            self._maps = maps_of(self.estimator)
            self._save()
        self._controls.observer.progress(self._progress)

    def _save(self) -> None:
        if self._checkpoint:
            record = self._record("interrupted")
            self._checkpoint.save(record)
            self._leave_snapshot(record)  # an older one would undo this save
            self._saved_at = self._link.now()

    def _snapshot_if_due(self) -> None:
        """Called before the model gets control of the master, since it may never give it back."""
        if not STATUS.watched or self._snapshot_tasks == self.pool.load.tasks:
            return
        began = time.monotonic()
        if self._snapshot_seconds <= SNAPSHOT_CREDIT + SNAPSHOT_SHARE * (began - self._controls.began):
            self._leave_snapshot(self._record("interrupted"))
            self._snapshot_seconds += time.monotonic() - began

    def _leave_snapshot(self, record: Record) -> None:
        if self._checkpoint and STATUS.watched:
            controls, self._snapshot_tasks = self._controls, self.pool.load.tasks
            STATUS.leave_rescue(Snapshot(record, self._checkpoint, controls.observer.stand_in(), controls.began))

    def _note_round(self) -> None:
        if (entry := history_entry(self.estimator)) is None:
            return
        self._history.append({"seconds": self._earlier_seconds + time.monotonic() - self._controls.began} | entry)
        if self._checkpoint and self._example is None:
            self._example = self._set_up(lambda: self._extras.example(self._start.settings.seed))

    def _progress(self) -> Progress:
        left, waiting = seconds_left(self.estimator, self.pool), None
        if not self._forecast and self.pool.load.busy > 1:  # shorter rounds are too noisy to time
            self._forecast = long_run_warning(left, self.pool.scheduler.team.ranks)
        if slow := self.pool.slowest():
            left, (rank, job, age) = None, slow
            # The master's own samples are named by its watchdog, which can speak when the master cannot.
            if rank and age > 2 * self._called_slow.get(job.number, 0):
                self._called_slow[job.number] = age
                waiting = job.task.partition.named(job.task.node).slow(age, rank, STATUS.repeat_command)
        trouble = [self._checkpoint.trouble] if self._checkpoint and self._checkpoint.trouble else []
        alerts = [*self.estimator.alerts(), *self._extras.warnings(), *self.pool.warnings, *self._forecast, *trouble]
        return Progress(self._result("interrupted"), left, alerts, waiting)

    def _result(self, status: str | None) -> Result:
        result, about, controls = answer(self.estimator, status), self._about, self._controls
        stored, file = self._start.stored, self._start.file
        warnings = [*controls.warnings, *result.warnings, *self._extras.warnings(), *self.pool.warnings]
        notes = [*controls.notes, *result.notes, *_scope(about.get("field"), self._start.settings, len(result.levels))]
        if self._start.accepted_changes or any(launch.get("accepted_changes") for launch in self._launches):
            notes.append("The model's source changed during the run, and --accept-changes kept the earlier samples.")
        warnings += filter(None, [self._changed_values, *(launch.get("changed_values") for launch in self._launches)])
        return replace(
            result,
            warnings=list(dict.fromkeys(warnings + self._forecast * bool(status))),
            notes=notes,
            engine=about.get("engine"),
            field=about.get("field"),
            ranks=self.pool.scheduler.team.ranks,
            seconds=time.monotonic() - controls.began,
            earlier_seconds=self._earlier_seconds,
            file=file.name if file else None,
            load=self.pool.load if self.pool.load.tasks or not stored else stored.result.load,
            maps=self._maps,
        )

    def _record(self, status: str | None) -> Record:
        result = self._result(status)
        trees = [tree for tree in self.pool.trees.values() if tree.nodes]
        launch = {
            "seconds": result.seconds,
            "ranks": result.ranks,
            "job": os.environ.get("SLURM_JOB_ID"),
            "status": result.status,
            "stopped_by": None,
            "advanced": self.pool.advanced,
            "accepted_changes": list(self._start.accepted_changes),
            "changed_values": self._changed_values,
        }
        return Record(
            identity=self._start.identity,
            settings=self._start.settings.to_json(),
            case=plain(self._controls.case),
            versions=versions(),
            history=self._history,
            result=result,
            state=self.estimator.state,
            pending=[Pending(tree.partition.block, tree.partition.batch, tree.nodes) for tree in trees],
            example=self._example,
            launches=[*self._launches, launch],
        )


def _earlier_launches(stored: Record | None) -> list[dict[str, Any]]:
    """The first format has no list of launches, and only its history knows their time in all."""
    if stored is None or stored.launches:
        return stored.launches if stored else []
    return [{"seconds": max(stored.history[-1]["seconds"] if stored.history else 0, stored.result.seconds)}]


def _scope(about: dict[str, Any] | None, settings: Settings, levels: int) -> list[str]:
    """What the error bar does not cover."""
    notes = []
    if about and about.get("terms") and (energy := about.get("energy", 1)) < 1:
        notes.append(
            f"The result is for the field as truncated: {about['terms']} KL terms, with {energy:.1%} of the variance."
        )
    if settings.finest_level == levels - 1:
        notes.append(f"The result is the mean on level {settings.finest_level}; that grid's own error is not included.")
    return notes
