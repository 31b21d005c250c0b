"""What jobs/submit hands to sbatch."""

import os
import socket
import sys

import pytest

from mlqmc_hpc.cases import template
from tests.launch import finish, start
from tests.scripts.slow_case import ROOT


@pytest.fixture
def submit(tmp_path):
    """Returns the result and the arguments of each call of a stand-in for sbatch."""
    (tmp_path / "sbatch").write_text('#!/bin/sh\nIFS="|"; echo "$*" >>calls; echo "$(wc -l <calls);cluster"\n')
    (tmp_path / "sbatch").chmod(0o755)
    (tmp_path / "calls").touch()
    (tmp_path / "site.sh").write_text("account=rock partition=long scaling_ranks=(2 8)\n")
    variables = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "MLQMC_SITE": "site.sh", "MLQMC_VENV": sys.prefix}

    def run(*arguments):
        result = finish(start([ROOT / "jobs/submit", *arguments], tmp_path, variables))
        return result, [line.split("|") for line in (tmp_path / "calls").read_text().splitlines()]

    return run


def test_the_command_line_comes_after_the_sites_settings(submit, tmp_path):
    (tmp_path / "my case.toml").write_text(template("outflow"))
    result, (call,) = submit("run", "--ntasks=128", "my case.toml", "--eps", "0.1")
    assert result.stdout == "1\n"
    assert {"--account=rock", "--partition=long"} < set(call)
    assert call[-5:] == ["--ntasks=128", str(ROOT / "jobs/run.sbatch"), "my case.toml", "--eps", "0.1"]


@pytest.mark.parametrize(
    ("site", "user", "left"),
    [
        ("--ntasks=32", "--nodes=4 --ntasks-per-node=64", ""),
        ("-n 32 --ntasks-per-node=8", "-N4", "--ntasks-per-node=8"),
        ("--nodes=1 --ntasks=32", "--ntasks=256", "--ntasks=32"),
        ("--ntasks=32", "--mem=1G", "--ntasks=32"),
    ],
)
def test_the_users_size_replaces_the_sites(submit, tmp_path, site, user, left):
    (tmp_path / "site.sh").write_text(f"check_cases=false sbatch_options=({site} --time=5)\n")
    _, (call,) = submit("run", *user.split(), "outflow")
    assert call[2:-2] == [*left.split(), "--time=5", *user.split()]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "nosuch.toml"], "no such case file"),
        (["scaling", "outflow", "0.1", "--set", "field.nu=-1"], "field.nu"),
        (["paper", "--", "--time-limit", "soon"], "not a time limit"),
    ],
)
def test_a_bad_case_is_refused_before_it_is_queued(submit, arguments, words):
    result, calls = submit(*arguments)
    assert (result.returncode, calls) == (2, [])
    assert words in result.stderr


def test_a_server_need_not_be_running_yet(submit, tmp_path):
    pytest.importorskip("umbridge")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        (tmp_path / "case.toml").write_text(f'[model]\nurl = "http://127.0.0.1:{closed.getsockname()[1]}"')
        assert submit("run", "case.toml")[0].stdout == "1\n"


def test_a_sweep_has_both_series_and_a_plot_that_waits_for_them(submit):
    _, (*runs, plot) = submit("scaling", "outflow", "1e-2")
    ranks = [[word for word in run if word.startswith("--ntasks=")][-1] for run in runs]
    assert ranks == ["--ntasks=2", "--ntasks=8", "--ntasks=8"]
    assert [float(run[run.index("--eps") + 1]) for run in runs] == [0.01, 0.01, 0.005]
    assert "--dependency=afterany:1:2:3" in plot


@pytest.mark.parametrize(
    "arguments",
    [[], ["walk"], ["run"], ["run", "-n", "4", "outflow"], ["paper", "outflow"], ["scaling", "outflow", "small"]],
)
def test_a_wrong_call_submits_nothing(submit, arguments):
    result, calls = submit(*arguments)
    assert (result.returncode, calls) == (2, [])
    assert result.stderr.startswith("error: ")
