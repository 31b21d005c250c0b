import json
import socket

import numpy as np
import pytest

from mlqmc_hpc import estimate
from mlqmc_hpc.cases import load_case
from mlqmc_hpc.errors import SampleError
from tests.launch import mlqmc

pytest.importorskip("umbridge")

from tests.cases.server import free_port, serving

SERVER = ("-m", "tests.cases.server")
NORMALS = np.array([[1.0, 4, 16]])


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    path = tmp_path_factory.mktemp("server") / "case.toml"
    path.write_text(f'[model]\nurl = "http://127.0.0.1:{(port := free_port())}/"\nname = "sum"\nretries = 0')
    with serving(*SERVER, port):
        yield path


def test_the_level_and_the_options_are_the_config(case):
    model = load_case(case, {"model.options.shift": 10, "model.quantities": ["total"]}).model
    assert (model.quantities, model.dimension(0), model.dimension(1)) == (("total",), 2, 3)
    assert np.ravel(model.evaluate(1, NORMALS)).tolist() == [13.25, 13]
    assert np.ravel(model.evaluate(0, NORMALS[:, :2])).tolist() == [13, 0]


def test_a_paired_server_gives_the_coarse_value_itself(case):
    model = load_case(case, {"model.name": "paired", "model.paired": True}).model
    assert np.ravel(model.evaluate(1, NORMALS)).tolist() == [3.25, -1]


def test_the_identity_follows_the_config_but_not_the_patience(case):
    first = load_case(case).model.identity()
    assert load_case(case, {"model.timeout": 5, "model.retries": 9}).model.identity() == first
    assert load_case(case, {"model.options.shift": 1}).model.identity() != first
    assert load_case(case, {"model.name": "late"}).model.identity() != first


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"model.name": None}, 'must be one of the server\'s models: "sum", "paired"'),
        ({"model.paired": True}, "needs two outputs"),
        ({"model.quantities": ["a", "b"]}, "must name the 1 value"),
        ({"model.options.level": 1}, "must not hold level"),
        ({"model.options.shift": float("nan")}, "sent as JSON"),
        ({"model.url": "127.0.0.1"}, "must start with http"),
    ],
)
def test_bad_input(case, overrides, expected, refusal):
    assert expected in refusal(case, overrides)


def test_a_server_that_is_absent_or_silent_is_bad_input(case, refusal):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        overrides = {"model.url": f"http://127.0.0.1:{silent.getsockname()[1]}", "model.timeout": 0.3}
        assert "could not be reached" in refusal(case, overrides)
        silent.listen()
        assert "did not answer within 0.3 s" in refusal(case, overrides)


def test_a_load_balancer_gets_the_whole_timeout_to_describe_its_model(case, monkeypatch, refusal):
    monkeypatch.setattr("mlqmc_hpc.adapters.server.GREETING_SECONDS", 0.9)
    assert load_case(case, {"model.name": "queued", "model.retries": 2}).model.quantities == ("output_0",)
    assert "model.timeout" in refusal(case, {"model.name": "queued", "model.timeout": 0.5})


def test_samples_are_not_omitted_because_their_server_is_gone(write):
    port = free_port()
    case = write("case.toml", f'[model]\nurl = "http://127.0.0.1:{port}"\nname = "sum"\nretries = 0')
    with serving(*SERVER, port, 20), pytest.raises(SampleError, match="could not be reached"):
        estimate(load_case(case).model, eps=0.1, on_failure="omit")


def test_a_late_request_is_sent_again_but_not_for_ever(case):
    model = load_case(case, {"model.name": "late", "model.timeout": 0.4, "model.retries": 1}).model
    with pytest.raises(SampleError, match=r"after 2 attempts.*did not answer"):
        model.evaluate(0, NORMALS[:, :2])
    assert model.evaluate(0, NORMALS[:, :2])[0] == 3  # every third request is prompt


@pytest.mark.parametrize(("name", "expected"), [("wrong", "reported.*InvalidOutput"), ("raises", "see its own log")])
def test_a_failure_of_the_served_model_names_the_row(case, name, expected):
    with pytest.raises(SampleError, match=expected) as caught:
        load_case(case, {"model.name": name}).model.evaluate(1, NORMALS)
    assert caught.value.row == 0


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [None, 2])
def test_nothing_is_lost_when_the_server_dies(write, tmp_path, ranks):
    port = free_port()
    model = f'[model]\nurl = "http://127.0.0.1:{port}"\nname = "sum"\nretries = 1\n'
    case = write("case.toml", model + "[estimator]\neps = 0.1\npoints = 'mc'")

    def run(file, *lifetime):
        with serving(*SERVER, port, *lifetime):
            return mlqmc("run", case, "-o", tmp_path / file, "--json", ranks=ranks)

    whole = json.loads(run("whole.h5").stdout)
    needed = sum(level["samples"] * (1 + (level["level"] > 0)) for level in whole["levels"])
    cut = run("cut.h5", int(0.9 * needed))
    assert (cut.returncode, json.loads(cut.stdout)["status"]) == (1, "failed")
    assert "could not be reached" in cut.stderr
    # This server would die too, if the run started again from nothing.
    resumed = run("cut.h5", int(0.9 * needed))
    assert resumed.returncode == 0, resumed.stderr
    assert json.loads(resumed.stdout)["quantities"] == whole["quantities"]
