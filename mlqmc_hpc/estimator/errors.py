"""The error of the estimate as it stands, against what is allowed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.bias import Bias, guarded_bias, no_bias, paper_bias
from mlqmc_hpc.estimator.distribution import exceedance
from mlqmc_hpc.estimator.levels import Level
from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.estimator.state import State


@dataclass(frozen=True)
class Errors:
    """One column for each mean, then one for each probability or quantile that was asked for."""

    noises: Array  # [level, column]
    bias: Bias
    tolerance: Array

    @property
    def rmse(self) -> Array:
        return np.sqrt(self.noises.sum(axis=0) + self.bias.total**2)

    @property
    def met(self) -> bool:
        return bool(np.all(self.rmse <= self.tolerance))

    @property
    def reducible(self) -> Array:
        """The noises, with the part of the squared bias that is only the finest level's noise counted to that level."""
        noises = self.noises.copy()
        if np.isfinite(self.bias.total).all():
            noises[-1] += self.bias.total**2 - self.bias.signal**2
        return noises


def bias_of(means: Array, noises: Array, settings: Settings) -> Bias:
    if settings.finest_level is not None and len(means) > settings.finest_level:
        return no_bias(means.shape[1])
    return paper_bias(means) if settings.algorithm == "paper" else guarded_bias(means, np.sqrt(noises))


def errors_of_means(levels: Sequence[Level], settings: Settings) -> Errors:
    means, noises = np.array([level.mean for level in levels]), np.array([level.noise for level in levels])
    return Errors(noises, bias_of(means, noises, settings), settings.tolerance(means.sum(axis=0)))


def errors_of_all(state: State, levels: Sequence[Level], settings: Settings) -> Errors:
    """The means' errors, and the probabilities' noise. Levels are added for the means alone."""
    errors = errors_of_means(levels, settings)
    if state.knots is None or settings.algorithm == "paper":
        return errors
    columns = []
    for number, name in enumerate(settings.quantities):
        terms = exceedance(state, levels, number)
        chosen = terms.nearest(settings.above.get(name, ()), settings.quantiles.get(name, ()))
        noises = terms.noises[:, chosen]
        columns.append(Errors(noises, bias_of(terms.means[:, chosen], noises, settings), np.zeros(0)).reducible)
    extra = np.hstack(columns)
    none = np.zeros(extra.shape[1])
    bias = Bias(np.append(errors.bias.total, none), np.append(errors.bias.signal, none))
    return Errors(np.hstack([errors.noises, extra]), bias, np.append(errors.tolerance, none + settings.probability_eps))
