"""Cases with measured heads. Their posterior means were computed by separate code."""

import numpy as np

from mlqmc_hpc import load_case

LAYERS_MEANS = {"head": 60.37, "outflow": 98.3}  # ± 0.07 and ± 0.9
FREYBERG_MEANS = {"head": 28.67, "river": -0.0433}  # ± 0.02 and ± 0.0001
FREYBERG_HEAD_STD = 0.60


def write_heads(folder, points, heads):
    path = folder / "heads.csv"
    header = ",".join([*"xyz"[: np.shape(points)[1]], "head"])
    np.savetxt(path, np.column_stack([points, heads]), fmt="%.12g", delimiter=",", header=header, comments="")
    return path


def layers_in_series(folder, **overrides):
    path = write_heads(folder, [[0.25, 0.5], [0.5, 0.5], [0.75, 0.5]], [85, 45, 30])
    keys = {
        "domain.cells": None,
        "field": {"covariance": "exponential", "length": [0.3, 1e6]},
        "heads": {"file": path, "error": 2},
        "quantity.1": {"kind": "head", "at": [0.4, 0.5], "eps": 0.3},
        "estimator.eps": 3,
    }
    return load_case("outflow", keys | overrides)


def freyberg(folder, data, eps, **overrides):
    path = folder / "freyberg.toml"
    path.write_text("")
    keys = {
        "modflow.simulation": data / "modflow" / "freyberg_1layer_steady",
        "field": {"covariance": "exponential", "length": 1000.0, "variance": 0.5},
        "heads": {"file": data / "freyberg_heads.csv", "error": 0.25},
        "quantity": [
            {"kind": "head", "cell": [1, 17, 2], "eps": eps},
            {"name": "river", "kind": "flow", "package": "riv", "eps": eps / 200},
        ],
    }
    return load_case(path, keys | overrides)
