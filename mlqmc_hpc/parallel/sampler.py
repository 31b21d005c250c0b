"""Carrying out one task: points → model → sums."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.estimator.blocks import Block, Stream, Sums
from mlqmc_hpc.estimator.moments import pooled
from mlqmc_hpc.estimator.reduction import Call, reduce_calls, shift_normals
from mlqmc_hpc.model import Extras, Model
from mlqmc_hpc.parallel.tasks import Layout, Node, Task
from mlqmc_hpc.points import PointSet

MOST_ROWS = 1 << 13  # reduced at once; they stay in the cache
MOST_NORMALS = 1 << 21  # in one call of a model that does not fix its batch


@dataclass(frozen=True)
class Sampler:
    model: Model
    points: PointSet
    group: Any = None  # this rank's communicator for shared samples

    def warm_up(self) -> None:
        """Load the kernels now: they would spoil the first task's timing, and a heartbeat must never compile."""
        self.points.normals(0, 0, range(1), range(1), 1)
        pooled(np.ones((5, 1)))

    def run(self, task: Task, between_calls: Callable[[], None] = lambda: None) -> Sums:
        return self._node(task.layout, task.node, between_calls)

    def _node(self, layout: Layout, node: Node, between_calls: Callable[[], None]) -> Sums:
        (height, position), level, extras = node, layout.block.level, Extras(self.model)
        fixed = extras.batch(level) is not None or extras.ranks_per_sample(level) > 1
        most = MOST_ROWS if fixed else min(MOST_ROWS, MOST_NORMALS // max(self.model.dimension(level), 1))
        if height and (layout.samples(node) > most or extras.map_entries(level)):
            children = [(height - 1, 2 * position + side) for side in (0, 1)]
            parts = [self._node(layout, child, between_calls) for child in children if layout.span(child)]
            return layout.join(height, *parts) if len(parts) == 2 else parts[0]
        calls = []
        for call in [(0, unit) for unit in layout.span(node)] if fixed else [node]:
            between_calls()
            calls.append(self._call(layout.block, *layout.region(call)))
        return reduce_calls(layout.block, len(layout.region(node)[0]), layout.leaf, calls)

    def _call(self, block: Block, randomizations: range, indices: range) -> Call:
        began, level, extras = time.perf_counter(), block.level, Extras(self.model)
        normals = self.points.normals(level, int(block.stream), randomizations, indices, self.model.dimension(level))
        weights = shift_normals(block, normals)
        options: dict[str, Any] = {}
        if entries := extras.map_entries(level):
            options["maps"] = np.empty((len(normals), entries))
        if extras.ranks_per_sample(level) > 1:
            options["comm"] = self.group
        try:
            values = self._evaluate(level, normals, options)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            row = getattr(error, "row", None) if isinstance(error, SampleError) else None
            if row is None and not options:
                row = self._first_failing_row(level, normals, time.perf_counter() - began)
            raise SampleError(f"{_name(block, randomizations, indices, row)} failed: {_describe(error)}") from None
        return Call(values, weights, options.get("maps"), time.perf_counter() - began)

    def _evaluate(self, level: int, normals: Array, options: dict[str, Any]) -> Array:
        """[(fine, coarse), quantity, sample]"""
        output: Any = self.model.evaluate(level, normals, **options)
        shape = (len(normals), len(self.model.quantities))
        pair = isinstance(output, tuple | list) and len(output) == 2
        found = [np.shape(part) for part in output] if pair else f"one {type(output).__name__}"
        if found != [shape, shape] or any(np.iscomplexobj(part) for part in output):
            raise SampleError(f"evaluate must return (fine, coarse), real arrays of shape {shape}, not {found}")
        values = np.array([np.transpose(part) for part in output], dtype=float)
        if "comm" in options and self.group.rank:
            return np.zeros_like(values)
        if not np.isfinite(values).all():
            row, quantity, side = np.argwhere(~np.isfinite(values.T))[0]
            which = f"the {('fine', 'coarse')[side]} value of {self.model.quantities[quantity]}"
            raise SampleError(f"{which} is {values[side, quantity, row]}, which is not finite", int(row))
        if level == 0 and values[1].any():
            raise SampleError("the coarse values must be zero on level 0", int(values[1].any(axis=0).argmax()))
        return values

    def _first_failing_row(self, level: int, normals: Array, seconds: float) -> int | None:
        """Halve the rows until one is left, if that is quick and the failure repeats."""

        def fails(rows: range) -> bool:
            try:
                self._evaluate(level, normals[rows.start : rows.stop].copy(), {})
            except (Exception, SystemExit):
                return True
            return False

        rows, deadline = range(len(normals)), time.perf_counter() + 2 - seconds
        while len(rows) > 1 and time.perf_counter() < deadline:
            halves = rows[: len(rows) // 2], rows[len(rows) // 2 :]
            rows = next(filter(fails, halves), range(0))
        return rows[0] if len(rows) == 1 else None


def _name(block: Block, randomizations: range, indices: range, row: int | None) -> str:
    if row is not None:
        randomizations, indices = randomizations[row // len(indices) :][:1], indices[row % len(indices) :][:1]
    first, second = (
        f"{span[0]}" if len(span) == 1 else f"{span[0]} to {span[-1]}" for span in (randomizations, indices)
    )
    stream = "" if block.stream == Stream.PLAIN else f" of the {block.stream.name.lower()} stream"
    return f"level {block.level}, randomization {first}, sample {second}{stream}"


def _describe(error: BaseException) -> str:
    if isinstance(error, SampleError):
        return str(error)
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename == __file__:
        frames = frames.tb_next
    return "the model raised an exception.\n" + "".join(traceback.format_exception(type(error), error, frames)).rstrip()
