"""Warnings about measured heads that the prior cannot explain."""

from collections.abc import Callable, Sequence

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.model import MeasuredHead
from mlqmc_hpc.posterior.mode import Mode

_FAR = 4.5  # standard deviations; one of 100 right heads is so far off in less than one case of 1000
_FEET_PER_METRE = 1 / 0.3048
_MOST_NAMED = 8


def conflicts(heads: Sequence[MeasuredHead], mode: Mode, sample_prior: Callable[[], Array]) -> list[str]:
    """`sample_prior` gives the residuals [sample, head] of samples of the prior."""
    count = len(heads)
    suspects = _suspects(mode)
    # The limit is wide, since the grid's error adds to χ².
    if not suspects and mode.chi_squared < 1.5 * count + 5 * (2 * count) ** 0.5 + 5 + 3 * mode.left_out:
        return []
    measured, errors = np.array([(head.value, head.error) for head in heads]).T
    prior_residuals = sample_prior()
    simulated = measured + errors * prior_residuals[~np.isnan(prior_residuals).any(axis=1)]
    if len(simulated) < 2:
        simulated = measured + errors * np.tile(mode.residuals, (2, 1))
    mean, spread = simulated.mean(axis=0), np.hypot(simulated.std(axis=0), errors)
    distance = abs(measured - mean) / spread
    outside = [index for index in np.argsort(-distance).tolist() if distance[index] > _FAR]
    if len(outside) > max(count / 2, 1) or not suspects:
        named, advice = outside or np.argsort(-distance)[:3].tolist(), _common_cause(measured, mean, spread)
    else:
        named, advice = suspects, "Look for a mistyped value or position."
    listed = "; ".join(
        f"{heads[index].label} is {measured[index]:.6g}, where the prior has {mean[index]:.4g} ± {spread[index]:.2g}"
        for index in named[:_MOST_NAMED]
    )
    more = f"; and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
    return [
        f"The prior cannot explain the measured heads together (χ² is {mode.chi_squared:,.0f} for {count}), so the "
        f"results rest on extreme fields. These fit worst: {listed}{more}. {advice}"
    ]


def _suspects(mode: Mode) -> list[int]:
    """The heads that lie far from what the others predict, in the linearised model.

    The worst is taken out before the next is judged, since one wrong head makes its neighbours look wrong too.
    """
    innovation = mode.jacobian @ mode.normals - mode.residuals
    precision = np.linalg.inv(np.eye(len(innovation)) + mode.jacobian @ mode.jacobian.T)
    left = np.ones(len(innovation), dtype=bool)
    found: list[int] = []
    while left.any() and len(found) < 10 * _MOST_NAMED:
        scores = np.zeros(len(innovation))
        scores[left] = abs(precision @ innovation)[left] / np.sqrt(np.diagonal(precision)[left].clip(1e-300))
        worst = int(scores.argmax())
        if scores[worst] < _FAR * np.sqrt(1 + mode.left_out / 2):
            break
        found.append(worst)
        left[worst] = False
        precision -= np.outer(precision[worst], precision[worst]) / precision[worst, worst]
    return found


def _common_cause(measured: Array, mean: Array, spread: Array) -> str:
    def explains(expected: Array) -> bool:
        return bool(np.median(abs(expected - mean) / spread) < 2)

    if not explains(measured):
        if explains(measured / _FEET_PER_METRE):
            return "They fit if they are in feet and the model is in metres."
        if explains(measured * _FEET_PER_METRE):
            return "They fit if they are in metres and the model is in feet."
        shift = float(np.median(measured - mean))
        if explains(measured - shift):
            return f"They lie about {abs(shift):.3g} too {'high' if shift > 0 else 'low'}: check their datum."
    return "Check their units, datum and error, and the model's boundaries and field."
