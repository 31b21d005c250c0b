import base64
import shlex
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure

import mlqmc_hpc
from mlqmc_hpc.model import Maps
from mlqmc_hpc.report.map_plots import draw_map, map_picture
from mlqmc_hpc.report.page import page
from mlqmc_hpc.report.run_plots import budget
from mlqmc_hpc.store import read_run
from mlqmc_hpc.text.numbers import rounded
from tests.launch import mlqmc


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


class Halving:
    quantities = ("<b>q</b>",)

    def __init__(self, spread=1.0):
        self.spread = spread

    def dimension(self, level):
        return 1

    def cost(self, level):
        return 2.0**level

    def evaluate(self, level, normals):
        fine, coarse = (self.spread * (1 + normals) * (1 - 4.0**-own) for own in (level + 1, level))
        return fine, coarse


def test_the_page_is_self_contained_and_users_text_stays_text(site_run, awkward_name):
    done = mlqmc("report", site_run)
    assert done.returncode == 0 and not done.stderr, done.stderr
    found, quantity = Page(site_run.with_suffix(".html").read_text("utf-8")), read_run(site_run).result.quantities
    assert not {"script", "i", "s", "u", "link"} & set(found.tags)
    assert awkward_name in found.texts
    assert len(found.links) == 1 + 3 + 2 + 7  # the forecast, the maps that vary, a sample, and the computation
    assert all(base64.b64decode(link.removeprefix("data:image/png;base64,"))[1:4] == b"PNG" for link in found.links)
    text = "\n".join(found.texts)
    assert f"{rounded(quantity[awkward_name].mean, quantity[awkward_name].rmse)} ±" in text
    assert text.index("The median is") < text.index("What it rests on") < text.index("The error of the computation\n")
    assert "as truncated" in text and "Triangles mark the wells" in text
    (command,) = (line for line in found.texts if line.startswith("mlqmc run"))
    assert shlex.split(command) == ["mlqmc", "run", "it's $(a) <i>.toml", "-o", "run.h5"]


def test_a_run_from_python_says_how_to_repeat_it(tmp_path):
    result = mlqmc_hpc.estimate(Halving(), eps=0.01, seed=5, points="lattice", output=tmp_path / "own.h5")
    (call,) = (text for text in Page(page(read_run(tmp_path / "own.h5"), "own.h5")).texts if "estimate(" in text)
    again = eval(call, {"mlqmc_hpc": mlqmc_hpc, "model": Halving()})
    assert again.quantities["<b>q</b>"].mean == result.quantities["<b>q</b>"].mean


def test_a_run_with_no_level_yet(tmp_path):
    mlqmc_hpc.estimate(Halving(), eps=0.01, time_limit=0, output=tmp_path / "own.h5")
    found = Page(page(read_run(tmp_path / "own.h5"), "own.h5"))
    assert "no estimate yet" in found.texts and not found.links


@pytest.mark.filterwarnings("error")
def test_a_quantity_that_is_always_zero_on_one_level(tmp_path):
    mlqmc_hpc.estimate(Halving(0.0), max_level=0, output=tmp_path / "own.h5")
    assert len(Page(page(read_run(tmp_path / "own.h5"), "own.h5")).links) == 7


def test_a_notebook_gets_a_table_with_the_warnings():
    result = replace(mlqmc_hpc.estimate(Halving(), eps=0.05), warnings=["<img src=x>"])
    found = Page(result._repr_html_())
    assert "table" in found.tags and "img" not in found.tags
    assert {"<b>q</b>", "<b>q</b>: mean", "<img src=x>"} <= set(found.texts)


def test_the_error_budget_adds_up_to_the_squared_error():
    result, axes = mlqmc_hpc.estimate(Halving(), eps=0.01), Figure().add_subplot()
    budget(result, "<b>q</b>", axes)
    assert sum(bar.get_width() for bar in axes.patches) == pytest.approx(
        (result.quantities["<b>q</b>"].rmse / 0.01) ** 2
    )


@pytest.mark.parametrize(("plane", "extent"), [((0, 1), [1, 5, 2, 8]), ((0, 2), [1, 5, 3, 4]), ((1, 2), [2, 8, 3, 4])])
def test_slices_pass_through_the_middle_the_right_way_up(plane, extent):
    values, axes = np.arange(3.0 * 5 * 7).reshape(3, 5, 7), Figure().add_subplot()
    draw_map(Maps((1, 2, 3), (4, 6, 1), {"log_k": values}, {"wells": np.array([[2, 4, 3.5]])}), "log_k", plane, axes)
    cells, wells = axes.collections
    middle = {(0, 1): values[:, :, 3], (0, 2): values[:, 2], (1, 2): values[1]}[plane]
    assert np.array_equal(cells.get_array().ravel(), middle.ravel())
    corners = cells.get_coordinates()
    assert corners.shape[:2] == tuple(np.add(middle.shape, 1))
    assert [corners[0, 0, 0], corners[-1, 0, 0], corners[0, 0, 1], corners[0, -1, 1]] == extent
    assert wells.get_offsets().tolist() == [[[2, 4, 3.5][axis] for axis in plane]]


def test_an_own_models_map_on_a_line_under_a_name_that_looks_like_a_formula():
    (png,) = map_picture(Maps((0,), (1,), {"$\\nonsense{$": np.arange(4.0)}, {}), "").render("png")
    assert png[1:4] == b"PNG"
