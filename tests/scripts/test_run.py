"""The launcher behind scripts/run, with real mpiexec."""

import fcntl
import json
import os
import pty
import signal
import struct
import subprocess
import sys
import termios
from pathlib import Path

import pytest

from tests.launch import ENVIRONMENT, MPIEXEC, finish, mlqmc, python, start
from tests.scripts.slow_case import CASE, ROOT, bits, lasting, stored, unstopped, wait_until

pytestmark = pytest.mark.skipif(not MPIEXEC, reason="mpiexec is not installed")
LAUNCH = ROOT / "scripts/lib/launch.py"
BARE = {name: value for name, value in ENVIRONMENT.items() if not name.startswith(("OMPI_", "PRTE_"))}


@pytest.fixture
def echo(tmp_path):
    """Variables that put in mpiexec's place a program which prints how it was called."""
    program = tmp_path / "mpiexec"
    program.write_text('#!/bin/sh\nprintf "%s\\n" "${MLQMC_TERMINAL_COLUMNS:-no terminal}" "$@"\n')
    program.chmod(0o755)
    return {"MLQMC_MPIEXEC": str(program)}


def start_slow_run(path):
    command = [sys.executable, LAUNCH, "-n", "2", "run", CASE, "--json", "-o", path]
    command += ["--set", "output.checkpoint_seconds=0.1"]
    process = start(["setsid", "env", "--default-signal=INT", *command], env=lasting(100))
    wait_until(lambda: path.exists() or process.poll() is not None)
    return process


def processes_naming(path):
    return [int(pid) for pid in subprocess.run(["pgrep", "-f", str(path)], capture_output=True).stdout.split()]


def test_the_default_is_the_outflow_case_on_the_usable_cores(echo):
    terminal, _, ranks, program, *arguments = python(LAUNCH, env=echo).stdout.splitlines()
    assert (terminal, Path(program).name, arguments) == ("no terminal", "mlqmc", ["run", "outflow"])
    assert 1 <= int(ranks) <= len(os.sched_getaffinity(0))


@pytest.mark.parametrize("ranks", [["-n", "7"], ["-n7"]])
def test_arguments_arrive_as_they_were_typed(echo, ranks):
    arguments = ["run", "my case.toml", "--set", 'boundary.west.pressure="1 - $y * 2"', "-n"]
    lines = python(LAUNCH, *ranks, *arguments, env=echo).stdout.splitlines()
    assert (lines[1:3], lines[4:]) == (["-n", "7"], arguments)


def test_the_ranks_are_told_the_width_of_the_terminal(echo):
    outer, inner = pty.openpty()
    with open(outer), open(inner) as terminal:
        fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 97, 0, 0))
        output = subprocess.check_output([sys.executable, LAUNCH], stderr=terminal, env=BARE | echo, timeout=60)
    assert output.splitlines()[0] == b"97"


@pytest.mark.parametrize("ranks", [[], ["0"], ["-2"], ["run"], ["1.5"]])
def test_a_bad_number_of_ranks_is_bad_input(ranks):
    result = python(LAUNCH, "-n", *ranks)
    assert result.returncode == 2
    assert "-n needs a number of ranks" in result.stderr


def test_the_scaling_study_makes_its_own_launch(echo, tmp_path):
    lines = python(
        LAUNCH, "-n", 7, "study", "scaling", "outflow", "--ranks", 1, 3, env=echo, cwd=tmp_path
    ).stdout.split()
    assert lines[lines.index("-n") + 1] == "3"


def test_more_ranks_than_cores_print_one_json_object(tmp_path):
    ranks = min(os.cpu_count() + 1, 5)
    command = [sys.executable, LAUNCH, "-n", str(ranks), "run", CASE, "--json"]
    result = json.loads(subprocess.check_output(command, cwd=tmp_path, env=BARE, timeout=180))
    assert result["ranks"] == ranks
    assert bits(result) == bits(unstopped())


def test_bad_input_gives_its_own_message_and_nothing_else(tmp_path):
    result = python(LAUNCH, "-n", 2, "run", "missing.toml", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr == mlqmc("run", "missing.toml", cwd=tmp_path).stderr


@pytest.mark.parametrize("name", ["SIGINT", *(pytest.param(n, marks=pytest.mark.slow) for n in ("SIGTERM", "SIGUSR1"))])
def test_a_signal_to_the_whole_group_saves_and_gives_code_3(tmp_path, name):
    process = start_slow_run(tmp_path / "run.h5")
    os.killpg(process.pid, signal.Signals[name])
    result = finish(process)
    assert result.returncode == 3, result.stderr
    assert json.loads(result.stdout)["status"] == stored(tmp_path / "run.h5")["status"] == "interrupted"
    assert "mpiexec" not in result.stderr
    assert bits(json.loads(mlqmc("run", CASE, "--json", "-o", tmp_path / "run.h5").stdout)) == bits(unstopped())


@pytest.mark.slow
def test_no_rank_outlives_a_killed_launcher(tmp_path):
    process = start_slow_run(tmp_path / "run.h5")
    assert len(processes_naming(tmp_path / "run.h5")) >= 4
    process.kill()
    finish(process, timeout=30)
    wait_until(lambda: not processes_naming(tmp_path / "run.h5"), seconds=20)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victim", "message"),
    [("os.getpid()", "sample 0 failed"), ("os.getppid()", "a rank was killed")],
    ids=["the rank", "its watchdog"],
)
def test_a_killed_rank_is_a_failure_with_a_message(tmp_path, victim, message):
    (tmp_path / "dying.py").write_text(
        "import os, time\n"
        "class Model:\n"
        "    quantities = ['q']\n"
        "    dimension = cost = lambda self, level: 1\n"
        f"    def evaluate(self, level, normals): os.kill({victim}, 9), time.sleep(30)\n"
    )
    (tmp_path / "case.toml").write_text('[model]\npython = "dying.py:Model"\n')
    result = python(LAUNCH, "-n", 2, "run", "case.toml", cwd=tmp_path)
    assert result.returncode == 1
    assert message in result.stderr
