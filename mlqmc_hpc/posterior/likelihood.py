"""The posterior of a user's own model, one of whose outputs is the log-likelihood of the data."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.failures import OneSideError
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.model import Model, Traits
from mlqmc_hpc.posterior.mixture import Mixture, Peak, find_peaks
from mlqmc_hpc.posterior.pilots import effective_share
from mlqmc_hpc.posterior.residuals import COARSE, FINE, Trials
from mlqmc_hpc.posterior.wrapper import Wrapper

MOST_FITTED = 64  # leading normals; a fit takes about twice their square in evaluations
_PILOT_SAMPLES = 128
_ENOUGH = 0.3


class LikelihoodPosterior(Wrapper):
    """The output `log_likelihood` becomes the sample's log-weight.

    A level keeps the proposal of the level below, or on level 0 the prior, if a pilot's weights are even enough.
    Otherwise it gets a new one, with peaks for both of its sides. Both sides of a sample share their normals.
    """

    def __init__(self, model: Model, log_likelihood: str) -> None:
        super().__init__(model)
        if log_likelihood not in model.quantities or len(model.quantities) < 2:
            raise InputError(
                f"log_likelihood must name one of the model's outputs, beside at least one other, not "
                f"{log_likelihood!r}; the model has {', '.join(model.quantities)}"
            )
        self._output = log_likelihood
        self._mixtures: dict[int, Mixture] = {}

    def traits(self) -> Traits:
        return replace(self._inner_traits, log_weight=self._output, proposal=True)

    def dimension(self, level: int) -> int:
        """One more, which picks a peak. This fits the level, so that the time does not count against a sample's."""
        self._mixture(level)
        return self.model.dimension(level) + 1

    def evaluate(self, level: int, normals: Array, prior: bool = False, **options: Any) -> tuple[Array, Array]:
        points, log_ratio = (Mixture() if prior else self._mixture(level)).draw(normals)
        is_weight = np.array(self.model.quantities) == self._output
        try:
            found: Any = self.model.evaluate(level, points, **options)
        except OneSideError as error:
            raise error.with_other(partial(np.add, is_weight * log_ratio[error.row])) from None
        shape = (len(points), len(self.model.quantities))
        if not isinstance(found, tuple | list) or [np.shape(side) for side in found] != [shape, shape]:
            return found  # the caller says what is wrong with it
        values = np.array(found, dtype=float)
        values[: 2 if level else 1, :, is_weight] += log_ratio[:, None]
        return values[FINE], values[COARSE]

    def _mixture(self, level: int) -> Mixture:
        if level not in self._mixtures:
            self._mixtures[level] = self._choose(level)
        return self._mixtures[level]

    def _choose(self, level: int) -> Mixture:
        trials, sides = Trials(self.model, level, [self._output]), 2 if level else 1
        below = self._mixture(level - 1) if level > self._inner_traits.first_level else Mixture()
        if any(len(peak.centre) > trials.dimension for peak in below.peaks):
            below = Mixture()
        if self._inner.ranks_per_sample(level) > 1:  # such a level cannot be tried on one rank
            return below
        normals = np.random.default_rng(level).standard_normal((_PILOT_SAMPLES, trials.dimension + 1))
        points, log_ratio = below.draw(normals)
        log_weights = trials.values(points, sides=sides)[:, :, 0] + log_ratio
        if min(map(effective_share, log_weights)) >= _ENOUGH:
            return below
        count = min(trials.dimension, MOST_FITTED)
        # The search starts from the pilot's best samples, and from some of the prior that may lead to other modes.
        tries = max(2, min(8, MOST_FITTED // count))
        starts = np.vstack(
            [points[np.argsort(-log_weights[FINE])[:tries], :count], 1.5 * normals[:tries, 1 : count + 1]]
        )
        groups = [_peaks(trials, FINE, starts)]
        if level and groups[FINE]:
            groups.append(_peaks(trials, COARSE, np.array([peak.centre for peak in groups[FINE]])))
        fitted = Mixture.of(groups)
        return fitted if fitted.peaks else below


def _peaks(trials: Trials, side: int, starts: Array) -> list[Peak]:
    def log_density(points: Array) -> Array:
        log_likelihood = trials.values(points, sides=side + 1)[side, :, 0]
        return np.where(np.isnan(log_likelihood), -np.inf, log_likelihood) - (points**2).sum(axis=1) / 2

    return find_peaks(log_density, starts)
