"""What only the PETSc engine has: options, groups of ranks, and a library to keep in its place."""

import json
from pathlib import Path

import numpy as np
import pytest

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.linear.petsc import batch, library
from tests.darcy.flows import Waves, box, flow, normals
from tests.launch import python

pytestmark = pytest.mark.usefixtures("petsc")
ROOT = Path(__file__).parents[2]


def with_options(options, cells=(4, 4)):
    return flow(Waves(box(cells)), engine="petsc", petsc_options=options)


@pytest.mark.parametrize(
    "options",
    [
        "-pc_type gamg",
        "-pc_type hypre",
        "-ksp_type gmres -mg_levels_pc_type ilu",
        "-mg_levels_ksp_type chebyshev -mg_levels_ksp_max_it 2",
        "-pc_mg_cycle_type w",
        "-ksp_type preonly -pc_type lu",
        "-ksp_rtol 1e-3",
    ],
)
def test_options_change_neither_the_values_nor_their_independence_of_earlier_calls(options):
    if "hypre" in options and not library.start().Sys.hasExternalPackage("hypre"):
        pytest.skip("PETSc is built without hypre")
    model, plain = with_options(options), with_options("")
    z = normals(model, 3)
    for level in (0, 4):
        first = np.array(model.evaluate(level, z))
        assert first == pytest.approx(np.array(plain.evaluate(level, z)), rel=1e-6)
        model.evaluate(level, -2 * z)
        other = with_options(options)
        other.evaluate(level, 2 * z[::-1])
        assert np.array_equal(first, model.evaluate(level, z))
        assert np.array_equal(first, other.evaluate(level, z))
    assert model.warnings() == []


def test_options_reach_their_own_solver_only():
    weak, plain = with_options("-pc_type jacobi"), with_options("")
    for model in (weak, plain):
        model.evaluate(4, normals(model, 1))
    assert weak.work.cell_iterations > 5 * plain.work.cell_iterations


def test_w_cycles_cut_the_iterations_at_high_contrast(monkeypatch):
    def work():
        model = flow(Waves(box((4, 4)), variance=9.0, most=16), engine="petsc")
        model.evaluate(6, normals(model, 1))
        return model.work.cell_iterations

    switching = work()
    monkeypatch.setattr(batch, "_QUICK", 1000)
    assert switching < 0.8 * work()


def test_unused_options_are_reported():
    assert with_options("-pc_type gamg -pc_gamg_treshold 0.1 -shift -1").warnings() == [
        "PETSc did not use these of solver.petsc_options: -pc_gamg_treshold -shift."
    ]


@pytest.mark.parametrize("options", ["-pc_type nonsense", "-ksp_max_it many", "-mg_levels_pc_type nonsense"])
def test_bad_options_are_bad_input(options):
    with pytest.raises(InputError, match=f"(?s)refuses.*: .*{options.split()[1]}"):
        with_options(options).warnings()


def test_petsc_starts_late_and_leaves_signals_and_arguments_alone():
    script = """
import os, signal, sys
from tests.darcy.flows import *
caught = []
signal.signal(signal.SIGTERM, lambda *_: caught.append(1))
model = flow(Given(box((4, 4))), engine="petsc")
assert "petsc4py.PETSc" not in sys.modules and "numba" not in sys.modules
model.solve_mean(4)
os.kill(os.getpid(), signal.SIGTERM)
print(caught)
"""
    done = python("-c", script, "-help", "-ksp_view", "-log_view", cwd=ROOT)
    assert (done.returncode, done.stdout, done.stderr) == (0, "[1]\n", "")


@pytest.mark.parametrize("ranks", [2, pytest.param(5, marks=pytest.mark.slow)])
def test_a_group_gives_the_values_of_one_rank(ranks):
    """One more rank is launched, and never touches PETSc."""
    done = python("-m", "mpi4py", "-m", "tests.darcy.group", ranks=ranks + 1, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    differences = json.loads(done.stdout)
    assert len(differences) == 12
    assert max(differences) < 1e-6


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="needs Linux to read the memory")
def test_a_loop_over_models_does_not_keep_their_solvers():
    script = """
import gc
from tests.darcy.flows import *
def pages_after(models):
    for _ in range(models):
        flow(Given(box((4, 4))), engine="petsc").evaluate(5, np.zeros((1, 1)))
        gc.collect()
    return int(open("/proc/self/statm").read().split()[1])
first = pages_after(5)
print(pages_after(30) / first)
"""
    done = python("-c", script, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) < 1.1
