"""Which levels lie below MODFLOW, and which directions of the field get the best dimensions of the points.

Both are settled before the run, from a few fixed samples and from counts of work. They change what a run costs and
never what it converges to.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.modflow.files.outputs import NO_VALUE
from mlqmc_hpc.modflow.levels import Draw, ModflowLevel, OwnLevel
from mlqmc_hpc.modflow.outputs import Outputs
from mlqmc_hpc.modflow.solver.lanes import LANES
from mlqmc_hpc.modflow.solver.scheme import Mesh, Scheme, all_steps, coarser_mesh, fewer_steps

WORK_UNIT = 0.02 / LANES  # the cost for one sample of an operation on vectors, in units of 100 ns
_MOST_DIRECTIONS = 128
# Quasi-Monte Carlo gains more on a value than on a rough correction, so a correction's variance counts this much more.
_ROUGHNESS = 10
_LEAST_GAIN = 1.3  # that a further level must promise
_APPROXIMATE_SAMPLES = 4


@dataclass(frozen=True, eq=False)
class Step:
    scheme: Scheme
    offsets: Array
    cost: float


@dataclass(frozen=True, eq=False)
class Ladder:
    """Our solver's levels, the cheapest first. `rotation` turns the field's leading normals; see `_rotation`.

    Without levels, `remark` says why.
    """

    steps: tuple[Step, ...] = ()
    rotation: Array = field(default_factory=lambda: np.zeros((0, 0)))
    rare_difference: float = 0.0
    remark: str = ""


@dataclass(frozen=True, eq=False)
class _Trial:
    level: OwnLevel
    offsets: Array
    values: Array
    cost: float


def choose_ladder(
    finest: ModflowLevel, centre: Array, draw: Callable[[Array], Draw], inputs: int, dimension: int, field_cost: float
) -> Ladder:
    """`centre` are MODFLOW's outputs where all normals are zero. The first `inputs` normals are not the field's."""
    outputs, survey = finest.outputs, finest.outputs.survey
    if survey.aquifer is None:
        return Ladder(remark=survey.unserved)
    count = 4 * LANES if len(survey.cells) * len(survey.steps) < 100_000 else LANES
    normals = np.random.default_rng(1).standard_normal((count, dimension))
    normals[0] = 0
    samples = draw(normals)
    trials = [_try(OwnLevel(scheme, outputs, finest), samples, centre) for scheme in schemes(outputs)]
    if (own := trials[0]) is None or own.cost > survey.cost / 2:
        return Ladder(
            remark="our solver does not converge on this model"
            if own is None
            else "our solver is no quicker on this model",
        )
    asked = len(outputs.outputs)
    spreads = np.nanstd(own.values[:asked], axis=1)
    is_approximate = bool(survey.aquifer.approximations) or bool(own.offsets.any())
    if (is_approximate or not spreads.all()) and not _follows(finest, own, samples):
        return Ladder(remark="our solver is too far from MODFLOW on this model")
    chosen = _cheapest([trial for trial in trials[:0:-1] if trial], own, spreads, field_cost)
    budget = 6 * survey.cost / (chosen[0].cost + field_cost)
    rotation = _rotation(chosen[0].level, draw, normals, inputs, spreads, budget)
    steps = tuple(Step(trial.level.scheme, trial.offsets, trial.cost) for trial in chosen)
    return Ladder(steps, rotation, _rare_difference(outputs, own, is_approximate))


def schemes(outputs: Outputs) -> Iterator[Scheme]:
    """The one that reproduces MODFLOW, and then ever cheaper ones."""
    survey, aquifer, wanted = outputs.survey, outputs.survey.aquifer, outputs.wanted.steps
    assert aquifer is not None
    span = float(np.ptp(survey.heads[np.abs(survey.heads) < NO_VALUE])) or 1.0
    mesh, steps, fewer = Mesh.of(aquifer.graph), all_steps(wanted), fewer_steps(survey.steps, wanted)
    yield Scheme("own solver", mesh, steps, float(np.clip(aquifer.formulation.closure, 1e-6 * span, 1e-5 * span)))
    if len(fewer) < 0.7 * len(steps):
        yield Scheme("fewer steps", mesh, fewer, 1e-3 * span)
    elif not aquifer.dries:
        # An iteration that is cut short misses the rare cell that falls dry late, and few samples would show that.
        yield Scheme("fewer iterations", mesh, steps, 3e-3 * span)
    if outputs.has_maps or any(output.needs_cells for output in outputs.outputs):
        return
    for rounds in (1, 2, 3):
        if len(survey.cells) > 400 * 4**rounds:
            yield Scheme(f"{4**rounds} cells as one", coarser_mesh(aquifer, rounds), fewer, 1e-3 * span)


def _try(level: OwnLevel, samples: Draw, centre: Array) -> _Trial | None:
    """The first sample is the centre. Values are NaN where the scheme fails, and MODFLOW's run is then paid for."""
    values, failed = level.attempt(samples)
    survey = level.outputs.survey
    if failed[0] or failed.mean() > 0.25:
        return None
    cost = level.iteration.work * WORK_UNIT * LANES / len(samples)
    cost += failed.mean() * survey.cost * (not survey.may_overpump)
    values[:, failed] = np.nan
    offsets = np.zeros(len(values))
    for row, output in enumerate(level.outputs.outputs):
        miss = centre[row] - values[row, 0]
        # A needless offset would move the head of a dry cell off its bottom, or a time below zero.
        if output.traits.low == -np.inf and abs(miss) > 0.01 * np.nanstd(values[row]):
            offsets[row] = miss
    return _Trial(OwnLevel(level.scheme, level.outputs, level.finer, offsets), offsets, values + offsets[:, None], cost)


def _follows(finest: ModflowLevel, own: _Trial, samples: Draw) -> bool:
    """Whether our solver explains much of how some quantity moves in MODFLOW, and adds little noise to any."""
    asked = len(finest.outputs.outputs)
    chosen = np.flatnonzero(np.isfinite(own.values).all(axis=0))[: _APPROXIMATE_SAMPLES + 1]
    try:
        true = finest.solve(samples[chosen])[:asked]
    except SampleError:
        return False  # the run will come upon such samples itself, and say why they fail
    left, whole = (true - own.values[:asked, chosen]).var(axis=1), true.var(axis=1)
    return bool((left <= 0.3 * whole).any() and (left <= 3 * whole + 1e-12 * true.mean(axis=1) ** 2).all())


def _cheapest(cheaper: list[_Trial], own: _Trial, spreads: Array, field_cost: float) -> list[_Trial]:
    """The levels with the least (Σ √(variance × cost))², for the quantity that suits them worst."""
    varying = np.flatnonzero(spreads > 0)

    def price(ladder: list[_Trial]) -> float:
        total = np.full(len(varying), (ladder[0].cost + field_cost) ** 0.5)
        for coarse, fine in itertools.pairwise(ladder):
            share = np.nanvar((fine.values - coarse.values)[varying], axis=1) / spreads[varying] ** 2
            total += np.sqrt(_ROUGHNESS * share * (fine.cost + coarse.cost + field_cost))
        return float(total.max(initial=1) ** 2 * _LEAST_GAIN ** len(ladder))

    subsets = (subset for count in range(3) for subset in itertools.combinations(cheaper, count))
    return min(([*subset, own] for subset in subsets), key=price)


def _rotation(
    level: OwnLevel, draw: Callable[[Array], Draw], normals: Array, inputs: int, spreads: Array, budget: float
) -> Array:
    """The principal directions of the quantities' gradients among the field's leading modes (their active subspace).

    Turned so, the first few normals carry most of the variance, and those are where the points are most even.
    """
    count = int(min(_MOST_DIRECTIONS, normals.shape[1] - inputs, budget)) // LANES * LANES
    varying = np.flatnonzero(spreads > 0)
    if count < LANES or not len(varying):
        return np.zeros((0, 0))
    gradients = [np.zeros((1, count))]
    for start in normals[: int(np.clip(budget // count, 1, 12))]:
        slopes = np.zeros((len(varying), count))
        base, base_failed = level.attempt(draw(start[None]))
        for first in range(0, count, LANES):
            moved = np.tile(start, (LANES, 1))
            moved[np.arange(LANES), inputs + first + np.arange(LANES)] += 0.5
            values, failed = level.attempt(draw(moved))
            slopes[:, first : first + LANES] = np.where(failed | base_failed, 0, values - base)[varying]
        # Each gradient counts alike, so that a jump in one of them cannot take over.
        gradients.append(
            slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-3 * spreads[varying, None])
        )
    stacked = np.vstack(gradients)
    # Where the gradients say nothing, the modes keep their order.
    return np.linalg.eigh(stacked.T @ stacked + np.diag(1e-6 / np.arange(1, count + 1)))[1][:, ::-1].copy()


def _rare_difference(outputs: Outputs, own: _Trial, is_approximate: bool) -> float:
    """By how many standard deviations a rare sample may differ between our solver and MODFLOW."""
    aquifer = outputs.survey.aquifer
    assert aquifer is not None
    if is_approximate or (aquifer.dries and aquifer.formulation.rewetting):
        return 0.5
    # Which cells fall dry can turn on how exactly MODFLOW solves its first linear systems.
    return 0.15 if aquifer.dries and np.nansum(own.values[len(outputs.outputs) :]) else 0.0
