"""Measurements of k at wells."""

import re

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers.degrees import wells_in_degrees
from mlqmc_hpc.readers.measured import Measured
from mlqmc_hpc.readers.rules import BASES, LARGEST_K, SMALLEST_K, bad_k

# "log10_K", "lnT" and "K (log)" name a logarithm; "Lithology" and "logger" do not.
_LOGARITHM = re.compile(r"(?<![a-z])(?:log|ln|lg)(?:10|e)?(?:[kt][a-z]?|perm\w*|cond\w*|trans\w*)?(?![a-z])", re.I)


def checked_k(table: Measured, log: str | None, warnings: list[str], read: list[str] | None) -> Array:
    """k from the last column of a table of wells. With `log`, "ln" or "log10", that holds this logarithm of k.

    Doubts go to `warnings`, and the line that says what was read goes to `read`.
    """
    k = _conductivities(table, log)
    if read is not None:
        read.append(table.summary("well", min(len(table.names) - 1, 3)))
    warnings.extend([*_logarithm_doubts(table, log), *wells_in_degrees(table)])
    return k


def _conductivities(table: Measured, log: str | None) -> Array:
    written = table.values[:, -1]
    with np.errstate(over="ignore"):
        k = BASES[log] ** written if log else written
    if (bad := np.flatnonzero((k < SMALLEST_K) | (k > LARGEST_K))).size:
        value = written[bad[0]]
        place = f"{table.path}, line {table.lines[bad[0]]}, column {shown(table.names[-1])}"
        raise InputError(f"{place}: {bad_k(value, log)}")
    return k


def _logarithm_doubts(table: Measured, log: str | None) -> list[str]:
    name, written = table.names[-1], table.values[:, -1]
    column = f"{table.path}: the column {shown(name)}"
    named = _LOGARITHM.search(name)
    base = "" if not named else "ln" if named[0].lower().startswith(("ln", "loge")) else "log10"
    # A logarithm is neither large nor, in every row, next to zero. A name such as "K from log" says little by itself.
    plausible = 0.05 < abs(written).max() < 50
    if not log and named and plausible:
        return [f'{column} looks like a logarithm, but is read as k itself. If it is one, set log = "{base}".']
    if log and not named and len(written) > 2 and (written > 0).all() and written.max() < 0.05:
        return [f'{column} looks like k itself, but is read as its logarithm. If it is k, remove log = "{log}".']
    if log and named and base != log and (base == "ln" or "10" in named[0]):
        return [f'{column} looks like {base}, but the case says log = "{log}". Check which it is.']
    return []
