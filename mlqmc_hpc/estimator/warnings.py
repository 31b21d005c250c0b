"""Signs that a result deserves doubt or that the hierarchy wastes time, each with what to do."""

import math
from collections.abc import Iterator, Sequence

from mlqmc_hpc.estimator.rates import ROUND_OFF
from mlqmc_hpc.result import LevelResult, Quantity

HIGH_KURTOSIS = 100
INCONSISTENT = 4.5  # standard errors


def warnings_for(name: str, quantity: Quantity, levels: Sequence[LevelResult]) -> Iterator[str]:
    if not any(level.fine_variance[name] for level in levels):
        yield (
            f"{name}: all samples on each level were equal, so the sampling error shows as zero. If the quantity "
            "is random, its rare values have not been seen: reformulate it, or take many samples with fixed_points."
        )
    real = [level for level in levels if math.sqrt(level.variance[name]) > ROUND_OFF * abs(quantity.mean)]
    for level in real:
        # The variance's relative error is √(kurtosis / samples). It matters where the level carries the error.
        kurtosis, matters = level.kurtosis[name], level.standard_error[name] > 0.3 * quantity.standard_error
        if kurtosis > max(HIGH_KURTOSIS, level.samples / 25) and matters:
            yield (
                f"{name}: the kurtosis on level {level.level} is {kurtosis:.0f}, so a few samples decide its variance "
                "and the error bar is itself uncertain. Go on to a smaller eps, or repeat with another seed."
            )
    for level in levels:
        if level.consistency[name] > INCONSISTENT:
            yield (
                f"{name}: the consistency check fails on level {level.level}: its coarse values and the fine values of "
                f"level {level.level - 1} differ by {level.consistency[name]:.1f} standard errors, which biases the "
                "result. Make the model draw both from the same distribution."
            )
    if len(levels) >= 3 and levels[-1] in real and levels[-1].variance[name] > 0.9 * levels[-2].variance[name]:
        beta = quantity.rates["beta"]
        if beta is None or beta.value < 0.5:
            yield (
                f"{name}: the variance of the corrections does not fall with the level. Check that fine and coarse "
                "values use the same normals, that the quantity has a limit, and that the grids resolve the field."
            )
    if len(levels) >= 2 and levels[1] in real:
        first, second = levels[:2]
        both = math.sqrt(first.variance[name] * first.cost) + math.sqrt(second.variance[name] * second.cost)
        if both > 1.1 * math.sqrt(second.fine_variance[name] * second.cost):
            yield (
                f"{name}: level 0 is too coarse to help: starting on level 1 would cost less. "
                "Make the coarsest grid finer (double `cells`)."
            )
