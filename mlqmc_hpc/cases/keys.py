"""What every table of a case file is made of: the types of its keys, and the identity that follows from them.

A case's identity is all that decides its samples. A run file goes on only with an equal one. Every key is a part of it
as soon as it differs from its default, unless it is marked with `NOT_IN_IDENTITY`.
"""

import hashlib
import re
import unicodedata
from collections.abc import Iterator
from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.cases.formula import Formula
from mlqmc_hpc.inputs import Distribution

AXES = ("x", "y", "z")
Side = Literal["west", "east", "south", "north", "bottom", "top"]

# Marks a key that does not decide the samples, or that only says how to read a file whose content stands for it.
NOT_IN_IDENTITY = "not in the identity"
# Marks a key that is in the identity at its default too, because run files of format 1 hold it there.
ALWAYS_IN_IDENTITY = "always in the identity"


def whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def listed(value: Any) -> Any:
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


def _name(value: str) -> str:
    if not value.strip() or len(value) > 200 or re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", value):
        raise ValueError("must be a name of 1 to 200 characters on one line")
    return unicodedata.normalize("NFC", value)


def _not_tiny(value: float) -> float:
    if value < 1e-100:
        raise ValueError("must be at least 1e-100")
    return value


# Adding zero turns -0.0 into 0.0, so that equal cases have equal identities.
Number = Annotated[float, Field(ge=-1e100, le=1e100), AfterValidator(lambda value: value + 0.0)]
Positive = Annotated[float, Field(gt=0, le=1e100), AfterValidator(_not_tiny)]
Count = Annotated[int, Field(ge=1, le=10**12), BeforeValidator(whole)]
Level = Annotated[int, Field(ge=0, le=40), BeforeValidator(whole)]
Value = Annotated[Number | str, BeforeValidator(_number_or_formula)]
Column = Annotated[int | str, BeforeValidator(_column)]
Name = Annotated[str, AfterValidator(_name)]
File = Annotated[str, Field(min_length=1, max_length=4096)]
Thresholds = Annotated[list[Number], Field(max_length=100), BeforeValidator(listed)]
Shares = Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(max_length=100), BeforeValidator(listed)]


class Table(BaseModel):
    """The keys of one table, with their types, ranges and defaults. Choices may be written in any letter case."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _choice_in_any_case(cls, value: Any, info: ValidationInfo) -> Any:
        return as_choice(value, cls.model_fields[info.field_name or ""].annotation)

    def given(self, key: str) -> bool:
        return key in self.model_fields_set

    def identity(self, **resolved: Any) -> dict[str, Any]:
        """The keys that decide the samples, as JSON data.

        `resolved` takes the place of what was written: a default that was worked out, or a file's content. None leaves
        out a key that has no effect in this case.
        """
        found = {}
        for key, field in type(self).model_fields.items():
            value = getattr(self, key)
            changed = value != field.get_default(call_default_factory=True)
            if NOT_IN_IDENTITY not in field.metadata and (changed or ALWAYS_IN_IDENTITY in field.metadata):
                found[key] = value
        return {key: spelled(value) for key, value in (found | resolved).items() if value is not None}


def spelled(value: Any) -> Any:
    """A key's value as JSON data, in one spelling."""
    if isinstance(value, Table):
        return value.identity()
    if isinstance(value, dict):
        return {key: spelled(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [spelled(entry) for entry in value]
    if isinstance(value, Distribution):
        return value.to_json()
    return str(value) if isinstance(value, Formula) else value


def content_digest(*arrays: Array) -> str:
    """A hash of a file's content. Only the leading bits of the last array count.

    That array may hold logarithms, whose last bit differs between machines, and a run may move to another machine.
    """
    digest = hashlib.sha256()
    for index, array in enumerate(arrays, 1):
        digest.update(np.ascontiguousarray(array, dtype="<f4" if index == len(arrays) else "<f8").data)
    return digest.hexdigest()[:16]


def as_choice(value: Any, annotation: Any) -> Any:
    """Text that names one of a type's choices in another letter case, in the choice's own spelling."""
    choices = {choice.lower(): choice for choice in _choices(annotation)}
    if isinstance(value, list) and choices:
        return [choices.get(entry.lower(), entry) if isinstance(entry, str) else entry for entry in value]
    return choices.get(value.lower(), value) if isinstance(value, str) else value


def _choices(annotation: Any) -> Iterator[str]:
    for argument in get_args(annotation):
        if get_origin(annotation) is not Literal:
            yield from _choices(argument)
        elif isinstance(argument, str):
            yield argument
