"""Case files of floods, changed by dotted keys."""

import numpy as np

from mlqmc_hpc import load_case

LINE_DRIVE = """
[domain]
size = [1.0, 1.0]
cells = [4, 4]
[field]
covariance = "matern"
nu = 1.0
length = 0.5
variance = 1.0
[boundary]
west = { inflow = 1 }
east = { pressure = 0 }
[two_phase]
porosity = 0.2
viscosity = [1.0, 5.0]
residual = [0.2, 0.2]
"""
UNIFORM = {"field.variance": 0}
FIVE_SPOT = {
    "boundary": {},
    "source.wells": [{"name": "in", "at": [0, 0], "rate": 1}, {"name": "out", "at": [1, 1], "rate": -1}],
}
CUBE = {"domain.size": [1, 1, 1], "domain.cells": [4, 4, 4]}
MOVABLE_VOLUME, MOVABLE_OIL = 0.2 * 0.6, 0.6 / 0.8


def asked(kind, **keys):
    return {"kind": kind, **keys}


def flood_case(folder, quantities, *changes, **options):
    path = folder / "flood.toml"
    path.write_text(LINE_DRIVE)
    overrides = {"quantity": quantities, "solver.engine": "native"}
    for change in changes:
        overrides |= change
    return load_case(path, overrides, **options)


def solved(folder, level, quantities, *changes):
    """The values with every input at its median."""
    return flood_case(folder, quantities, *changes, for_solve=True).model.solve_mean(level)


def normals(model, level, rows, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, model.dimension(level)))
