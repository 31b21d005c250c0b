"""What the kinds of quantity share: finding their keys in a model, and saying which key is wrong."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mlqmc_hpc._support.quoting import shown, suggestion
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.modflow.survey import Survey


class KeyProblem(InputError):
    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


@contextmanager
def about(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise KeyProblem(key, str(error)) from None


def unknown(key: str, what: str, name: str, known: list[str]) -> KeyProblem:
    listed = ", ".join(known[:30]) + ", …" * (len(known) > 30) or "none"
    return KeyProblem(key, f"the model has no {what} {shown(name)}.{suggestion(name, known)} It has {listed}")


def step_at(survey: Survey, time: float | None) -> int:
    with about("time"):
        return survey.steps.ending_at(time)


@dataclass(frozen=True)
class InCell:
    name: str
    cell: tuple[int, ...] | None = None
    at: tuple[float, ...] | None = None
    layer: int | None = None

    def __post_init__(self) -> None:
        if (self.cell is None) == (self.at is None):
            raise InputError("give either cell = [layer, row, column], or at = [x, y] and its layer")
        if self.at is not None and len(self.at) != 2:
            raise InputError("at is [x, y] in a MODFLOW model, and `layer` gives the depth")
        if self.cell is not None and self.layer is not None:
            raise InputError("`layer` goes with `at`; a cell has its layer as its first number")

    def find(self, survey: Survey) -> int:
        if self.cell is not None:
            with about("cell"):
                return survey.cells.numbered(self.cell)
        assert self.at is not None
        with about("at"):
            if self.layer is None and survey.cells.layer_count > 1:
                raise InputError(f"the model has {survey.cells.layer_count} layers, so `layer` must be given too")
            return survey.cells.at(self.at[0], self.at[1], self.layer or 1)
