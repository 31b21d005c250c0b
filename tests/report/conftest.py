import pytest

from tests.launch import mlqmc

NAME = '=<script>alert("x")</script> $\\frac{$ & ;+1 水'
SITE = f"""\
# </pre><script>alert(2)</script>
title = "<i>Ours & theirs</i>"
[domain]
origin = [500000.0, 5400000.0]
size = [200.0, 100.0]
cells = [4, 2]
[field]
nu = 1.5
length = 150.0
variance = 0.3
[boundary]
west = {{ pressure = 10 }}
east = {{ pressure = 0 }}
[source]
wells = [{{ name = "<s>$x^{{$", at = [500060.0, 5400080.0], rate = -0.1 }}]
[[quantity]]
name = '{NAME}'
kind = "outflow"
side = "east"
unit = "<u>m³</u>"
above = [5.0]
quantiles = [0.5]
[estimator]
eps = 0.2
finest_level = 2
[output]
maps = true
"""


@pytest.fixture(scope="session")
def awkward_name():
    return NAME


@pytest.fixture(scope="session")
def site_run(tmp_path_factory):
    """A run with maps, a well and a distribution, whose names would be markup, a formula and shell code."""
    folder = tmp_path_factory.mktemp("site")
    (folder / "it's $(a) <i>.toml").write_text(SITE, encoding="utf-8")
    done = mlqmc("run", "it's $(a) <i>.toml", "-o", "run.h5", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder / "run.h5"
