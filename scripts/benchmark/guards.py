"""What the watchdog and the checks between ranks cost. That is below the noise of a whole run, so each is timed."""

import atexit
import collections
import contextlib
import functools
import json
import os
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT))

from tests.launch import finish, python_command, start  # noqa: E402

CASES = {
    "outflow": ("outflow", "--points", "mc", "--eps", 1e-5),
    "a user's model of cheap samples": (ROOT / "examples/option/case.toml", "--points", "mc", "--eps", 1e-7),
}
SPENT = collections.Counter()


def _time(owner, name, part):
    function = getattr(owner, name)

    @functools.wraps(function)
    def timed(*arguments):
        began = time.perf_counter()
        try:
            return function(*arguments)
        finally:
            SPENT[part] += time.perf_counter() - began

    setattr(owner, name, timed)


def _timed_rank():
    """The command itself, with a clock round each guard. A wait for the other rank counts too."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from mlqmc_hpc import cli
    from mlqmc_hpc.driver.run import Run
    from mlqmc_hpc.parallel.files_read import FilesRead
    from mlqmc_hpc.parallel.status import Status

    began, during = time.perf_counter(), Status.during

    @contextlib.contextmanager
    def timed_during(self, phase):
        inner = during(self, phase)
        SPENT["status"] -= time.perf_counter()
        inner.__enter__()
        SPENT["status"] += time.perf_counter()
        try:
            yield
        finally:
            SPENT["status"] -= time.perf_counter()
            inner.__exit__(None, None, None)
            SPENT["status"] += time.perf_counter()

    Status.during = timed_during
    for name in ("begin_call", "end_call"):
        _time(Status, name, "status")
    _time(Run, "_snapshot_if_due", "snapshots")
    _time(cli, "fork_watchdog", "watchdog")
    for name in ("_audit", "take_new"):
        _time(FilesRead, name, "checks")
    for name in ("check_same_files", "check_same_problem"):
        _time(import_module("mlqmc_hpc.driver.estimate"), name, "checks")

    def report():
        SPENT["watchdog"] += int(Path(f"/proc/{os.getppid()}/schedstat").read_text().split()[0]) / 1e9 - before_fork
        shares = {part: seconds / (time.perf_counter() - began) for part, seconds in SPENT.items()}
        Path(f"rank-{os.environ.get('OMPI_COMM_WORLD_RANK') or os.environ['PMI_RANK']}").write_text(json.dumps(shares))

    before_fork = time.process_time()
    atexit.register(report)
    sys.exit(cli.main())


def run(quick):
    """Shares of the wall time of rank 0, which bears the most, in a run on two ranks."""
    seconds = 5 if quick else 20
    for name, case in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            done = finish(start(python_command(__file__, "run", *case, "--time-limit", seconds, ranks=2), folder))
            assert done.returncode == 3, done.stderr
            shares = json.loads(Path(folder, "rank-0").read_text())
        parts = {part: f"{shares[part]:.2%}" for part in ("watchdog", "status", "snapshots", "checks")}
        yield {"case": name, "seconds": seconds} | parts | {"all": f"{sum(shares.values()):.2%}"}


if __name__ == "__main__":
    _timed_rank()
