"""Real launches of a model that fails, hangs, exits, or leaves things behind."""

import functools
import json
import os
import re
import shlex
import signal

import pytest

from mlqmc_hpc import estimate
from mlqmc_hpc.store import read_run
from tests.launch import finish, mlqmc, python, python_command, start
from tests.parallel import flaky
from tests.scripts.slow_case import wait_until
from tests.toys import statistics

slow = pytest.mark.slow


@functools.cache
def sound():
    return statistics(estimate(flaky.Flaky(), eps=0.002).to_json())


@pytest.fixture
def begin(tmp_path):
    case = flaky.write_case(tmp_path)

    def launch(*options, ranks=None, **variables):
        command = python_command("-m", "mlqmc_hpc", "run", case, "-o", "a.h5", "--json", *options, ranks=ranks)
        return start(command, tmp_path, variables)

    return launch


def outcome(done):
    assert done.stdout, done.stderr
    return done.returncode, json.loads(done.stdout)["status"]


def assert_sound(done):
    assert outcome(done) == (0, "converged"), done.stderr
    assert statistics(json.loads(done.stdout)) == sound()


def test_a_passing_error_costs_only_a_warning(begin):
    done = finish(begin(FAULT="raise", FAULT_TIMES="1"))
    assert_sound(done)
    assert "passed on a further try" in done.stderr and "Newton did not converge" in done.stderr


def test_a_lasting_error_is_named_repeated_mended_and_passed(begin, tmp_path):
    done = finish(begin(FAULT="raise"))
    assert outcome(done) == (1, "failed")
    words = shlex.split(re.search("To repeat it alone: mlqmc (.*)", done.stderr)[1])
    again = mlqmc(*words, cwd=tmp_path, env={"FAULT": "raise"})
    assert again.returncode == 1 and "Newton did not converge" in again.stderr
    assert float(re.search(r"with the normals (\S+)", again.stderr)[1]) > 2

    source = tmp_path / "flaky.py"
    source.write_text(source.read_text().replace('raise RuntimeError("Newton did not converge")', "pass"))
    refused = finish(begin(FAULT="raise"))
    assert refused.returncode == 2 and "--accept-changes" in refused.stderr
    assert_sound(finish(begin("--accept-changes", FAULT="raise")))
    record = read_run(tmp_path / "a.h5")
    assert [launch["status"] for launch in record.launches] == ["failed", "converged"]
    assert "model.source" in record.launches[1]["accepted_changes"][0] and not record.result.warnings
    assert record.result.earlier_seconds == record.launches[0]["seconds"] > 0


@pytest.mark.parametrize(
    ("fault", "ranks"), [("exit", None), pytest.param("crash", None, marks=slow), pytest.param("quit", 2, marks=slow)]
)
def test_a_model_that_ends_the_process_has_failed(begin, tmp_path, fault, ranks):
    done = finish(begin(ranks=ranks, FAULT=fault, FAULT_RANK=str(ranks - 1 if ranks else 0)))
    assert done.returncode == 1 and "To repeat" in done.stderr, done.stderr
    assert re.search(r"level \d, randomization .* failed: the process (exited with code 0|died of signal)", done.stderr)
    assert ("rank 1 (host " in done.stderr) == bool(ranks)
    if not ranks:  # mpiexec gives rank 0 only a second, which a busy machine may not honour
        assert outcome(done) == (1, "failed") and read_run(tmp_path / "a.h5").result.status == "failed"
    assert_sound(finish(begin()))


@pytest.mark.parametrize(
    ("ranks", "number"), [(None, signal.SIGTERM), pytest.param(2, signal.SIGUSR1, marks=slow)], ids=["alone", "two"]
)
def test_a_signal_ends_a_run_that_is_stuck_in_compiled_code(begin, tmp_path, ranks, number):
    """The fault is switched on for a second launch, whose file must then keep all that the first one did."""
    assert outcome(finish(begin("--eps", 0.01))) == (0, "converged")
    before = read_run(tmp_path / "a.h5").result.levels
    process = begin("--eps", 1e-5, ranks=ranks, FAULT="deadlock")
    try:
        wait_until(lambda: (tmp_path / "stuck-0").exists() or process.poll() is not None)
        os.kill(process.pid, number)
    finally:
        done = finish(process)
    assert outcome(done) == (3, "interrupted"), done.stderr
    record = read_run(tmp_path / "a.h5")
    assert record.launches[-1]["stopped_by"] == number.name and "did not answer" in record.result.notes[-1]
    assert all(now.samples >= then.samples for then, now in zip(before, record.result.levels, strict=False))
    assert not list(tmp_path.glob(".a.h5*"))


@pytest.mark.parametrize(("fault", "ranks"), [("deadlock", None), pytest.param("sleep", 2, marks=slow)])
def test_a_time_limit_ends_it_too_and_progress_names_the_sample(begin, fault, ranks):
    done = finish(begin("--time-limit", "35s" if ranks else "6s", ranks=ranks, FAULT=fault))
    assert outcome(done) == (3, "interrupted"), done.stderr
    if ranks:
        assert re.search(r"still waiting: level \d.* on rank \d.*\nTo repeat .*mlqmc repeat", done.stderr), done.stderr
        assert "left" not in done.stderr.rpartition("still waiting")[2].partition("\n\n")[0]


@slow
def test_a_signal_ends_a_set_up_that_hangs(begin, tmp_path):
    process = begin(FAULT="hang-at-start")
    try:
        wait_until((tmp_path / "stuck-0").exists)
        process.send_signal(signal.SIGINT)
    finally:
        done = finish(process)
    assert done.returncode == 3 and "The set-up had not finished" in done.stderr


def test_a_stuck_worker_keeps_no_converged_run_from_ending(begin, tmp_path):
    assert_sound(finish(begin(ranks=2, FAULT="deadlock", FAULT_RANK="1")))
    assert (tmp_path / "stuck-1").exists()


def test_a_model_may_start_an_mpi_program(begin, tmp_path):
    pytest.importorskip("mpi4py")
    assert_sound(finish(begin(ranks=2, FAULT="mpi-child")))
    assert (tmp_path / "started-1").exists()


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=slow)])
def test_threads_and_children_do_not_keep_the_command_alive(begin, tmp_path, ranks):
    assert_sound(finish(begin(ranks=ranks, FAULT="leftovers")))
    assert flaky.has_ended(int((tmp_path / "child-0").read_text()))


@slow
def test_samples_that_crash_can_be_omitted_on_any_ranks(begin):
    options = ("--set", "estimator.on_failure=omit", "--set", "estimator.retries=0", "--force", "--eps", 0.01)
    raised, exited = (finish(begin(*options, ranks=ranks, FAULT=fault)) for fault, ranks in (("raise", 1), ("exit", 2)))
    assert outcome(exited) == (0, "converged"), exited.stderr
    assert statistics(json.loads(exited.stdout)) == statistics(json.loads(raised.stdout))
    low, high = json.loads(exited.stdout)["failures"]["interval"]
    assert low < 0.02275 < high


def test_the_memory_limit_holds_during_set_up(begin, tmp_path):
    done = finish(begin("--set", "estimator.memory_limit=500MB", FAULT="greedy"))
    assert done.returncode == 2 and "estimator.memory_limit" in done.stderr, done.stderr
    assert not (tmp_path / "sated").exists()


@slow
def test_a_process_limit_on_memory_gives_a_message(tmp_path):
    command = python_command("-m", "mlqmc_hpc", "run", flaky.write_case(tmp_path))
    done = finish(start(["sh", "-c", 'ulimit -v 8000000; exec "$@"', "sh", *command], tmp_path, {"FAULT": "vast"}))
    assert done.returncode == 2 and "memory ran out" in done.stderr and "Traceback" not in done.stderr, done.stderr


def test_the_time_limit_of_a_callers_program_reaches_into_a_sleep(tmp_path):
    flaky.write_case(tmp_path)
    program = (
        "import flaky, signal, mlqmc_hpc\nprint(mlqmc_hpc.estimate(flaky.Flaky(), time_limit=3).status)\n"
        "assert signal.getsignal(signal.SIGALRM) == signal.SIG_DFL"
    )
    done = python("-c", program, cwd=tmp_path, env={"FAULT": "sleep"})
    assert (done.returncode, done.stdout) == (0, "interrupted\n"), done.stderr


@slow
def test_mpi_is_not_asked_for_more_threading_than_we_need():
    program = "from mlqmc_hpc.parallel.world import world; world(); from mpi4py import MPI; "
    done = python("-c", f"{program}assert MPI.Query_thread() < MPI.THREAD_MULTIPLE", ranks=2)
    assert done.returncode == 0, done.stderr
