"""The work of scripts/check-kills."""

import argparse
import collections
import contextlib
import gc
import json
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads, since a fork has none of its parent's threads

from launch import environment, find_mpiexec
from warm_ranks import PATIENCE, WarmLaunch

from mlqmc_hpc import estimate, load_case
from mlqmc_hpc.cli.parser import command_module
from mlqmc_hpc.parallel.processes import descendants
from mlqmc_hpc.parallel.tasks import Partition
from mlqmc_hpc.parallel.world import mpi_library
from mlqmc_hpc.store import read_run

CASE = Path(__file__).with_name("slow.toml")
# Saving this often, the master is inside a save for much of the time.
SAVING_OFTEN = ["--set", "output.checkpoint_seconds=0.001"]
SECONDS_OF_WORK = 2.0
# Open MPI would otherwise load the drivers of every network and device at each start.
OPEN_MPI = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_osc": "^ucx,rdma",
    "HWLOC_PLUGINS_PATH": os.devnull,
    "HWLOC_COMPONENTS": "-linuxio,-x86",
}


def bits(result: dict) -> tuple:
    return result["quantities"], [(level["samples"], level["mean"], level["variance"]) for level in result["levels"]]


def saved_samples(path: Path) -> int:
    """Those of unfinished blocks too. Raises if the file does not open."""
    if not path.exists():
        return 0
    record = read_run(path)
    count = sum(series.samples for series in (*record.state.series.values(), *record.state.skipped.values()))
    for pending in record.pending:
        count += sum(map(Partition(pending.block, record.result.randomizations, pending.batch).samples, pending.nodes))
    return count


def version(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None


def kill_a_process(launch: WarmLaunch, path: Path, chance: random.Random) -> tuple[str, int] | None:
    """Mostly once the launch has begun to save. Returns the moment and the samples saved by then; None if too late."""
    first, deadline = version(path), time.monotonic() + PATIENCE
    waits_for_a_save = chance.random() < 0.8
    while waits_for_a_save and version(path) == first and launch.is_running(0.005):
        assert time.monotonic() < deadline, "the run saves nothing"
    launch.is_running(chance.uniform(0, 0.12 if waits_for_a_save else 0.25))
    before = path.with_name("before.h5")
    before.unlink(missing_ok=True)
    with contextlib.suppress(FileNotFoundError):
        os.link(path, before)
    moment = "while starting" if version(path) == first else "while sampling and saving"
    with contextlib.suppress(IndexError, ProcessLookupError):
        victims = [pid for command in launch.ranks for pid in (command, *descendants(command))]
        os.kill(chance.choice(victims), signal.SIGKILL)  # a rank, or its watchdog
        return moment, saved_samples(before)
    return None


def attempt(path: Path, variables: dict[str, str], chance: random.Random, kill: bool) -> str | dict:
    """One launch on a random number of ranks. Returns the moment of the kill, or else the result."""
    scratch = path.with_name("mpi")  # a launcher that is killed leaves its files behind
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir(exist_ok=True)
    variables = variables | {"TMPDIR": str(scratch), "OMPI_MCA_btl_vader_backing_directory": str(scratch)}
    words = ["run", str(CASE), "--json", "-o", str(path), *SAVING_OFTEN * kill]
    launch = WarmLaunch(find_mpiexec(), chance.randint(1, 3), words, variables, str(path.parent))
    try:
        killed, deadline = kill_a_process(launch, path, chance) if kill else None, time.monotonic() + PATIENCE
        # The other ranks follow within a random moment too, where mpiexec would take a second or two.
        last = time.monotonic() + chance.uniform(0, 0.15) if killed else deadline
        while launch.is_running(0.005) and time.monotonic() < last:
            pass
        assert killed or time.monotonic() < deadline, f"the launch does not end: {launch.texts()}"
    finally:
        launch.kill()
    code, (output, errors) = launch.mpiexec.returncode, launch.texts()
    if code == 0:
        return json.loads(output)
    assert killed and code != 2, f"the run does not go on (exit code {code}): {errors}"
    moment, before = killed
    assert (after := saved_samples(path)) >= before, f"the run file lost samples: {before} fell to {after}"
    return moment


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/check-kills")
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=float("inf"), help="make no more kills after this long")
    options, began = parser.parse_args(), time.monotonic()
    chance, kills, runs = random.Random(options.seed), collections.Counter[str](), 0

    def wants_more() -> bool:
        return kills.total() < options.kills and time.monotonic() - began < options.seconds

    with tempfile.TemporaryDirectory() as folder:
        # This run and these imports also warm the process that the ranks are forked from.
        case = load_case(CASE)
        unstopped = json.loads(json.dumps(estimate(case.model, output=f"{folder}/0.h5", **case.options).to_json()))
        command_module("run")
        import_module("mlqmc_hpc.report.live")
        mpi_library()
        gc.freeze()  # a collection in a fork would copy all of its memory
        work = sum(level["samples"] * 2 ** level["level"] for level in unstopped["levels"])
        pace = {"SLOW_MODEL_SECONDS_PER_COST": str(SECONDS_OF_WORK / work)}
        variables = environment() | OPEN_MPI
        while wants_more():
            runs += 1
            path = Path(folder, f"{runs}.h5")
            while True:
                kill = wants_more()
                outcome = attempt(path, variables | (pace if kill else {}), chance, kill)
                if not isinstance(outcome, str):
                    break
                kills[outcome] += 1
            assert bits(outcome) == bits(unstopped), f"run {runs} ends differently:\n{outcome}\n{unstopped}"
            print(f"run {runs} has ended well, after {kills.total()} kills in all", file=sys.stderr)
    print(f"{kills.total()} kills ({', '.join(f'{count} {moment}' for moment, count in sorted(kills.items()))}).")
    print(f"The file opened after each, and {runs} of {runs} runs ended with the bits of a run that was never stopped.")


main()
