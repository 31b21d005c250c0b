"""The result, from the estimator's state at any moment."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.cache import cached
from mlqmc_hpc.estimator.blocks import COARSE, CORRECTION, FINE, Stream
from mlqmc_hpc.estimator.distribution import exceedance, quantile
from mlqmc_hpc.estimator.errors import bias_of, errors_of_means
from mlqmc_hpc.estimator.estimator import Estimator
from mlqmc_hpc.estimator.levels import Level, ratio, summarise
from mlqmc_hpc.estimator.moments import MEAN, kurtosis, variance
from mlqmc_hpc.estimator.rates import ROUND_OFF, fit_rates
from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.estimator.warnings import warnings_for
from mlqmc_hpc.model import Extras, Maps
from mlqmc_hpc.result import LevelResult, Point, Quantity, Result

_UNKNOWN = Quantity(math.nan, math.inf, math.inf, math.inf, (-math.inf, math.inf), math.nan, math.nan, {}, [], [], [])


def answer(estimator: Estimator, status: str | None = None) -> Result:
    """Without a status the run is over, and it is `converged` or `bias-limited`."""
    settings = estimator.settings
    levels = summarise(estimator.state, settings)
    rows = [_row(estimator, levels, number) for number in range(len(levels))]
    quantities = dict.fromkeys(settings.quantities, _UNKNOWN)
    warnings: list[str] = []
    if levels:
        quantities = dict(zip(settings.quantities, _quantities(estimator, levels), strict=True))
        warnings = [text for name, found in quantities.items() for text in warnings_for(name, found, rows)]
    if status is None:
        missed = {name: found for name, found in quantities.items() if not found.rmse <= found.tolerance}
        if settings.fixed_points or settings.finest_level is not None:  # one exact level was asked for
            missed = quantities if estimator.too_large is not None else {} if settings.fixed_points else missed
        status = "bias-limited" if missed else "converged"
        warnings += [_why_missed(estimator, name, found, len(levels) - 1) for name, found in missed.items()]
    labels = {"points": settings.points, "randomizations": settings.replicas, "seed": int(settings.seed)}
    return Result(status, quantities, rows, warnings, **labels)  # type: ignore[arg-type]


def maps_of(estimator: Estimator) -> Maps | None:
    levels = range(len(summarise(estimator.state, estimator.settings)))
    series = [estimator.state.series[level, Stream.PLAIN] for level in levels]
    found = [(part.sums.maps, part.samples) for part in series if part.sums.maps is not None]
    if not found:
        return None
    return Extras(estimator.model).maps([maps[MEAN] for maps, _ in found], [variance(*pair) for pair in found])


@cache
def _student(freedom: int) -> float:
    """The 97.5% point of Student's t. It is kept on disk, as importing SciPy takes a tenth of a short run."""

    def compute() -> dict[str, float]:
        from scipy.special import stdtrit

        return {"t": stdtrit(freedom, 0.975)}

    return float(cached("student", str(freedom), compute)["t"])


def _half_width(noises: Array, bias: Array, settings: Settings) -> Array:
    return _student(settings.replicas - 1) * np.sqrt(noises.sum(axis=0)) + bias


def _quantities(estimator: Estimator, levels: Sequence[Level]) -> list[Quantity]:
    errors = errors_of_means(levels, estimator.settings)
    means = np.sum([level.mean for level in levels], axis=0)
    widths = _half_width(errors.noises, errors.bias.total, estimator.settings)
    spread = np.sum([level.variance(FINE) - level.variance(COARSE) for level in levels], axis=0)
    spread = np.where(spread > 0, spread, levels[-1].variance(FINE))
    costs = [estimator.cost(number) for number in range(len(levels))]
    return [
        Quantity(
            float(means[q]),
            math.sqrt(errors.noises[:, q].sum()),
            float(errors.bias.total[q]),
            float(errors.rmse[q]),
            (float(means[q] - widths[q]), float(means[q] + widths[q])),
            math.sqrt(spread[q]),
            float(errors.tolerance[q]),
            fit_rates(levels, costs, q),
            *_distribution(estimator, levels, q),
        )
        for q in range(len(means))
    ]


def _distribution(
    estimator: Estimator, levels: Sequence[Level], q: int
) -> tuple[list[Point], list[Point], list[Point]]:
    settings = estimator.settings
    name = settings.quantities[q]
    above, shares = settings.above.get(name, ()), settings.quantiles.get(name, ())
    if not len(above) and not len(shares):
        return [], [], []
    terms = exceedance(estimator.state, levels, q)
    width = _half_width(terms.noises, bias_of(terms.means, terms.noises, settings).total, settings)
    bands = np.clip([terms.probability, terms.probability - width, terms.probability + width], 0, 1).T.tolist()
    curve = [Point(at, value, (low, high)) for at, (value, low, high) in zip(terms.knots.tolist(), bands, strict=True)]
    found = [quantile(terms.knots, terms.probability, width, share) for share in shares]
    quantiles = [Point(float(p), value, (low, high)) for p, (value, low, high) in zip(shares, found, strict=True)]
    return [curve[knot] for knot in terms.nearest(above, ())], quantiles, curve


def _row(estimator: Estimator, levels: Sequence[Level], number: int) -> LevelResult:
    level, state = levels[number], estimator.state
    cells = Extras(estimator.model).cells(number)

    def named(values: Array) -> dict[str, float]:
        return dict(zip(estimator.settings.quantities, values.tolist(), strict=True))

    return LevelResult(
        level=number,
        cells=None if cells is None else [int(count) for count in cells],
        samples=level.samples,
        seconds=sum(series.sums.seconds for (owner, _), series in state.series.items() if owner == number),
        cost=estimator.cost(number),
        tilted=level.tilted,
        mean=named(level.mean),
        standard_error=named(np.sqrt(level.noise)),
        variance=named(level.variance()),
        kurtosis=named(kurtosis(level.moments[:, CORRECTION])),
        fine_mean=named(level.moments[MEAN, FINE]),
        fine_variance=named(level.variance(FINE)),
        consistency=named(_consistency(levels[number - 1], level) if number else np.zeros_like(level.mean)),
    )


def _consistency(below: Level, level: Level) -> Array:
    """Both sides should have one variance. The larger is taken, as few samples of a skewed quantity understate it."""
    spread = np.maximum(below.variance(FINE), level.variance(COARSE))
    fine, coarse = below.moments[MEAN, FINE], level.moments[MEAN, COARSE]
    error = np.sqrt(spread * (1 / below.samples + 1 / level.samples)) + ROUND_OFF * np.abs(fine)
    return ratio(np.abs(fine - coarse), error, 0)


def _why_missed(estimator: Estimator, name: str, found: Quantity, finest: int) -> str:
    if estimator.too_large is not None:
        need = Extras(estimator.model).memory(estimator.too_large) / 1e9
        remedy = (
            f"Level {estimator.too_large} would need {need:.3g} GB on each rank, which is more than there is: use "
            "fewer ranks on each node, set solver.ranks_per_sample, or raise estimator.memory_limit."
        )
    elif found.bias < found.tolerance < found.standard_error:
        remedy = "The point set has no more points: raise estimator.randomizations, or ask for a larger eps."
    else:
        remedy = "Raise estimator.max_level, or ask for a larger eps."
    error = f"about {found.rmse:.2g}" if math.isfinite(found.rmse) else "unknown"
    return f"{name}: the error on level {finest} is {error}, and {found.tolerance:.2g} was asked for. {remedy}"
