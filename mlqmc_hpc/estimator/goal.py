"""What a run has to deliver: the user's settings, read together with what the model declares."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.estimator.knots import just_under
from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.estimator.state import RULES
from mlqmc_hpc.model import INDICATOR, QuantityTraits, Traits


@dataclass(frozen=True)
class Goal:
    """An output is any of the model's `quantities`. Those that are not a weight, event or head are reported."""

    settings: Settings
    traits: Traits
    rules: int = RULES
    known_bias: Callable[[int], Sequence[float] | None] = lambda level: None

    def __post_init__(self) -> None:
        settings, traits = self.settings, self.traits
        for name in sorted({*self._unreported, *traits.quantities} - set(settings.quantities)):
            raise InputError(f"the model's traits name {name!r}, which is not among its quantities")
        if settings.log_likelihood and traits.log_weight not in (None, settings.log_likelihood):
            raise InputError(f"log_likelihood cannot be set: the model is already weighted by {traits.log_weight!r}")
        if not self.reported:
            raise InputError("the model needs a quantity besides its log-likelihood and its events")
        for name in sorted(
            self._unreported & {*settings.tolerances, *settings.above, *settings.below, *settings.quantiles}
        ):
            raise InputError(f"{name!r} is a weight or an event, so it takes no tolerance, probability or quantile")
        if traits.stand_ins and traits.finest_level is None:
            raise InputError("a model whose levels are stand-ins must declare its finest_level")
        if settings.algorithm == "paper" and self.log_weight is not None:
            raise InputError('algorithm = "paper" has no weights, so it cannot give a posterior; remove it')

    @cached_property
    def _unreported(self) -> set[str]:
        weight = self.settings.log_likelihood or self.traits.log_weight
        return {*self.traits.events, *(head.quantity for head in self.traits.heads), *([weight] if weight else [])}

    @cached_property
    def reported(self) -> dict[str, int]:
        """The result's quantities, each with its number among the outputs."""
        return {name: output for output, name in enumerate(self.settings.quantities) if name not in self._unreported}

    @cached_property
    def log_weight(self) -> int | None:
        name = self.settings.log_likelihood or self.traits.log_weight
        return self.settings.quantities.index(name) if name else None

    @cached_property
    def outputs(self) -> list[QuantityTraits]:
        declared = dict.fromkeys(self.traits.events, INDICATOR) | dict(self.traits.quantities)
        return [declared.get(name, QuantityTraits()) for name in self.settings.quantities]

    @cached_property
    def binary(self) -> Mask:
        return np.array([traits.binary for traits in self.outputs])

    @property
    def guarded(self) -> bool:
        return self.settings.algorithm != "paper"

    @property
    def current(self) -> bool:
        """Whether the run has today's defaults.

        One that began under version 1 of the rules has not: its default tolerance is a share of the mean, only means
        ask for levels, no level is skipped, and maps or a distribution rule out the tilt.
        """
        return self.rules >= RULES

    @property
    def omits(self) -> bool:
        return self.settings.on_failure == "omit"

    @property
    def top(self) -> int:
        """The finest level that may be used."""
        return self.traits.top(self.settings.top)

    @property
    def exact_level(self) -> int | None:
        """The level whose mean is the answer, if there is one."""
        asked = self.settings.finest_level
        return self.traits.finest_level if asked is None else self.traits.top(asked)

    @property
    def resolving_level(self) -> int:
        """The coarsest level on which the bias can be judged."""
        if self.settings.finest_level is not None or (not self.guarded and not self.traits.stand_ins):
            return 0
        if self.traits.stand_ins and self.traits.finest_level is not None:
            return self.traits.finest_level
        return self.traits.top(self.traits.resolving_level)

    def thresholds(self, name: str) -> list[float]:
        """The knots of the probabilities that are asked for: those above, then those below."""
        return [*self.settings.above.get(name, ()), *map(just_under, self.settings.below.get(name, ()))]

    def asks_distribution(self, name: str) -> bool:
        return bool(self.thresholds(name) or len(self.settings.quantiles.get(name, ())))

    def has_distribution(self, name: str) -> bool:
        """A run that began without knots cannot have them later, so the model's wish counts for new runs only."""
        return self.asks_distribution(name) or (self.outputs[self.reported[name]].distribution and self.current)

    @property
    def has_knots(self) -> bool:
        return any(map(self.has_distribution, self.reported))

    def absolute_tolerance(self, name: str) -> float | None:
        return self.settings.tolerances.get(name) or self.settings.eps

    def relative_tolerance(self, output: int) -> float:
        return self.settings.rel_eps or self.outputs[output].share

    def size(self, output: int, mean: float) -> float:
        """What a relative tolerance is a share of, unless the mean is near zero."""
        traits = self.outputs[output]
        distance = max(abs(mean - (traits.datum or 0.0)), traits.scale)
        if self.settings.rel_eps is None and self.current:
            return max(distance, 1e-10 * abs(mean))  # round-off is all that is left of a head at its datum
        return max(abs(mean), 1e-4 * distance)

    def tolerances(self, means: Array, least_sizes: Array) -> Array:
        """The root-mean-square error allowed for each output's mean."""
        allowed = np.full(len(means), math.inf)
        for name, output in self.reported.items():
            size = max(self.size(output, means[output]), least_sizes[output])
            allowed[output] = self.absolute_tolerance(name) or self.relative_tolerance(output) * size
        return allowed
