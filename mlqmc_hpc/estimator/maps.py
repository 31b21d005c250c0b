"""The maps, from the moments of their entries on each level."""

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.blocks import Stream
from mlqmc_hpc.estimator.estimator import Estimator
from mlqmc_hpc.estimator.moments import MEAN, merge, scaled, variance
from mlqmc_hpc.estimator.state import State
from mlqmc_hpc.estimator.statistics.levels import Level
from mlqmc_hpc.model import Extras, Maps


def maps_of(estimator: Estimator) -> Maps | None:
    analysis, extras = estimator.analysis(), Extras(estimator.model)
    if analysis is None or analysis.hierarchy.used[0].plain.sums.maps is None:
        return None
    used = analysis.hierarchy.used
    skipped = [np.zeros(extras.map_entries(level)) for level in range(used[0].number)]
    moments = [_entries(level, estimator.state) for level in used]
    variances = [variance(own, max(level.effective.min(), 2)) for own, level in zip(moments, used, strict=True)]
    return extras.maps(skipped + [own[MEAN] for own in moments], skipped + variances)


def _entries(level: Level, state: State) -> Array:
    sums = level.plain.sums
    assert sums.maps is not None
    if sums.coarse_maps is not None:
        return np.concatenate([sums.maps, sums.coarse_maps], axis=1)
    tilted = state.series[level.number, Stream.TILTED].sums.maps if level.tilted else None
    if tilted is None:
        return sums.maps
    # The weights of a shift a leave the share exp(−|a|²) of the samples effective.
    shift = state.shifts[level.number]
    return merge(sums.maps, scaled(tilted, np.exp(-np.sum(shift * shift))))
