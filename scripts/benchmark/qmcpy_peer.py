"""QMCPy's CubMLQMC on the banded model, until a step ends past a time or below an error. Run by rivals.py.

The clock leaves out the imports, the field's set-up and the measuring of costs.
"""

import argparse
import contextlib
import json
import time
import timeit

import numpy as np
import qmcpy
from banded_model import Expansion, outflow
from scipy.special import ndtri

CHUNK_NUMBERS = 1 << 19


class Level:
    """What CubMLQMC asks of a level. A whole doubling would take gigabytes at once, so this draws it in parts."""

    def __init__(self, field, points, randomizations, seed, steered):
        self.field, self.folded, self.steered = field, points == "lattice", False
        family = qmcpy.Lattice if self.folded else qmcpy.DigitalNetB2
        self.points = family(field.dimension, replications=randomizations, seed=seed, order="GRAY")
        self.step = max(1, CHUNK_NUMBERS // (randomizations * max(field.dimension, field.sides[0] ** 2)))
        repeats = 3 if field.sides[0] <= 64 else 1
        timings = timeit.repeat(lambda: self.f(self.discrete_distrib(0, self.step)), number=1, repeat=repeats)
        self.cost = self.seconds = min(timings) / (self.step * randomizations)
        self.steered = steered

    def evaluate(self, uniforms):
        """[coarse or fine, sample]."""
        if self.folded:
            uniforms = 1 - abs(2 * uniforms - 1)
        values = [outflow(log_k) for log_k in self.field(ndtri(uniforms.clip(2.0**-53, 1 - 2.0**-53)))]
        return np.stack([values[1] if len(values) > 1 else np.zeros(len(uniforms)), values[0]])

    def discrete_distrib(self, n_min, n_max):
        if self.steered:
            # CubMLQMC doubles the level with the most variance per mean cost of ONE sample, however many a doubling
            # takes, which starves the fine levels. These costs have the mean n_max × seconds, that of the doubling.
            self.cost = self.seconds * (int(n_min) + int(n_max))
        return range(int(n_min), int(n_max), self.step)

    def f(self, starts):
        parts = []
        for start in starts:
            uniforms = self.points(n_min=start, n_max=min(start + self.step, starts.stop), warn=False)
            parts.append(self.evaluate(uniforms.reshape(-1, uniforms.shape[-1])).reshape(2, *uniforms.shape[:2]))
        return np.concatenate(parts, axis=-1)


class Outflow(qmcpy.CustomFun):
    def __init__(self, levels):
        super().__init__(qmcpy.Uniform(levels[0].points), levels[0].evaluate)
        self.levels, self.multilevel = levels, True

    def spawn(self, levels):
        return [self.levels[levels]]


class DoneError(Exception):
    pass


def standard_error(data):
    means = data.mean_level_reps
    return float(np.sqrt(means.var(axis=1, ddof=1).sum() / means.shape[1]))


class Timed(qmcpy.CubMLQMC):
    def update_data(self, data):
        super().update_data(data)
        self.data = data
        if time.process_time() > self.deadline or standard_error(data) <= self.enough:
            raise DoneError


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("field", help="the .npz file of the expansion")
    parser.add_argument("--level", type=int, required=True)
    parser.add_argument("--seconds", type=float, required=True)
    parser.add_argument("--enough", type=float, required=True, help="the standard error at which it stops")
    parser.add_argument("--points", choices=("lattice", "sobol"), required=True)
    parser.add_argument("--randomizations", type=int, required=True)
    parser.add_argument("--steered", action="store_true", help="give it the costs that mend its allocation")
    chosen = parser.parse_args()
    arrays = dict(np.load(chosen.field))
    levels = [
        Level(Expansion(arrays, level), chosen.points, chosen.randomizations, level, chosen.steered)
        for level in range(chosen.level + 1)
    ]
    # With a tolerance out of reach it keeps doubling its best level, and never adds one.
    rule = Timed(Outflow(levels), rmse_tol=1e-12, n_init=2, n_limit=1e15, levels_min=chosen.level)
    wall, cpu = time.perf_counter(), time.process_time()
    rule.deadline, rule.enough = cpu + chosen.seconds, chosen.enough
    with contextlib.suppress(DoneError):
        rule.integrate()
    result = {
        "seconds": time.perf_counter() - wall,
        "cpu": time.process_time() - cpu,
        "mean": rule.data.mean_level_reps.mean(axis=1).sum(),
        "standard_error": standard_error(rule.data),
        "samples": (chosen.randomizations * rule.data.n_level).tolist(),
        "costs": [level.seconds for level in levels],
        "version": qmcpy.__version__,
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
