"""The entry to a run, on every rank."""

import contextlib
from dataclasses import fields, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from mlqmc_hpc.driver.controls import Controls
from mlqmc_hpc.driver.run import Run
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.model import Extras, Model
from mlqmc_hpc.parallel.crew import lead
from mlqmc_hpc.parallel.limits import parse_duration
from mlqmc_hpc.parallel.link import Link
from mlqmc_hpc.parallel.memory import node_memory
from mlqmc_hpc.parallel.sampler import Sampler
from mlqmc_hpc.parallel.signals import SIGNALS
from mlqmc_hpc.parallel.team import Team
from mlqmc_hpc.parallel.world import least_share, together, world
from mlqmc_hpc.points import make_points
from mlqmc_hpc.result import EXIT_CODES, Result
from mlqmc_hpc.store import RunFile

USABLE_MEMORY = 0.9


def estimate(
    model: Model,
    *,
    comm: Any = None,
    output: str | Path | None = None,
    force: bool = False,
    time_limit: float | str | None = None,
    checkpoint_seconds: float = 60.0,
    memory_limit: float | None = None,
    **options: Any,
) -> Result:
    """Estimate the mean of each quantity to a root-mean-square error of `eps`, or of `rel_eps` times the mean.

    `options` are the keys of a case file's [estimator] table (eps, rel_eps, points, randomizations, seed, max_level,
    finest_level, algorithm, tilt), and `tolerances`, `above` and `quantiles`, each a dict by quantity.

    Every rank of `comm` makes the same call and gets the same result. Under mpiexec or srun it defaults to
    COMM_WORLD. With `output`, the run is saved to that HDF5 file as it goes, and goes on from it if it exists.
    After `time_limit` (seconds, or "10m") the estimate so far is returned with the status "interrupted".
    Bad input raises InputError, and a failed sample SampleError, on every rank.
    """
    limit = parse_duration(time_limit) if isinstance(time_limit, str) else time_limit
    for name, value in (
        ("time_limit", limit),
        ("checkpoint_seconds", checkpoint_seconds),
        ("memory_limit", memory_limit),
    ):
        if (value is not None or name == "checkpoint_seconds") and not (isinstance(value, Real) and value >= 0):
            raise InputError(f"{name} must be a number that is not negative, not {value!r}")
    controls = Controls(output, force, limit, checkpoint_seconds, memory_limit)
    return launch(model, options, controls, world() if comm is None else comm)


def launch(model: Model, options: dict[str, Any], controls: Controls, comm: Any) -> Result:
    options = {key: value for key, value in options.items() if key not in ("retries", "sample_time_limit")}
    settings = together(comm, lambda: _settings(model, options))
    share = USABLE_MEMORY * least_share(comm, node_memory())
    controls = replace(controls, memory_limit=controls.memory_limit or share)
    vector = None if settings.lattice_vector is None else tuple(settings.lattice_vector)
    points = together(comm, lambda: make_points(settings.points, settings.seed, vector))

    def master(sampler: Sampler, link: Link, team: Team) -> Result:
        with RunFile(controls.output) if controls.output else contextlib.nullcontext() as file:
            return Run(settings, controls, file, sampler, link, team).complete()

    return lead(comm, model, points, range(settings.top + 1), master, _abort_code)


def _settings(model: Model, options: dict[str, Any]) -> Settings:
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


def _abort_code(outcome: Result | BaseException) -> int | None:
    """Only the command may end the ranks by force; a caller's own program waits for them."""
    if not SIGNALS.installed:
        return None
    if isinstance(outcome, Result):
        return EXIT_CODES[outcome.status]
    return 2 if isinstance(outcome, InputError) else 1
