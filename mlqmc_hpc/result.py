"""The answer of a run, as objects and as JSON data."""

import math
from dataclasses import asdict, dataclass
from dataclasses import field as default
from importlib import import_module
from typing import Any

from mlqmc_hpc.model import Maps

EXIT_CODES = {"converged": 0, "failed": 1, "interrupted": 3, "bias-limited": 4}


@dataclass(frozen=True)
class Point:
    """A probability of exceeding `at`, or the quantile at the share `at`, with its 95% interval."""

    at: float
    value: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Rate:
    """An exponent of 2 per level, with its standard error."""

    value: float
    error: float


@dataclass(frozen=True)
class Quantity:
    """`interval` holds the true mean with 95% confidence, bias included. `std` is the quantity's own spread."""

    mean: float
    standard_error: float
    bias: float
    rmse: float
    interval: tuple[float, float]
    std: float
    tolerance: float
    rates: dict[str, Rate | None]  # alpha, beta and gamma; None where unknown
    above: list[Point]
    quantiles: list[Point]
    distribution: list[Point]  # P(Q > at) over the whole range, if `above` or `quantiles` were asked for


@dataclass(frozen=True)
class LevelResult:
    """Statistics by quantity. `mean`, `variance` and `kurtosis` are those of one sample of Y_l."""

    level: int
    cells: list[int] | None
    samples: int
    seconds: float
    cost: float
    tilted: bool
    mean: dict[str, float]
    standard_error: dict[str, float]
    variance: dict[str, float]
    kurtosis: dict[str, float]
    fine_mean: dict[str, float]
    fine_variance: dict[str, float]
    consistency: dict[str, float]  # |E[coarse Q] − E[the level below's fine Q]| in standard errors


@dataclass(frozen=True)
class Load:
    """How the last launch used its ranks. Times are summed over the ranks."""

    seconds: float = 0.0  # wall time of sampling
    busy: float = 0.0
    useful: float = 0.0  # on samples that the estimator took
    master: float = 0.0  # on planning, messages and saving
    tasks: int = 0
    work: float = 0.0  # the model's cost of the samples that the estimator took


@dataclass(frozen=True)
class Result:
    """A number that is not known yet is NaN or infinite here, and null in JSON."""

    status: str
    quantities: dict[str, Quantity]
    levels: list[LevelResult]
    warnings: list[str]
    notes: list[str] = default(default_factory=list)
    engine: str | None = None
    field: dict[str, Any] | None = None
    points: str = "sobol"
    randomizations: int = 24
    seed: int = 0
    ranks: int = 1
    seconds: float = 0.0
    file: str | None = None
    load: Load = Load()
    maps: Maps | None = default(default=None, repr=False, compare=False)

    def to_json(self) -> dict[str, Any]:
        return _finite({key: value for key, value in vars(self).items() if key != "maps"})

    # The presentation layer is looked up by name, and only when a result is shown: it lies above this one.
    def __str__(self) -> str:
        return str(import_module("mlqmc_hpc.report.terminal").result_text(self))

    def _repr_html_(self) -> str:
        return str(import_module("mlqmc_hpc.report.page").fragment(self))

    @classmethod
    def from_json(cls, data: dict[str, Any], maps: Maps | None = None) -> "Result":
        parts: dict[str, Any] = {
            "quantities": {name: _quantity(values) for name, values in data["quantities"].items()},
            "levels": [_level(values) for values in data["levels"]],
            "load": Load(**data["load"]),
        }
        return cls(**data | parts, maps=maps)


def _finite(value: Any) -> Any:
    if hasattr(value, "__dataclass_fields__"):
        value = asdict(value)
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _known(value: float | None, otherwise: float = math.nan) -> float:
    return otherwise if value is None else value


def _interval(ends: list[float | None]) -> tuple[float, float]:
    return _known(ends[0], -math.inf), _known(ends[1], math.inf)


def _quantity(data: dict[str, Any]) -> Quantity:
    parts: dict[str, Any] = {key: _known(data[key], math.inf) for key in ("standard_error", "bias", "rmse")}
    parts |= {key: _known(data[key]) for key in ("mean", "std", "tolerance")}
    for key in ("above", "quantiles", "distribution"):
        parts[key] = [Point(p["at"], _known(p["value"]), _interval(p["interval"])) for p in data[key]]
    rates = {name: Rate(**rate) if rate else None for name, rate in data["rates"].items()}
    return Quantity(**parts, interval=_interval(data["interval"]), rates=rates)


def _level(data: dict[str, Any]) -> LevelResult:
    by_name = {key: value for key, value in data.items() if isinstance(value, dict)}
    known: dict[str, Any] = {key: {name: _known(x) for name, x in value.items()} for key, value in by_name.items()}
    return LevelResult(**data | known)
