"""Finding and running `mf6`."""

import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from mlqmc_hpc._support.failures import ModelError
from mlqmc_hpc._support.programs import environment_without_launcher
from mlqmc_hpc.errors import InputError

_HOW_TO_GET = (
    "Install it with `conda install -c conda-forge modflow6` or flopy's `get-modflow`, and put it on the PATH or name "
    "it in modflow.executable."
)
_REASON = re.compile(r"ERROR REPORT:(.*?)(?:UNIT ERROR REPORT:(.*?))?(?:WARNING REPORT|Stopping due|\Z)", re.DOTALL)


def find_program(name: str = "mf6") -> str:
    """The full path of the program. Python's own folder counts too, since a venv need not be active."""
    folders = os.pathsep.join([os.environ.get("PATH", os.defpath), str(Path(sys.executable).parent)])
    if found := shutil.which(os.path.expanduser(name), path=folders):
        return os.path.abspath(found)
    raise InputError(f"MODFLOW 6 is needed, and there is no program {name!r}. {_HOW_TO_GET}")


def version(program: str) -> str:
    try:
        answer = _call([program, "--version"], None, 60)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"{program} does not start: {error}. {_HOW_TO_GET}") from None
    if not (found := re.search(r":\s+(6\.\d\S*)", answer.stdout)):
        raise InputError(f"{program} is not MODFLOW 6: `--version` gives {answer.stdout[:200]!r}. {_HOW_TO_GET}")
    return found[1]


def describe_program() -> str | None:
    """The version and path of `mf6`, or None if there is none that works."""
    try:
        program = find_program()
        return f"{version(program)} ({program})"
    except InputError:
        return None


@dataclass(frozen=True)
class Failure:
    reason: str
    is_convergence: bool


def run_program(program: str, folder: Path) -> Failure | None:
    try:
        answer = _call([program], folder, None)
        # These signals ask all the job's processes for an orderly stop, and say nothing about the sample.
        for _ in range(3):
            if -answer.returncode in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2):
                answer = _call([program], folder, None)
    except OSError as error:
        raise ModelError(f"{program} does not start: {error}") from None
    if answer.returncode == 0 and "normal termination" in answer.stdout.lower():
        return None
    if "convergence failure" in answer.stdout.lower():
        steps = re.findall(r"Stress period:\s*(\d+)\s+Time step:\s*(\d+)", answer.stdout)
        where = " in stress period {}, time step {}".format(*steps[-1]) if steps else ""
        return Failure(f'"Simulation convergence failure"{where}', True)
    if found := _REASON.search(answer.stdout):
        return Failure('"' + " ".join(" ".join(filter(None, found.groups())).split())[:1500] + '"', False)
    if answer.returncode < 0 and "floating" not in answer.stdout.lower():
        return Failure(f"it was ended by signal {-answer.returncode}", False)
    tail = re.search(r"(?:At line|Fortran runtime|Program received|forrtl).{0,300}", answer.stdout, re.DOTALL)
    said = " ".join((tail[0] if tail else answer.stdout[-300:]).split())
    # An iteration that diverges can end in an overflow.
    return Failure(f'it ended with code {answer.returncode}: "{said}"', "floating" in said.lower())


def _call(command: list[str], folder: Path | None, timeout: float | None) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command,
        cwd=folder,
        env=environment_without_launcher(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        timeout=timeout,
    )
