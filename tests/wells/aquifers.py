"""An aquifer between two rivers, and its exact heads by formulas that share no code with the package."""

from pathlib import Path

import numpy as np
from scipy.special import i0e, k0, k0e

from mlqmc_hpc import load_case

CASE = Path(__file__).with_name("aquifer.toml")
SIDE, K, RATE, RADIUS = 1000.0, 100.0, 100.0, 0.15
IN_WELL = {"name": "s", "kind": "drawdown", "well": "supply"}


def well(at, **keys):
    return {"name": "supply", "at": list(at), "rate": -RATE, "radius": RADIUS} | keys


def aquifer(wells, quantities=(IN_WELL,), **overrides):
    """Overrides are written as field__variance."""
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    return load_case(CASE, {"source.wells": list(wells), "quantity": list(quantities)} | dotted).model


def by_level(model, levels, name="s"):
    return np.array([model.solve_mean(level)[name] for level in levels])


def green(at, source, width=SIDE):
    """Thiem's solution with its images in two rivers at x = 0 and `width`, and in closed sides at y = 0 and SIDE."""
    (x, y), (x0, y0) = at[:2], source[:2]
    images = np.add.outer([y0, -y0], 2 * SIDE * np.arange(-6, 7))
    along = np.sinh(np.pi * (y - images) / (2 * width)) ** 2
    mirrored, direct = (along + np.sin(np.pi * (x + sign * x0) / (2 * width)) ** 2 for sign in (1, -1))
    return np.log(mirrored / direct).sum() / (4 * np.pi)


def green_in_well(at, radius=RADIUS, width=SIDE):
    around = radius * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    return np.mean([green(np.add(at[:2], offset), at, width) for offset in around])


def green_in_layer(at, source, thickness, ratio):
    """Hantush's series between a closed bottom and top, for a source that is far from the sides."""
    distance = np.hypot(*np.subtract(at, source)[:2]) * ratio**0.5
    numbers = np.pi / thickness * np.arange(1, int(6 * thickness / distance) + 50)
    modes = k0(numbers * distance) / (np.pi * thickness)
    return green(at, source) / thickness + modes @ (np.cos(numbers * at[2]) * np.cos(numbers * source[2]))


def green_in_screen(at, screen, thickness, ratio, pieces=24):
    """By boundary elements: the rates of the screen's pieces are those that give all of its wall one head."""
    edges = screen[0] + np.ptp(screen) * (1 - np.cos(np.linspace(0, np.pi, pieces + 1))) / 2
    numbers = np.pi / thickness * np.arange(1, 40_000)
    modes = i0e(numbers * ratio**0.5 * RADIUS) * k0e(numbers * ratio**0.5 * RADIUS) / (np.pi * thickness)
    means = np.diff(np.sin(np.outer(edges, numbers)), axis=0) / np.outer(np.diff(edges), numbers)
    heads = green_in_well(at) / thickness + (means * modes) @ means.T
    return 1 / np.linalg.solve(heads, np.ones(pieces)).sum()
