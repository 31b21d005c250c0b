import os
from functools import partial
from pathlib import Path

import pytest

from mlqmc_hpc import FunctionModel, InputError, estimate
from mlqmc_hpc.driver import Controls, Observer, launch
from mlqmc_hpc.parallel.signals import Stop
from mlqmc_hpc.store import RunFile, read_run
from tests.toys import Lognormal, Mapped, statistics


class StopAfter(Observer):
    def __init__(self, tasks):
        self.tasks, self.inherited = tasks, None

    def progress(self, look):
        load = look().result.load  # the last launch's, until this one has finished a task
        self.inherited = self.inherited or load
        if load != self.inherited and load.tasks >= self.tasks:
            raise Stop("the test")


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Lognormal(bias=5), {"tolerances": {"q": 0.002, "other": 0.1}}),
        (Mapped(rows=256), {"eps": 0.03, "points": "mc", "quantiles": {"q": [0.5]}}),
        (Lognormal(), {"eps": 0.02, "points": "mc", "algorithm": "paper"}),
    ],
)
def test_a_run_stopped_again_and_again_ends_with_the_same_bits(tmp_path, model, options):
    for stops in range(200):
        result = launch(model, options, Controls(tmp_path / "a.h5", observer=StopAfter(1 + 2 * stops)), None)
        if result.status != "interrupted":
            break
    whole = estimate(model, **options)
    assert stops > 2 and result.status == "converged"
    assert statistics(result.to_json()) == statistics(whole.to_json())
    assert not whole.maps or (result.maps.values["variance"] == whole.maps.values["variance"]).all()


def test_a_smaller_eps_keeps_every_sample(tmp_path):
    class Counted(Lognormal):
        rows_seen = 0

        def evaluate(self, level, normals):
            Counted.rows_seen += len(normals)
            return super().evaluate(level, normals)

    first = estimate(Counted(), eps=0.02, tilt=False, output=tmp_path / "a.h5")
    last = estimate(Counted(), eps=0.002, tilt=False, output=tmp_path / "a.h5")
    estimate(Counted(), eps=0.01, tilt=False, output=tmp_path / "a.h5")
    assert (
        Counted.rows_seen == sum(level.samples for level in last.levels) > sum(level.samples for level in first.levels)
    )


def test_a_new_goal_takes_over_at_any_stop(tmp_path):
    for stops in range(15):
        options = {"tolerances": {"q": 0.002 + 1e-6 * stops, "other": 0.1}, "finest_level": 0}
        result = launch(Lognormal(bias=5, rows=2048), options, Controls(tmp_path / "a.h5", observer=StopAfter(1)), None)
    assert result.levels[0].tilted
    assert result.quantities["q"].mean == pytest.approx(6 * Lognormal.limit, abs=4 * result.quantities["q"].rmse)


def test_a_lower_max_level_leaves_the_finer_levels_out(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert len(estimate(Lognormal(), eps=0.01, output="~/a.h5").levels) > 3
    assert len(estimate(Lognormal(), eps=0.005, max_level=2, output="~/a.h5").levels) == 3


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("_horizon", 1.0, 2.0),
        ("mesh", Path("a"), Path("b")),
        ("law", partial(pow, 2), partial(pow, 3)),
        ("tags", {1}, {2}),
    ],
)
def test_every_kind_of_option_is_part_of_a_model(tmp_path, name, old, new):
    model = Lognormal()
    setattr(model, name, old)
    estimate(model, eps=1, output=tmp_path / "a.h5")
    setattr(model, name, new)
    with pytest.raises(InputError, match=name):
        estimate(model, eps=1, output=tmp_path / "a.h5")


def test_a_time_limit_gives_the_estimate_so_far(tmp_path):
    estimate(Lognormal(), eps=0.05, output=tmp_path / "a.h5")
    result = estimate(Lognormal(), eps=1e-9, output=tmp_path / "a.h5", time_limit=0.2)
    assert result.status == "interrupted"
    assert abs(result.quantities["q"].mean - Lognormal.limit) < 3 * result.quantities["q"].rmse < 0.2


def test_a_tolerance_that_would_take_days_is_announced():
    class UntilWarned(Observer):
        def progress(self, look):
            if look().alerts:
                raise Stop("the test")

    result = launch(Lognormal(), {"eps": 1e-8, "points": "mc"}, Controls(time_limit=60, observer=UntilWarned()), None)
    assert any("forecast" in warning and "days" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (Lognormal(bias=1), {}, "model.bias is 0.5 in the file and 1 now"),
        (Lognormal(), {"seed": 1}, "estimator.seed"),
        (Mapped(), {}, "model.class"),
        (Lognormal(), {"points": "mc"}, "estimator.points"),
    ],
)
def test_another_problem_is_refused_and_the_file_left_alone(tmp_path, model, options, words):
    path = tmp_path / "a.h5"
    estimate(Lognormal(), eps=0.1, output=path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        estimate(model, eps=0.1, output=path, **options)
    assert path.read_bytes() == before
    assert estimate(model, eps=0.1, output=path, force=True, **options).status == "converged"


def test_a_second_run_on_one_file_is_refused(tmp_path):
    with RunFile(tmp_path / "a.h5"), pytest.raises(InputError, match="another run"):
        estimate(Lognormal(), eps=0.1, output=tmp_path / "a.h5", force=True)
    assert list(tmp_path.iterdir()) == []


def test_ctrl_c_in_a_callers_program_saves_before_it_passes(tmp_path):
    class Impatient(Observer):
        def progress(self, look):
            if look().result.levels:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        launch(Lognormal(), {"eps": 0.001}, Controls(tmp_path / "a.h5", observer=Impatient()), None)
    assert read_run(tmp_path / "a.h5").result.levels


def test_a_lock_says_who_holds_it_and_what_to_delete(tmp_path):
    with RunFile(tmp_path / "a.h5"):
        with pytest.raises(InputError, match=rf"process {os.getpid()} on .*delete {tmp_path}/\.a\.h5\.lock"):
            estimate(Lognormal(), eps=0.1, output=tmp_path / "a.h5")
        (tmp_path / ".a.h5.lock").unlink()
        assert estimate(Lognormal(), eps=0.1, output=tmp_path / "a.h5").status == "converged"


def test_an_accepted_edit_that_changes_the_values_is_warned_of_for_good(tmp_path):
    def run(function, **options):
        return estimate(FunctionModel(function, 1), eps=0.1, output=tmp_path / "a.h5", **options)

    def shifted(level, z):
        return z[0] + 1.01

    run(lambda level, z: z[0] + 1)
    with pytest.raises(InputError, match="--accept-changes"):
        run(lambda level, z: 1 + z[0])
    with pytest.raises(InputError, match=r"estimator\.seed.*covers only the source"):
        run(lambda level, z: 1 + z[0], accept_changes=True, seed=1)
    same = run(lambda level, z: 1 + z[0], accept_changes=True)
    assert not same.warnings and any("source changed" in note for note in same.notes)
    for result in (run(shifted, accept_changes=True), run(shifted)):
        assert any("mixes two models" in warning for warning in result.warnings)
