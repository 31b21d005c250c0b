"""What a run is asked for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from mlqmc_hpc._support.jsonable import plain
from mlqmc_hpc.constants import POINT_SETS
from mlqmc_hpc.errors import InputError

PAPER_FIRST_SAMPLES = 100
_CHOICES = {"points": POINT_SETS, "algorithm": ("adaptive", "paper"), "on_failure": ("stop", "omit")}
# The options that are given by quantity, each with an example of a value.
_BY_QUANTITY: dict[str, Any] = {"tolerances": 0.5, "above": [0.5], "below": [0.5], "quantiles": [0.5], "units": "m"}
_NOT_IN_THE_GOAL = ("title", "units", "on_failure")


@dataclass(frozen=True)
class Settings:
    """The estimator's options, under the names that they have in a case file."""

    quantities: tuple[str, ...]
    eps: float | None = None
    rel_eps: float | None = None
    tolerances: Mapping[str, float] = field(default_factory=dict)
    points: str = "sobol"
    randomizations: int = 24
    seed: int = 0
    max_level: int = 8
    finest_level: int | None = None
    algorithm: str = "adaptive"
    tilt: bool = True
    lattice_vector: Sequence[int] | None = None
    above: Mapping[str, Sequence[float]] = field(default_factory=dict)
    quantiles: Mapping[str, Sequence[float]] = field(default_factory=dict)
    probability_eps: float = 0.01
    fixed_points: Sequence[int] | None = None  # per randomization on each level, in place of any tolerance
    below: Mapping[str, Sequence[float]] = field(default_factory=dict)
    std_rel_eps: float = 0.05  # the error allowed in a standard deviation, as a share of it
    skip_levels: bool = True
    log_likelihood: str | None = None  # the model's output that weights the samples
    on_failure: str = "stop"
    title: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_numbers(self)
        _check_choices(self)
        _check_by_quantity(self)
        if self.algorithm == "paper" and self.independent:
            # The paper's MLMC has no randomizations, and needs a count that divides its first samples.
            object.__setattr__(self, "randomizations", max(math.gcd(PAPER_FIRST_SAMPLES, self.randomizations), 2))

    def to_json(self) -> dict[str, Any]:
        return plain(asdict(self))

    def same_goal(self, stored: Mapping[str, Any]) -> bool:
        """Whether a round that was planned with a run file's settings is still the one to take."""
        earlier, now = Settings(self.quantities).to_json() | dict(stored), self.to_json()
        return all(earlier[key] == value for key, value in now.items() if key not in _NOT_IN_THE_GOAL)

    @property
    def top(self) -> int:
        """The finest level that may be used."""
        if self.fixed_points:
            return len(self.fixed_points) - 1
        return self.max_level if self.finest_level is None else self.finest_level

    @property
    def independent(self) -> bool:
        return self.points == "mc"

    @property
    def wants_distribution(self) -> bool:
        return any(len(values) for values in (*self.above.values(), *self.below.values(), *self.quantiles.values()))


def _check_numbers(settings: Settings) -> None:
    if settings.eps is not None and settings.rel_eps is not None:
        raise InputError("give eps or rel_eps, not both")
    for label in ("eps", "rel_eps", "probability_eps", "std_rel_eps"):
        if (value := getattr(settings, label)) is not None or label not in ("eps", "rel_eps"):
            _check_positive(label, value)
    for label, least in (("randomizations", 2), ("seed", 0), ("max_level", 0), ("finest_level", 0)):
        value = getattr(settings, label)
        if (value is not None or label != "finest_level") and not (_is_number(value, Integral) and value >= least):
            raise InputError(f"{label} must be a whole number of at least {least}, not {value!r}")
    if not all(_is_number(n, Integral) and n > 0 and n & (n - 1) == 0 for n in settings.fixed_points or ()):
        raise InputError(f"fixed_points must be powers of two, not {settings.fixed_points!r}")


def _check_choices(settings: Settings) -> None:
    for label, choices in _CHOICES.items():
        if getattr(settings, label) not in choices:
            raise InputError(f"{label} must be one of {', '.join(choices)}, not {getattr(settings, label)!r}")
    for label in ("title", "log_likelihood"):
        if not isinstance(getattr(settings, label), str | None):
            raise InputError(f"{label} must be text, not {getattr(settings, label)!r}")


def _check_by_quantity(settings: Settings) -> None:
    names = settings.quantities
    if not names or len(set(names)) < len(names) or not all(isinstance(name, str) for name in names):
        raise InputError(f"the model's quantities must be one or more distinct names, not {list(names)!r}")
    named = [settings.log_likelihood] if settings.log_likelihood else []
    for label, example in _BY_QUANTITY.items():
        given = getattr(settings, label)
        if not isinstance(given, Mapping) or any(np.ndim(value) != np.ndim(example) for value in given.values()):
            raise InputError(f"{label} must be a dict such as { ({names[0]: example}) }, not {given!r}")
        named += given
    if unknown := [name for name in named if name not in names]:
        raise InputError(f"the model has no quantity {unknown[0]!r}; it has {', '.join(names)}")
    for name, value in settings.tolerances.items():
        if value is not None:
            _check_positive(f"eps of {name}", value)
    if not all(_is_number(x) for values in (*settings.above.values(), *settings.below.values()) for x in values):
        raise InputError("above and below must hold finite numbers")
    if not all(_is_number(p) and 0 < p < 1 for values in settings.quantiles.values() for p in values):
        raise InputError("quantiles must lie strictly between 0 and 1")
    if not all(isinstance(unit, str) for unit in settings.units.values()):
        raise InputError("units must be text")


def _check_positive(label: str, value: Any) -> None:
    if not (_is_number(value) and value > 0):
        raise InputError(f"{label} must be a finite number above 0, not {value!r}")


def _is_number(value: Any, kind: type = Real) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and abs(value) < math.inf  # type: ignore[arg-type]
