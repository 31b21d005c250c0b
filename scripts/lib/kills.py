"""The work of scripts/check-kills."""

import argparse
import collections
import contextlib
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from launch import environment, find_mpiexec

from mlqmc_hpc.store import read_run

CASE = Path(__file__).with_name("slow.toml")
# Saving this often, the master is inside a save for much of the time.
RUN = [sys.executable, "-m", "mlqmc_hpc", "run", CASE, "--json", "--set", "output.checkpoint_seconds=0.001"]
SECONDS_OF_WORK = 20
# Open MPI would give the other ranks a second in which to save.
NO_GRACE = {"OMPI_MCA_odls_base_sigkill_timeout": "0"}
PATIENCE = 180


def bits(result: dict) -> tuple:
    return result["quantities"], [(level["samples"], level["mean"], level["variance"]) for level in result["levels"]]


def work(result: dict) -> int:
    return sum(level["samples"] * 2 ** level["level"] for level in result["levels"])


def saved_work(path: Path) -> int:
    """Raises if the file does not open."""
    return work(read_run(path).result.to_json()) if path.exists() else 0


def ranks_under(pid: int) -> list[int]:
    """The Python processes that this launcher started. MPICH puts a proxy in between."""
    found = []
    with contextlib.suppress(OSError):
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in map(int, children.read_text().split()):
                is_rank = Path(f"/proc/{child}/cmdline").read_text().startswith(sys.executable)
                found += [child] if is_rank else ranks_under(child)
    return sorted(found)


def kill_a_rank(launch: subprocess.Popen, path: Path, chance: random.Random) -> str | None:
    """Mostly once this launch has saved new samples, and sometimes before. Returns which, or None if too late."""
    before, deadline = saved_work(path), time.monotonic() + PATIENCE
    if chance.random() < 0.8:
        while saved_work(path) == before and launch.poll() is None:
            assert time.monotonic() < deadline, "the run saves nothing"
            time.sleep(0.25)
    time.sleep(chance.uniform(0, 1))
    moment = "while starting" if saved_work(path) == before else "while sampling"
    with contextlib.suppress(IndexError, ProcessLookupError):
        os.kill(chance.choice(ranks_under(launch.pid)), signal.SIGKILL)
        return moment
    return None


def attempt(path: Path, variables: dict[str, str], chance: random.Random, kill: bool) -> tuple[str | None, dict | None]:
    """One launch on a random number of ranks. Returns the moment of the kill, or else the result."""
    command = [find_mpiexec(), "-n", str(chance.randint(1, 3)), *RUN, "-o", path]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=variables, text=True, **pipes) as launch:
        try:
            moment = kill_a_rank(launch, path, chance) if kill else None
            output, errors = launch.communicate(timeout=PATIENCE)
        finally:
            launch.terminate()
    if launch.returncode == 0:
        return None, json.loads(output)
    assert moment and launch.returncode != 2, f"the run does not go on (exit code {launch.returncode}): {errors}"
    return moment, None


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/check-kills")
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    chance = random.Random(options.seed)
    kills: collections.Counter[str] = collections.Counter()
    runs = 0
    with tempfile.TemporaryDirectory() as folder:
        unstopped = json.loads(subprocess.check_output([*RUN, "-o", f"{folder}/0.h5"], stderr=subprocess.DEVNULL))
        pace = {"SLOW_MODEL_SECONDS_PER_COST": str(SECONDS_OF_WORK / work(unstopped))}
        while kills.total() < options.kills:
            runs += 1
            path, result, saved = Path(folder, f"{runs}.h5"), None, 0
            while result is None:
                kill = kills.total() < options.kills
                moment, result = attempt(path, environment() | NO_GRACE | (pace if kill else {}), chance, kill)
                if moment:
                    kills[moment] += 1
                    before, saved = saved, saved_work(path)
                    assert saved >= before, f"the run file lost samples: its work fell from {before} to {saved}"
                    print(f"kill {kills.total()} {moment}: {saved / work(unstopped):.0%} saved", file=sys.stderr)
            assert bits(result) == bits(unstopped), f"run {runs} ends differently:\n{result}\n{unstopped}"
    print(f"{kills.total()} kills ({', '.join(f'{count} {moment}' for moment, count in sorted(kills.items()))}).")
    print(f"The file opened after each, and {runs} of {runs} runs ended with the bits of a run that was never stopped.")


main()
