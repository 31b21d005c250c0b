"""Samples that fail, in a caller's own program."""

import collections
import os
import subprocess
import time

import numpy as np
import pytest
from scipy import integrate, stats

from mlqmc_hpc import FunctionModel, InputError, SampleError, estimate
from mlqmc_hpc.estimator.blocks import Block, Stream
from mlqmc_hpc.parallel.link import Reply
from mlqmc_hpc.parallel.master import Pool
from mlqmc_hpc.parallel.retries import FailurePolicy
from mlqmc_hpc.parallel.sampler import Sampler
from mlqmc_hpc.parallel.samples import Samples
from mlqmc_hpc.parallel.tasks import Partition, Task
from mlqmc_hpc.parallel.team import Team
from mlqmc_hpc.points import make_points
from tests.parallel import flaky
from tests.toys import Lognormal, Mapped, statistics

POINTS = make_points("sobol", 0)
PARTITION = Partition(Block(1, Stream.PLAIN, 0, 8), 4, 16)
TASK = Task(PARTITION, PARTITION.root)
CULPRIT = POINTS.normals(1, 0, range(2, 3), range(5, 6), 2)[0, 0]


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch, tmp_path):
    monkeypatch.setattr("mlqmc_hpc.parallel.retries.FIRST_PAUSE", 0)
    monkeypatch.chdir(tmp_path)


class Stumbling(Mapped):
    """Fails on one sample so many times. Its last bits depend on the batch, and it writes over its normals."""

    def __init__(self, how, times):
        super().__init__(rows=16)
        self.how, self.times, self.tries = how, times, 0

    def evaluate(self, level, normals, maps):
        fine, coarse = super().evaluate(level, normals, maps)
        fine += 1e-13 * len(normals)
        rows = np.flatnonzero(normals[:, 0] == CULPRIT)
        normals[:] = 0
        self.tries += len(rows)
        if len(rows) and self.tries <= self.times:
            if self.how == "nan":
                fine[rows] = np.nan
            else:
                raise SampleError("diverged", rows[0] if self.how == "named" else None)
        return fine, coarse


@pytest.mark.parametrize("how", ["nan", "named", "unnamed"])
@pytest.mark.parametrize("retries", [0, 1, 3])
def test_a_sample_gets_exactly_its_retries_and_they_leave_no_trace(how, retries):
    def run(times):
        sampler = Sampler(Stumbling(how, times), POINTS, policy=FailurePolicy(retries))
        return sampler.run(TASK), sampler.remarks

    (sound, _), (mended, remarks) = run(0), run(retries)
    np.testing.assert_array_equal(mended.moments, sound.moments)
    np.testing.assert_array_equal(mended.maps, sound.maps)
    assert bool(remarks) == bool(retries)
    with pytest.raises(SampleError, match="level 1, randomization 2") as caught:
        run(retries + 1)
    assert CULPRIT in caught.value.normals and caught.value.level == 1


@pytest.mark.parametrize("address", ["0:0:0", "12:3-7:16-31", "1:2:5:tilted"])
def test_a_samples_address_leads_back_to_it(address):
    assert Samples.at(address).address == address


@pytest.mark.parametrize("address", ["", "1:2", "1:2:-3", "1:5-2:0", "a:b:c"])
def test_a_wrong_address_is_refused(address):
    with pytest.raises(InputError, match="names no sample"):
        Samples.at(address)


def test_omitting_keeps_the_side_that_succeeded():
    """Each level fails in another range, so the corrections telescope only if no good value is thrown away."""

    def function(level, z):
        if z[0] > 1 + 2.0**-level:
            raise ArithmeticError
        return z[0] + 5

    result = estimate(FunctionModel(function, 1), eps=0.01, finest_level=2, on_failure="omit", retries=0)
    right = 5 + integrate.quad(lambda z: z * stats.norm.pdf(z), -9, 1.25)[0] / stats.norm.cdf(1.25)
    low, high = result.quantities["value"].interval
    assert low < right < high and high - low < 0.05
    assert result.failures.share == pytest.approx(stats.norm.sf(1.25), abs=0.015)
    assert any("ArithmeticError" in warning for warning in result.warnings)


@pytest.mark.parametrize("output", [lambda z: z, lambda z: (z, z), lambda z: np.empty(1 << 60, bool)])
def test_a_fault_of_the_whole_model_is_never_omitted(output):
    model = Lognormal()
    model.evaluate = lambda level, normals: output(normals)
    with pytest.raises(SampleError, match=r"must return|must be zero|memory ran out"):
        estimate(model, eps=0.1, on_failure="omit")


@pytest.mark.parametrize("fault", ["deadlock", "quit", "crash"])
def test_with_a_time_limit_a_sample_that_hangs_or_crashes_is_tried_again(fault, monkeypatch):
    sound = estimate(flaky.Flaky(), eps=0.003)
    monkeypatch.setenv("FAULT", fault)
    monkeypatch.setenv("FAULT_TIMES", "2")
    mended = estimate(flaky.Flaky(), eps=0.003, sample_time_limit="2s")
    assert statistics(mended.to_json()) == statistics(sound.to_json())
    assert os.path.getsize("strikes") > 2


def test_the_programs_of_a_sample_that_ran_out_of_time_are_ended(tmp_path):
    def function(level, z):
        (tmp_path / "pid").write_text(str((program := subprocess.Popen(["sleep", "1000"])).pid))
        return program.wait()

    with pytest.raises(SampleError, match=r"sample 0 failed: it took longer than sample_time_limit = 1 s"):
        estimate(FunctionModel(function, 1), sample_time_limit=1, retries=0)
    assert flaky.has_ended(int((tmp_path / "pid").read_text()))


def test_the_limit_is_for_one_sample_and_not_for_a_batch():
    class Steady(Lognormal):
        def evaluate(self, level, normals):
            time.sleep(0.1 * len(normals))
            return super().evaluate(level, normals)

    sampler = Sampler(Steady(rows=16), POINTS, policy=FailurePolicy(0, 1.4, isolates=True))
    try:
        sums = sampler.run(Task(PARTITION, (0, 0)))
    finally:
        sampler.close()
    np.testing.assert_array_equal(
        sums.moments, Sampler(Lognormal(rows=16), POINTS).run(Task(PARTITION, (0, 0))).moments
    )
    assert not sampler.remarks


@pytest.mark.parametrize(
    "options", [{"retries": -1}, {"retries": 1.5}, {"sample_time_limit": 0}, {"sample_time_limit": "soon"}]
)
def test_bad_options(options):
    with pytest.raises(InputError, match=r"retries|limit"):
        estimate(Lognormal(), **options)


class Workers:
    """A link to workers that answer at once, and fail beyond the first 8 points."""

    def __init__(self):
        self.replies, self.sampler, self.failures = collections.deque(), Sampler(Lognormal(), POINTS), 0

    def now(self):
        return 0.0

    def send(self, rank, task):
        fails = task.partition.block.start >= 8
        self.failures += fails
        self.replies.append(Reply(rank, error=SampleError("bad")) if fails else Reply(rank, self.sampler.run(task)))

    def receive(self):
        return self.replies.popleft() if self.replies else None

    def wait(self, seconds):
        pass


def test_a_sample_that_was_computed_ahead_fails_the_run_only_if_it_is_asked_for():
    link = Workers()
    pool = Pool(link.sampler, link, Team(40), 2, {})
    first, second, ahead = (Block(0, Stream.PLAIN, start, stop) for start, stop in ((0, 4), (4, 8), (8, 16)))
    for block in (first, second):
        assert [done for done, _ in pool.run([block], [ahead])] == [block]
    assert link.failures
    with pytest.raises(SampleError, match="bad"):
        list(pool.run([ahead]))
