"""Start `mlqmc` under mpiexec so that a signal saves the run: the second half of scripts/run."""

import ctypes
import math
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

BIN = Path(sys.executable).parent
CHOSEN_MPIEXEC = Path(sys.prefix) / "mlqmc-mpiexec"
FAILED, BAD_INPUT, INTERRUPTED, BIAS_LIMITED = 1, 2, 3, 4
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1)

# Open MPI 4 reads OMPI_MCA_*, and 5 reads PRTE_MCA_*. Unbound, two launches do not both sit on the first cores.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}
# Without these, a stop or bad input is followed by paragraphs about the non-zero exit code.
QUIET = {"OMPI_MCA_orte_execute_quiet": "1", "PRTE_MCA_prte_execute_quiet": "1"}


def environment() -> dict[str, str]:
    """The caller's variables, which win, and what Open MPI needs to run as root and on more ranks than cores."""
    return OPEN_MPI | dict(os.environ) | {"PATH": f"{BIN}{os.pathsep}{os.environ.get('PATH', os.defpath)}"}


def find_mpiexec() -> str | None:
    """The launcher that the set-up found to fit mpi4py, else the first on the path."""
    if named := os.environ.get("MLQMC_MPIEXEC"):
        return shutil.which(named) or refuse(f"MLQMC_MPIEXEC names {named!r}, which is not a program")
    chosen = CHOSEN_MPIEXEC.read_text().strip() if CHOSEN_MPIEXEC.exists() else ""
    return shutil.which(chosen) or shutil.which("mpiexec", path=environment()["PATH"])


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:  # a container sees all of the host's cores, and may use only its quota
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):
        return cores


def refuse(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(BAD_INPUT)


def split_ranks(arguments: list[str]) -> tuple[int | None, list[str]]:
    if not arguments or not arguments[0].startswith("-n"):
        return None, arguments
    ranks, *rest = [arguments[0][2:], *arguments[1:]] if arguments[0] != "-n" else arguments[1:] or [""]
    if not ranks.isdecimal() or int(ranks) < 1:
        refuse(f"-n needs a number of ranks, 1 or more, and got {ranks!r}")
    return int(ranks), rest


def end_with_parent() -> None:
    """In its own session, mpiexec would outlive a `kill -9` of this script and keep the run file."""
    if sys.platform == "linux":
        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGTERM)


def supervise(command: list[str], variables: dict[str, str]) -> int:
    """Run mpiexec out of the terminal's reach, because on SIGINT or SIGTERM it gives its ranks only a second."""
    process = subprocess.Popen(
        command, env=variables, stdin=subprocess.DEVNULL, start_new_session=True, preexec_fn=end_with_parent
    )
    stops: list[float] = []

    def forward(number: int, _frame: object) -> None:
        stops.append(time.monotonic())
        insisting = number == signal.SIGINT and stops[-1] - stops[0] > 2
        process.send_signal(signal.SIGTERM if insisting else signal.SIGUSR1)

    for number in STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # respect nohup
            signal.signal(number, forward)
    code = process.wait()
    if code in (0, BAD_INPUT, INTERRUPTED, BIAS_LIMITED) or (code == FAILED and not stops):
        return code
    if stops:  # the ranks were still starting, or Ctrl-C came again
        print("Stopped without saving. A run file keeps its last checkpoint.", file=sys.stderr)
        return INTERRUPTED
    print(
        f"error: a rank was killed or could not start (mpiexec's exit code is {code}). A run file keeps its last "
        "checkpoint. Set MLQMC_MPI_MESSAGES=1 to see what MPI says.",
        file=sys.stderr,
    )
    return FAILED


def main() -> int:
    ranks, arguments = split_ranks(sys.argv[1:])
    command = [str(BIN / "mlqmc"), *(arguments or ["run", "outflow"])]
    variables = environment()
    mpiexec = find_mpiexec()
    if not mpiexec and (ranks or 1) > 1:
        refuse("there is no mpiexec, so only one rank can run; load your MPI module, or set MLQMC_MPIEXEC")
    if mpiexec:
        variables["MLQMC_MPIEXEC"] = mpiexec
    # The scaling study makes its own launches, and mpiexec cannot be nested.
    if not mpiexec or arguments[:2] == ["study", "scaling"] or {"-h", "--help", "--version"} & set(arguments):
        os.execve(command[0], command, variables)
    if sys.stderr.isatty():
        variables["MLQMC_TERMINAL_COLUMNS"] = str(os.get_terminal_size(sys.stderr.fileno()).columns or 80)
    if not os.environ.get("MLQMC_MPI_MESSAGES"):
        variables = QUIET | variables
    return supervise([mpiexec, "-n", str(ranks or usable_cores()), *command], variables)


if __name__ == "__main__":
    sys.exit(main())
