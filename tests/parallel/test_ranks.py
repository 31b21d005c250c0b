"""Real launches."""

import json
import os
import signal
import time

import pytest

from mlqmc_hpc import estimate
from mlqmc_hpc.store import read_run
from tests import toys
from tests.launch import finish, mlqmc, python, python_command, start


def run(*arguments, code=0, **options):
    done = mlqmc("run", *arguments, "--json", **options)
    assert done.returncode == code, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow), pytest.param(7, marks=pytest.mark.slow)])
@pytest.mark.parametrize("eps", [0.05, pytest.param(50, marks=pytest.mark.slow)])  # 50 leaves fewer tasks than ranks
def test_one_seed_gives_the_same_bits_on_any_ranks(tmp_path, ranks, eps):
    arguments = ("outflow", "--eps", eps, *(["--set", "estimator.finest_level=1"] if eps > 1 else []))
    alone, together = run(*arguments, ranks=1, cwd=tmp_path), run(*arguments, ranks=ranks, cwd=tmp_path)
    assert together["ranks"] == ranks
    assert toys.statistics(together) == toys.statistics(alone)


def test_so_does_a_model_whose_calls_follow_the_clock(tmp_path):
    found = run(toys.write_case(tmp_path, eps=0.01), "--points", "mc", ranks=3, cwd=tmp_path)
    assert toys.statistics(found) == toys.statistics(estimate(toys.Moody(), eps=0.01, points="mc").to_json())


@pytest.mark.slow
def test_groups_give_one_answer_however_many_there_are(tmp_path):
    pytest.importorskip("petsc4py")
    grouped = ("outflow", "--eps", 2, "--set", "solver.ranks_per_sample=2", "--set", "solver.group_cells=256")
    one, two, spare = (run(*grouped, ranks=ranks, cwd=tmp_path) for ranks in (2, 4, 3))
    assert toys.statistics(one) == toys.statistics(two) == toys.statistics(spare)
    assert any("left over" in warning for warning in spare["warnings"])
    plain = run("outflow", "--eps", 2, cwd=tmp_path)
    assert one["quantities"]["outflow"]["mean"] == pytest.approx(plain["quantities"]["outflow"]["mean"], abs=0.5)
    assert mlqmc("run", *grouped, cwd=tmp_path).returncode == 2


@pytest.mark.parametrize(
    ("mood", "words"), [("raise", "ZeroDivisionError: the simulator gave up"), ("nan", "not finite")]
)
def test_a_failure_on_a_worker_ends_all_ranks_and_names_the_sample(tmp_path, mood, words):
    done = mlqmc("run", toys.write_case(tmp_path), "-o", "a.h5", "--json", ranks=3, cwd=tmp_path, env={"MOOD": mood})
    assert (done.returncode, json.loads(done.stdout)["status"]) == (1, "failed")
    assert done.stderr.count(words) == 1 and "level " in done.stderr and "sample " in done.stderr
    assert read_run(tmp_path / "a.h5").result.status == "failed"


def wait_for_samples(process, path):
    deadline = time.monotonic() + 120
    while not (path.exists() and read_run(path).result.levels):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.1)


@pytest.mark.parametrize(
    ("ranks", "number", "mood"),
    [
        (None, signal.SIGINT, "slow"),
        (None, signal.SIGTERM, "endless"),
        (2, signal.SIGUSR1, "slow"),
        (3, signal.SIGUSR1, "endless"),
    ],
)
def test_a_signal_saves_and_the_same_command_goes_on_to_the_same_bits(tmp_path, ranks, number, mood):
    arguments = (toys.write_case(tmp_path, eps=0.001, tables="[output]\ncheckpoint_seconds = 0.1"), "-o", "a.h5")
    if mood == "endless":  # level 2 must open after there is something to save
        run(*arguments, "--eps", 1, "--set", "estimator.finest_level=1", cwd=tmp_path)
        estimate(toys.Moody(), eps=1, finest_level=1, output=tmp_path / "unstopped.h5")
        before = read_run(tmp_path / "a.h5").result.seconds
    process = start(
        python_command("-m", "mlqmc_hpc", "run", *arguments, "--json", ranks=ranks), tmp_path, {"MOOD": mood}
    )
    try:
        wait_for_samples(process, tmp_path / "a.h5")
        while mood == "endless" and read_run(tmp_path / "a.h5").result.seconds == before:
            assert process.poll() is None
            time.sleep(0.1)
        os.kill(process.pid, number)
    finally:
        done = finish(process, timeout=60)
    assert (done.returncode, json.loads(done.stdout)["status"]) == (3, "interrupted"), done.stderr
    unstopped = estimate(toys.Moody(), eps=0.001, output=tmp_path / "unstopped.h5")
    assert toys.statistics(run(*arguments, cwd=tmp_path)) == toys.statistics(unstopped.to_json())


def test_a_launcher_of_another_library_is_caught(tmp_path):
    pytest.importorskip("mpi4py")
    done = mlqmc("run", "outflow", cwd=tmp_path, env={"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"})
    assert done.returncode == 2 and "does not match the MPI library" in done.stderr
    assert not (tmp_path / "results").exists()


def test_estimate_works_on_the_callers_communicators(tmp_path):
    (tmp_path / "program.py").write_text(
        "import json, signal\nfrom mpi4py import MPI\nimport mlqmc_hpc\n"
        "before = signal.getsignal(signal.SIGTERM)\n"
        "part = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank // 2)\n"
        "note = part.isend('mine', 0) if part.rank else None\n"
        "result = mlqmc_hpc.estimate(mlqmc_hpc.load_case('outflow').model, eps=1.0, comm=part)\n"
        "assert part.size == 1 or part.rank or part.recv(source=1) == 'mine'\n"
        "assert signal.getsignal(signal.SIGTERM) == before\n"
        "found = MPI.COMM_WORLD.gather((result.ranks, result.quantities['outflow'].mean))\n"
        "if found: print(json.dumps(found))\n"
    )
    done = python("-m", "mpi4py", "program.py", ranks=3, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    ranks, means = zip(*json.loads(done.stdout), strict=True)
    assert ranks == (2, 2, 1) and len(set(means)) == 1


def test_importing_starts_nothing():
    program = (
        "import signal, sys\nbefore = [signal.getsignal(n) for n in signal.valid_signals()]\n"
        "from mlqmc_hpc import *\nload_case('outflow').model\n"
        "assert before == [signal.getsignal(n) for n in signal.valid_signals()]\n"
        "print([name for name in ('mpi4py.MPI', 'petsc4py.PETSc', 'matplotlib', 'rich') if name in sys.modules])"
    )
    assert python("-c", program).stdout.strip() == "[]"
