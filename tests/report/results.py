"""Results of known distributions, made with no run."""

import numpy as np
from scipy import stats

from mlqmc_hpc.result import Point, Quantity


def normal_quantity(mean, std, band=0.01, curve=True, **members):
    at = mean + std * np.linspace(-4, 4, 161)
    shares = stats.norm.sf(at, mean, std)
    points = [
        Point(x, p, (max(p - band, 0), min(p + band, 1))) for x, p in zip(at.tolist(), shares.tolist(), strict=True)
    ]
    members = {"above": [], "quantiles": [], "distribution": points * curve, "rates": {}} | members
    error = std / 100
    return Quantity(mean, error, 0.0, error, (mean - 2 * error, mean + 2 * error), std, 2 * error, **members)
