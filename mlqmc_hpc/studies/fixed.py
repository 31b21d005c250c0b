"""Runs with a fixed number of points on each level."""

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.estimator.blocks import Stream
from mlqmc_hpc.estimator.state import Series
from mlqmc_hpc.result import Result
from mlqmc_hpc.store import read_run
from mlqmc_hpc.studies.session import Row, Study


def fixed_run(study: Study, point_set: str, points: list[int], randomizations: int) -> tuple[Result, list[Series]]:
    """The result, and each level's estimates by randomization after every doubling."""
    label = f"{point_set}-{'-'.join(map(str, points))}"
    options: Row = {
        "points": point_set,
        "randomizations": randomizations,
        "algorithm": "adaptive",
        "finest_level": None,
    }
    result = study.run(label, fixed_points=points, **options)
    if len(result.levels) < len(points):
        raise InputError(f"level {len(result.levels)} does not fit in memory. Ask for fewer levels with --levels.")
    series = study.session.on_master(lambda: read_run(study.file(label)).state.series)
    study.session.notes.update(dict.fromkeys(result.notes))
    return result, [series[level, Stream.PLAIN] for level in range(len(points))]
