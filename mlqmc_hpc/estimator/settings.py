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
        names = self.quantities
        if not names or len(set(names)) < len(names) or not all(isinstance(name, str) for name in names):
            raise InputError(f"the model's quantities must be one or more distinct names, not {list(names)!r}")
        for label in ("tolerances", "above", "below", "quantiles", "units"):
            given = getattr(self, label)
            example: Any = {"tolerances": 0.5, "units": "m"}.get(label, [0.5])
            if not isinstance(given, Mapping) or any(np.ndim(value) != np.ndim(example) for value in given.values()):
                raise InputError(f"{label} must be a dict such as { ({names[0]: example}) }, not {given!r}")
        if self.eps is not None and self.rel_eps is not None:
            raise InputError("give eps or rel_eps, not both")
        positive = {label: getattr(self, label) for label in ("eps", "rel_eps", "probability_eps", "std_rel_eps")}
        for label, value in (positive | {f"eps of {n}": v for n, v in self.tolerances.items()}).items():
            if value is not None and not (_is_number(value) and value > 0):
                raise InputError(f"{label} must be a finite number above 0, not {value!r}")
        for label, least in (("randomizations", 2), ("seed", 0), ("max_level", 0), ("finest_level", 0)):
            value = getattr(self, label)
            if (value is not None or label != "finest_level") and not (_is_number(value, Integral) and value >= least):
                raise InputError(f"{label} must be a whole number of at least {least}, not {value!r}")
        for label, choices in (
            ("points", POINT_SETS),
            ("algorithm", ("adaptive", "paper")),
            ("on_failure", ("stop", "omit")),
        ):
            if getattr(self, label) not in choices:
                raise InputError(f"{label} must be one of {', '.join(choices)}, not {getattr(self, label)!r}")
        if not all(
            isinstance(text, str) for text in (self.title or "", self.log_likelihood or "", *self.units.values())
        ):
            raise InputError("title, units and log_likelihood must be text")
        named = {
            *self.tolerances,
            *self.above,
            *self.below,
            *self.quantiles,
            *self.units,
            self.log_likelihood or names[0],
        }
        for name in sorted(named - set(names)):
            raise InputError(f"the model has no quantity {name!r}; it has {', '.join(names)}")
        if not all(_is_number(x) for values in (*self.above.values(), *self.below.values()) for x in values):
            raise InputError("above and below must hold finite numbers")
        if not all(_is_number(p) and 0 < p < 1 for values in self.quantiles.values() for p in values):
            raise InputError("quantiles must lie strictly between 0 and 1")
        if not all(_is_number(n, Integral) and n > 0 and n & (n - 1) == 0 for n in self.fixed_points or ()):
            raise InputError(f"fixed_points must be powers of two, not {self.fixed_points!r}")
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


def _is_number(value: Any, kind: type = Real) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and abs(value) < math.inf  # type: ignore[arg-type]
