"""What a run that is over has not reached, and what to change."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from mlqmc_hpc.estimator.estimator import Estimator
from mlqmc_hpc.estimator.reporting.warnings import memory_remedy
from mlqmc_hpc.estimator.statistics.analysis import Analysis
from mlqmc_hpc.estimator.statistics.errors import Errors
from mlqmc_hpc.model import Extras
from mlqmc_hpc.result import Quantity


def missed_tolerances(estimator: Estimator, analysis: Analysis, quantities: Mapping[str, Quantity]) -> list[str]:
    """A warning for each mean, probability and quantile that is short of its tolerance."""
    settings, finest = estimator.settings, analysis.hierarchy.finest
    if settings.fixed_points or settings.finest_level is not None:  # one exact level was asked for
        if estimator.too_large is not None:
            return [f"The run ends on level {finest}. {_remedy(estimator)}"]
        if settings.fixed_points:
            return []
    if not analysis.sound:
        return []  # these have warnings of their own
    warnings = []
    for name, found in quantities.items():
        if not found.rmse <= found.tolerance:
            error = f"about {found.rmse:.2g}" if math.isfinite(found.rmse) else "unknown"
            remedy = _remedy(estimator, out_of_points=found.bias < found.tolerance < found.standard_error)
            warnings.append(
                f"{name}: the error on level {finest} is {error}, and {found.tolerance:.2g} was asked for. "
                + "The corrections do not fall yet, so the quantity may have no limit. " * _diverges(found, finest)
                + remedy
            )
        elif labels := list(_missed_points(analysis, name)):
            warnings.append(
                f"{name}: {' and '.join(labels)} did not reach the tolerance on level {finest}; the intervals allow "
                f"for that. {_remedy(estimator, key='probability_eps')}"
            )
    return warnings


def missed_spreads(estimator: Estimator, analysis: Analysis) -> list[str]:
    """Nobody asks for `std` by name, so one that falls short is a warning and does not change the status."""
    if estimator.settings.fixed_points or not analysis.sound:
        return []
    short = _short(analysis.variances)
    return [
        f"{name}: its standard deviation has not settled on level {analysis.hierarchy.finest}; its interval allows "
        f"for that. {_remedy(estimator, key='std_rel_eps')}"
        for name, output in analysis.goal.reported.items()
        if short[output]
    ]


def _short(errors: Errors) -> np.ndarray:
    return errors.rmse > errors.tolerance


def _diverges(found: Quantity, finest: int) -> bool:
    return finest >= 3 and math.isinf(found.bias)


def _missed_points(analysis: Analysis, name: str) -> Iterator[str]:
    if not analysis.goal.guarded or not analysis.goal.asks_distribution(name):
        return
    distribution = analysis.distributions[name]
    probabilities, quantiles = distribution.demands()
    for knot in np.flatnonzero(_short(probabilities)):
        yield f"the probability at {distribution.knots[knot]:.10g}"
    for share in distribution.shares[_short(quantiles)]:
        yield f"the {100 * share:g}% quantile"


def _remedy(estimator: Estimator, key: str = "eps", out_of_points: bool = False) -> str:
    if estimator.too_large is not None:
        return memory_remedy(Extras(estimator.model), estimator.too_large)
    if out_of_points:
        return f"The point set has no more points: raise estimator.randomizations, or ask for a larger {key}."
    return f"Raise estimator.max_level, or ask for a larger {key}."
