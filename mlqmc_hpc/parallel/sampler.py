"""Carrying out one task: points → model → sums."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.failures import ModelError
from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.estimator.blocks import Block
from mlqmc_hpc.estimator.moments import pooled
from mlqmc_hpc.estimator.reduction import Call, call_options, reduce_calls, shift_normals
from mlqmc_hpc.estimator.sums import Sums
from mlqmc_hpc.model import Extras, Model
from mlqmc_hpc.parallel.attempt import Attempt, Request, attempt
from mlqmc_hpc.parallel.retries import FailurePolicy, Recovery
from mlqmc_hpc.parallel.samples import Samples
from mlqmc_hpc.parallel.status import STATUS, Phase
from mlqmc_hpc.parallel.tasks import Node, Partition, Task
from mlqmc_hpc.points import PointSet

if TYPE_CHECKING:
    from mlqmc_hpc.parallel.isolation import IsolatedModel

MOST_ROWS = 1 << 13  # reduced at once; they stay in the cache
MOST_NORMALS = 1 << 21  # in one call of a model that does not fix its batch


class Sampler:
    """`group` is this rank's communicator for shared samples. `remarks` are warnings about failures, by their kind."""

    def __init__(self, model: Model, points: PointSet, group: Any = None, policy: FailurePolicy | None = None) -> None:
        self.model, self.points, self.group, self._policy = model, points, group, policy or FailurePolicy()
        self._extras = Extras(model)
        self._traits = self._extras.traits()
        self.remarks: dict[str, str] = {}
        self._isolated: IsolatedModel | None = None
        if self._policy.isolates:
            from mlqmc_hpc.parallel import isolation

            self._isolated = isolation.IsolatedModel(model, self._policy.time_limit)

    def warm_up(self) -> None:
        """Load the kernels now: they would spoil the first task's timing, and a heartbeat must never compile."""
        self.points.normals(0, 0, range(1), range(1), 1)
        pooled(np.ones((5, 1)))

    def close(self) -> None:
        if self._isolated:
            self._isolated.close()

    def warnings(self) -> list[str]:
        return [*self._extras.warnings(), *(self._isolated.warnings if self._isolated else ())]

    def run(self, task: Task, between_calls: Callable[[], None] = lambda: None) -> Sums:
        with STATUS.during(Phase.SETTING_UP):
            return self._node(task.partition, task.node, between_calls)

    def request(self, block: Block, samples: Samples) -> tuple[Request, Array | None]:
        """What the model is given for these samples of the block, and their weights if the block has any."""
        level, dimension = block.level, self.model.dimension(block.level)
        normals = self.points.normals(level, int(block.stream), samples.randomizations, samples.indices, dimension)
        weights = shift_normals(block, normals)
        options: dict[str, Any] = dict(call_options(block, self._traits))
        if self.group is not None and self._extras.ranks_per_sample(level) > 1:
            options["comm"] = self.group
        return Request(level, normals, options, block.log_weight), weights

    def _node(self, partition: Partition, node: Node, between_calls: Callable[[], None]) -> Sums:
        (height, position), block, extras = node, partition.block, self._extras
        fixed = extras.batch(block.level) is not None or extras.ranks_per_sample(block.level) > 1
        most = MOST_ROWS if fixed else min(MOST_ROWS, MOST_NORMALS // max(self.model.dimension(block.level), 1))
        if height and (partition.samples(node) > most or extras.map_entries(block.level)):
            children = [(height - 1, 2 * position + side) for side in (0, 1)]
            parts = [self._node(partition, child, between_calls) for child in children if partition.span(child)]
            return partition.join(height, *parts) if len(parts) == 2 else parts[0]
        calls = []
        for call in [(0, unit) for unit in partition.span(node)] if fixed else [node]:
            between_calls()
            calls.append(self._call(block, partition.named(call), fixed, between_calls))
        return reduce_calls(block, len(partition.region(node)[0]), partition.leaf, calls)

    def _call(self, block: Block, samples: Samples, fixed: bool, between_calls: Callable[[], None]) -> Call:
        began = time.perf_counter()
        request, weights = self.request(block, samples)
        found = self._attempt(between_calls, samples, request)
        if found.cause is not None:
            # The normals are drawn again, since the model may have written to them.
            request = replace(request, normals=self.request(block, samples)[0].normals)
            run = partial(self._attempt, between_calls)
            recovery = Recovery(self._policy, samples, request, run, between_calls, self.remarks)
            found = recovery.mend(found, time.perf_counter() - began, fixed)
        coarse_entries = None if found.maps is None else self._extras.coarse_map_entries(block.level)
        return Call(found.values, weights, found.maps, time.perf_counter() - began, coarse_entries)

    def _attempt(self, while_waiting: Callable[[], None], samples: Samples, request: Request) -> Attempt:
        # A group's communicator cannot go to a child process, so there the watchdog keeps the time limit.
        shared = "comm" in request.options
        STATUS.shared.fail_after = (self._policy.time_limit if shared else None) or math.inf
        STATUS.begin_call(samples)
        try:
            if self._isolated and not shared:
                return self._isolated.attempt(request, while_waiting)
            return attempt(self.model, request)
        except ModelError as error:
            failed = samples if error.row is None else samples.row(error.row)
            raise SampleError(f"{failed} failed: {error}") from None
        finally:
            STATUS.end_call()
