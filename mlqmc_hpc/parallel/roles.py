"""Forming the ranks into a master and workers for one run, and parting them again whatever happens."""

import contextlib
import sys
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.model import Extras, Model
from mlqmc_hpc.parallel.link import MpiLink, wait_until
from mlqmc_hpc.parallel.retries import FailurePolicy
from mlqmc_hpc.parallel.sampler import Sampler
from mlqmc_hpc.parallel.samples import FailedSample
from mlqmc_hpc.parallel.status import STATUS, Phase
from mlqmc_hpc.parallel.team import Team
from mlqmc_hpc.parallel.worker import Leaving, RunOver, Worker
from mlqmc_hpc.parallel.world import abort, is_master, private, together
from mlqmc_hpc.points import PointSet

T = TypeVar("T")
# For a run's outcome: the seconds that the workers get to drop their tasks, and the exit code with which all ranks are
# ended if one has not.
Ultimatum = Callable[[Any], tuple[float, int]]


def run_as_team(
    comm: Any,
    model: Model,
    points: PointSet,
    levels: range,
    policy: FailurePolicy,
    master: Callable[[Sampler, MpiLink, Team], T],
    ultimatum: Ultimatum,
) -> T:
    """Call `master` on rank 0 while the others serve it. Every rank returns what it returns, or raises as it does."""
    comm = comm if comm is not None and comm.size > 1 else None
    team = together(comm, lambda: Team(comm.size if comm else 1, max(map(Extras(model).ranks_per_sample, levels))))
    colour = next((number for number, group in enumerate(team.groups) if comm.rank in group), None)
    outcome: T | BaseException
    with threadpool_limits(1), private(comm) as own, private(comm if team.groups else None, colour) as group:
        sampler = Sampler(model, points, group, policy)
        together(own, sampler.warm_up)
        STATUS.enter(Phase.OUR_CODE)
        with contextlib.closing(sampler):
            if is_master(comm):
                link = MpiLink(own)
                try:
                    outcome = master(sampler, link, team)
                except BaseException as error:
                    outcome = error
                _dismiss(own, link, team, outcome, ultimatum)
            else:
                outcome = Worker(sampler, own).serve()
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome


def _dismiss(comm: Any, link: MpiLink, team: Team, outcome: Any, ultimatum: Ultimatum) -> None:
    foreign = isinstance(outcome, BaseException) and type(outcome) not in (InputError, SampleError, FailedSample)
    last = RunOver(RuntimeError(f"the master rank failed: {outcome!r}") if foreign else outcome)
    present = set(range(1, team.ranks))
    for rank in present:
        link.send(rank, last)

    def all_have_left() -> bool:
        while (message := link.receive()) is not None:
            if isinstance(message, Leaving):
                present.discard(message.rank)
        return not present

    seconds, exit_code = ultimatum(outcome)
    if not wait_until(all_have_left, seconds):
        if isinstance(outcome, BaseException) and not getattr(outcome, "reported", False):
            print("".join(traceback.format_exception(outcome)) if foreign else f"mlqmc: {outcome}", file=sys.stderr)
        print(f"note: rank {min(present)} does not answer, so MPI is told to end the ranks.", file=sys.stderr)
        abort(comm, exit_code)
    link.flush()
