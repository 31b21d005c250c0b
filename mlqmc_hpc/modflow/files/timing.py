"""The time steps of a simulation, and time series."""

from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices, Mask
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.modflow.files.blocks import InputFile, value
from mlqmc_hpc.modflow.files.outputs import Moment
from mlqmc_hpc.modflow.files.simulation import Simulation


@dataclass(frozen=True, eq=False)
class Steps:
    """Arrays over all time steps. With `adaptive` steps, only the ends of the periods are the same in every run."""

    periods: Indices
    lengths: Array
    ends: Array
    steady: Mask
    adaptive: bool

    def __len__(self) -> int:
        return len(self.periods)

    def last_of(self, period: int) -> int:
        return int(np.searchsorted(self.periods, period, side="right")) - 1

    def moment(self, step: int) -> Moment:
        period = int(self.periods[step])
        return period, step - int(np.searchsorted(self.periods, period))

    def saved(self) -> Indices:
        """The steps whose results can be asked for."""
        return np.flatnonzero(np.append(np.diff(self.periods) > 0, True) | (not self.adaptive))

    def ending_at(self, time: float | None) -> int:
        """The step that ends at this time, to the six digits that MODFLOW's listing has. None is the last."""
        if time is None:
            return len(self) - 1
        saved = self.saved()
        step = int(saved[np.abs(self.ends[saved] - time).argmin()])
        if abs(self.ends[step] - time) <= min(1e-5 * abs(time), 0.01 * self.lengths[step]) + 1e-12 * abs(time):
            return step
        self._check_inside(time)
        later = int(np.searchsorted(self.ends[saved], time))
        near = " and ".join(f"{end:.10g}" for end in self.ends[saved[max(later - 1, 0) : later + 1]])
        what = "stress period (its time steps are adaptive)" if self.adaptive else "time step"
        raise InputError(f"the time {time:g} is not the end of a {what}; the nearest: {near}")

    def around(self, time: float | None) -> dict[int, float]:
        """The weights of the steps between whose ends a value at any time is interpolated."""
        try:
            return {self.ending_at(time): 1.0}
        except InputError:
            assert time is not None
            self._check_inside(time)
        saved = self.saved()
        position = int(np.searchsorted(self.ends[saved], time))
        later = int(saved[position])
        if self.steady[later]:
            return {later: 1.0}
        if position == 0:
            raise InputError(f"the time {time:g} lies before the first result, which is at {self.ends[later]:.10g}")
        earlier = int(saved[position - 1])
        share = float((time - self.ends[earlier]) / (self.ends[later] - self.ends[earlier]))
        return {earlier: 1 - share, later: share}

    def _check_inside(self, time: float) -> None:
        if not 0 <= time <= self.ends[-1]:
            raise InputError(f"the time {time:g} is outside the simulation, which runs from 0 to {self.ends[-1]:.10g}")


def read_steps(simulation: Simulation) -> Steps:
    timing, storage = simulation.timing, simulation.file_of("sto")
    changes = storage.periods() if storage else {}
    periods, lengths, steady, is_steady = [], [], [], storage is None
    for period, row in enumerate(timing.rows("perioddata")[: int(timing.number("nper", "dimensions", 1))]):
        if period in changes and changes[period].rows():
            is_steady = changes[period].rows()[0][0].lower() != "transient"
        shares = value(row[2]) ** np.arange(int(row[1]))
        lengths += list(value(row[0]) * shares / shares.sum())
        periods += [period] * len(shares)
        steady += [is_steady] * len(shares)
    return Steps(np.array(periods), np.array(lengths), np.cumsum(lengths), np.array(steady), timing.has("ats6"))


@dataclass(frozen=True, eq=False)
class Series:
    method: str
    times: Array
    values: Array

    def by_step(self, steps: Steps) -> Array:
        """The value that MODFLOW uses in each step: the mean over the step, or the last value for LINEAREND."""
        if self.method == "linearend":
            return np.interp(steps.ends, self.times, self.values)
        starts = np.append(0, steps.ends[:-1])
        knots = np.unique(np.concatenate([self.times, starts, steps.ends]))
        areas = np.append(0, np.cumsum(np.diff(knots) * self._at((knots[:-1] + knots[1:]) / 2)))
        gained = areas[np.searchsorted(knots, steps.ends)] - areas[np.searchsorted(knots, starts)]
        return np.divide(gained, steps.ends - starts, out=self._at(starts), where=steps.ends > starts)

    def _at(self, times: Array) -> Array:
        if self.method == "linear":
            return np.interp(times, self.times, self.values)
        return self.values[np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)]


def read_series(simulation: Simulation, package: InputFile) -> dict[str, Series]:
    """A package's time series, by their names in lower case."""
    found = {}
    for option in package.rows("options"):
        if option[0].lower() != "ts6":
            continue
        file = simulation.files[option[2]]
        attributes = {row[0].lower().removesuffix("s"): row[1:] for row in file.rows("attributes")}
        names = attributes["name"]
        table = np.array([[value(word) for word in row[: len(names) + 1]] for row in file.rows("timeseries")])
        methods, factors = attributes["method"], attributes.get("sfac", ["1"])
        for column, name in enumerate(names):
            method, factor = (given[min(column, len(given) - 1)] for given in (methods, factors))
            found[name.lower()] = Series(method.lower(), table[:, 0], value(factor) * table[:, column + 1])
    return found
