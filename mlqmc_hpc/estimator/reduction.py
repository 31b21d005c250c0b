"""The statistics that a rank does on its own samples: the tilt before the model is called, and the sums after."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask
from mlqmc_hpc.estimator.blocks import Block, Stream
from mlqmc_hpc.estimator.knots import count_exceedances, weighted_histograms
from mlqmc_hpc.estimator.moments import SECOND, moments_of, pooled, sum_in_pairs
from mlqmc_hpc.estimator.sums import ESTIMATE, Sums, power_of_two
from mlqmc_hpc.estimator.tilt import weights_for
from mlqmc_hpc.model import Traits

_LEAST_LOG_WEIGHT = -1e300


def call_options(block: Block, traits: Traits) -> dict[str, bool]:
    """The keywords that the block adds to the model's `evaluate`."""
    options = {}
    if block.alone and traits.fine_alone:
        options["coarse"] = False
    if block.stream == Stream.PRIOR and traits.proposal:
        options["prior"] = True
    return options


def shift_normals(block: Block, normals: Array) -> Array | None:
    """Apply the block's importance sampling to the normals in place, and return the weights, if it has any."""
    if not block.tilt:
        return None
    weights = weights_for(normals, block.tilt.shift)
    normals[:, : len(block.tilt.shift)] += block.tilt.shift
    return weights


@dataclass(frozen=True)
class Call:
    """What one call of the model gave. `values` is [side, output, sample], and NaN on a side that was omitted."""

    values: Array
    weights: Array | None  # the tilt's
    maps: Array | None
    seconds: float
    coarse_entries: int | None = None  # the model's `coarse_map_entries`


def reduce_calls(block: Block, randomizations: int, leaf: int, calls: list[Call]) -> Sums:
    """The sums of consecutive calls. `leaf` points are summed at once, and those sums are joined in pairs."""
    began = time.perf_counter()
    values = np.concatenate([call.values for call in calls], axis=-1)
    if not block.has_coarse:
        values[1] = 0
    kept = _by_point(values, randomizations).copy() if block.keeps_values else None
    failed = np.isnan(values[:, 0])
    tilt = np.concatenate([call.weights for call in calls if call.weights is not None]) if block.tilt else None
    weights, exponents = _side_weights(block, values, failed, tilt)
    if block.log_weight is not None:
        values[:, block.log_weight] = 0
    if failed.any():
        values = np.where(failed[:, None], 0, values)

    leaves = (randomizations, values.shape[-1] // (randomizations * leaf), leaf)
    sums = Sums(_moments(block, values, weights, failed, tilt, leaves), 0, values=kept, exponents=exponents)
    if failed.any():
        sums = replace(sums, failures=_sum_points(failed * (1.0 if tilt is None else tilt), leaves))
    if weights is not None and exponents is not None:
        squares = weights * weights
        powers = [_sum_points(power, leaves) for power in (squares, squares * squares)]
        sums = replace(sums, weight_powers=np.stack(powers, axis=-1))
    if block.knots is not None:
        counted = values if block.counted is None else values[:, list(block.counted)]
        counted = np.where(failed[:, None], -np.inf, counted) if failed.any() else counted
        fine, coarse = np.moveaxis(_by_point(counted, randomizations), 2, 0)
        sums = replace(sums, counts=count_exceedances(fine, coarse if block.has_coarse else None, block.knots))
        if weights is not None and exponents is not None:
            sums = replace(sums, histograms=weighted_histograms(counted, weights, block.knots, leaves))
    if block.stream in (Stream.PLAIN, Stream.TILTED):
        sums = _with_maps(sums, block, calls[0], weights, failed)
    return replace(sums, seconds=sum(call.seconds for call in calls) + time.perf_counter() - began)


def _by_point(values: Array, randomizations: int) -> Array:
    """[randomization, point, side, output]"""
    return values.reshape(*values.shape[:2], randomizations, -1).transpose(2, 3, 0, 1)


def _sum_points(values: Array, leaves: tuple[int, int, int]) -> Array:
    """[side, randomization], from [side, sample]."""
    return sum_in_pairs(np.moveaxis(values.reshape(2, *leaves).sum(axis=-1), -1, 0))


def _side_weights(block: Block, values: Array, failed: Mask, tilt: Array | None) -> tuple[Array | None, Array | None]:
    """Weights [side, sample], or None if all are 1; and for log-weights, each side's unit as a power of two."""
    if block.log_weight is not None and block.stream != Stream.PRIOR:
        logarithms = np.where(failed, -np.inf, values[:, block.log_weight])
        possible = logarithms > _LEAST_LOG_WEIGHT
        bits = np.where(possible, logarithms, _LEAST_LOG_WEIGHT) / math.log(2)
        whole = np.floor(bits)
        exponents = whole.max(axis=1)
        return possible * np.exp2(bits - whole) * power_of_two(whole - exponents[:, None]), exponents
    if tilt is None and not failed.any():
        return None, None
    return np.logical_not(failed) * (1.0 if tilt is None else tilt), None


def _moments(
    block: Block, values: Array, weights: Array | None, failed: Mask, tilt: Array | None, leaves: tuple[int, int, int]
) -> Array:
    fine, coarse = values
    columns = np.array([fine - coarse, fine - coarse, fine, coarse])
    if block.tilt and tilt is not None:
        centre = block.tilt.centre[:, None]
        columns[ESTIMATE] = tilt * (columns[ESTIMATE] - centre) + centre
    columns = columns.reshape(*columns.shape[:2], *leaves)
    by_column = None
    if weights is not None:
        paired = np.logical_not(failed.any(axis=0))
        rows = np.array([paired, paired * weights[0], weights[0], weights[1]])
        by_column = np.broadcast_to(rows.reshape(4, 1, *leaves), columns.shape)
    return pooled(moments_of(columns, by_column).transpose(0, 4, 3, 1, 2))


def _with_maps(sums: Sums, block: Block, call: Call, weights: Array | None, failed: Mask) -> Sums:
    if call.maps is None:
        return sums
    entries = call.maps.T
    split = len(entries) - (call.coarse_entries or 0)
    if block.alone:
        entries[split:] = 0
    if weights is None:
        return replace(sums, maps=_map_moments(entries, None))
    paired = np.logical_not(failed.any(axis=0))
    entries = np.where(paired, entries, 0) if failed.any() else entries
    fine, coarse = weights * paired
    if sums.exponents is None:
        return replace(sums, maps=_map_moments(entries, fine))
    return replace(sums, maps=_map_moments(entries[:split], fine), coarse_maps=_map_moments(entries[split:], coarse))


def _map_moments(entries: Array, weights: Array | None) -> Array:
    """One layout in memory for all calls, since the order in which NumPy adds depends on it."""
    spread = None if weights is None else np.broadcast_to(weights, entries.shape)
    return moments_of(np.ascontiguousarray(entries), spread)[: SECOND + 1].copy()
