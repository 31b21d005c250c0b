"""The entry to a run, on every rank."""

import contextlib
import math
import threading
from dataclasses import fields, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlqmc_hpc._support.programs import launcher_hidden
from mlqmc_hpc.driver.agreement import check_same_files, check_same_problem
from mlqmc_hpc.driver.controls import CONTROL_KEYS, Controls
from mlqmc_hpc.driver.identity import identity_of
from mlqmc_hpc.driver.resuming import accepted_changes, beginnings, stored_run
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.model import Extras, Model
from mlqmc_hpc.parallel.link import Link
from mlqmc_hpc.parallel.memory import node_memory, process_memory
from mlqmc_hpc.parallel.retries import DEFAULT_RETRIES, FailurePolicy
from mlqmc_hpc.parallel.roles import run_as_team
from mlqmc_hpc.parallel.sampler import Sampler
from mlqmc_hpc.parallel.signals import SIGNALS
from mlqmc_hpc.parallel.status import STATUS
from mlqmc_hpc.parallel.team import Team
from mlqmc_hpc.parallel.world import from_master, is_master, least_share, together, world
from mlqmc_hpc.points import PointSet, make_points
from mlqmc_hpc.result import EXIT_CODES, Result

if TYPE_CHECKING:
    from mlqmc_hpc.store import Record, RunFile

USABLE_MEMORY = 0.9
# Seconds for the workers to drop their tasks, when the command ends with this run, and when a study has more to do.
GRACE, GRACE_IN_A_STUDY = 3.0, 600.0


def estimate(
    model: Model,
    *,
    comm: Any = None,
    output: str | Path | None = None,
    force: bool = False,
    time_limit: float | str | None = None,
    checkpoint_seconds: float = 60.0,
    memory_limit: float | None = None,
    retries: int = DEFAULT_RETRIES,
    sample_time_limit: float | str | None = None,
    accept_changes: bool = False,
    **options: Any,
) -> Result:
    """Estimate the mean of each quantity to a root-mean-square error of `eps`, or of `rel_eps` times the mean.

    `options` are the keys of a case file's [estimator] table (eps, rel_eps, points, randomizations, seed, max_level,
    finest_level, algorithm, tilt), and `tolerances`, `above` and `quantiles`, each a dict by quantity.

    Every rank of `comm` makes the same call and gets the same result. Under mpiexec or srun it defaults to
    COMM_WORLD. With `output`, the run is saved to that HDF5 file as it goes, and goes on from it if it exists.
    After `time_limit` (seconds, or "10m") the estimate so far is returned with the status "interrupted".

    A sample that raises, gives no finite value or outlasts `sample_time_limit` is tried `retries` more times. With
    that limit, the model is called in a child process. `accept_changes` goes on from a file although the model's code
    has changed. Bad input raises InputError, and a sample that fails for good SampleError, on every rank.
    """
    controls = Controls(
        output, force, time_limit, checkpoint_seconds, memory_limit, retries, sample_time_limit, accept_changes
    )
    return launch(model, options, controls, world() if comm is None else comm)


def launch(model: Model, options: dict[str, Any], controls: Controls, comm: Any) -> Result:
    """`estimate`, with a case's options and any controls."""
    controls = replace(controls, **{key: options[key] for key in CONTROL_KEYS if key in options})
    with contextlib.ExitStack() as stack:
        stack.enter_context(launcher_hidden())
        if controls.time_limit is not None:
            stack.enter_context(SIGNALS.alarm_borrowed())
            stack.enter_context(STATUS.ending_by(controls.began + controls.time_limit))
        check_same_files(comm)
        settings = together(comm, lambda: settings_for(model, options))
        file, stored = together(comm, lambda: _open(controls, stack) if is_master(comm) else (None, None))
        earlier, note = from_master(comm, (stored and beginnings(stored), file and file.failure_note))
        if note and not is_master(comm):
            STATUS.name_failure_note(note)
        if earlier:
            model = together(comm, lambda: Extras(model).resumed(earlier))
        identity = together(comm, lambda: identity_of(model, settings))
        shared = identity | {"on_failure": settings.on_failure}
        doubts = check_same_problem(comm, model, shared, controls.case.get("source"))
        controls = replace(controls, warnings=(*controls.warnings, *doubts))
        share = USABLE_MEMORY * min(least_share(comm, node_memory()), process_memory())
        points = together(comm, lambda: points_for(settings))

        def master(sampler: Sampler, link: Link, team: Team) -> Result:
            from mlqmc_hpc.driver.run import Run, Start  # the workers need neither it nor HDF5

            changes = []
            if file and stored:
                now = identity_of(model, settings, stored.identity)
                changes = accepted_changes(file.name, stored.identity, now, controls.accept_changes)
            start = Start(settings, identity, controls.memory_limit or share, file, stored, tuple(changes))
            try:
                return Run(start, controls, sampler, link, team).complete()
            finally:
                if file:
                    file.close()  # now, since the ranks may be ended by force

        with STATUS.setting_up(controls.memory_limit):
            sampled = together(comm, lambda: as_sampled(model, settings))
            levels = range(together(comm, Extras(sampled).traits).top(settings.top) + 1)
        policy = _policy(settings, controls)
        return run_as_team(comm, sampled, points, levels, policy, master, partial(_ultimatum, controls))


def points_for(settings: Settings) -> PointSet:
    vector = None if settings.lattice_vector is None else tuple(settings.lattice_vector)
    return make_points(settings.points, settings.seed, vector)


def as_sampled(model: Model, settings: Settings) -> Model:
    """A model with a log-likelihood is sampled where its posterior is, unless it sees to that itself."""
    if not settings.log_likelihood or Extras(model).traits().proposal:
        return model
    from mlqmc_hpc.posterior import LikelihoodPosterior

    return LikelihoodPosterior(model, settings.log_likelihood)


def _open(controls: Controls, stack: contextlib.ExitStack) -> "tuple[RunFile | None, Record | None]":
    if not controls.output:
        return None, None
    from mlqmc_hpc.store import RunFile

    file = stack.enter_context(RunFile(controls.output))
    return file, None if controls.force else stored_run(file)


def _policy(settings: Settings, controls: Controls) -> FailurePolicy:
    """To omit a sample that crashes, the model must run in a child. A fork loses threads, so it is not forced."""
    omit = settings.on_failure == "omit"
    isolates = controls.sample_time_limit is not None or (omit and STATUS.watched and threading.active_count() == 1)
    return FailurePolicy(controls.retries, controls.sample_time_limit, omit, isolates)


def settings_for(model: Model, options: dict[str, Any]) -> Settings:
    options = {key: value for key, value in options.items() if key not in CONTROL_KEYS}
    if missing := [name for name in ("quantities", "dimension", "cost", "evaluate") if not _has(model, name)]:
        raise InputError(f"{type(model).__name__} is not a model: it has no {' or '.join(missing)}")
    if isinstance(model.quantities, str):
        raise InputError(f"the model's quantities must be a list of names, such as [{model.quantities!r}]")
    _check_extras(Extras(model))
    known = [field.name for field in fields(Settings)][1:]
    if unknown := sorted(set(options) - set(known)):
        raise InputError(f"there is no option {unknown[0]!r}; the estimator's are {', '.join(known)}")
    return Settings(tuple(model.quantities), **options)


def _has(model: Model, member: str) -> bool:
    return hasattr(model, member) if member == "quantities" else callable(getattr(model, member, None))


def _check_extras(extras: Extras) -> None:
    """A model may have a method of its own under one of our optional names. These are the cheap ones to try."""
    cells, batch = extras.cells(0), extras.batch(0)
    for call, value, right, wanted in (
        ("cells(level)", cells, cells is None or np.ndim(cells) == 1, "a tuple of counts"),
        ("batch(level)", batch, batch is None or (isinstance(batch, Integral) and batch > 0), "a count of rows"),
        ("warnings()", found := extras.warnings(), isinstance(found, list | tuple), "a list of sentences"),
    ):
        if not right:
            raise InputError(f"the model's {call} must return {wanted}, not {value!r:.60}; or give it another name")


def _ultimatum(controls: Controls, outcome: Result | BaseException) -> tuple[float, int]:
    """Only the command may end the ranks by force; a caller's own program waits for them."""
    if not SIGNALS.installed:
        return math.inf, 0
    if not isinstance(outcome, Result):
        return GRACE, 2 if isinstance(outcome, InputError) else 1
    if controls.ends_process or outcome.status in ("interrupted", "failed"):
        return GRACE, EXIT_CODES[outcome.status]
    return GRACE_IN_A_STUDY, EXIT_CODES["interrupted"]
