"""The job scripts, on a real SLURM that each test starts and stops."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from tests.launch import finish, start
from tests.parallel.flaky import write_case
from tests.scripts.slow_case import CASE, ROOT, bits, lasting, stored, unstopped

pytestmark = pytest.mark.slow
HAS_SLURM = shutil.which("slurmctld", path=f"{os.environ['PATH']}:/usr/sbin")
UNTIL_SAVED = "until [[ -e run.h5 ]]; do squeue --noheader | grep -q .; sleep 0.2; done; sleep 1"
SUBMIT_RUN = '"$SUBMIT" run "$CASE" -o run.h5 --set output.checkpoint_seconds=0.2'


@pytest.fixture(scope="module")
def srun():
    """The srun that fits mpi4py's library: Open MPI speaks PMIx, and MPICH's wheel PMI."""
    pytest.importorskip("mpi4py")
    program = "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; print(MPI.get_vendor()[0])"
    return (
        "srun --mpi=pmix"
        if b"Open MPI" in subprocess.check_output([sys.executable, "-c", program])
        else "srun --mpi=pmi2"
    )


@pytest.fixture
def cluster(tmp_path, srun):
    """Runs a shell script beside a new SLURM until its queue is empty, and returns all that the jobs wrote."""
    if not HAS_SLURM:
        pytest.skip("SLURM is not installed")

    def run(script, site="", variables=None, hosts=()):
        settings = f"sbatch_options=(--ntasks=2 --time=10)\npartition=local\nlauncher=({srun})\n{site}\n"
        (tmp_path / "site.sh").write_text(settings)
        names = {
            "MLQMC_SITE": tmp_path / "site.sh",
            "MLQMC_VENV": sys.prefix,
            "SUBMIT": ROOT / "jobs/submit",
            "CASE": CASE,
        }
        command = [ROOT / "scripts/local-slurm", *hosts, "bash", "-ec", script]
        result = finish(start(command, tmp_path, names | (variables or {})), timeout=500)
        logs = "".join(path.read_text() for pattern in ("*.out", "*.log") for path in sorted(tmp_path.rglob(pattern)))
        assert result.returncode == 0, result.stderr + logs
        return logs

    return run


def assert_same_as_unstopped(path, log):
    result = stored(path)
    assert (result["status"], result["ranks"]) == ("converged", 2), log
    assert bits(result) == bits(unstopped())


@pytest.mark.parametrize("site", ["", "launcher=(mpiexec)"], ids=["srun", "mpiexec"])
def test_a_run_requeues_itself_until_it_converges(cluster, tmp_path, site):
    hurry = "[[ -z ${SLURM_RESTART_COUNT:-} ]] || unset SLOW_MODEL_SECONDS_PER_COST"
    log = cluster('"$SUBMIT" run "$CASE" --time-limit 20s --force', f"{site}\n{hurry}", lasting(100))
    assert log.count("--force") == 1
    assert "Not converged yet" in log
    assert_same_as_unstopped(tmp_path / "results/slow-1.h5", log)


def test_a_requeue_in_mid_run_changes_no_bit(cluster, tmp_path):
    log = cluster(f"{SUBMIT_RUN}; {UNTIL_SAVED}; scontrol requeue 1", variables=lasting(16))
    assert "start 2" in log
    assert_same_as_unstopped(tmp_path / "run.h5", log)


def test_a_run_stops_before_the_time_limit_without_being_told(cluster, tmp_path):
    log = cluster(SUBMIT_RUN, "sbatch_options+=(--time=1)\nmost_requeues=0", lasting(1000))
    assert "Not converged after 0 requeues" in log
    assert "TIME LIMIT" not in log
    assert stored(tmp_path / "run.h5")["status"] == "interrupted"


def test_a_job_that_slurm_ends_at_its_limit_is_requeued(cluster, tmp_path):
    """A stand-in for mlqmc that saves some samples in its first job, and then sticks."""
    stuck = tmp_path / "stuck"
    stuck.write_text(
        '#!/bin/sh\n[ -z "$SLURM_RESTART_COUNT" ] || exit 0\necho interrupted progress >"$MLQMC_OUTCOME"\nsleep 600\n'
    )
    stuck.chmod(0o755)
    log = cluster(SUBMIT_RUN, f"sbatch_options+=(--time=1)\ncheck_cases=false\nmlqmc={shlex.quote(str(stuck))}")
    assert "TIME LIMIT" in log
    assert "start 2" in log


@pytest.mark.parametrize("site", ["", "launcher=(mpiexec)"], ids=["srun", "mpiexec"])
def test_a_cancelled_job_stays_cancelled(cluster, tmp_path, site):
    log = cluster(f"{SUBMIT_RUN}; {UNTIL_SAVED}; scancel 1", site, lasting(100))
    assert "CANCELLED" in log
    assert "start 2" not in log
    assert stored(tmp_path / "run.h5")["status"] != "converged"


def test_a_job_that_hangs_is_requeued_only_while_it_makes_progress(cluster, tmp_path):
    """The ranks are ended by force, so srun's exit code is a signal's and says nothing of the run."""
    variables = {"FAULT": "deadlock", "MLQMC_SLURM_SETTINGS": "KillOnBadExit=1"}
    case = write_case(tmp_path)
    log = cluster(f'"$SUBMIT" run {case} -o run.h5 --time-limit 8s', "most_requeues=9", variables)
    assert "Not converged yet" in log and "did not answer" in log, log
    assert "saved no new sample, so it is not requeued" in log and "start 9" not in log, log


def test_the_nodes_and_tasks_of_the_user_decide_the_ranks(cluster, tmp_path):
    log = cluster('"$SUBMIT" run --nodes=1 --ntasks-per-node=2 "$CASE" -o run.h5', "sbatch_options=(--ntasks=32)")
    assert_same_as_unstopped(tmp_path / "run.h5", log)


def test_steps_without_mpi_and_steps_of_an_interactive_job(cluster, tmp_path, srun):
    """`script` gives srun the terminal that --pty needs."""
    (tmp_path / "typed").write_text(
        'mlqmc run "$CASE" -o typed.h5\nsrun --overlap --mpi=none -n 2 mlqmc run "$CASE" -o inner.h5\necho $? >code\n'
    )
    log = cluster(
        'PATH="$MLQMC_VENV/bin:$PATH"\n'
        "srun --mpi=none -n 1 mlqmc solve outflow --level 5 >solve.log 2>&1\n"
        f"FAULT=mpi-child {srun} -n 2 mlqmc run {write_case(tmp_path)} -o child.h5 >child.log 2>&1\n"
        f"script -qfc '{srun} --pty -n 2 bash --norc' typed.log < <(echo 'source typed'; sleep 99) >/dev/null &\n"
        "for _ in {1..900}; do [[ -s code ]] || sleep 0.2; done; scancel --me"
    )
    assert "outflow = 100" in log
    assert stored(tmp_path / "child.h5")["status"] == "converged" and (tmp_path / "started-0").exists()
    assert stored(tmp_path / "typed.h5")["ranks"] == 1
    assert (tmp_path / "code").read_text() == "2\n" and "does not match the MPI library" in log


ON_TWO_HOSTS = """
for host in host1 host2; do cp "${CASE%/*}"/slow{.toml,_model.py} "$ALL_DISKS/$host"; done
submit() {
    "$SUBMIT" run --nodes=2 --ntasks-per-node=1 --chdir="$LOCAL_DISK" --output="$PWD/$1.log" "${@:2}" \\
        slow.toml -o "$PWD/$1.h5" --set output.checkpoint_seconds=0.2
}
"""


def test_two_hosts_give_the_same_bits_also_when_one_is_lost(cluster, tmp_path):
    script = f"""{ON_TWO_HOSTS}
        submit run
        until grep -qs "by level: [0-9]" run.log; do squeue --noheader | grep -q .; sleep 0.2; done
        lose-host host1
        until squeue --noheader --states=pending | grep -q .; do squeue --noheader | grep -q .; sleep 1; done
        boot-host host1
        while squeue --noheader | grep -q .; do sleep 0.5; done
        ls "$ALL_DISKS"/host[12]/cache >caches
        echo "# stale" >>"$ALL_DISKS/host2/slow_model.py"
        submit mixed --wait || echo $? >code
    """
    hurry = "[[ -z ${SLURM_RESTART_COUNT:-} ]] || unset SLOW_MODEL_SECONDS_PER_COST"
    log = cluster(script, hurry, lasting(100), ["--two-hosts"])
    assert "start 2" in log
    assert_same_as_unstopped(tmp_path / "run.h5", log)
    assert (tmp_path / "caches").read_text().count("numba\n") == 2
    assert (tmp_path / "code").read_text() == "2\n", log
    assert re.search(r"rank 1 \(host host2\) reads \S+/slow_model.py, which differs", log), log


def test_a_launcher_that_does_not_fit_is_caught(cluster, tmp_path):
    log = cluster(f"{SUBMIT_RUN.replace(' run ', ' run --wait ')} || echo $? >code", "launcher=(srun --mpi=none)")
    assert (tmp_path / "code").read_text() == "2\n", log
    assert log.count("--mpi=") == 1, log
    assert not (tmp_path / "run.h5").exists()


def test_the_array_runs_the_papers_eight_problems(cluster, tmp_path):
    script = '"$SUBMIT" paper --ntasks=1 --array=0-7%2 -- --eps 2 --set estimator.finest_level=1'
    log = cluster(script)
    results = {path.stem: stored(path) for path in (tmp_path / "results/paper").glob("*.h5")}
    assert {result["status"] for result in results.values()} == {"converged"}, log
    assert len(results) == 8
    for name in ("centre-pressure", "outflow"):
        terms = [results[f"{name}-field-{field}"]["field"]["terms"] for field in (1, 2, 3, 4)]
        assert terms == sorted(set(terms), reverse=True)
        assert terms[3] == 21


def test_a_sweep_ends_with_its_plots(cluster, tmp_path):
    log = cluster('"$SUBMIT" scaling "$CASE" 0.01', "scaling_ranks=(1 2)", lasting(2))
    (folder,) = (tmp_path / "results").iterdir()
    results = {path.stem: stored(path) for path in folder.glob("*.h5")}
    assert {name: result["ranks"] for name, result in results.items()} == {"strong-1": 1, "strong-2": 2, "weak-2": 2}
    assert bits(results["strong-1"]) == bits(results["strong-2"]) != bits(results["weak-2"])
    assert {".png", ".svg", ".pdf"} & {path.suffix for path in folder.iterdir()}, log
