"""The keys of a case file, with their types, ranges and defaults. `checks` holds what joins several keys."""

import re
import unicodedata
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

AXES = ("x", "y", "z")
Side = Literal["west", "east", "south", "north", "bottom", "top"]


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _number_or_formula(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError('must be a number, or a formula in quotes such as "100 - 5*y"')
    if not isinstance(value, str) and not abs(value) <= 1e100:
        raise ValueError("must be a finite number, at most 1e100 in size")
    return value


def _column(value: Any) -> Any:
    if (type(value) is int and value > 0) or (isinstance(value, str) and value.strip()):
        return value
    raise ValueError("must be a column's name in quotes, or its number counted from 1")


def _bytes(value: Any) -> Any:
    if not isinstance(value, str):
        return _whole(value)
    if not (match := re.fullmatch(r"(\d{1,18}(?:\.\d{0,9})?) *(?:([kmgt])(i?))?b?", value.strip().lower())):
        raise ValueError('must be a number of bytes, or a size such as "8GB" or "500MiB"')
    return int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " "))


def _name(value: str) -> str:
    if not value.strip() or len(value) > 200 or re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", value):
        raise ValueError("must be a name of 1 to 200 characters on one line")
    return unicodedata.normalize("NFC", value)


def _logarithm(value: float) -> float:
    if abs(value) > 100:
        raise ValueError("is the mean of the natural logarithm of k, so it must lie between -100 and 100")
    return value


def _not_tiny(value: float) -> float:
    if value < 1e-100:
        raise ValueError("must be at least 1e-100")
    return value


# Adding zero turns -0.0 into 0.0, so that equal cases have equal identities.
Number = Annotated[float, Field(ge=-1e100, le=1e100), AfterValidator(lambda value: value + 0.0)]
Positive = Annotated[float, Field(gt=0, le=1e100), AfterValidator(_not_tiny)]
Count = Annotated[int, Field(ge=1, le=10**12), BeforeValidator(_whole)]
Level = Annotated[int, Field(ge=0, le=40), BeforeValidator(_whole)]
Value = Annotated[Number | str, BeforeValidator(_number_or_formula)]
Column = Annotated[int | str, BeforeValidator(_column)]
Name = Annotated[str, AfterValidator(_name)]
File = Annotated[str, Field(min_length=1, max_length=4096)]
Thresholds = Annotated[list[Number], Field(max_length=100), BeforeValidator(_listed)]
Shares = Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(max_length=100), BeforeValidator(_listed)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)

    def given(self, key: str) -> bool:
        return key in self.model_fields_set


class Domain(Table):
    """The defaults depend on the number of axes, so `checks.domain_grid` fills them in."""

    origin: list[Number] | None = None
    size: list[Positive] | None = None
    cells: list[Count] | None = None


class Measurements(Table):
    file: File
    x: Column = "x"
    y: Column = "y"
    z: Column | None = None
    value: Column
    noise: Annotated[float, Field(ge=0, le=100)] = 0.0
    missing: float | None = None
    decimal: Literal[".", ","] | None = None


class Map(Table):
    file: File
    name: Name | None = None
    cells: list[Count] | None = None
    flip: Annotated[list[Literal["x", "y", "z"]], BeforeValidator(_listed)] = []
    decimal: Literal[".", ","] | None = None


class RandomField(Table):
    covariance: Literal["matern", "exponential", "gaussian"] = "matern"
    nu: Annotated[Positive, Field(le=1000)] = 1.0
    length: Annotated[list[Positive], BeforeValidator(_listed)] = [1.0]
    variance: Annotated[float, Field(ge=0, le=100)] = 1.0
    mean: Annotated[Number, AfterValidator(_logarithm)] = 0.0
    method: Literal["auto", "kl", "cholesky", "circulant"] = "auto"
    energy: Annotated[float, Field(gt=0, le=1)] = 0.99
    vertical_ratio: Annotated[float, Field(ge=1e-12, le=1e12)] = 1.0
    measurements: Measurements | None = None
    map: Map | None = None


class Condition(Table):
    pressure: Value | None = None
    inflow: Value | None = None
    gradient: Value | None = None


class Boundary(Table):
    west: Condition | None = None
    east: Condition | None = None
    south: Condition | None = None
    north: Condition | None = None
    bottom: Condition | None = None
    top: Condition | None = None


class Well(Table):
    at: list[Number]
    rate: Number


class Source(Table):
    rate: Value = 0.0
    wells: Annotated[list[Well], Field(max_length=20_000)] = []


class Quantity(Table):
    name: Name | None = None
    kind: Literal["outflow", "pressure", "mean_pressure", "travel_time"]
    side: Side | None = None
    at: list[Number] | None = None
    box: list[list[Number]] | None = None
    porosity: Positive | None = None
    eps: Positive | None = None
    above: Thresholds = []
    quantiles: Shares = []

    @property
    def label(self) -> str:
        return self.name or self.kind


class Estimator(Table):
    eps: Positive | None = None
    rel_eps: Positive | None = None
    probability_eps: Annotated[Positive, Field(lt=1)] = 0.01
    points: Literal["mc", "lattice", "sobol"] = "sobol"
    randomizations: Annotated[int, Field(ge=2, le=10_000), BeforeValidator(_whole)] = 24
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    max_level: Level = 8
    finest_level: Level | None = None
    algorithm: Literal["adaptive", "paper"] = "adaptive"
    tilt: bool = True
    lattice_vector: File | None = None
    memory_limit: Annotated[int, Field(ge=1, le=2**60), BeforeValidator(_bytes)] | None = None


class Solver(Table):
    engine: Literal["auto", "petsc", "native"] = "auto"
    coupling: Literal["centres", "matched", "injection"] = "centres"
    harvest: bool = True
    petsc_options: Annotated[str, Field(max_length=10_000)] = ""
    ranks_per_sample: Annotated[Count, Field(le=1_000_000)] = 1
    group_cells: Count = 1_000_000
    batch_cells: Annotated[Count, Field(le=100_000_000)] | None = None


class Output(Table):
    maps: bool = False
    checkpoint_seconds: Annotated[float, Field(ge=0)] = 60.0


class OwnModel(Table):
    python: File | None = None
    url: File | None = None
    options: dict[str, Any] = {}
    eps: dict[str, Positive] = {}
    above: dict[str, Thresholds] = {}
    quantiles: dict[str, Shares] = {}
    name: Name | None = None
    quantities: Annotated[list[Name], Field(min_length=1, max_length=1000), BeforeValidator(_listed)] | None = None
    paired: bool = False
    cost_ratio: Annotated[float, Field(ge=1, le=1000)] = 4.0
    timeout: Annotated[float, Field(gt=0, le=1e7)] = 3600.0
    retries: Annotated[int, Field(ge=0, le=100), BeforeValidator(_whole)] = 3


SERVER_KEYS = ("name", "quantities", "paired", "cost_ratio", "timeout", "retries")


class CaseFile(Table):
    domain: Domain = Field(default_factory=Domain.model_construct)
    field: RandomField = Field(default_factory=RandomField.model_construct)
    boundary: Boundary = Field(default_factory=Boundary.model_construct)
    source: Source = Field(default_factory=Source.model_construct)
    quantity: Annotated[list[Quantity], Field(max_length=1000), BeforeValidator(_listed)] = []
    estimator: Estimator = Field(default_factory=Estimator.model_construct)
    solver: Solver = Field(default_factory=Solver.model_construct)
    output: Output = Field(default_factory=Output.model_construct)
    model: OwnModel | None = None
