"""Floods whose answers are known, for `error_bars`."""

import math
from statistics import NormalDist

import numpy as np

from scripts.known_answers import Problem
from tests.physics.two_phase.exact import BuckleyLeverett

_WELGE, _CDF = BuckleyLeverett(), NormalDist().cdf
_MOVABLE, _MOVABLE_OIL = 0.6, 0.75
_POROSITIES = 0.15 + 0.1 * (np.arange(4000) + 0.5) / 4000
_UNIFORM = {"field.variance": 0}
_CURVES = [
    {"kind": "recovery", "time": 0.1},
    {"kind": "water_cut", "time": 0.1},
]
_AT_THE_FRONT = [
    {"kind": "water_cut", "time": 0.06, "eps": 0.12},
    {"kind": "saturation", "time": 0.04, "at": [0.6, 0.5], "eps": 0.05},
    {"kind": "breakthrough_time", "until": 0.1},
]
# Each layer is flooded like a piston, at a speed in proportion to its lognormal k.
_LAYERS = {
    "field": {"covariance": "exponential", "length": [1e6, 0.3], "variance": 1.0},
    "boundary.west": {"pressure": 1},
    "two_phase.viscosity": [1, 1],
    "two_phase.exponent": [1, 1],
    "quantity": [
        {"kind": "recovery", "time": 0.1, "eps": 0.015},
        {"kind": "saturation", "time": 0.1, "at": [0.5, 0.5], "eps": 0.05},
    ],
}
_LOG_REACH = math.log(0.1 / (0.2 * _MOVABLE))  # of the front, where k is 1
_SWEPT = math.exp(_LOG_REACH + 0.5) * _CDF(-_LOG_REACH - 1) + _CDF(_LOG_REACH)


def _over_porosities(value):
    """The mean of a function of the movable pore volume."""
    return float(np.mean([value(_MOVABLE * porosity) for porosity in _POROSITIES]))


FLOODS = [
    Problem(
        "flood, Welge",
        "line-drive",
        {"recovery mean": 0.478757, "water_cut mean": 0.816431},
        "Welge's construction",
        ({}, {"eps": 0.002}),
        _UNIFORM | {"quantity": _CURVES},
        random=False,
    ),
    Problem("flood, field 3", "line-drive", {"recovery mean": 0.4422}, "a separate code, ± 0.0005", ({"eps": 0.001},)),
    Problem(
        "flood, layers",
        "line-drive",
        {
            "recovery mean": _MOVABLE_OIL * _SWEPT,
            "saturation mean": 0.2 + _MOVABLE * _CDF(_LOG_REACH - math.log(0.5)),
        },
        "formula",
        overrides=_LAYERS,
    ),
    Problem(
        "flood, uncertain porosity",
        "line-drive",
        {
            "water_cut mean": _over_porosities(lambda volume: _WELGE.water_cut(0.06 / volume)),
            "saturation mean": 0.2 + _MOVABLE * _over_porosities(lambda volume: _WELGE.saturation(0.6, 0.04 / volume)),
            "breakthrough_time mean": 0.2 * _MOVABLE / _WELGE.speed,
        },
        "Welge's construction",
        overrides=_UNIFORM
        | {"two_phase.porosity": {"uniform": [0.15, 0.25]}, "domain.cells": [4, 1], "quantity": _AT_THE_FRONT},
    ),
]
