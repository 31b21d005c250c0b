"""The statistics that a rank does on its own samples: weights before the model is called, and sums after."""

import time
from dataclasses import dataclass, replace

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.blocks import ESTIMATE, Block, Sums
from mlqmc_hpc.estimator.distribution import count_exceedances
from mlqmc_hpc.estimator.moments import SECOND, moments_of, pooled
from mlqmc_hpc.estimator.tilt import weights_for
from mlqmc_hpc.model import Traits


def call_options(block: Block, traits: Traits) -> dict[str, bool]:
    """The keywords that the block adds to the model's `evaluate`."""
    return {}


def shift_normals(block: Block, normals: Array) -> Array | None:
    """Apply the block's importance sampling to the normals in place, and return the weights, if it has any."""
    if not block.tilt:
        return None
    weights = weights_for(normals, block.tilt.shift)
    normals[:, : len(block.tilt.shift)] += block.tilt.shift
    return weights


@dataclass(frozen=True)
class Call:
    """What one call of the model gave. `values` is [(fine, coarse), quantity, sample]."""

    values: Array
    weights: Array | None
    maps: Array | None
    seconds: float
    coarse_entries: int | None = None  # the model's `coarse_map_entries`


def reduce_calls(block: Block, randomizations: int, leaf: int, calls: list[Call]) -> Sums:
    """The sums of consecutive calls. `leaf` points are summed at once, and those sums are joined in pairs."""
    began = time.perf_counter()
    values = np.concatenate([call.values for call in calls], axis=-1)
    fine, coarse = values
    columns, weights = np.array([fine - coarse, fine - coarse, fine, coarse]), None
    if block.tilt:
        weights = np.empty_like(columns)
        weights[ESTIMATE], weights[1:] = 1, np.concatenate([call.weights for call in calls])  # type: ignore[misc]
        centre = block.tilt.centre[:, None]
        columns[ESTIMATE] = weights[1] * (columns[ESTIMATE] - centre) + centre
    leaves = (*columns.shape[:2], randomizations, -1, leaf)
    moments = moments_of(columns.reshape(leaves), None if weights is None else weights.reshape(leaves))
    sums = Sums(pooled(moments.transpose(0, 4, 3, 1, 2)), 0)
    by_point = values.reshape(2, len(fine), randomizations, -1).transpose(2, 3, 0, 1)
    if block.keeps_values:
        sums = replace(sums, values=by_point.copy())
    elif (maps := calls[0].maps) is not None:
        sums = replace(sums, maps=moments_of(maps.T)[: SECOND + 1].copy())
    if block.knots is not None:
        below = by_point[:, :, 1] if block.level else None
        sums = replace(sums, counts=count_exceedances(by_point[:, :, 0], below, block.knots))
    return replace(sums, seconds=sum(call.seconds for call in calls) + time.perf_counter() - began)
