"""The empirical variogram, to judge a fit by eye."""

from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields.covariance import correlation
from mlqmc_hpc.fields.fitting import Fit
from mlqmc_hpc.fields.measurements import Measurements


@dataclass(frozen=True, eq=False)
class Variogram:
    """For each bin that holds `pairs` of wells, their mean distance and half their mean squared difference in log k.

    `curve` is noise + variance · (1 − ρ) at `curve_distances`, or empty without a fit. `label` names the distance.
    """

    distances: Array
    semivariances: Array
    pairs: Array
    curve_distances: Array
    curve: Array
    label: str


def variogram(measurements: Measurements, fitted: Fit | None = None, bins: int = 15) -> Variogram:
    """Up to half the wells' spread. Axes are stretched to the first one's fitted length, so one curve fits all."""
    from scipy.spatial.distance import cdist

    stretch = fitted.lengths[0] / np.array(fitted.lengths) if fitted else np.ones(1)
    positions, values = (measurements.positions - measurements.positions.min(axis=0)) * stretch, measurements.values
    reach = float(np.linalg.norm(positions.max(axis=0))) / 2
    if reach == 0:
        raise InputError("a variogram needs measurements at more than one place")
    sums = np.zeros((3, bins))
    for start in range(0, len(values), 100):
        distances = cdist(positions[start : start + 100], positions[start:])
        first, second = np.nonzero(np.triu(distances < reach, 1))
        distances = distances[first, second]
        index = np.minimum((distances / reach * bins).astype(int), bins - 1)
        halves = np.square(values[start + first] - values[start + second]) / 2
        sums += [np.bincount(index, weights, bins) for weights in (None, distances, halves)]
    pairs, distances, halves = sums[:, sums[0] > 0]
    lags = curve = np.empty(0)
    if fitted:
        lags = np.linspace(0, reach, 200)
        rho = correlation(fitted.covariance.smoothness, lags / fitted.lengths[0])
        curve = fitted.noise + fitted.variance * (1 - rho)
    label = "distance" if (stretch == 1).all() else "distance, with every axis scaled to the length along x"
    return Variogram(distances / pairs, halves / pairs, pairs, lags, curve, label)
