"""[output]: what a run keeps besides its answers."""

from typing import Annotated

from pydantic import Field

from mlqmc_hpc.cases.keys import ALWAYS_IN_IDENTITY, NOT_IN_IDENTITY, Table


class Output(Table):
    maps: Annotated[bool, ALWAYS_IN_IDENTITY] = False
    checkpoint_seconds: Annotated[float, Field(ge=0), NOT_IN_IDENTITY] = 60.0
