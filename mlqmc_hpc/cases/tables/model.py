"""[model]: a user's own simulator."""

from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from mlqmc_hpc._support.quoting import shown, suggestion
from mlqmc_hpc.adapters.options import OptionError
from mlqmc_hpc.cases.keys import File, Name, Positive, Shares, Thresholds, listed, whole
from mlqmc_hpc.cases.own_model import Identified, python_model
from mlqmc_hpc.cases.reading import ProblemTable, Reading, Setup
from mlqmc_hpc.cases.tables.quantity import estimate_options

SERVER_KEYS = ("name", "quantities", "paired", "cost_ratio", "timeout", "retries")


class OwnModel(ProblemTable):
    replaces: ClassVar[tuple[str, ...]] = ("domain", "field", "boundary", "source", "quantity", "solver")

    python: File | None = None
    url: File | None = None
    options: dict[str, Any] = {}
    eps: dict[str, Positive] = {}
    above: dict[str, Thresholds] = {}
    below: dict[str, Thresholds] = {}
    unit: dict[str, Name] = {}
    quantiles: dict[str, Shares] = {}
    log_likelihood: Name | None = None
    name: Name | None = None
    quantities: Annotated[list[Name], Field(min_length=1, max_length=1000), BeforeValidator(listed)] | None = None
    paired: bool = False
    cost_ratio: Annotated[float, Field(ge=1, le=1000)] = 4.0
    timeout: Annotated[float, Field(gt=0, le=1e7)] = 3600.0
    retries: Annotated[int, Field(ge=0, le=100), BeforeValidator(whole)] = 3

    def read(self, reading: Reading) -> Setup:
        if reading.for_fit:
            raise reading.error("model", "has no field to fit; use a case with [field.measurements].")
        if reading.tables.output.maps:
            raise reading.error("output.maps", "does not go with [model], which decides on its own maps; remove it.")
        try:
            model = self._connect(reading)
        except OptionError as error:
            raise reading.error(f"model.{error.key}", error.problem) from None
        self._check_names(list(model.quantities), reading)
        by_quantity = estimate_options(self.eps, self.above, self.below, self.quantiles, self.unit)
        if self.log_likelihood:
            by_quantity["log_likelihood"] = self.log_likelihood
        unused = dict.fromkeys(SERVER_KEYS) if self.python else {}
        return Setup(lambda: model, by_quantity, {"model": unused})

    def _connect(self, reading: Reading) -> Any:
        if self.python and not self.url:
            if key := next(filter(self.given, SERVER_KEYS), ""):
                raise reading.error(f"model.{key}", "is only for a server; pass it in options, or remove it.")
            return python_model(self.python, self.options, reading.document)
        if self.url and not self.python:
            from mlqmc_hpc.adapters.server import Server, connect

            server = Server(self.url.rstrip("/"), self.options, **{key: getattr(self, key) for key in SERVER_KEYS})
            return Identified(connect(server), {"url": server.url, "options": self.options})
        raise reading.error("model", 'needs exactly one of python = "my_model.py:Model" and url = "http://...".')

    def _check_names(self, names: list[str], reading: Reading) -> None:
        usable = all(isinstance(name, str) and name.strip() for name in names)
        if not names or not usable or len(set(names)) < len(names):
            raise reading.error("model", f"needs different, non-empty names for its quantities, not {shown(names)}.")
        named = {key: list(getattr(self, key)) for key in ("eps", "above", "below", "quantiles", "unit")}
        for key, given in (named | {"log_likelihood": [self.log_likelihood or names[0]]}).items():
            for name in given:
                if name not in names:
                    known = f"The model has {', '.join(map(shown, names[:20]))}."
                    problem = f"names {shown(name)}, which is not a quantity.{suggestion(name, names)} {known}"
                    raise reading.error(f"model.{key}", problem)
