"""The answer of a run, as objects and as JSON data."""

import math
from dataclasses import Field, dataclass, fields, is_dataclass
from dataclasses import field as default
from typing import Any

from mlqmc_hpc.model import Maps
from mlqmc_hpc.text.notebook import result_html
from mlqmc_hpc.text.terminal import result_text

EXIT_CODES = {"converged": 0, "failed": 1, "interrupted": 3, "bias-limited": 4}
_OPTIONAL = {"optional": True}  # the JSON has such a key only where it applies


@dataclass(frozen=True)
class Point:
    """A probability of lying above or below `at`, or the quantile at the share `at`, with its 95% interval."""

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
    distribution: list[Point]  # P(Q > at) over the whole range, if any probability or quantile was asked for
    below: list[Point] = default(default_factory=list, metadata=_OPTIONAL)
    std_interval: tuple[float, float] | None = default(default=None, metadata=_OPTIONAL)
    unit: str | None = default(default=None, metadata=_OPTIONAL)


@dataclass(frozen=True)
class Share:
    """The share of the samples in which something happens, with its 95% interval."""

    share: float
    interval: tuple[float, float]
    meaning: str | None = default(default=None, metadata=_OPTIONAL)  # a clause, such as "a cell fell dry"


@dataclass(frozen=True)
class Heads:
    """`misfit` is the posterior mean of the mean squared residual, in units of the measurements' errors."""

    count: int
    effective_samples: float
    misfit: float


@dataclass(frozen=True)
class HeadFit:
    """A measured head beside the mean and standard deviation of the simulated one, after and before weighting."""

    label: str
    measured: float
    error: float
    mean: float
    std: float
    prior_mean: float
    prior_std: float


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
    # A skipped level adds nothing to the estimate, and the first level in use has Y_l = Q_l.
    skipped: bool = default(default=False, metadata=_OPTIONAL)
    effective_samples: float | None = default(default=None, metadata=_OPTIONAL)  # (Σ w)² / Σ w² of weighted samples
    name: str | None = default(default=None, metadata=_OPTIONAL)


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
    earlier_seconds: float = default(default=0.0, metadata=_OPTIONAL)  # of the launches before the last
    title: str | None = default(default=None, metadata=_OPTIONAL)
    failures: Share | None = default(default=None, metadata=_OPTIONAL)  # with on_failure = "omit"
    events: dict[str, Share] = default(default_factory=dict, metadata=_OPTIONAL)
    heads: Heads | None = default(default=None, metadata=_OPTIONAL)
    head_fits: list[HeadFit] = default(default_factory=list, metadata=_OPTIONAL)
    prior: dict[str, Quantity] = default(default_factory=dict, metadata=_OPTIONAL)  # rough; beside a posterior

    def to_json(self) -> dict[str, Any]:
        return _json(self)

    def __str__(self) -> str:
        return result_text(self)

    def _repr_html_(self) -> str:
        return result_html(self)

    @classmethod
    def from_json(cls, data: dict[str, Any], maps: Maps | None = None) -> "Result":
        parts: dict[str, Any] = {
            "quantities": {name: _quantity(values) for name, values in data["quantities"].items()},
            "levels": [_level(values) for values in data["levels"]],
            "load": Load(**data["load"]),
            "failures": _share(data["failures"]) if "failures" in data else None,
            "events": {name: _share(values) for name, values in data.get("events", {}).items()},
            "heads": Heads(**_all_known(data["heads"])) if "heads" in data else None,
            "head_fits": [HeadFit(**_all_known(values)) for values in data.get("head_fits", ())],
            "prior": {name: _quantity(values) for name, values in data.get("prior", {}).items()},
        }
        return cls(**data | parts, maps=maps)


def _json(value: Any) -> Any:
    if is_dataclass(value):
        return {each.name: _json(getattr(value, each.name)) for each in fields(value) if _in_json(value, each)}
    if isinstance(value, dict):
        return {key: _json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _in_json(owner: Any, member: "Field[Any]") -> bool:
    if member.metadata.get("optional"):
        return bool(getattr(owner, member.name))
    return member.name != "maps"


def _known(value: float | None, otherwise: float = math.nan) -> float:
    return otherwise if value is None else value


def _interval(ends: list[float | None]) -> tuple[float, float]:
    return _known(ends[0], -math.inf), _known(ends[1], math.inf)


def _quantity(data: dict[str, Any]) -> Quantity:
    parts: dict[str, Any] = {key: _known(data[key], math.inf) for key in ("standard_error", "bias", "rmse")}
    parts |= {key: _known(data[key]) for key in ("mean", "std", "tolerance")}
    for key in ("above", "below", "quantiles", "distribution"):
        parts[key] = [Point(p["at"], _known(p["value"]), _interval(p["interval"])) for p in data.get(key, ())]
    rates = {name: Rate(**rate) if rate else None for name, rate in data["rates"].items()}
    parts |= {key: _interval(data[key]) for key in ("interval", "std_interval") if key in data}
    return Quantity(**parts, rates=rates, unit=data.get("unit"))


def _share(data: dict[str, Any]) -> Share:
    return Share(_known(data["share"]), _interval(data["interval"]), data.get("meaning"))


def _all_known(data: dict[str, Any]) -> dict[str, Any]:
    return {key: _known(value) for key, value in data.items()}


def _level(data: dict[str, Any]) -> LevelResult:
    by_name = {key: value for key, value in data.items() if isinstance(value, dict)}
    known: dict[str, Any] = {key: _all_known(value) for key, value in by_name.items()}
    return LevelResult(**data | known)
