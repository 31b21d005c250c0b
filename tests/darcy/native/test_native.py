"""What is particular to the native engine: lanes, strips, precisions and the generated code."""

import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from mlqmc_hpc.darcy import Condition, Problem, Well
from mlqmc_hpc.darcy.native import NativeEngine, banded, cycle, engine, layout, stencil
from mlqmc_hpc.darcy.native.lanes import Vector
from mlqmc_hpc.darcy.scheme import along, discretise
from mlqmc_hpc.grid import Grid

ACROSS = {"west": Condition("pressure", 100.0), "east": Condition("pressure", 0.0)}
MIXED = {
    "west": Condition("pressure", lambda x, y, *_: 3 + np.sin(5 * y)),
    "east": Condition("gradient", lambda x, y, *_: y - 0.2),
    "south": Condition("inflow", 0.7),
    "north": Condition("pressure", lambda x, *_: x),
}


def make_scheme(cells, size=None, boundary=ACROSS, **rest):
    return discretise(Problem(Grid((0.0,) * len(cells), size or (1.0,) * len(cells), cells), boundary, **rest), 0)


def mixed_scheme(cells, size=None):
    boundary = MIXED | ({"top": Condition("pressure", 2.0)} if len(cells) == 3 else {})
    return make_scheme(cells, size, boundary, source=lambda x, *_: 1 - x, wells=(Well((0.03,) * len(cells), -2.0),))


def lognormal(cells, samples, variance=1.0, width=2.0):
    noise = np.random.default_rng(0).standard_normal((*cells, samples))
    smooth = ndimage.gaussian_filter(noise, [width] * len(cells) + [0], mode="wrap")
    return np.exp(np.sqrt(variance) * smooth / np.sqrt(np.square(smooth).mean()))


def exact(scheme, k):
    index = np.arange(k.size).reshape(k.shape)
    matrix = sparse.diags((k * scheme.leak).ravel())
    identity = sparse.identity(k.size, format="csr")
    for axis, weight in enumerate(scheme.weights):
        low, high = along(axis, slice(-1)), along(axis, slice(1, None))
        if k[low].size:
            difference = identity[index[low].ravel()] - identity[index[high].ravel()]
            matrix += difference.T @ sparse.diags((2 * weight / (1 / k[low] + 1 / k[high])).ravel()) @ difference
    return spsolve(matrix.tocsc(), (scheme.load + k * scheme.drive).ravel()).reshape(k.shape)


def check(scheme, k, tolerance=1e-6, limit=150):
    solution = NativeEngine().solve(scheme, k, None, 1e-9, limit)
    assert solution.converged.all()
    for sample in {0, k.shape[-1] // 2, k.shape[-1] - 1}:
        expected = exact(scheme, k[..., sample])
        assert abs(solution.u[..., sample] - expected).max() <= tolerance * abs(expected).max()
    return solution.iterations / k.shape[-1]


@pytest.mark.parametrize("samples", [1, 3, 16, 37])
@pytest.mark.parametrize(
    "cells",
    [(1, 2), (1, 40), (4, 4), (23, 7), (32, 32), (37, 29), (100, 24), (42, 78), (3, 4, 2), (9, 7, 5), (6, 1, 40)],
)
def test_any_grid_and_batch_agrees_with_sparse_elimination(cells, samples):
    check(mixed_scheme(cells), lognormal(cells, samples))


@pytest.mark.parametrize(
    ("cells", "axis"), [((48, 96), 0), ((48, 96), 1), *[((24, 12, 12), axis) for axis in range(3)]]
)
def test_strips_do_not_change_the_iteration(cells, axis):
    scheme, k = mixed_scheme(cells), lognormal(cells, 5)
    steps = []
    for strips in (1, 2, 3, 6):
        cut = layout._layout(cells, scheme.weights, axis, strips, layout.COARSEST_BAND)
        steps.append(engine._iterate(engine._arrays(scheme, cut, np.float32), k, np.zeros(k.shape), 0.0, 2).u)
    assert max(abs(step - steps[0]).max() for step in steps) < 1e-4 * abs(steps[0]).max()


@pytest.mark.parametrize("cells", [(8, 8), (64, 64)])
def test_a_bad_sample_spoils_neither_its_neighbours_nor_later_calls(cells):
    scheme, k, solver = mixed_scheme(cells), lognormal(cells, 4), NativeEngine()
    first = solver.solve(scheme, k, None, 1e-8, 150)
    spoiled = k.copy()
    spoiled[3, 3, 1], spoiled[..., 2] = np.nan, k[..., 2] ** 4
    second = solver.solve(scheme, spoiled, None, 1e-8, 150)
    assert second.converged.tolist() == [True, False, True, True]
    assert np.allclose(second.u[..., ::3], first.u[..., ::3], rtol=0, atol=1e-12)
    solver.solve(scheme, spoiled[..., :3].copy(), None, 1e-8, 150)
    assert np.array_equal(solver.solve(scheme, k, None, 1e-8, 150).u, first.u)


@pytest.mark.parametrize("cells", [(8, 8), (32, 32)])
@pytest.mark.parametrize("drop", [1e-40, 1e40])
def test_units_far_outside_single_precision_do_not_matter(cells, drop):
    k = lognormal(cells, 1) * [1, 1e-120, 1e-12, 1e120]
    plain = NativeEngine().solve(make_scheme(cells), k[..., :1].copy(), None, 1e-8, 150)
    boundary = {"west": Condition("pressure", 100 * drop), "east": Condition("pressure", 0.0)}
    scaled = NativeEngine().solve(make_scheme(cells, (1e30, 1e30), boundary), k, None, 1e-8, 150)
    assert scaled.converged.all()
    assert abs(scaled.u / drop - plain.u).max() < 1e-5


def test_no_flow_needs_no_iteration():
    scheme = make_scheme((32, 32), boundary={"west": Condition("pressure", 7.0)})
    solution = NativeEngine().solve(scheme, lognormal((32, 32), 2), None, 1e-8, 150)
    assert solution.converged.all() and solution.iterations == 0 and not solution.u.any()


def test_a_bad_guess_does_not_loosen_the_tolerance():
    scheme, k = make_scheme((32, 32)), lognormal((32, 32), 1)
    guess = 1e7 * np.random.default_rng(1).standard_normal(k.shape)
    solution = NativeEngine().solve(scheme, k, guess, 1e-8, 150)
    assert abs(solution.u[..., 0] - exact(scheme, k[..., 0])).max() < 1e-5


def test_running_out_of_iterations_is_flagged():
    solution = NativeEngine().solve(make_scheme((32, 32)), lognormal((32, 32), 3), None, 1e-8, 2)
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
        scheme = make_scheme(tuple(count << level for count in coarsest), size)
        waves = np.ix_(*(np.sin(5 * scheme.grid.centres(axis) / length) for axis, length in enumerate(size)))
        k = np.exp(sum(waves))[..., None]
        counts.append(NativeEngine().solve(scheme, k, None, 1e-8, 150).iterations)
    assert max(counts) <= 12 and counts[1] <= counts[0] + 1


@pytest.mark.parametrize(("cells", "size"), [((96, 96), None), ((200, 40), (2500, 50)), ((16, 16, 16), (20, 20, 1))])
def test_variance_nine_with_a_short_correlation_length(cells, size):
    check(make_scheme(cells, size), lognormal(cells, 3, variance=9), tolerance=1e-5)


def test_elimination_keeps_every_digit_at_any_contrast():
    """Layers in series: the drop over each is its share of the resistance."""
    layers = 10.0 ** np.array([0, -30, 30, 30, -30, 10, -29, 0])
    k = np.ascontiguousarray(np.broadcast_to(layers[:, None, None], (8, 8, 1)))
    resistance = np.cumsum(1 / layers) - 0.5 / layers
    u = NativeEngine().solve(make_scheme((8, 8)), k, None, 1e-8, 1).u
    assert np.allclose(u[:, 3, 0], 50 - 100 * resistance / (1 / layers).sum(), rtol=1e-13, atol=0)


@pytest.mark.slow
def test_double_precision_takes_over_where_single_fails():
    scheme, k = make_scheme((32, 32)), lognormal((32, 32), 2)
    k[0, 0, 1] = 1e-45  # in units of this cell, the others overflow single precision
    assert NativeEngine().solve(scheme, k, None, 1e-9, 150).converged.tolist() == [True, False]
    check(scheme, k, limit=3000)


@pytest.mark.parametrize(
    ("cells", "size"), [((16, 16), None), ((256, 256), None), ((400, 80), (2500, 50)), ((32, 32, 32), (20, 20, 1))]
)
def test_the_memory_estimate_is_a_fair_upper_bound(cells, size):
    scheme, solver = mixed_scheme(cells, size), NativeEngine()
    batches = [np.ones((*cells, samples)) for samples in (1, 2, 4)]
    NativeEngine().solve(scheme, batches[0], None, 1e-8, 1)
    tracemalloc.start()
    for k in batches:
        solver.solve(scheme, k, None, 1e-8, 1)
    peak = tracemalloc.get_traced_memory()[1] - batches[-1].nbytes
    tracemalloc.stop()
    assert peak <= solver.memory(cells, 4) <= 2 * peak


@pytest.mark.parametrize("name", ["smoother", "elimination"])
def test_the_generated_code_is_vectorised(name):
    types = numba.types
    single, double = (types.CPointer(Vector(dtype)) for dtype in (types.float32, types.float64))
    numbers, memory = types.CPointer(types.int64), single if name == "smoother" else double
    grid = types.NamedTuple([*[types.int64] * 6, memory, memory, memory, numbers, double], stencil.Box)
    function, signature = {
        "smoother": (cycle._ascend, (grid, grid, types.int64)),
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
        "import sys, mlqmc_hpc.darcy.native as n; n.NativeEngine().memory((64, 64), 4); print('numba' in sys.modules)"
    )
    root = Path(__file__).parents[3]
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120, cwd=root)
    assert result.stdout.strip() == "False", result.stderr
