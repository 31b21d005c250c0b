"""The rates α, β and γ in |E[Y_l]| ∼ 2^−αl, V[Y_l] ∼ 2^−βl and C_l ∼ 2^γl."""

from collections.abc import Callable, Sequence

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.moments import kurtosis
from mlqmc_hpc.estimator.statistics.bias import SIGNIFICANT
from mlqmc_hpc.estimator.statistics.levels import Level
from mlqmc_hpc.estimator.sums import CORRECTION
from mlqmc_hpc.result import Rate

WINDOW = 4  # the finest levels, which are nearest the asymptotic regime
ROUND_OFF = 1e-7  # corrections below this share of the mean are the solver's, not the grid's


def slope(x: Array, values: Array, relative_errors: Array) -> Rate | None:
    """The weighted least-squares slope of log₂ values. Its error grows to fit any scatter beyond the given errors."""
    if len(x) < 2:
        return None
    weights = (np.log(2) / np.maximum(relative_errors, 1e-6)) ** 2
    x, y = x - np.average(x, weights=weights), np.log2(values) - np.average(np.log2(values), weights=weights)
    value = np.sum(weights * x * y) / np.sum(weights * x * x)
    misfit = np.sum(weights * (y - value * x) ** 2) / max(len(x) - 2, 1)
    return Rate(float(value), float(np.sqrt(max(misfit, 1) / np.sum(weights * x * x))))


def fit_rates(levels: Sequence[Level], cost: Callable[[int], float], quantity: int) -> dict[str, Rate | None]:
    """α needs three corrections of one sign that stand clear of their errors."""
    finest = levels[1:][-WINDOW:]
    numbers = np.array([level.number for level in finest])
    means = np.array([level.mean.value[quantity] for level in finest])
    errors = np.array([level.mean.error[quantity] for level in finest])
    variances = np.array([level.variance()[quantity] for level in finest])
    tails = np.array([(kurtosis(level.moments[:, CORRECTION])[quantity] - 1) / level.samples for level in finest])
    floor = ROUND_OFF * abs(levels[0].mean.value[quantity])
    clear = np.abs(means) > np.maximum(SIGNIFICANT * errors, floor)
    if clear.any():
        clear &= np.sign(means) == np.sign(means[clear][-1])
    varied = variances > floor**2
    # The decay is never exactly geometric, so no level may pin the fit by its small error alone.
    alpha = slope(-numbers[clear], np.abs(means[clear]), np.hypot(errors[clear] / means[clear], 0.05))
    return {
        "alpha": alpha if clear.sum() >= 3 else None,
        "beta": slope(-numbers[varied], variances[varied], np.sqrt(np.abs(tails[varied]) + 0.1**2)),
        "gamma": slope(
            numbers.astype(float), np.array([cost(level.number) for level in finest]), np.zeros(len(numbers))
        ),
    }
