"""What goes wrong before there is a model."""

from mlqmc_hpc.errors import InputError


class OptionError(InputError):
    """`problem` goes on from the name of a key of the [model] table, to which the case adds its file and line."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"model.{key} {problem}")
        self.key, self.problem = key, problem
