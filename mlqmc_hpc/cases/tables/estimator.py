"""[estimator]: the keyword arguments of `estimate`. The driver adds those that decide the samples to the identity."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from mlqmc_hpc.cases.keys import File, Level, Positive, Table, whole
from mlqmc_hpc.cases.reading import Reading
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.parallel.limits import parse_duration
from mlqmc_hpc.readers.lattice import read_vector

# `estimate` has the defaults of these keys, so they are passed on only if they are given.
_ONLY_IF_GIVEN = ("std_rel_eps", "skip_levels", "on_failure", "retries", "sample_time_limit")


def _bytes(value: Any) -> Any:
    if not isinstance(value, str):
        return whole(value)
    if not (match := re.fullmatch(r"(\d{1,18}(?:\.\d{0,9})?) *(?:([kmgt])(i?))?b?", value.strip().lower())):
        raise ValueError('must be a number of bytes, or a size such as "8GB" or "500MiB"')
    return int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " "))


def _seconds(value: Any) -> Any:
    try:
        return parse_duration(value) if isinstance(value, str) else value
    except InputError:
        raise ValueError('must be a number of seconds, or a time such as "10m" or "1:30:00"') from None


class Estimator(Table):
    eps: Positive | None = None
    rel_eps: Positive | None = None
    probability_eps: Annotated[Positive, Field(lt=1)] = 0.01
    points: Literal["mc", "lattice", "sobol"] = "sobol"
    randomizations: Annotated[int, Field(ge=2, le=10_000), BeforeValidator(whole)] = 24
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    max_level: Level = 8
    finest_level: Level | None = None
    algorithm: Literal["adaptive", "paper"] = "adaptive"
    tilt: bool = True
    lattice_vector: File | None = None
    memory_limit: Annotated[int, Field(ge=1, le=2**60), BeforeValidator(_bytes)] | None = None
    std_rel_eps: Positive | None = None
    skip_levels: bool | None = None
    on_failure: Literal["stop", "omit"] | None = None
    retries: Annotated[int, Field(ge=0, le=1000), BeforeValidator(whole)] | None = None
    sample_time_limit: Annotated[Positive, BeforeValidator(_seconds)] | None = None

    def options(self, reading: Reading) -> dict[str, Any]:
        options = self.model_dump(exclude={key for key in _ONLY_IF_GIVEN if getattr(self, key) is None})
        if self.eps and self.rel_eps:
            raise reading.error("estimator.rel_eps", "contradicts estimator.eps; keep one of them.")
        if self.finest_level is not None and self.finest_level > self.max_level:
            if self.given("max_level"):
                problem = f"is above max_level = {self.max_level}; lower it, or remove max_level."
                raise reading.error("estimator.finest_level", problem)
            options["max_level"] = self.finest_level
        if self.algorithm == "paper":
            if self.given("tilt") and self.tilt:
                raise reading.error("estimator.tilt", 'contradicts algorithm = "paper", which has no tilt; remove one.')
            options["tilt"] = False
        if self.lattice_vector:
            path = reading.document.file("estimator.lattice_vector", self.lattice_vector)
            options["lattice_vector"] = read_vector(path)
            if self.points != "lattice":
                reading.notes.append('estimator.lattice_vector is used only with points = "lattice".')
        return options

    def resolved(self, options: dict[str, Any]) -> dict[str, Any]:
        return {key: options[key] for key in ("max_level", "tilt")}
