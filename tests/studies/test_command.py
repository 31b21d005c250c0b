import csv
import json
import shutil
import signal

import pytest

from tests.launch import finish, mlqmc, python_command, start


def without_times(done):
    assert done.returncode == 0, done.stderr
    return [[row["mean"], row["variance"]] for panel in json.loads(done.stdout)["panels"] for row in panel["rows"]]


@pytest.mark.slow
def test_a_study_stopped_by_a_signal_goes_on_under_mpi_to_the_same_bits(own_case, tmp_path):
    words = ["study", "levels", own_case, "--quick", "--json", "--quantity", "q", "-o"]
    process = start(python_command("-m", "mlqmc_hpc", *words, "out"), tmp_path, {"PACE": "0.002"})
    assert process.stderr.readline().startswith("levels: mc")
    process.send_signal(signal.SIGTERM)
    stopped = finish(process)
    assert stopped.returncode == 3 and json.loads(stopped.stdout)["status"] == "interrupted"
    assert "To go on: mlqmc study levels" in stopped.stderr
    resumed = mlqmc(*words, "out", ranks=3, cwd=tmp_path)
    assert without_times(resumed) == without_times(mlqmc(*words, "whole", cwd=tmp_path))


@pytest.mark.slow
def test_figures_are_redrawn_without_the_samples_or_the_model(own_case, tmp_path):
    words = ["study", "points", own_case, "--effort", "0.01", "--levels", "1"]
    first, folder = mlqmc(*words, cwd=tmp_path), tmp_path / "results" / "known-points"
    assert first.returncode == 0 and "Warning" not in first.stderr, first.stderr
    made = {path.name: path.read_bytes() for path in folder.glob("*.*") if path.suffix != ".pdf"}
    assert {"points.json", "points.csv", "points-sobol.png", "point-sets.png", "points.html"} <= set(made)
    assert {row["panel"] for row in csv.DictReader(made["points.csv"].decode().splitlines())} == {"for q", "for =$x^$"}
    shutil.rmtree(folder)
    folder.mkdir()
    (folder / "points.json").write_bytes(made["points.json"])
    own_case.unlink()
    assert mlqmc(*words, "--redraw", cwd=tmp_path).stdout == first.stdout
    assert {name: (folder / name).read_bytes() for name in made} == made
    assert (folder / "points-sobol.pdf").read_bytes()[:4] == b"%PDF"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["levels", "outflow", "--redraw"], "nothing to redraw"),
        (["cost", "outflow", "--redraw", "-o", "."], "not the data of a study"),
        (["cost", "outflow", "--effort", "nan"], "--effort"),
        (["scaling", "outflow", "--ranks", "0"], "--ranks"),
        (["scaling", "outflow", "--from", "none.h5"], "none.h5"),
    ],
)
def test_bad_input_gets_one_line(words, cause, tmp_path):
    (tmp_path / "cost.json").write_text("[]")
    done = mlqmc("study", *words, cwd=tmp_path)
    assert done.returncode == 2 and cause in done.stderr and len(done.stderr.splitlines()) == 1


@pytest.mark.slow
def test_the_papers_studies_on_one_page(tmp_path):
    words = ["study", "paper", "--effort", "0.02", "--json"]
    assert mlqmc(*words, "--time-limit", "5s", ranks=2, cwd=tmp_path).returncode == 3
    done = mlqmc(*words, ranks=2, cwd=tmp_path, timeout=540)
    assert done.returncode == 0, done.stderr
    data = json.loads(done.stdout)
    assert [(row["case"], row["field"]) for row in data["summary"]] == [(c, f) for c in (1, 2) for f in (1, 2, 3, 4)]
    assert [len(part["panels"]) for part in data["parts"]] == [4] * 8
    for panel in data["parts"][0]["panels"]:  # the pressure at the centre is 40 by symmetry
        assert all(abs(row["mean"] - 40 * (row["level"] == 0)) < 5 * row["standard_error"] for row in panel["rows"])
    pictures = [file for file in data["files"] if file.endswith(".png")]
    assert (tmp_path / data["files"][-1]).read_text("utf-8").count("<img") == len(pictures) == 23
