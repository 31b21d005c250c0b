"""Whether an edit that the user has accepted changed what the model gives."""

from collections.abc import Callable

import numpy as np

from mlqmc_hpc.estimator.blocks import Stream
from mlqmc_hpc.estimator.estimator import Estimator
from mlqmc_hpc.estimator.moments import MEAN
from mlqmc_hpc.estimator.sums import ESTIMATE, FINE
from mlqmc_hpc.parallel.master import Pool

LEVELS_REPEATED = 2
NEGLIGIBLE = 1e-6  # of a quantity's size; a solver's tolerance may move it by that much


def change_of_values(estimator: Estimator, pool: Pool, pulse: Callable[[], None]) -> str | None:
    """Take the first block of the cheapest levels again. Returns a warning if it is not what the file holds."""
    state = estimator.state
    levels = sorted(level for level, stream in state.series if stream == Stream.PLAIN)[:LEVELS_REPEATED]
    blocks = [state.block(level, Stream.PLAIN, 0, state.series[level, Stream.PLAIN].stops[0]) for level in levels]
    largest = 0.0
    for block, sums in pool.run([estimator.complete(block) for block in blocks], (), pulse):
        change = np.abs(sums.moments[MEAN, :, ESTIMATE] - state.series[block.level, Stream.PLAIN].history[0])
        size = np.maximum(np.abs(sums.moments[MEAN, :, FINE]).max(axis=0), change.max(axis=0))
        largest = max(largest, np.max(change / np.where(size > 0, size, 1), initial=0, where=np.isfinite(change)))
    if largest <= NEGLIGIBLE:
        return None
    return (
        f"The edit that --accept-changes let through changes the model's values: saved samples now differ by up to "
        f"{100 * largest:.2g}%. The result mixes two models, so its interval holds for neither. Start again (--force)."
    )
