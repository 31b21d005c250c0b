"""A model whose samples are drawn where the posterior is, each with its exact weight."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.cache import cached
from mlqmc_hpc._support.failures import OneSideError
from mlqmc_hpc.model import Maps, MeasuredHead, Model, Traits
from mlqmc_hpc.posterior.conditional import Draw, Samples, stages
from mlqmc_hpc.posterior.conflict import conflicts
from mlqmc_hpc.posterior.descent import TIGHT, Descent, Limits, fit
from mlqmc_hpc.posterior.mode import MOST_NORMALS, Mode, find_mode
from mlqmc_hpc.posterior.pilots import agrees_with_stand_in, is_fine_enough, try_search
from mlqmc_hpc.posterior.residuals import COARSE, FINE, Residuals
from mlqmc_hpc.posterior.wrapper import Wrapper

LOG_WEIGHT = "(log weight)"
_MOST_ROWS, _MOST_JACOBIAN_ENTRIES = 256, 1 << 22
_SET_UP = 7  # counts changes to what the cache holds
_MOST_LOST = 0.05
_LARGEST_FIRST_GRID = 1 << 15
_PRIOR_SAMPLES, _EXAMPLE_SAMPLES = 64, 16
_STEPS_PER_SAMPLE = 5  # a typical count of the solves that are not for a Jacobian


class Posterior(Wrapper):
    """`model` given the measured `heads`, which some of its outputs simulate.

    The fine and the coarse side of a sample are drawn from their own proposals with the same standard normals, so each
    has even weights although the two grids disagree by more than the heads' errors. `top` is the finest level that the
    run may use. `key` must differ between models whose values differ in any bit; it names the set-up in the cache.
    """

    def __init__(
        self, model: Model, heads: Sequence[MeasuredHead], identity: dict[str, Any], top: int, key: str | None = None
    ) -> None:
        super().__init__(model)
        self.quantities = (*model.quantities, LOG_WEIGHT)
        self._heads, self._identity, self._key = tuple(heads), identity, key
        self._jumps = bool(self._inner_traits.events)
        self._top = self._inner_traits.top(top)
        self._columns = [self.quantities.index(head.quantity) for head in heads]
        self._residuals = cache(lambda level: Residuals(model, level, heads))
        self._mode = cache(self._find_mode)

    def identity(self) -> dict[str, Any]:
        return self._identity

    def traits(self) -> Traits:
        return replace(
            self._inner_traits,
            first_level=self._first_level,
            fine_alone=True,
            log_weight=LOG_WEIGHT,
            proposal=True,
            heads=self._heads,
            unreliable=self._doubt or self._inner_traits.unreliable,
        )

    def dimension(self, level: int) -> int:
        """See `Samples`. This sets the level up, so that the time for it does not count against a sample's limit."""
        if level >= self._first_level:
            self._mode(self._guide(level))
        return self.model.dimension(level) + 1

    def cost(self, level: int) -> float:
        rank, guide = self._mode(self._first_level).informed.shape[1], self._guide(level)
        renewal = (rank + _STEPS_PER_SAMPLE) * (self._pilot["stale"] == TIGHT)
        search = _STEPS_PER_SAMPLE + len(stages(rank)) + renewal if rank else 0
        second_side = level > self._first_level and (guide == level or not self._stand_in_agrees)
        return float(search * self.model.cost(guide) + (1 + _STEPS_PER_SAMPLE * second_side) * self.model.cost(level))

    def batch(self, level: int) -> int:
        rows = min(self._inner.batch(level) or _MOST_ROWS, _MOST_ROWS, _MOST_JACOBIAN_ENTRIES // len(self._heads) ** 2)
        return 1 << (max(rows, 1).bit_length() - 1)

    def memory(self, level: int) -> int:
        """The modes' Jacobians and directions, and a call's Jacobians."""
        heads = len(self._heads)
        arrays = (2 * level + 6) * heads * MOST_NORMALS + self.batch(level) * heads * 10 * heads
        return self._inner.memory(level) + 8 * arrays

    def known_bias(self, level: int) -> list[float] | None:
        known = self._inner.known_bias(level)
        return None if known is None else [*known, 0.0]

    def warnings(self) -> list[str]:
        return [*self._inner.warnings(), *self._conflicts]

    def evaluate(
        self, level: int, normals: Array, maps: Array | None = None, coarse: bool = True, prior: bool = False
    ) -> tuple[Array, Array]:
        values = np.zeros((2, len(normals), len(self.quantities)))
        draws = [] if prior or not len(normals) else self._draws(level, normals, sides=2 if coarse and level else 1)

        def weighted(side: int, rows: Any, outputs: Array) -> Array:
            residuals = self._residuals(level)
            misfits = (outputs[..., self._columns] - residuals.measured) / residuals.errors
            log_weight = draws[side].log_ratio[rows] - (misfits**2).sum(axis=-1) / 2 if draws else 0.0
            return np.append(outputs, np.expand_dims(log_weight, -1), axis=-1)

        try:
            if draws:
                values[:, :, :-1] = self._values_at(level, [draw.normals for draw in draws], maps)
            else:
                values[:, :, :-1] = self._values(level, normals[:, 1:].copy(), maps, coarse)
        except OneSideError as error:
            raise error.with_other(partial(weighted, 1 - error.side, error.row)) from None
        for side in range(len(draws)):
            values[side] = weighted(side, slice(None), values[side, :, :-1])
        return values[FINE], values[COARSE]

    def example(self, seed: int) -> Maps | None:
        """One of a few samples, chosen by its weight."""
        sample_maps = getattr(self.model, "sample_maps", None)
        if sample_maps is None:
            return None
        level, generator = self._guide(min(self._first_level + 1, self._top)), np.random.default_rng(seed)
        draw = self._draws(level, generator.standard_normal((_EXAMPLE_SAMPLES, self.dimension(level))), sides=1)[FINE]
        log_weights = draw.log_ratio - (self._residuals(level).at(draw.normals)[FINE] ** 2).sum(axis=1) / 2
        chosen = np.nan_to_num(log_weights + generator.gumbel(size=_EXAMPLE_SAMPLES), nan=-np.inf).argmax()
        return self._marked(sample_maps(level, draw.normals[[chosen]]))

    def maps(self, means: Sequence[Array], variances: Sequence[Array]) -> Maps | None:
        return self._marked(self._inner.maps(means, variances))

    def _marked(self, maps: Maps | None) -> Maps | None:
        places = sorted({head.at for head in self._heads if head.at})
        return replace(maps, markers=maps.markers | {"heads": np.array(places)}) if maps and places else maps

    def _guide(self, level: int) -> int:
        """The level on which the proposal is fitted. A stand-in does that for the costly model above it."""
        traits = self._inner_traits
        return level - 1 if traits.stand_ins and level and level == traits.finest_level else level

    def _draws(self, level: int, normals: Array, sides: int) -> list[Draw]:
        guide = self._guide(level)
        samples = Samples(self._mode(guide), normals)
        limits = Limits(float(self._pilot["stale"]), float(self._pilot["hopeless"]))
        descents = fit(samples, self._residuals(guide), sides if guide == level else 1, limits)
        if guide != level and self._stand_in_agrees:
            return [descents[FINE].draw(self._jumps)] * sides
        if guide != level:
            descents.insert(FINE, Descent(samples, self._residuals(level), FINE, descents[FINE].gaussians()))
            descents[FINE].descend()
        return [each.draw(self._jumps) for each in descents[:sides]]

    @cached_property
    def _stand_in_agrees(self) -> bool:
        finest = self._inner_traits.finest_level or 0
        arguments = self._mode(finest - 1), self._residuals(finest - 1), self._residuals(finest)
        return bool(self._remembered("stand-in", lambda: {"agrees": agrees_with_stand_in(*arguments)})["agrees"])

    @cached_property
    def _pilot(self) -> dict[str, Any]:
        level = self._first_level
        arguments = self._mode(level), self._residuals(level), self._jumps
        return self._remembered(f"pilot {level}", partial(try_search, *arguments))

    @cached_property
    def _first_level(self) -> int:
        return int(self._remembered(f"first level up to {self._top}", lambda: {"level": self._choose_first()})["level"])

    def _choose_first(self) -> int:
        if self._inner_traits.stand_ins:
            return self._guide(self._top)
        for level in range(self._top):
            cells = math.prod(self._inner.cells(level + 1) or ())
            if cells > _LARGEST_FIRST_GRID or is_fine_enough(self._residuals(level), self._residuals(level + 1), cells):
                return level
        return self._top

    @cached_property
    def _doubt(self) -> str | None:
        if (share := float(self._pilot["elsewhere"])) > _MOST_LOST:
            return (
                f"Two or more quite different kinds of field fit the measured heads, and the samples would miss about "
                f"{share:.0%} of the posterior. Narrow the uncertain inputs, or add a measurement that tells the kinds "
                "apart."
            )
        share = float(self._pilot["lost"])
        if share <= _MOST_LOST:
            return None
        return (
            f"For about {share:.0%} of the posterior, the search for a field that fits the measured heads fails. The "
            "heads are too many or too precise for this model, or at odds with it: check them, and raise heads.error "
            "so that it includes the model's own error."
        )

    @cached_property
    def _conflicts(self) -> list[str]:
        level = self._guide(min(self._first_level + 1, self._top))
        return conflicts(self._heads, self._mode(level), lambda: self._residuals(level).of_prior(_PRIOR_SAMPLES)[FINE])

    def _find_mode(self, level: int) -> Mode:
        return Mode(**self._remembered(f"mode {level}", lambda: asdict(find_mode(self._residuals(level)))))

    def _remembered(self, what: str, compute: Any) -> dict[str, Any]:
        """One rank computes the set-up, and the others and a resumed run load it."""
        if self._key is None:
            return compute()
        return cached(
            "posterior",
            f"{_SET_UP} {what} {json.dumps(self._identity, sort_keys=True)} {self._key}",
            compute,
            doing="the proposal for the measured heads",
        )
