"""Problems whose answers are known, each with the source of its truth.

The truths are fixed here or come from a formula, so that they cannot drift with the code that they judge. A truth's
label is the quantity's name and then "mean", "std", "quantile SHARE", "above VALUE" or "below VALUE".
"""

from dataclasses import dataclass, field
from pathlib import Path
from statistics import NormalDist

import numpy as np

from mlqmc_hpc import load_case

CASES = Path(__file__).with_name("error_bar_cases")
POINTS = ("mc", "lattice", "sobol")
FIELDS = {1: (0.5, 0.5), 2: (0.5, 1.0), 3: (1.0, 0.5), 4: (1.0, 1.0)}


@dataclass(frozen=True)
class Staircase:
    """Q_l = exp(z₀/2 − 1/8) + Σ_{j ≤ l} (c_j + 2^−j z₁), for corrections c_1, c_2, … that then fall by 4 a level."""

    corrections: tuple[float, ...]
    quantities = ("q",)

    @property
    def limit(self):
        return 1 + sum(self.corrections) + self.corrections[-1] / 3

    def dimension(self, level):
        return 2

    def cost(self, level):
        return 4.0**level

    def evaluate(self, level, normals):
        fine = self._value(level, normals)
        return fine, self._value(level - 1, normals) if level else np.zeros_like(fine)

    def _value(self, level, normals):
        tail = [self.corrections[-1] / 4**j for j in range(1, level + 1)]
        mean = sum([*self.corrections, *tail][:level])
        return np.exp(normals[:, :1] / 2 - 1 / 8) + mean + (1 - 2.0**-level) * normals[:, 1:]


@dataclass(frozen=True)
class Weighted:
    """q = z₀ + z₁, and `fit` is the log-likelihood of measuring z₀ as 1 with an error of 0.3.

    A sample fails where z₁ is above `fails_above`, but only from level 2 on. Coarse levels are a little off.
    """

    fails_above: float = np.inf
    quantities = ("q", "fit")

    def dimension(self, level):
        return 3

    def cost(self, level):
        return 4.0**level

    def evaluate(self, level, normals):
        fine = self._value(level, normals)
        return fine, self._value(level - 1, normals) if level else np.zeros_like(fine)

    def _value(self, level, normals):
        first = normals[:, 0] + 4.0**-level * (0.2 + 0.1 * normals[:, 2])
        values = np.column_stack([first + normals[:, 1], -0.5 * ((first - 1) / 0.3) ** 2])
        return np.where((normals[:, 1:2] > self.fails_above) & (level >= 2), np.nan, values)


@dataclass(frozen=True)
class Problem:
    """`runs` has the options of each row. A row with none runs the case as it is."""

    name: str
    model: object  # a model, a built-in case, or a file in error_bar_cases
    truths: dict[str, float]
    source: str
    runs: tuple[dict, ...] = ({},)
    overrides: dict = field(default_factory=dict)
    random: bool = True  # if not, one seed tells all

    def load(self, engine):
        """The model, and the options that its case sets."""
        if not isinstance(self.model, str):
            return self.model, {}
        file = CASES / f"{self.model}.toml"
        case = load_case(file if file.exists() else self.model, self.overrides | {"solver.engine": engine})
        return case.model, case.options


def _field(nu, length, variance=1.0):
    return {"field.nu": nu, "field.length": length, "field.variance": variance}


def _sweep(*tolerances, **options):
    return tuple({"eps": eps, "points": points, "max_level": 12} | options for eps in tolerances for points in POINTS)


def _conditioned_travel_time():
    """0.25 ∫ E[1/k] dx across layers, with the kriged mean and variance of log k."""
    wells, _, k = np.loadtxt(CASES / "conditioned.csv", delimiter=",", skiprows=1).T
    x = (np.arange(100_000) + 0.5) / 100_000
    between, to_wells = (np.exp(-np.abs(points[:, None] - wells) / 0.3) for points in (wells, x))
    weights = to_wells @ np.linalg.inv(between)
    mean, variance = weights @ np.log(k), 1 - (weights * to_wells).sum(axis=1)
    return float(0.25 * np.exp(variance / 2 - mean).mean())


def _turned_outflow(lengths, angle, variance, count):
    """To second order, log(outflow / 100) is the field's mean plus (½ − κ_x² / κ²) a² for each cosine mode's weight a.

    The modes are those of `count` points a side, which leaves an error in proportion to 1 / count.
    """
    waves, lags = np.arange(count), np.arange(1 - count, count) / count
    turned = (lags[:, None] + 1j * lags) * np.exp(-1j * np.radians(angle))
    covariance = variance * np.exp(-np.hypot(turned.real / lengths[0], turned.imag / lengths[1]))
    modes = np.cos(np.pi * np.outer(waves, waves + 0.5) / count) * np.where(waves, 2**0.5, 1)[:, None] / count
    overlaps = np.array([np.correlate(mode, mode, "full") for mode in modes])
    shares = waves[:, None] ** 2 / np.maximum(waves[:, None] ** 2 + waves**2, 1)
    return float(100 * np.exp(np.sum((0.5 - shares) * (overlaps @ covariance @ overlaps.T))))


# The second correction is nearly zero because the sign is about to change; the largest comes fourth.
MISLEADING = Staircase((-0.3, 0.004, 0.1, 0.16, 0.1, 0.04))
SEPARATE, LONG_RUN = "separate code", "a long run of release 0.1"
_OUTFLOWS = {1: (122.405, SEPARATE), 2: (136.055, LONG_RUN), 3: (126.904, LONG_RUN), 4: (143.661, SEPARATE)}
_POSTERIOR = NormalDist(1 / 1.09, (1 + 0.09 / 1.09) ** 0.5)
_NORMAL = NormalDist()
_GREEN = "Green's function by images"


def _outflow(name, field, truth, source, runs):
    return Problem(f"case 2, {name}", "outflow", {"outflow mean": truth}, source, runs, field)


PAPER = [
    *(
        Problem(
            f"case 1, field {n}", "centre-pressure", {"pressure mean": 40.0}, "symmetry", _sweep(0.2, 0.04), _field(*f)
        )
        for n, f in FIELDS.items()
    ),
    *(_outflow(f"field {n}", _field(*f), *_OUTFLOWS[n], _sweep(1.5, 0.3)) for n, f in FIELDS.items()),
    _outflow("variance 4", _field(1.0, 1.0, 4.0), 430.75, LONG_RUN, _sweep(20.0, 5.0)),
    _outflow("variance 4, no tilt", _field(1.0, 1.0, 4.0), 430.75, LONG_RUN, _sweep(60.0, 20.0, tilt=False)),
    _outflow("nu 1.5, length 0.1", _field(1.5, 0.1), 102.887, LONG_RUN, _sweep(1.0, 0.2)),
    *(
        _outflow(f"field {n}, {way}", _field(*FIELDS[n]) | {"solver.coupling": way}, *_OUTFLOWS[n], _sweep(1.5, 0.3))
        for n, way in ((1, "centres"), (1, "matched"), (4, "matched"))
    ),
    Problem("misleading corrections", MISLEADING, {"q mean": MISLEADING.limit}, "formula", _sweep(0.05, 0.01)),
]

FIELD_CASES = [
    Problem("whole field, length 0.5", "whole-field", {"Q mean": 122.403}, SEPARATE),
    Problem(
        "whole field, length 0.1",
        "whole-field",
        {"Q mean": 109.24, "Q quantile 0.5": 100.0},
        "separate code; duality",
        ({"quantiles": {"Q": [0.5]}},),
        {"field.length": 0.1, "field.variance": 3},
    ),
    Problem(
        "whole field, cube",
        "whole-field",
        {"Q mean": 122.72},
        SEPARATE,
        overrides={"field.length": 0.25, "domain.size": [1, 1, 1]},
    ),
    Problem(
        "turned field",
        "whole-field",
        {"Q mean": 2 * _turned_outflow((0.3, 0.03), 30, 0.25, 256) - _turned_outflow((0.3, 0.03), 30, 0.25, 128)},
        "second-order perturbation",
        ({"rel_eps": 0.003},),
        {"field.length": [0.3, 0.03], "field.angle": 30, "field.variance": 0.25},
    ),
    Problem("dual-map", "dual-map", {"Q quantile 0.5": 100.0}, "duality"),
    Problem("short-length", "short-length", {"Q mean": 1.000308}, "duality"),
    Problem("short-length-cube", "short-length-cube", {"Q mean": 1.18156}, "second-order perturbation"),
    Problem("layers", "layers", {"Q mean": 4.481689, "Q std": 15.66286}, "formula; quadrature"),
    Problem(
        "layers-in-series",
        "layers-in-series",
        {"Q mean": 0.6214119, "Q std": 0.4868143, "T mean": 0.6795705, "T std": 0.6278148}
        | {"T quantile 0.05": 0.1630666, "T quantile 0.5": 0.5093103, "T quantile 0.95": 1.736541},
        "formula; separate 1D code",
    ),
    Problem("conditioned", "conditioned", {"T mean": _conditioned_travel_time()}, "kriging formula"),
    Problem("checkerboard", "checkerboard", {"Q mean": 1.0}, "Dykhne's formula", random=False),
    Problem("zero-mean", "zero-mean", {"pressure mean": 0.0}, "symmetry"),
    Problem(
        "low-quantiles",
        "low-quantiles",
        {"T mean": 1.00838, "T quantile 0.001": 0.001065731, "T quantile 0.01": 0.004001814}
        | {"T quantile 0.05": 0.01302838},
        "lognormal formula",
    ),
    Problem(
        "spread-of-head",
        "spread-of-head",
        {"h mean": 105.0, "h std": 0.05053855, "h quantile 0.95": 105.0831, "h above 105.0831": 0.05},
        "first-order perturbation",
    ),
    Problem("well", "well", {"h mean": 98.26011, "h std": 1.401367}, _GREEN),
    # well_reference.py gives these two drawdowns to 0.001 and 0.004.
    Problem("well-heterogeneous", "well-heterogeneous", {"h mean": 100 - 1.662}, SEPARATE),
    Problem("well-drawdown", "well-drawdown", {"s mean": 1.885}, SEPARATE),
    Problem("well-capture", "well-capture", {"c mean": 0.458473}, _GREEN),
    Problem(
        "well-3d", "well-3d", {"s mean": 1.314955, "s std": 1.059107, "s quantile 0.95": 3.276873}, "Hantush's series"
    ),
    Problem(
        "quantile-near-well",
        "quantile-near-well",
        {"h mean": 98.97259, "h std": 0.8275069, "h quantile 0.05": 97.4397, "h above 99.1999": 0.5},
        _GREEN,
    ),
    Problem(
        "linear posterior",
        Weighted(),
        {"q mean": _POSTERIOR.mean, "q std": _POSTERIOR.stdev}
        | {"q quantile 0.05": _POSTERIOR.inv_cdf(0.05), "q below 0": _POSTERIOR.cdf(0)},
        "formula",
        ({"log_likelihood": "fit", "quantiles": {"q": [0.05]}, "below": {"q": [0]}},),
    ),
    Problem(
        "omitted failures",
        Weighted(fails_above=1.5),
        {"q mean": -_NORMAL.pdf(1.5) / _NORMAL.cdf(1.5)},
        "formula",
        ({"on_failure": "omit", "retries": 0, "tolerances": {"q": 0.02, "fit": 10}},),
    ),
]
PROBLEMS = PAPER + FIELD_CASES
