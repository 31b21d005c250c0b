"""Making sure, before any sampling, that all the ranks have one problem."""

import contextlib
import socket
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.driver.identity import Difference, differences, is_derived
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.model import Extras, Model
from mlqmc_hpc.parallel.attempt import Request, attempt
from mlqmc_hpc.parallel.files_read import FILES_READ
from mlqmc_hpc.parallel.world import together
from mlqmc_hpc.version import VERSION

_REMEDY = "The result would mix two problems. Give every host the same case, data and programs."


def check_same_files(comm: Any) -> None:
    """Compare the inputs that the ranks have read since the last comparison."""
    if comm is None:
        return
    mine = together(comm, FILES_READ.take_new)
    everyone = comm.gather((socket.gethostname(), mine))

    def compare() -> None:
        for rank, (host, files) in enumerate(everyone or ()):
            FILES_READ.compare(files, rank, host)

    together(comm, compare)


def check_same_problem(comm: Any, model: Model, identity: dict[str, Any], source: str | None) -> list[str]:
    """Raises on every rank if one has another problem than rank 0. Returns warnings for rank 0."""
    if comm is None or comm.size == 1:
        return []
    check_same_files(comm)
    identity = identity | {"mlqmc-hpc": VERSION}
    found = list(differences(comm.bcast(identity), identity))
    reports = comm.allgather((socket.gethostname(), found) if found else None)
    differing = [(rank, report[0], report[1]) for rank, report in enumerate(reports) if report]
    if not differing:
        return []

    def described(rank: int, host: str, difference: Difference) -> str:
        origin = f" from {source}" if source else ""
        detail = difference.text("on rank 0", "there")
        return f"rank {rank} (host {host}) has another problem{origin} than rank 0: {detail}."

    for rank, host, found in differing:
        for difference in found:
            if not is_derived(difference.key, identity):
                raise InputError(f"{described(rank, host, difference)} {_REMEDY}")
    # Only what we guessed from the model's attributes differs, and that may be a scratch folder or the rank's number.
    values = comm.allgather(together(comm, lambda: _one_sample(model)))
    for rank, host, found in differing:
        comparable = values[0] is not None and values[rank] is not None
        if comparable and not np.allclose(values[rank], values[0], rtol=1e-7, atol=0, equal_nan=True):
            raise InputError(f"{described(rank, host, found[0])} One sample gave other values there. {_REMEDY}")
    rank, host, found = differing[0]
    return [
        f"The model differs between the ranks, though a trial sample showed no effect: on rank {rank} (host {host}), "
        f"{found[0].text('on rank 0', 'there')}. Give the model an identity() that holds all that decides its values."
    ]


def _one_sample(model: Model) -> Array | None:
    if Extras(model).ranks_per_sample(0) == 1:
        normals = 0.5 * np.cos(np.arange(model.dimension(0)))[None]
        with contextlib.suppress(SampleError):
            found = attempt(model, Request(0, normals))
            return None if found.cause else found.values
    return None
