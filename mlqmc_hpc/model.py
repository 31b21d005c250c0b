"""What the estimator knows about a simulator."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.constants import DEFAULT_REL_EPS


class Model(Protocol):
    """A hierarchy of approximations driven by standard normals. `Extras` lists the optional members."""

    @property
    def quantities(self) -> Sequence[str]: ...

    def dimension(self, level: int) -> int: ...

    def cost(self, level: int) -> float: ...

    def evaluate(self, level: int, normals: Array) -> tuple[Array, Array]:
        """Fine and coarse values, each [sample, quantity], for standard normals [sample, dimension].

        The coarse values are zero on level 0. A row's values depend on that row alone.
        """


@dataclass(frozen=True)
class Maps:
    """Named values [x, y(, z)] on the cells of a box, NaN where a cell is inactive, and groups of points to mark.

    Markers [point, axis] and polygons are in world coordinates.
    """

    origin: tuple[float, ...]
    size: tuple[float, ...]
    values: dict[str, Array]
    markers: dict[str, Array]
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the names of a group's markers, in order
    edges: tuple[Array, ...] | None = None  # of uneven cells along each axis, ascending from 0 to `size`
    angle: float = 0.0  # degrees by which the box is turned anticlockwise about `origin`
    # Unstructured cells [cell, corner, (x, y)], padded by repeating the last corner. Values are then [cell(, layer)].
    polygons: Array | None = None
    layered: bool = False  # the last axis of the values counts layers from the top, and is not a coordinate
    crs: str | None = None  # the coordinate reference system, as WKT or "EPSG:n"
    time: float | None = None  # that the maps show, in a model with time


@dataclass(frozen=True)
class QuantityTraits:
    """What is known of a quantity before any sample. No estimate or interval leaves the range `low` to `high`.

    The default tolerance is `share` of the mean's distance from `datum`, or of `scale` if that is more.
    """

    low: float = -math.inf
    high: float = math.inf
    datum: float | None = None  # for a quantity whose zero is arbitrary, such as a head: a value that moves with it
    scale: float = 0.0
    share: float = DEFAULT_REL_EPS
    binary: bool = False  # it is 0 or 1, so equal samples do not show that the other value never comes
    distribution: bool = False  # estimate its distribution even if no probability or quantile is asked for


POSITIVE = QuantityTraits(low=0.0)
FRACTION = QuantityTraits(low=0.0, high=1.0, scale=1.0)
INDICATOR = QuantityTraits(low=0.0, high=1.0, scale=1.0, binary=True)


@dataclass(frozen=True)
class MeasuredHead:
    """A measurement with the standard deviation of its error. The model's output `quantity` simulates it."""

    quantity: str
    label: str
    value: float
    error: float
    at: tuple[float, ...] = ()  # where maps mark it


@dataclass(frozen=True)
class Traits:
    """What a model declares about its levels and outputs, by returning this from `traits()`.

    `events`, `log_weight` and `heads` name members of the model's `quantities`. Those outputs get fine and coarse
    values like the others, but have no tolerance and are not listed among the result's quantities.
    """

    first_level: int = 0  # coarser levels are never evaluated
    finest_level: int | None = None  # this level is the truth: it has no bias, and none lies above it
    # The levels below the finest are cheaper stand-ins for it, not a sequence that converges. Their corrections follow
    # no rate and may be exactly zero, so the finest level is always sampled.
    stand_ins: bool = False
    # Above 0 where a rare sample may differ from the stand-in below, by about this many of the quantity's standard
    # deviations. N samples that all agree then still leave an error of that size over N.
    rare_difference: float = 0.0
    level_names: Sequence[str] = ()  # for the table of levels
    # Coarser grids miss the field's structure, so that their corrections may be small by accident. No run ends on them.
    resolving_level: int = 0
    # The ratio of one correction to the one before that is assumed until the samples show another. The default is that
    # of a method of order ½. A method of second order may declare 0.5, which leaves it a margin.
    assumed_ratio: float = 2**-0.5
    least_ratio: float = 0.0  # the corrections are known to fall by no more than this ratio from level to level
    fine_alone: bool = False  # `evaluate` takes `coarse=False`, and may then return any finite coarse values
    fails_by_side: bool = False  # where only the fine or the coarse value fails, the model still gives the other
    quantities: Mapping[str, QuantityTraits] = field(default_factory=dict)
    events: Mapping[str, str] = field(default_factory=dict)  # outputs of 0 or 1, each with a clause: "a cell fell dry"
    # The output that holds log(likelihood × prior density / density sampled from). Every result is then weighted by it.
    # Each level's fine and coarse weights are normalised on their own, so any constant may be left out of either.
    log_weight: str | None = None
    proposal: bool = False  # samples do not come from the prior, unless `evaluate` is given `prior=True`
    heads: Sequence[MeasuredHead] = ()
    # Why the samples cannot be trusted, and what to do. The run then ends after one round, and gives no interval.
    unreliable: str | None = None

    def top(self, allowed: int) -> int:
        """The finest level that exists among those up to `allowed`."""
        return allowed if self.finest_level is None else min(allowed, self.finest_level)


class Extras:
    """The optional members of a model, each answered by the model if it has it and by a default if not."""

    def __init__(self, model: Model) -> None:
        self._model: Any = model

    def _ask(self, member: str, default: Any, *arguments: Any) -> Any:
        method = getattr(self._model, member, None)
        return method(*arguments) if callable(method) else default

    def traits(self) -> Traits:
        """What the model declares about its levels and outputs. It is asked on every rank, and should be quick."""
        declared = self._ask("traits", None)
        return declared if isinstance(declared, Traits) else Traits()

    def resumed(self, stored: dict[str, Any]) -> Model:
        """The model with the defaults that a run file began with.

        `stored` has the file's `identity`, `settings`, `case`, `field` and `format`.
        """
        found = self._ask("resumed", None, stored)
        return self._model if found is None else found

    def known_bias(self, level: int) -> Sequence[float] | None:
        """An error, for each output, that the level is known to have although its samples may not show it.

        It comes from solves with the mean field on finer grids, for example. The bias is never taken to be less.
        """
        return self._ask("known_bias", None, level)

    def batch(self, level: int) -> int | None:
        """Rows that share a call, for a model whose last bits depend on them. A call may have fewer, never more."""
        return self._ask("batch", None, level)

    def cells(self, level: int) -> tuple[int, ...] | None:
        """The level's grid, for the table of levels."""
        return self._ask("cells", None, level)

    def identity(self) -> dict[str, Any] | None:
        """All that decides the samples' values, as JSON data. A run file goes on only with an equal identity."""
        return self._ask("identity", None)

    def describe(self) -> dict[str, Any]:
        """JSON data for the result, such as `engine` and `field`."""
        about = self._ask("describe", {})
        return about if isinstance(about, dict) else {}  # many classes have a describe() that gives text

    def warnings(self) -> list[str]:
        """What the user should know about the model so far, a sentence or two each."""
        return self._ask("warnings", [])

    def memory(self, level: int) -> int:
        """Bytes that one rank needs to evaluate the level."""
        return self._ask("memory", 0, level)

    def ranks_per_sample(self, level: int) -> int:
        """Ranks that share a sample: 1, or one group size for all the levels that need groups.

        Above 1, each rank of a group calls `evaluate(level, normals, comm=group)` with the same normals, and the
        values of the group's first rank count.
        """
        return self._ask("ranks_per_sample", 1, level)

    def map_entries(self, level: int) -> int:
        """Numbers per sample that make up the maps.

        Above 0, the call is `evaluate(level, normals, maps=out)`, and the model fills `out[sample, entry]`.
        """
        return self._ask("map_entries", 0, level)

    def coarse_map_entries(self, level: int) -> int | None:
        """How many of those, at the end, belong to the coarse solution.

        A model with maps must tell this to have weights, to omit failed samples, or to have coarse levels skipped.
        Skipped levels, and the coarse entries of the first level in use, reach `maps` as zeros.
        """
        return self._ask("coarse_map_entries", None, level)

    def maps(self, means: Sequence[Array], variances: Sequence[Array]) -> Maps | None:
        """The maps, from the mean and variance of every entry on each level."""
        return self._ask("maps", None, means, variances)

    def trial(self, level: int, normals: Array) -> Array | None:
        """Fine values that are quicker to get and may be rough or NaN. They only shape a posterior's proposal."""
        return self._ask("trial", None, level, normals)

    def example(self, seed: int) -> Maps | None:
        """One sample to look at in the report."""
        return self._ask("example", None, seed)
