"""The user's PETSc options, kept apart from every other solver's by a prefix."""

import itertools
import re
import shlex

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.linear.petsc import library

_NAME = re.compile(r"-(?!inf(inity)?$|nan$)[A-Za-z]\w*")
# Left to itself, GAMG merges cells across weak faces too, and then does not converge with aquitards or stretched cells.
_GAMG_DEFAULTS: dict[str, str | None] = {"pc_gamg_threshold": "0.03", "pc_gamg_aggressive_coarsening": "0"}
_serial = itertools.count()


def parse(text: str) -> dict[str, str | None]:
    """The names, without their dash, and the values in a text such as "-pc_type gamg -ksp_monitor"."""
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise InputError(f"solver.petsc_options {text!r}: {str(error).lower()}") from None
    options: dict[str, str | None] = {}
    waiting = None
    for word in words:
        if _NAME.fullmatch(word):
            waiting = word[1:].lower()
            options[waiting] = None
        elif waiting:
            options[waiting], waiting = word, None
        else:
            raise InputError(f'solver.petsc_options: {word!r} is not an option; write them as in "-pc_type gamg"')
    return options


class Options:
    def __init__(self, text: str) -> None:
        self.text = text
        self.values = parse(text)
        self.prefix = f"mlqmc{next(_serial)}_"
        database = library.start().Options(self.prefix)
        defaults = _GAMG_DEFAULTS if self.values.get("pc_type") == "gamg" else {}
        for name, value in (defaults | self.values).items():
            database.setValue(name, value)

    def unused(self) -> list[str]:
        return [f"-{name}" for name in self.values if not library.is_used(self.prefix + name)]

    def refusal(self, error: Exception) -> InputError:
        """PETSc's complaint, without its call stack."""
        lines = [re.sub(r"^\[\d+\] ", "", line).strip() for line in str(error).splitlines()[1:]]
        causes = "; ".join(line for line in lines if line and "() at " not in line) or str(error)
        return InputError(f"PETSc refuses solver.petsc_options {self.text!r}: {causes.replace(self.prefix, '')}")
