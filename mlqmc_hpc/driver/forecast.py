"""How long the run will still take."""

from mlqmc_hpc.estimator.estimator import Estimator
from mlqmc_hpc.parallel.master import Pool

LONG_RUN = 3 * 3600.0  # seconds; a longer forecast is announced


def seconds_left(estimator: Estimator, pool: Pool) -> float | None:
    """The samples that the estimator foresees, at the measured speed. None until something has been timed."""
    samples = {level: points * estimator.settings.randomizations for level, points in estimator.points_left().items()}
    for block, tree in pool.trees.items():
        if block.level in samples:
            samples[block.level] -= sum(map(tree.partition.samples, tree.nodes))
    seconds = sum(max(count, 0) * pool.scheduler.timing.settled_seconds(level) for level, count in samples.items())
    return seconds / len(pool.scheduler.team.workers) or None


def long_run_warning(seconds: float | None, ranks: int) -> list[str]:
    if seconds is None or seconds < LONG_RUN:
        return []
    length = f"{seconds / 86400:.3g} days" if seconds > 2 * 86400 else f"{seconds / 3600:.2g} hours"
    return [
        f"The forecast for this tolerance is {length} on {ranks} rank(s). A larger eps or more ranks would shorten it. "
        "You can stop at any time and keep the estimate so far."
    ]
