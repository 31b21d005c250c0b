"""One run, on the master."""

import time
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, TypeVar

from mlqmc_hpc._support.jsonable import plain
from mlqmc_hpc.driver.checkpoint import Checkpoint, check_generator, stored_run, versions
from mlqmc_hpc.driver.controls import Controls, Progress
from mlqmc_hpc.driver.forecast import long_run_warning, seconds_left
from mlqmc_hpc.driver.identity import identity_of
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.estimator.answer import answer, history_entry, maps_of
from mlqmc_hpc.estimator.estimator import Estimator
from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.model import Extras
from mlqmc_hpc.parallel.link import Link
from mlqmc_hpc.parallel.master import Pool
from mlqmc_hpc.parallel.sampler import Sampler
from mlqmc_hpc.parallel.signals import SIGNALS, Stop
from mlqmc_hpc.parallel.tasks import Layout, Tree
from mlqmc_hpc.parallel.team import Team
from mlqmc_hpc.result import Result
from mlqmc_hpc.store import Pending, Record, RunFile

T = TypeVar("T")


class Run:
    def __init__(
        self, settings: Settings, controls: Controls, file: RunFile | None, sampler: Sampler, link: Link, team: Team
    ) -> None:
        self._settings, self._controls, self._extras = settings, controls, Extras(sampler.model)
        self._identity = identity_of(sampler.model, settings)
        stored = stored_run(file, self._identity) if file and not controls.force else None
        self._history = stored.history if stored else []
        self._example = stored.example if stored else None
        self._earlier_seconds = self._history[-1]["seconds"] if self._history else 0.0
        self._checkpoint = Checkpoint(file, controls.checkpoint_seconds, link.now) if file else None
        self._forecast: list[str] = []
        self._about: dict[str, Any] = {"engine": stored.result.engine, "field": stored.result.field} if stored else {}
        if stored and stored.settings != plain(asdict(settings)):
            stored.state.asked.clear()  # planned for another goal; its finished tasks are kept for when they are asked
        self.estimator = Estimator(
            sampler.model, settings, sampler.points, stored.state if stored else None, self._fits
        )
        pending = stored.pending if stored else []
        trees = {p.block: Tree(Layout(p.block, settings.replicas, p.batch), p.nodes) for p in pending}
        self.pool = Pool(sampler, link, team, settings.replicas, trees)
        self._stored = stored

    def complete(self) -> Result:
        """Sample until the estimator is content or the run is stopped, and save whatever happens."""
        status, reason, failure = None, [], None
        try:
            self._begin()
            self._sample()
        except Stop as stop:
            status, reason = "interrupted", [f"Stopped by {stop}."]
        except SampleError as error:
            status, reason, failure = "failed", [str(error)], error
        except BaseException:
            if self.pool.load.tasks:
                self._save(self._result("interrupted"))
            raise
        if status is None:
            self._about = self._extras.describe()  # it may have more to say about the levels that it has met
        result = replace(self._result(status), maps=maps_of(self.estimator))
        if failure:
            result = replace(result, warnings=[*reason, *result.warnings])
        elif reason:
            result = replace(result, notes=[*result.notes, *reason])
        self._save(result)
        if self._checkpoint and self._checkpoint.trouble:
            result = replace(result, status="failed", warnings=[*result.warnings, self._checkpoint.trouble])
        self._controls.observer.finished(result, failure)
        if failure:
            raise failure
        return result

    def _sample(self) -> None:
        estimator = self.estimator
        while blocks := self._stoppably(estimator.ask):
            for block, sums in self.pool.run(blocks, estimator.ahead(), self._pulse):
                estimator.tell(block, sums)
            self._note_round()

    def _stoppably(self, step: Callable[[], T]) -> T:
        """For steps in which the model may set a level up, which can take long."""
        with SIGNALS.heartbeat(self._stop_if_asked):
            return step()

    def _begin(self) -> None:
        """Find out before any sampling whether level 0 fits and the file can be written."""
        about = self._stoppably(self._extras.describe)
        if self._checkpoint and self._stored and self._stored.state.series:
            check_generator(self._checkpoint.file, self._stored.result.field, about.get("field"))
        self._about = about
        if not self._stoppably(lambda: self._fits(0)):
            raise InputError(
                f"level 0 needs {self._extras.memory(0) / 1e9:.3g} GB on each rank, which is more than there is. Use "
                "fewer cells or fewer ranks on each node, set solver.ranks_per_sample, or raise estimator.memory_limit."
            )
        if self._checkpoint and not self._stored:
            try:
                self._checkpoint.file.save(self._record(self._result("interrupted")))
            except OSError as error:
                raise self._checkpoint.file.unwritable(error) from None

    def _fits(self, level: int) -> bool:
        return self._controls.memory_limit is None or self._extras.memory(level) <= self._controls.memory_limit

    def _stop_if_asked(self) -> None:
        controls = self._controls
        if SIGNALS.received:
            raise Stop(SIGNALS.received)
        if controls.time_limit is not None and time.monotonic() - controls.began > controls.time_limit:
            raise Stop("the time limit")

    def _pulse(self) -> None:
        self._stop_if_asked()
        if self._checkpoint and self._checkpoint.due:
            self._save(replace(self._result("interrupted"), maps=maps_of(self.estimator)))
        self._controls.observer.progress(self._progress)

    def _note_round(self) -> None:
        if (entry := history_entry(self.estimator)) is None:
            return
        self._history.append({"seconds": self._earlier_seconds + time.monotonic() - self._controls.began} | entry)
        if self._checkpoint and self._example is None:
            self._example = self._stoppably(lambda: self._extras.example(self._settings.seed))

    def _progress(self) -> Progress:
        left = seconds_left(self.estimator, self.pool)
        if not self._forecast and self.pool.load.busy > 1:  # shorter rounds are too noisy to time
            self._forecast = long_run_warning(left, self.pool.scheduler.team.ranks)
        trouble = [self._checkpoint.trouble] if self._checkpoint and self._checkpoint.trouble else []
        return Progress(self._result("interrupted"), left, [*self._extras.warnings(), *self._forecast, *trouble])

    def _result(self, status: str | None) -> Result:
        result, about = answer(self.estimator, status), self._about
        warnings = [*result.warnings, *self._extras.warnings(), *self.pool.warnings, *self._forecast * bool(status)]
        return replace(
            result,
            warnings=list(dict.fromkeys(warnings)),
            notes=[*self._controls.notes, *_scope(about.get("field"), self._settings, len(result.levels))],
            engine=about.get("engine"),
            field=about.get("field"),
            ranks=self.pool.scheduler.team.ranks,
            seconds=time.monotonic() - self._controls.began,
            file=self._checkpoint.file.name if self._checkpoint else None,
            load=self.pool.load if self.pool.load.tasks or not self._stored else self._stored.result.load,
        )

    def _record(self, result: Result) -> Record:
        trees = [tree for tree in self.pool.trees.values() if tree.nodes]
        pending = [Pending(tree.layout.block, tree.layout.batch, tree.nodes) for tree in trees]
        settings, case, state = plain(asdict(self._settings)), plain(self._controls.case), self.estimator.state
        return Record(self._identity, settings, case, versions(), self._history, result, state, pending, self._example)

    def _save(self, result: Result) -> None:
        if self._checkpoint:
            self._checkpoint.save(self._record(result))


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
