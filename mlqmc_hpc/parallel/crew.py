"""Forming the ranks into a master and workers for one piece of work, and parting them again whatever happens."""

import sys
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.model import Extras, Model
from mlqmc_hpc.parallel.link import MpiLink, doze
from mlqmc_hpc.parallel.sampler import Sampler
from mlqmc_hpc.parallel.team import Team
from mlqmc_hpc.parallel.worker import Gone, Over, Worker
from mlqmc_hpc.parallel.world import is_master, private, together
from mlqmc_hpc.points import PointSet

T = TypeVar("T")
GRACE = 3.0  # seconds for the workers to drop their tasks


def lead(
    comm: Any,
    model: Model,
    points: PointSet,
    levels: range,
    master: Callable[[Sampler, MpiLink, Team], T],
    abort_code: Callable[[T | BaseException], int | None] = lambda outcome: None,
) -> T:
    """Call `master` on rank 0 while the others serve it. Every rank returns what it returns, or raises as it does.

    `abort_code` is asked if a worker does not stop in time: a code ends all the ranks with it, and None waits on.
    """
    comm = comm if comm is not None and comm.size > 1 else None
    team = together(comm, lambda: Team(comm.size if comm else 1, max(map(Extras(model).ranks_per_sample, levels))))
    colour = next((number for number, group in enumerate(team.groups) if comm.rank in group), None)
    outcome: T | BaseException
    with threadpool_limits(1), private(comm) as own, private(comm if team.groups else None, colour) as group:
        sampler = Sampler(model, points, group)
        together(own, sampler.warm_up)
        if is_master(comm):
            link = MpiLink(own)
            try:
                outcome = master(sampler, link, team)
            except BaseException as error:
                outcome = error
            _dismiss(own, link, team, outcome, abort_code)
        else:
            outcome = Worker(sampler, own).serve()
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome


def _dismiss(comm: Any, link: MpiLink, team: Team, outcome: Any, abort_code: Callable[[Any], int | None]) -> None:
    foreign = isinstance(outcome, BaseException) and type(outcome) not in (InputError, SampleError)
    last = Over(RuntimeError(f"the master rank failed: {outcome!r}") if foreign else outcome)
    for rank in range(1, team.ranks):
        link.send(rank, last)
    left = team.ranks - 1

    def all_gone() -> bool:
        nonlocal left
        while (message := link.receive()) is not None:
            left -= isinstance(message, Gone)
        return left == 0

    if not doze(all_gone, GRACE) and (code := abort_code(outcome)):
        if isinstance(outcome, BaseException) and not getattr(outcome, "reported", False):
            print("".join(traceback.format_exception(outcome)) if foreign else f"mlqmc: {outcome}", file=sys.stderr)
        sys.stdout.flush()
        sys.stderr.flush()
        comm.Abort(code)
    doze(all_gone)
    link.flush()
