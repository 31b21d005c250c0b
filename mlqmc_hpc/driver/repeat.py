"""One sample of a run, on its own."""

from dataclasses import dataclass
from typing import Any

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.driver.estimate import as_sampled, points_for, settings_for
from mlqmc_hpc.driver.resuming import beginnings
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.estimator.blocks import Block, Stream
from mlqmc_hpc.estimator.estimator import Estimator
from mlqmc_hpc.model import Extras, Model
from mlqmc_hpc.parallel.attempt import Attempt, attempt
from mlqmc_hpc.parallel.sampler import Sampler
from mlqmc_hpc.parallel.samples import Samples
from mlqmc_hpc.parallel.status import STATUS
from mlqmc_hpc.store import read_run


@dataclass(frozen=True)
class Repeater:
    sampler: Sampler
    block: Block
    quantities: tuple[str, ...]

    def normals(self, sample: Samples) -> Array:
        return self.sampler.request(self.block, sample)[0].normals[0]

    def evaluate(self, sample: Samples) -> Attempt:
        request, _ = self.sampler.request(self.block, sample)
        STATUS.begin_call(sample)
        return attempt(self.sampler.model, request)


def repeater(model: Model, options: dict[str, Any], samples: Samples, file: str | None, group: Any) -> Repeater:
    """The model may have been edited since the run, so the file is not compared with it, but for the points."""
    settings, record = settings_for(model, options), read_run(file) if file else None
    if record:
        model = Extras(model).resumed(beginnings(record))
        for key in ("points", "seed"):
            if record.settings[key] != getattr(settings, key):
                raise InputError(f"{file} was run with other {key}; add --{key} {record.settings[key]}")
    model = as_sampled(model, settings)
    streams = {stream.name.lower(): stream for stream in Stream}
    if samples.stream not in streams:
        raise InputError(f"there is no {samples.stream} stream; there are {', '.join(streams)}")
    points, top = points_for(settings), Extras(model).traits().top(settings.top)
    if samples.level > top or samples.randomizations.stop > settings.randomizations:
        last = settings.randomizations - 1
        raise InputError(f"this case has the levels 0 to {top} and the randomizations 0 to {last}")
    if samples.indices.stop > points.limit:
        raise InputError(f"these points have the samples 0 to {points.limit - 1}")
    estimator = Estimator(model, settings, points, record.state if record else None)
    try:
        block = estimator.complete(estimator.state.block(samples.level, streams[samples.stream], 0, 1))
    except KeyError:
        raise InputError(f"{samples} needs the file of a run that has that stream; name it with --run") from None
    return Repeater(Sampler(model, points, group), block, settings.quantities)
