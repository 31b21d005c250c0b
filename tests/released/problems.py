"""The problems that the first release is pinned on. This module uses only what that release offers."""

import argparse
import importlib
import inspect
from pathlib import Path

import numpy as np

from mlqmc_hpc import FunctionModel, darcy, load_case
from mlqmc_hpc.cli.parser import build
from mlqmc_hpc.fields import Covariance, make_field
from mlqmc_hpc.grid import Grid

FILES = Path(__file__).parent / "files"
PUBLIC = ("mlqmc_hpc", "mlqmc_hpc.fields", "mlqmc_hpc.points", "mlqmc_hpc.darcy", "mlqmc_hpc.cases")
ALSO_PUBLIC = {"mlqmc_hpc.grid": ["Grid"], "mlqmc_hpc.model": ["Maps", "Model"]}

# Runs that the release left unfinished: each case with its overrides. `coupling` is left to its default.
RUNS = {
    "outflow": ("outflow", {"estimator.eps": 0.2}),
    "site": (FILES / "site.toml", {"output.maps": False, "estimator.probability_eps": 0.025}),
    "option": (FILES / "option.toml", {"estimator.eps": 0.02}),
    "defaults": (
        "centre-pressure",
        {"domain.cells": None, "field.energy": None, "field.length": 0.4, "estimator.eps": 0.05},
    ),
}
_AS_RELEASED = {"solver.coupling": "centres", "field.energy": 0.99}
_EVERY_KIND = [
    {"kind": "outflow", "side": "east"},
    {"kind": "pressure", "at": [0.02, 0.97]},
    {"kind": "mean_pressure"},
    {"kind": "travel_time", "at": [0.1, 0.4], "porosity": 0.3},
]
_EVERY_CONDITION = {
    "boundary.south.inflow": "20 * x",
    "boundary.north.gradient": -3,
    "source": {"rate": "10 * y", "wells": [{"at": [0.3, 0.8], "rate": -5}]},
    "quantity": _EVERY_KIND,
}
# Cases whose samples are pinned.
SAMPLED = {
    "site": (FILES / "site.toml", _AS_RELEASED),
    "layers": (FILES / "layers.toml", _AS_RELEASED),
    "option": (FILES / "option.toml", {}),
    "centre-pressure": ("centre-pressure", _AS_RELEASED),
    "every kind": ("outflow", _AS_RELEASED | _EVERY_CONDITION),
    "matched": ("outflow", _AS_RELEASED | {"solver.coupling": "matched", "field.nu": 0.5}),
    "injection": ("outflow", _AS_RELEASED | {"solver.coupling": "injection"}),
}


# The modes of these differ in sign and order with the BLAS, in the release too. So only their identities are pinned.
IDENTIFIED = SAMPLED | {
    "cholesky": ("outflow", _AS_RELEASED | {"solver.coupling": "injection", "field.method": "cholesky"}),
    "circulant": ("outflow", _AS_RELEASED | {"field.method": "circulant", "field.length": 0.3}),
}


def decay(level, normals):
    steps = 2**level
    return (1 - (1 + 0.2 * normals[0]) / (4 * steps)) ** (4 * steps)


def function_model():
    return FunctionModel(decay, 1), {"eps": 0.0001, "max_level": 12}


def darcy_model():
    """It has no identity of its own, so a run file knows it by its fingerprint."""
    grid = Grid((0.0, 0.0), (1.0, 1.0), (4, 4))
    boundary = {"west": darcy.Condition("pressure", 100.0), "east": darcy.Condition("pressure", 0.0)}
    field = make_field(grid, Covariance("matern", 1.0, (1.0, 1.0), 1.0))
    return darcy.DarcyModel(darcy.Problem(grid, boundary), field, [darcy.Outflow("q", "east")]), {"eps": 0.3}


def case_model():
    case = load_case("outflow")
    return case.model, {"eps": 0.3, "points": "lattice"}


MODELS = {"function": function_model, "darcy": darcy_model, "loaded": case_model}


def samples(name):
    """[level][fine or coarse][sample][quantity], for fixed normals."""
    model = load_case(*SAMPLED[name]).model
    found = []
    for level in range(3):
        normals = np.random.default_rng(level).standard_normal((2, model.dimension(level)))
        found.append(np.array(model.evaluate(level, normals)).tolist())
    return found


def public_names():
    names = {module: importlib.import_module(module).__all__ for module in PUBLIC} | ALSO_PUBLIC
    return [f"{module}:{name}" for module, members in names.items() for name in members]


def look_up(path):
    module, _, names = path.partition(":")
    found = importlib.import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    return found


def parameters(function):
    """Each parameter's name and kind, and its default as text."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else _default(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _default(value):
    return repr(value) if isinstance(value, str | int | float | tuple | None) else "an object"


def flags(parser=None, command="mlqmc"):
    """Every command's flags and positional arguments, with their choices."""
    found = {command: {}}
    for action in (parser or build())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                found |= flags(inner, f"{command} {name}")
        elif action.help != argparse.SUPPRESS:
            for flag in action.option_strings or [action.dest]:
                found[command][flag] = list(action.choices or ())
    return found
