"""Two-phase flow on one core, in processor time.

scheme        the last correction of the mean recovery on field 3 at 64², and the time, by order and pressure steps
monte carlo   a run for that mean to 0.0005, against plain Monte Carlo on the coarsest grid whose bias allows it
opm flow      one heterogeneous quarter five-spot in OPM Flow and here, on the same grid
memory        the peak of one call, with few pressure steps and with many
"""

import argparse
import functools
import shutil
import tempfile
import time
import tracemalloc
from pathlib import Path

from solving import ENGINES, best_seconds, normals, print_rows

# isort: split
import numpy as np
import opm_flow

from mlqmc_hpc import estimate, load_case

LINE_DRIVE = Path(__file__).parents[1] / "error_bar_cases" / "line-drive.toml"
TWO_PHASE = {"porosity": 0.2, "viscosity": [1.0, 5.0], "exponent": [2, 2], "residual": [0.2, 0.2]}
SIZE, RATE, HORIZON, REPORTS = 200.0, 4.0, 2000.0, 100


def line_drive(engine, **two_phase):
    return load_case(LINE_DRIVE, {"solver.engine": engine} | {f"two_phase.{k}": v for k, v in two_phase.items()}).model


def scheme_row(level, **two_phase):
    model = line_drive("native", **two_phase)
    model.evaluate(level, normals(model, level, 1))
    drawn, start = normals(model, level, 16), time.process_time()
    corrections = np.subtract(*model.evaluate(level, drawn))
    row = {"table": "scheme", "order": model.waterflood.order, "steps": model.plan.schedule.steps << level}
    row |= {"mean": float(corrections.mean()), "std": float(corrections.std())}
    return row | {"ms": (time.process_time() - start) / 16 * 1e3}


def monte_carlo_row(engine, eps, seeds):
    """Monte Carlo's time is that of a batch, scaled to the samples that it needs. It is given the variance and bias."""
    model, results, seconds = line_drive(engine), [], []
    estimate(model, eps=10 * eps, seed=99)
    for seed in range(seeds):
        model, start = line_drive(engine), time.process_time()
        results.append(estimate(model, eps=eps, seed=seed))
        seconds.append(time.process_time() - start)
        assert results[-1].status == "converged"
    finest = min(len(result.levels) for result in results)
    corrections = np.mean([[own.mean["recovery"] for own in result.levels[:finest]] for result in results], axis=0)
    variance = np.mean([result.quantities["recovery"].std ** 2 for result in results])
    plain = {}
    for level in range(finest):
        if (room := eps**2 - corrections[level + 1 :].sum() ** 2) > 0:
            drawn = normals(model, level, model.batch(level))
            call = functools.partial(model.evaluate, level, drawn, coarse=False)
            plain[level] = best_seconds({"call": call}, 1)["call"] / len(drawn) * variance / room
    level, ours = min(plain, key=plain.get), float(np.median(seconds))
    row = {"table": "monte carlo", "engine": engine, "seconds": ours, "finest": f"{4 << finest - 1}²"}
    row |= {"its grid": f"{4 << level}²", "its seconds": plain[level], "ratio": plain[level] / ours}
    return row | {"ratio on our finest grid": plain[finest - 1] / ours}


def five_spot(folder, k, engine, times):
    """The case that `opm_flow.deck` describes."""
    np.savetxt(Path(folder) / "k.txt", k.T[::-1])
    wells = [{"at": [0, 0], "rate": RATE}, {"at": [SIZE, SIZE], "rate": -RATE}]
    keys = {"domain": {"size": [SIZE, SIZE], "cells": list(k.shape)}, "boundary": {}, "source.wells": wells}
    keys |= {"field.variance": 0, "field.map.file": str(Path(folder) / "k.txt"), "two_phase": TWO_PHASE}
    keys |= {"quantity": [{"kind": "recovery", "time": times}], "solver.engine": engine}
    return load_case(LINE_DRIVE, keys, for_solve=True).model


def opm_rows(level, engines=ENGINES):
    """k is the first sample of field 3, around 500 mD. Ours is timed on one sample, which fills one lane of four."""
    model = load_case(LINE_DRIVE, {"solver.coupling": "centres"}).model
    k = 500 * np.exp(
        model.field.sample(level, np.random.default_rng(0).standard_normal((1, model.dimension(level))))[0]
    )
    k, times = k[..., 0], np.linspace(0, HORIZON, 21)[1:]
    with tempfile.TemporaryDirectory() as folder:
        steps, oil, seconds = opm_flow.simulate(opm_flow.deck(k, SIZE, RATE, TWO_PHASE, HORIZON, REPORTS), folder)
        theirs = np.interp(times, steps, oil) / (SIZE**2 * TWO_PHASE["porosity"] * (1 - TWO_PHASE["residual"][0]))
        for engine in engines:
            solve = functools.partial(five_spot(folder, k, engine, times.tolist()).solve_mean, 0)
            gap, ours = np.abs(np.array([*solve().values()]) / theirs - 1).max(), best_seconds({0: solve}, 2)[0]
            row = {"table": "opm flow", "cells": f"{len(k)}²", "engine": engine, "largest gap %": 100 * float(gap)}
            yield row | {"its seconds": seconds, "our seconds": ours, "ratio": seconds / ours}


def memory_row(steps):
    model = line_drive("native", steps=steps)
    drawn = normals(model, 3, 16)
    model.evaluate(3, drawn)
    tracemalloc.start()
    model.evaluate(3, drawn)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"table": "memory", "steps": steps << 3, "MB": peak / 1e6}


def run(quick):
    level = 2 if quick else 4
    for keys in ({"order": 1}, {"steps": 1}, {}, {"steps": 6}):
        yield scheme_row(level, **keys)
    for engine in ENGINES:
        yield monte_carlo_row(engine, 0.005 if quick else 0.0005, 1 if quick else 3)
    if shutil.which("flow"):
        # With such stiff fluids, Flow fails in its first step on 64² cells of this field, and shuts a well.
        yield from opm_rows(min(level, 3))
    yield from map(memory_row, (2, 4 if quick else 40))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="smaller grids and a looser tolerance")
    print_rows(run(parser.parse_args().quick))
