import json
import os
import pty
import subprocess

import pytest

from mlqmc_hpc.text.numbers import brief, rounded
from tests import toys
from tests.launch import ENVIRONMENT, mlqmc, python_command


def test_init_solve_run_show(tmp_path):
    assert mlqmc("init", "outflow", cwd=tmp_path).returncode == 0
    assert mlqmc("init", "outflow", cwd=tmp_path).returncode == 2
    solved = json.loads(mlqmc("solve", "outflow.toml", "--level", 1, "--json", cwd=tmp_path).stdout)
    assert solved["cells"] == [8, 8] and solved["quantities"]["outflow"] == pytest.approx(100, rel=1e-6)
    done = mlqmc("run", "outflow.toml", "--eps", 1, "--json", cwd=tmp_path)
    result = json.loads(done.stdout)
    assert (done.returncode, result["status"], result["file"]) == (0, "converged", "results/outflow-1.h5")
    assert (result["field"]["method"], result["field"]["terms"], result["levels"][0]["cells"]) == ("kl", 21, [4, 4])
    assert json.loads(mlqmc("show", result["file"], "--json", cwd=tmp_path).stdout) == result
    text = mlqmc("show", result["file"], cwd=tmp_path).stdout
    assert text.startswith("outflow: ") and "\noutflow = 14" in text
    assert "95% interval" in text and "16×16" in text and "as truncated" in text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--eps", "0"], "--eps"),
        (["--time-limit", "soon"], "time limit"),
        (["-o", "."], "cannot write"),
        (["--nope"], "--nope"),
    ],
)
def test_bad_input_gets_one_message_from_all_the_ranks(tmp_path, arguments, words):
    done = mlqmc("run", "outflow", *arguments, ranks=2, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("mlqmc: ")) == (2, "", 1)
    assert words in done.stderr and "Traceback" not in done.stderr


def test_exit_code_4_and_json_alone_on_standard_output(tmp_path):
    case = toys.write_case(tmp_path, eps=0.001, tables="max_level = 1")
    done = mlqmc("run", case, "--json", cwd=tmp_path, env={"MOOD": "chatty"})
    assert (done.returncode, json.loads(done.stdout)["status"]) == (4, "bias-limited")
    assert "a word from the model" in done.stderr and "warning: q:" in done.stderr


def test_progress_is_live_on_a_terminal_and_plain_in_a_log(tmp_path):
    arguments = ("run", toys.write_case(tmp_path, eps=1e-5), "--time-limit", "5s")
    log = mlqmc(*arguments, cwd=tmp_path, env={"MOOD": "slow"})
    assert log.returncode == 3 and "samples by level" in log.stderr and "\x1b" not in log.stderr
    assert "-o results/toy-1.h5" in log.stderr
    ours, theirs = pty.openpty()
    command, env = python_command("-m", "mlqmc_hpc", *arguments), ENVIRONMENT | {"MOOD": "slow", "TERM": "xterm"}
    with (
        subprocess.Popen(command, cwd=tmp_path, env=env, stdout=subprocess.DEVNULL, stderr=theirs),
        open(ours, "rb") as screen,
    ):
        os.close(theirs)
        shown = b"".join(iter(lambda: _read(screen), b""))
    assert b"\x1b[" in shown and b"against" in shown


def _read(screen):
    try:
        return screen.read1()
    except OSError:  # the program has closed its end
        return b""


def test_doctor():
    found = json.loads(mlqmc("doctor", "--json", ranks=2).stdout)
    assert (found["ranks"], found["threads"], found["problems"]) == (2, 1, [])


def test_numbers_show_the_digits_that_the_error_allows():
    assert [rounded(143.66789, 0.032), rounded(1.23456e-12, 2e-15), rounded(22527.4, 20)] == [
        "143.668",
        "1.2346e-12",
        "22527",
    ]
    assert [brief(0.03249), brief(22351, 3), brief(float("inf"))] == ["0.032", "22400", "unknown"]
