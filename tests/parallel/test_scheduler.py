"""The scheduler on simulated ranks."""

import pytest

from mlqmc_hpc import InputError
from mlqmc_hpc.parallel.limits import job_seconds, parse_duration
from mlqmc_hpc.parallel.team import Team
from scripts.benchmark.simulation import efficiency, simulate
from scripts.benchmark.sleeping import Hierarchy

# Samples are so long here that the master's real time counts for nothing.
MODEL = Hierarchy((1.0, 4.0, 16.0), (1.0, 0.0, 0.0), (1.0, 0.1, 0.01))


def test_a_rank_ten_times_slower_costs_little_more_than_its_own_share():
    options = {"eps": 0.045, "finest_level": 2, "points": "mc"}
    even, uneven = simulate(MODEL, 20, 0, **options), simulate(MODEL, 20, 0, slowness={7: 10}, **options)
    assert uneven.quantities["q"].mean == pytest.approx(even.quantities["q"].mean, rel=1e-12)
    assert efficiency(uneven) > 0.85 * efficiency(even) > 0.7


def test_groups_spare_the_master_where_they_can():
    assert Team(4, 2).groups == [range(2), range(2, 4)]
    assert Team(5, 2).groups == [range(1, 3), range(3, 5)]
    assert "left over" in Team(5, 2).warnings()[0] and not Team(33, 2).warnings()
    with pytest.raises(InputError, match="mpiexec -n 4"):
        Team(3, 4)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90s", 90), ("10m", 600), ("1:30:00", 5400), ("2:05", 125), ("1-00:00:01", 86401), ("1.5h", 5400)],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


def test_a_slurm_job_stops_before_its_end(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setenv("SLURM_JOB_END_TIME", "4600")
    monkeypatch.setattr("time.time", lambda: 1000.0)
    assert job_seconds() == 3600 - 120
