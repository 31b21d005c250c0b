import json

import numpy as np
import pytest

from mlqmc_hpc import InputError, load_case
from mlqmc_hpc.studies.cost import cost_study
from mlqmc_hpc.studies.coupling import coupling_study
from mlqmc_hpc.studies.harvest import harvest_study
from mlqmc_hpc.studies.levels import levels_study
from mlqmc_hpc.studies.points import convergence, points_study
from mlqmc_hpc.studies.session import Session, Stopped


def untimed(panels):
    return json.dumps([[{k: v for k, v in row.items() if "seconds" not in k} for row in p["rows"]] for p in panels])


def test_levels_find_the_known_rates(own_case, tmp_path):
    varied, constant = levels_study(Session(tmp_path), load_case(own_case))
    for rates in varied["summary"]:
        assert [rates[key] for key in ("alpha", "beta", "gamma")] == pytest.approx([2, 4, 1], abs=0.06)
    for row in varied["rows"]:
        assert row["variance"] == pytest.approx(16.0 ** -row["level"], rel=0.1)
        assert row["kurtosis"] == pytest.approx(2.5, abs=0.3)
        share = row["estimator_variance"] / row["variance"]
        assert 0.3 < share < 3 if row["points"] == "mc" else share < 0.1
    assert [rates["beta"] for rates in constant["summary"]] == [None] * 3


def test_points_find_monte_carlos_variance_and_a_faster_fall_for_the_others(own_case, tmp_path):
    (panel,) = points_study(Session(tmp_path, quantity="q", finest=1, effort=0.25), load_case(own_case))
    for row in panel["rows"]:
        if row["points"] == "mc":
            assert row["variance"] == pytest.approx(16.0 ** -row["level"] / (24 * row["n"]), rel=0.3)
    for fitted in panel["summary"]:
        assert fitted["rate"] == pytest.approx(1, abs=0.1) if fitted["points"] == "mc" else fitted["low"] > 1.3


def test_the_intervals_hold_95_times_in_100():
    random, counts = np.random.default_rng(0), 2 ** np.arange(5)
    found = [convergence(counts, random.standard_normal((5, 240)) * counts[:, None] ** -0.75) for _ in range(400)]
    assert 0.92 < np.mean([rate["low"] < 1.5 < rate["high"] for _, rate in found]) < 0.98
    assert 0.92 < np.mean([rows[0]["low"] < 1 / 24 < rows[0]["high"] for rows, _ in found]) < 0.98


def test_monte_carlo_costs_eps_to_the_minus_two_and_every_run_meets_its_tolerance(own_case, tmp_path):
    case = load_case(own_case, {"estimator.tilt": False})
    (panel,) = cost_study(Session(tmp_path, quantity="q", effort=0.04), case)
    summary = {row["method"]: row for row in panel["summary"]}
    assert summary["mc"]["rate"] == pytest.approx(2, abs=0.3)
    assert summary["sobol"]["gain_over_mc"] > 5 and summary["single-level"]["gain_over_mc"] < 1
    for row in panel["rows"]:
        assert row["measured"] == (row["method"] != "single-level")
        assert not row["measured"] or (row["rmse"] <= row["eps"] and abs(row["mean"] - 1 / 3) < 4 * row["eps"])


def test_a_stopped_ladder_of_tolerances_goes_on_to_the_same_costs(own_case, tmp_path, monkeypatch):
    case, options = load_case(own_case), {"quantity": "q", "effort": 0.001}
    whole = cost_study(Session(tmp_path / "whole", **options), case)
    asked = []

    def stop_at_times(session):
        asked.append(None)
        return 0.0 if len(asked) % 11 == 0 else None  # no time is left for that run

    monkeypatch.setattr(Session, "seconds_left", stop_at_times)
    for stops in range(50):  # noqa: B007
        try:
            pieces = cost_study(Session(tmp_path / "pieces", **options), case)
            break
        except Stopped:
            continue
    assert stops > 1 and untimed(pieces) == untimed(whole)


def test_samples_are_kept_unless_forced_and_never_shared_between_cases(own_case, tmp_path):
    def measure(seed, **options):
        return levels_study(Session(tmp_path, effort=0.01, **options), load_case(own_case, {"estimator.seed": seed}))

    first, other = measure(0), measure(1)
    assert untimed(other) != untimed(first)
    assert json.dumps(measure(0)) == json.dumps(first)  # with the same times, so nothing was sampled again
    again = measure(0, force=True)
    assert json.dumps(again) != json.dumps(first) and untimed(again) == untimed(first)


def test_harvesting_saves_work_and_leaves_the_values(tmp_path):
    (panel,) = harvest_study(Session(tmp_path, finest=4, effort=0.1), load_case("outflow"))
    assert [row["cells"] for row in panel["rows"]] == [64, 256, 1024, 4096]
    assert all(row["relative_difference"] < 1e-5 and row["ideal_saving"] == 0.2 for row in panel["rows"])
    assert panel["rows"][-1]["work_harvested"] < panel["rows"][-1]["work_separate"]


def test_what_cannot_be_studied_is_named(own_case, tmp_path):
    with pytest.raises(InputError, match=r"\[model\] of its own"):
        harvest_study(Session(tmp_path), load_case(own_case))
    with pytest.raises(InputError, match="no quantity 'p'"):
        levels_study(Session(tmp_path, quantity="p"), load_case(own_case))
    with pytest.raises(InputError, match="Choose another output"):
        levels_study(Session(own_case), load_case(own_case))


def test_face_averages_have_the_smaller_corrections_on_a_rough_field(tmp_path):
    """The expected values are those of separate code."""
    keys = {"field.nu": 0.5, "field.length": 0.5, "field.energy": 1, "solver.engine": "native"}
    (panel,) = coupling_study(Session(tmp_path, finest=2, effort=0.25), load_case("outflow", keys))
    rows = {(row["coupling"], row["level"]): row for row in panel["rows"]}
    assert rows["centres", 1]["variance"] == pytest.approx(330, rel=0.5)
    assert rows["faces", 1]["variance"] == pytest.approx(3.1, rel=0.5)
    assert rows["faces", 2]["mean"] == pytest.approx(0.13, abs=0.05)
    assert rows["faces", 2]["value"] == sum(rows["faces", level]["mean"] for level in range(3))
    assert [row["gain"] > 30 for row in panel["summary"]] == [False, True]


def test_the_kinds_of_level_need_a_box(own_case, tmp_path):
    with pytest.raises(InputError, match="flow through a box"):
        coupling_study(Session(tmp_path), load_case(own_case))
