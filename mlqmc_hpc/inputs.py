"""Uncertain inputs: distributions in place of numbers, each driven by one standard normal of a sample."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError

# The two parameters of each kind of distribution.
PARAMETERS = {
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sd of ln"),
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
}
# A lognormal with a larger sd of ln has its mean in samples that are too rare to be drawn.
_LARGEST_LOG_SD = 10.0
_ONE_IN_A_MILLION = 4.75  # standard deviations


@dataclass(frozen=True)
class Distribution:
    """`Distribution("uniform", 80, 140)` is `{ uniform = [80, 140] }` of a case file."""

    kind: str
    first: float
    second: float

    def __post_init__(self) -> None:
        if self.kind not in PARAMETERS:
            raise InputError(f"a distribution is one of {', '.join(PARAMETERS)}")
        first, second = PARAMETERS[self.kind]
        form = f"{self.kind} = [{first}, {second}] needs"
        if not (abs(self.first) <= 1e100 and abs(self.second) <= 1e100):
            raise InputError(f"{form} finite numbers")
        if self.kind.startswith("log") and self.first <= 0:
            raise InputError(f"{form} a {first} above 0")
        if self.kind.endswith("uniform") and self.first > self.second:
            raise InputError(f"{form} the smaller number first")
        if self.kind.endswith("normal") and self.second < 0:
            raise InputError(f"{form} an {second} of at least 0")
        if self.kind == "lognormal" and self.second > _LARGEST_LOG_SD:
            raise InputError(f"{form} an {second} of at most {_LARGEST_LOG_SD:g}; 0.7 is a factor of two")

    @property
    def median(self) -> float:
        if self.kind == "uniform":
            return (self.first + self.second) / 2
        return math.sqrt(self.first * self.second) if self.kind == "loguniform" else self.first

    @property
    def bounds(self) -> tuple[float, float]:
        """All values lie between these."""
        if self.kind.endswith("uniform"):
            return self.first, self.second
        if self.second == 0:
            return self.first, self.first
        return (0.0 if self.kind == "lognormal" else -math.inf), math.inf

    def values(self, normals: Array) -> Array:
        """One value for each standard normal. It grows with the normal, and is the median at 0."""
        if self.kind == "normal":
            return self.first + self.second * normals
        if self.kind == "lognormal":
            return self.first * np.exp(self.second * normals)
        from scipy.special import ndtr

        if self.kind == "uniform":
            return self.first + (self.second - self.first) * ndtr(normals)
        return self.first * (self.second / self.first) ** ndtr(normals)

    def to_json(self) -> dict[str, list[float]]:
        return {self.kind: [self.first, self.second]}


def median_of(value: Any) -> Any:
    """A distribution's median. Anything else is certain, and is returned as it is."""
    return value.median if isinstance(value, Distribution) else value


def bounds_of(value: float | Distribution) -> tuple[float, float]:
    return value.bounds if isinstance(value, Distribution) else (value, value)


def is_porosity(value: float | Distribution) -> bool:
    """Whether every value is above 0 and at most 1. A lognormal may exceed 1 in one sample of a million."""
    if isinstance(value, Distribution) and value.kind == "lognormal":
        return bool(value.values(np.array(_ONE_IN_A_MILLION)) <= 1)
    low, high = bounds_of(value)
    return low > 0 and high <= 1


class Inputs:
    """The distributions among some named values.

    They take the first normals of a sample on every level, so the fine and the coarse problem share their values, and
    they get the best dimensions of the points.
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.distributions = {name: value for name, value in values.items() if isinstance(value, Distribution)}

    def __len__(self) -> int:
        return len(self.distributions)

    def split(self, normals: Array) -> tuple[dict[str, Array], Array]:
        """From normals [sample, dimension]: each input's values [sample], and the normals that are left."""
        columns = enumerate(self.distributions.items())
        values = {name: distribution.values(normals[:, column]) for column, (name, distribution) in columns}
        return values, np.ascontiguousarray(normals[:, len(self) :])

    def medians(self) -> dict[str, Array]:
        """The values of one sample with every input at its median."""
        return {name: np.array([distribution.median]) for name, distribution in self.distributions.items()}
