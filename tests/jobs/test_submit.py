"""What jobs/submit hands to sbatch."""

import os
import sys

import pytest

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


def test_the_command_line_comes_after_the_sites_settings(submit):
    result, (call,) = submit("run", "--ntasks=128", "my case.toml", "--eps", "0.1")
    assert result.stdout == "1\n"
    assert {"--account=rock", "--partition=long"} < set(call)
    assert call[-5:] == ["--ntasks=128", str(ROOT / "jobs/run.sbatch"), "my case.toml", "--eps", "0.1"]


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
