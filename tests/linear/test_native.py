"""What is particular to the native engine: lanes, strips, precisions and the generated code."""

import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numba
import numpy as np
import pytest

from mlqmc_hpc.linear import Forcing, Structure, System
from mlqmc_hpc.linear.native import NativeEngine, banded, cycle, engine, layout, stencil
from mlqmc_hpc.linear.native.lanes import Vector
from mlqmc_hpc.linear.pool import Pool
from tests.linear.systems import assert_exact, conductances, lognormal, mixed_forcing, plain, west_to_east


def solve(problem, forcing, guess=None, tolerance=1e-8, limit=150, using=None):
    return (using or NativeEngine()).prepare(*problem, keep=False).solve(forcing, guess, tolerance, limit)


def across(cells, drop=100.0):
    return Forcing(sides=(np.full((1, *cells[1:], 1), drop), *west_to_east(len(cells)).sides[1:]))


def check(problem, forcing, tolerance=1e-6, limit=150):
    solution = solve(problem, forcing, None, 1e-9, limit)
    assert solution.converged.all()
    assert_exact(solution.u, *problem, forcing, tolerance)


@pytest.mark.parametrize(
    ("cells", "axis"), [((48, 96), 0), ((48, 96), 1), *[((24, 12, 12), axis) for axis in range(3)]]
)
def test_strips_do_not_change_the_iteration(cells, axis):
    widths = tuple(np.geomspace(1, 1.5, n) for n in cells)
    system = System(conductances(widths, lognormal(cells, 5), (0, 3)), 0.01 * lognormal(cells, 5, seed=1))
    structure, steps = Structure(widths), []
    for strips in (1, 2, 3, 6):
        cut = layout.cut_layout(structure.plan(), axis, strips)
        prepared = engine.InLanes(Pool(), cut, np.float32, structure, system, keep=False)
        steps.append(prepared.solve(mixed_forcing(cells, 5), None, 0.0, 2).u)
    assert max(abs(step - steps[0]).max() for step in steps) < 1e-4 * abs(steps[0]).max()


@pytest.mark.parametrize("cells", [(8, 8), (64, 64)])
def test_a_bad_sample_spoils_neither_its_neighbours_nor_later_calls(cells):
    k, used, west = lognormal(cells, 4), NativeEngine(), across(cells, 50.0).sides[0]
    forcing = Forcing(sides=(west, -west, None, None))
    first = solve(plain(cells, k), forcing, using=used)
    spoiled = k.copy()
    spoiled[3, 3, 1], spoiled[..., 2] = np.nan, k[..., 2] ** 4
    second = solve(plain(cells, spoiled), forcing, using=used)
    assert second.converged.tolist() == [True, False, True, True]
    assert np.array_equal(second.u[..., ::3], first.u[..., ::3])
    solve(plain(cells, spoiled[..., :3]), forcing, using=used)
    assert np.array_equal(solve(plain(cells, k), forcing, using=used).u, first.u)


def test_no_flow_needs_no_iteration():
    solution = solve(plain((32, 32), lognormal((32, 32), 2)), Forcing())
    assert solution.converged.all() and solution.iterations == 0 and not solution.u.any()


def test_running_out_of_iterations_is_flagged():
    solution = solve(plain((32, 32), lognormal((32, 32), 3)), across((32, 32)), limit=2)
    assert not solution.converged.any() and solution.iterations == 6


@pytest.mark.parametrize(
    ("coarsest", "size", "levels"),
    [
        ((4, 4), (1, 1), (3, 7)),
        ((25, 5), (2500, 50), (3, 5)),
        ((3, 7), (1, 30), (6, 7)),
        ((4, 4, 4), (20, 20, 1), (3, 4)),
    ],
)
def test_iterations_level_off(coarsest, size, levels):
    counts = []
    for level in levels:
        cells = tuple(count << level for count in coarsest)
        waves = np.ix_(*(np.sin(5 * (np.arange(n) + 0.5) / n) for n in cells))
        counts.append(solve(plain(cells, np.exp(sum(waves))[..., None], size), across(cells)).iterations)
    assert max(counts) <= 12 and counts[1] <= counts[0] + 1


@pytest.mark.parametrize(("cells", "size"), [((96, 96), None), ((200, 40), (2500, 50)), ((16, 16, 16), (20, 20, 1))])
def test_variance_nine_with_a_short_correlation_length(cells, size):
    check(plain(cells, lognormal(cells, 3, variance=9), size), across(cells), tolerance=1e-5)


def test_elimination_keeps_every_digit_at_any_contrast():
    """Layers in series: the drop over each is its share of the resistance."""
    layers = 10.0 ** np.array([0, -30, 30, 30, -30, 10, -29, 0])
    k = np.broadcast_to(layers[:, None, None], (8, 8, 1))
    resistance = np.cumsum(1 / layers) - 0.5 / layers
    u = solve(plain((8, 8), k), across((8, 8)), limit=1).u
    assert np.allclose(u[:, 3, 0], 100 - 100 * resistance / (1 / layers).sum(), rtol=1e-13, atol=1e-13)
    assert u[-1, 3, 0] == pytest.approx(50 / (1 / layers).sum(), rel=1e-13, abs=0)


def test_double_precision_takes_over_where_single_fails():
    k = lognormal((32, 32), 2)
    k[0, 0, 1] = 1e-45  # in units of this cell's outer face, the others overflow single precision
    problem = plain((32, 32), k)
    assert solve(problem, across((32, 32)), tolerance=1e-9).converged.tolist() == [True, False]
    check(problem, across((32, 32)), limit=3000)


@pytest.mark.parametrize(
    ("cells", "size"), [((16, 16), None), ((256, 256), None), ((400, 80), (2500, 50)), ((32, 32, 32), (20, 20, 1))]
)
def test_the_memory_estimate_is_a_fair_upper_bound(cells, size):
    used, forcing = NativeEngine(), across(cells)
    solve(plain(cells, np.ones((*cells, 1)), size), forcing, limit=1)
    problems = [plain(cells, np.ones((*cells, samples)), size) for samples in (1, 2, 4)]
    tracemalloc.start()
    for _, system in problems:
        solve((problems[0][0], system), forcing, limit=1, using=used)
    peak = tracemalloc.get_traced_memory()[1] - 8 * 4 * np.prod(cells)
    tracemalloc.stop()
    assert peak <= used.memory(cells, 4) <= 2 * peak


@pytest.mark.parametrize("name", ["smoother", "elimination"])
def test_the_generated_code_is_vectorised(name):
    types = numba.types
    single, double = (types.CPointer(Vector(dtype)) for dtype in (types.float32, types.float64))
    numbers, memory = types.CPointer(types.int64), single if name == "smoother" else double
    grid = types.NamedTuple([*[types.int64] * 7, memory, memory, memory, numbers, double], stencil.Box)
    function, signature = {
        "smoother": (cycle._ascend, (grid, grid, types.UniTuple(numbers, 3), types.int64)),
        "elimination": (banded.factorise, (grid, numbers, memory)),
    }[name]
    compiled = numba.njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
    compiled.compile(signature)
    operands = re.findall(r"= f(?:add|sub|mul|div) (?:contract )?(<\d+ x|\w+)", compiled.inspect_llvm(signature))
    assert len(operands) > 5 and set(operands) == {f"<{layout.LANES} x"}
    # Packed products on x86-64 or ARM, and no scalar one on x86-64.
    assembly = compiled.inspect_asm(signature)
    assert re.search(r"mulp[sd]|fmul(\.|\s+[vz])", assembly) and not re.search(r"(mul|madd\d+)s[sd]\b", assembly)


def test_building_the_engine_does_not_import_numba():
    code = (
        "import sys, mlqmc_hpc.linear.native as n; n.NativeEngine().memory((64, 64), 4); print('numba' in sys.modules)"
    )
    root = Path(__file__).parents[2]
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120, cwd=root)
    assert result.stdout.strip() == "False", result.stderr
