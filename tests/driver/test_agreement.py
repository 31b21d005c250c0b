"""Ranks with different copies of a case or its data, as on the local disks of a cluster."""

import json
import re
import shutil
import socket
from pathlib import Path

import pytest

from tests.launch import finish, python, python_command, start

SITE = Path(__file__).parents[2] / "examples/site"
MODEL = """
import numpy as np, os, time

class Reader:
    quantities = ["q"]
    def __init__(self): self.early = float(open("../data/early.txt").read())
    def dimension(self, level): return 1
    def cost(self, level): return 2.0**level
    def evaluate(self, level, normals):
        time.sleep(0.002 * len(normals))
        with open("scratch.txt", "w") as scratch: scratch.write(str(os.getpid()))
        assert open("scratch.txt").read()
        values = normals + self.early + np.loadtxt("late.txt")
        return values, values * (level > 0)
"""


def on_two_disks(folder, *arguments, env=None):
    """Rank 0 works in a/case, and rank 1 in b/case."""
    first, second = (python_command("-m", "mlqmc_hpc", "run", *arguments, "--json", ranks=1) for _ in "ab")
    places = [["-wdir", str(folder / disk / "case")] for disk in "ab"]
    return finish(start([first[0], *places[0], *first[1:], ":", *places[1], *second[1:]], folder, env))


@pytest.mark.parametrize(
    ("file", "edit"),
    [
        ("wells.csv", lambda text: text.rstrip().rpartition("\n")[0]),
        pytest.param("case.toml", lambda text: re.sub("variance = ", "variance = 1", text), marks=pytest.mark.slow),
        pytest.param("wells.csv", None, marks=pytest.mark.slow),
    ],
    ids=["data", "case", "missing"],
)
def test_a_file_that_differs_is_refused_before_any_sample(tmp_path, file, edit):
    for disk in "ab":
        shutil.copytree(SITE, tmp_path / disk / "case")
    path = tmp_path / "b/case" / file
    path.write_text(edit(path.read_text())) if edit else path.unlink()
    done = on_two_disks(tmp_path, "case.toml", "-o", tmp_path / "run.h5")
    assert (done.returncode, done.stdout) == (2, "") and not (tmp_path / "run.h5").exists()
    assert re.search(rf"rank 1 \(host {socket.gethostname()}\).*{file}", done.stderr), done.stderr


@pytest.mark.parametrize(
    ("file", "excused"),
    [
        pytest.param("data/early.txt", "", marks=pytest.mark.slow),
        ("case/late.txt", ""),
        pytest.param("case/late.txt", "late.*", marks=pytest.mark.slow),
    ],
)
def test_so_is_a_file_that_the_users_model_reads_but_not_its_scratch(tmp_path, file, excused):
    files = {"case/model.py": MODEL, "case/case.toml": '[model]\npython = "model.py:Reader"', "case/scratch.txt": ""}
    for disk in "ab":
        for name, text in (files | {"case/late.txt": "1", "data/early.txt": "1"}).items():
            (tmp_path / disk / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / disk / name).write_text(text)
    (tmp_path / "b" / file).write_text("2")
    done = on_two_disks(tmp_path, "case.toml", "--eps", 0.3, env={"MLQMC_MAY_DIFFER": excused})
    if excused:
        assert json.loads(done.stdout)["status"] == "converged"
    else:
        assert done.returncode == 2 and f"reads {tmp_path / 'b' / file}, which differs" in done.stderr, done.stderr


def test_a_callers_models_may_differ_only_in_what_has_no_effect(tmp_path):
    (tmp_path / "program.py").write_text(
        f"import sys\nsys.path.append({str(SITE.parents[1])!r})\n"
        "from mpi4py import MPI\nfrom mlqmc_hpc import InputError, estimate\nfrom tests.toys import Lognormal\n"
        "rank, model = MPI.COMM_WORLD.rank, Lognormal()\nmodel.scratch = f'folder-{rank}'\n"
        "assert 'model.scratch' in estimate(model, eps=0.1).warnings[0]\n"
        "for model, seed, words in ((Lognormal(offset=rank), 0, 'model.offset'), (Lognormal(), rank, 'seed')):\n"
        "    try: estimate(model, eps=0.1, seed=seed)\n"
        "    except InputError as error: assert words in str(error) and 'rank 1 (host' in str(error), error\n"
        "    else: raise AssertionError(words)\n"
    )
    done = python("-m", "mpi4py", tmp_path / "program.py", ranks=2, cwd=SITE.parents[1])
    assert done.returncode == 0, done.stderr
