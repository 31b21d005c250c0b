"""Keys that take a distribution in place of a number, as in `mean = { normal = [2.3, 0.2] }`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, GetCoreSchemaHandler, ValidationError
from pydantic_core import core_schema

from mlqmc_hpc.cases.keys import Number
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.inputs import PARAMETERS, Distribution, is_porosity

_FORMS = ", ".join(f"{kind} = [{first}, {second}]" for kind, (first, second) in PARAMETERS.items())
_RAREST = 6.0  # standard deviations; one sample in a billion lies beyond


@dataclass(frozen=True)
class Uncertain:
    """Lets a key take a distribution too: `Annotated[Positive | Distribution, Uncertain(Positive, low=0)]`.

    Any other value is checked as `certain`. A distribution's extremes are checked in that way too, and all its values
    must lie from `low` to `high`.
    """

    certain: Any
    low: float = -math.inf
    high: float = math.inf

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        return core_schema.no_info_wrap_validator_function(
            self._validate,
            handler.generate_schema(self.certain),
            serialization=core_schema.plain_serializer_function_ser_schema(_as_written),
        )

    def _validate(self, value: Any, check_certain: Callable[[Any], Any]) -> Any:
        value = _as_written(value)
        if not isinstance(value, dict):
            return check_certain(value)
        distribution = _distribution(value)
        least, most = distribution.bounds
        if least < self.low or most > self.high:
            span = f"from {self.low:g} to {self.high:g}" if self.high < math.inf else f"of at least {self.low:g}"
            kinds = "uniform or loguniform" if self.high < math.inf else "lognormal, uniform or loguniform"
            raise ValueError(f"can only take values {span}, so it needs a {kinds} distribution within that range")
        # The key's own rules must hold for every value that a run may draw.
        extremes = distribution.values(np.array([-_RAREST, _RAREST])).tolist() if math.isinf(most) else (least, most)
        for extreme in extremes:
            try:
                check_certain(extreme)
            except ValidationError:
                raise ValueError(
                    f"cannot be {extreme:.3g}, so it needs a distribution that stays clear of that"
                ) from None
        median = check_certain(distribution.median)
        return median if least == most else distribution


def _distribution(table: dict[str, Any]) -> Distribution:
    kind, numbers = next(iter(table.items()), ("", None))
    is_pair = isinstance(numbers, list) and len(numbers) == 2 and all(type(each) in (int, float) for each in numbers)
    if len(table) != 1 or kind.lower() not in PARAMETERS or not is_pair:
        raise ValueError(f"must be a number, or a table with one of {_FORMS}")
    try:
        return Distribution(kind.lower(), *(float(min(max(each, -1e300), 1e300)) + 0.0 for each in numbers or ()))
    except InputError as error:
        raise ValueError(f"is no distribution: {error}") from None


def _as_written(value: Any) -> Any:
    return value.to_json() if isinstance(value, Distribution) else value


def _porosity(value: float | Distribution) -> float | Distribution:
    if not is_porosity(value):
        kinds = "; give a uniform, loguniform or narrow lognormal distribution" * isinstance(value, Distribution)
        raise ValueError(f"must stay above 0 and at most 1 (0.25 for 25%){kinds}")
    return value


Porosity = Annotated[float | Distribution, Uncertain(Number), AfterValidator(_porosity)]
