import pytest

from mlqmc_hpc.report.study_page import publish, summary_text


@pytest.mark.filterwarnings("error")
def test_a_variance_of_zero_is_drawn_as_such(tmp_path):
    labels = [{"points": name, "level": 0} for name in ("mc", "lattice", "sobol")]
    rows = [label | {"n": n, "variance": 0.0, "low": None, "high": None} for label in labels for n in (1, 2, 4)]
    summary = [label | {"rate": None, "low": None, "high": None} for label in labels]
    panel = {"title": "$x^$", "rows": rows, "summary": summary}
    data = {"study": "points", "case": "<i>", "panels": [panel], "notes": ["<i>"]}
    names = ["points.png", "points.pdf", "points.csv", "points-summary.csv", "points.html"]
    assert publish(data, tmp_path) == [str(tmp_path / name) for name in names]
    assert "<i>" not in (tmp_path / "points.html").read_text("utf-8")
    assert summary_text(data).splitlines()[1].split() == ["mc", "0", "–", "–", "–"]
