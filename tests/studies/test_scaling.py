import json
from dataclasses import replace

import pytest

from mlqmc_hpc import InputError, estimate, load_case
from mlqmc_hpc.result import Load
from mlqmc_hpc.store import RunFile, read_run
from mlqmc_hpc.studies.scaling import scaling_panel
from tests.launch import MPIEXEC, mlqmc


def timed_run(case, path, ranks, load, **options):
    """A real run file whose timings are replaced by known ones."""
    estimate(load_case(case).model, output=path, **options)
    record = read_run(path)
    with RunFile(path) as file:
        file.save(replace(record, result=replace(record.result, ranks=ranks, load=load)))
    return path


def test_a_sweep_is_sorted_into_its_series(own_case, tmp_path):
    files = [
        timed_run(own_case, tmp_path / "a.h5", 8, Load(125, 900, 900, 50, 9, 3e9), eps=0.05),
        timed_run(own_case, tmp_path / "b.h5", 8, Load(50, 300, 260, 20, 9, 1e9), eps=0.1),
        timed_run(own_case, tmp_path / "c.h5", 2, Load(150, 290, 290, 10, 9, 1e9), eps=0.1),
        tmp_path / "lost.h5",
    ]
    rows = scaling_panel(files, notes := {})["rows"]
    assert [(row["series"], row["ranks"]) for row in rows] == [("strong", 2), ("strong", 8), ("weak", 2), ("weak", 8)]
    assert [row["speed_up"] for row in rows] == pytest.approx([1, 3, 1, 3.6])
    keys = ("efficiency", "idle_share", "unused_share", "master_load")
    assert [rows[1][key] for key in keys] == pytest.approx([0.75, 0.2, 0.1, 0.4])
    assert len(notes) == 1 and "lost.h5" in next(iter(notes))


def test_runs_of_different_problems_are_not_compared(own_case, tmp_path):
    files = [timed_run(own_case, tmp_path / f"{n}.h5", n, Load(9, work=1e9), eps=0.1, seed=n) for n in (1, 2)]
    with pytest.raises(InputError, match=r"estimator\.seed"):
        scaling_panel(files, {})


@pytest.mark.slow
@pytest.mark.skipif(not MPIEXEC, reason="mpiexec is not installed")
def test_a_sweep_stops_at_its_time_limit_and_goes_on(own_case, tmp_path):
    words = ["study", "scaling", own_case, "--ranks", "1", "2", "--eps", "0.005"]
    stopped = mlqmc(*words, "--time-limit", "6s", cwd=tmp_path, env={"PACE": "2e-4"})
    assert stopped.returncode == 3 and "--launched" not in stopped.stderr, stopped.stderr
    done = mlqmc(*words, ranks=2, cwd=tmp_path)
    assert done.returncode == 0 and "weak" in done.stdout, done.stderr


@pytest.mark.skipif(not MPIEXEC, reason="mpiexec is not installed")
def test_the_study_launches_its_own_ranks(own_case, tmp_path):
    pytest.importorskip("mpi4py")
    done = mlqmc("study", "scaling", own_case, "--ranks", "3", "1", "--eps", "0.05", "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    data = json.loads(done.stdout)
    one, three, _, weak = data["panels"][0]["rows"]
    assert (one["ranks"], three["ranks"], weak["ranks"]) == (1, 3, 3)
    assert one["work"] == three["work"] < weak["work"] and weak["eps"] == pytest.approx(0.05 / 3**0.5)
    assert "too little to judge" in done.stderr
    assert all((tmp_path / file).exists() for file in data["files"])
