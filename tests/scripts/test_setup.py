"""scripts/setup, always on a copy of the checkout."""

import json
import os
import pty
import shutil
import signal
import subprocess
import sys

import pytest

from tests.launch import ENVIRONMENT, finish, start
from tests.scripts.slow_case import ROOT, wait_until

UNSET = {"MLQMC_VENV": "", "MLQMC_SETUP": "", "MLQMC_PYTHON": ""}


@pytest.fixture
def checkout(tmp_path):
    copy = tmp_path / "a checkout"
    for name in ("mlqmc_hpc", "scripts"):
        shutil.copytree(ROOT / name, copy / name)
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


def call(program, *arguments, cwd=None, **variables):
    return finish(start([program, *arguments], cwd, UNSET | variables), timeout=1200)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"MLQMC_SETUP": "conda"}, "not existing, apt, wheels or build"),
        ({"MLQMC_PYTHON": "/bin/false"}, "no Python 3.11 or newer"),
        ({"MLQMC_PYTHON": "/bin/false", "MLQMC_SETUP": "existing"}, "no Python here imports petsc4py"),
        ({"MLQMC_VENV": "/dev/null/venv"}, "cannot write"),
    ],
)
def test_a_set_up_that_cannot_work_says_why(checkout, variables, message):
    result = call(checkout / "scripts/run", **variables)
    assert result.returncode != 0
    assert message in result.stderr
    assert result.stdout == ""


def test_a_folder_that_is_no_venv_is_left_alone(checkout):
    (checkout / "thesis").mkdir()
    (checkout / "thesis/text").write_text("years of work")
    result = call(checkout / "scripts/setup", cwd=checkout, MLQMC_VENV="thesis")
    assert result.returncode == 2
    assert [path.name for path in (checkout / "thesis").iterdir()] == ["text"]


@pytest.mark.parametrize(
    ("user", "answer", "choice", "installs", "uses_sudo"),
    [
        (0, None, "", True, False),
        (1000, None, "", False, False),
        (1000, None, "apt", True, True),
        (1000, b"y\n", "", True, True),
        (1000, b"\n", "", False, False),
    ],
)
def test_sudo_is_used_only_with_leave(tmp_path, user, answer, choice, installs, uses_sudo):
    stand_ins = {
        "id": f"echo {user}",
        "dpkg-query": '[ "$3" = present ] && printf installed',
        "apt-get": 'echo "$@" >>apt.log',
        "sudo": 'touch sudo.log; shift; "$@"',
    }
    for name, body in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    script = 'source "$0/common.sh"; source "$0/apt.sh"; apt_install present absent'
    variables = ENVIRONMENT | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "MLQMC_SETUP": choice}
    outer, inner = pty.openpty()
    with open(outer, "wb", buffering=0) as keyboard, open(inner) as terminal:
        keyboard.write(answer or b"")
        streams = dict.fromkeys(("stdin", "stderr"), terminal if answer else subprocess.DEVNULL)
        command = ["bash", "-c", script, ROOT / "scripts/lib"]
        code = subprocess.call(command, cwd=tmp_path, env=variables, timeout=30, **streams)

    assert (code == 0) == (tmp_path / "apt.log").exists() == installs
    assert (tmp_path / "sudo.log").exists() == uses_sudo
    if installs:
        update, install = (tmp_path / "apt.log").read_text().splitlines()
        assert update.endswith("update")
        assert install.endswith("install --no-install-recommends absent")


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_an_interrupted_set_up_is_finished_once_by_two_at_once(checkout, tmp_path):
    pytest.importorskip("petsc4py")
    variables = UNSET | {"MLQMC_PYTHON": sys.executable}
    first = start(["setsid", checkout / "scripts/setup"], env=variables)
    wait_until((checkout / ".venv/bin/pip").exists)
    os.killpg(first.pid, signal.SIGKILL)
    finish(first)

    command = [checkout / "scripts/run", "-n", "2", "run", "outflow", "--eps", "0.5", "--json"]
    results = [finish(process, 1200) for process in [start(command, tmp_path, variables) for _ in range(2)]]
    assert [json.loads(result.stdout)["engine"] for result in results] == ["petsc", "petsc"]
    assert sum("Making" in result.stderr for result in results) == 1
    assert call(checkout / "scripts/setup").stderr == ""
    solved = subprocess.check_output([checkout / ".venv/bin/mlqmc", "solve", "outflow", "--json"], env={}, timeout=180)
    assert json.loads(solved)["quantities"]["outflow"] == pytest.approx(100)


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_wheels_run_under_mpich_and_again_after_the_checkout_has_moved(checkout, tmp_path):
    assert "To add it" in call(checkout / "scripts/setup", MLQMC_SETUP="wheels").stderr
    moved = checkout.rename(tmp_path / "moved")
    result = call(moved / "scripts/run", "-n", "2", "run", "outflow", "--eps", "0.5", "--json", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout).items() >= {"engine": "native", "ranks": 2}.items()


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_a_venv_made_by_hand_is_adopted(checkout):
    subprocess.run([sys.executable, "-m", "venv", checkout / ".venv"], check=True)
    (checkout / ".venv/mine").touch()
    result = call(checkout / "scripts/run", "-n", "2", "run", "outflow", "--eps", "0.5", "--json", cwd=checkout)
    assert json.loads(result.stdout)["ranks"] == 2
    assert (checkout / ".venv/mine").exists()
