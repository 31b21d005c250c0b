"""Are the posteriors right? The figures of docs/heads.md come from here.

python scripts/posteriors.py coverage [linear layers freyberg]   intervals over many seeds, against known answers
python scripts/posteriors.py calibration --heads 5               how often the 90% range holds a made-up truth
python scripts/posteriors.py smoother                            Freyberg, beside an ensemble smoother

Freyberg needs MLQMC_PUBLIC_DATA and MODFLOW 6, and the smoother `pip install iterative_ensemble_smoother`.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parent.parent))

from mlqmc_hpc import estimate, load_case
from tests.posterior import sites
from tests.posterior.linear import Bridge

MEMBERS = 300
SQUARE = {
    "domain.cells": [8, 8],
    "field": {"covariance": "exponential", "length": 0.3},
    "solver": {"coupling": "faces", "engine": "native"},
}


def seeds(args, default):
    return range(args.first_seed, args.first_seed + (args.trials or default))


def known_posterior(name, folder):
    """A model, the options of its runs, and the true means."""
    if name == "linear":
        bridge = Bridge(30, 0.01)
        mean, std = bridge.exact()
        return bridge.posterior(), {"eps": std / 20}, {"forecast": mean}
    if name == "layers":
        case = sites.layers_in_series(folder, **{"solver.engine": "native"})
        return case.model, case.options | {"std_rel_eps": 0.2}, sites.LAYERS_MEANS
    case = sites.freyberg(folder, Path(os.environ["MLQMC_PUBLIC_DATA"]), eps=0.05)
    return case.model, case.options | {"std_rel_eps": 0.2}, sites.FREYBERG_MEANS


def coverage(args, folder):
    good = True
    for name in args.problems or ("linear", "layers", "freyberg"):
        model, options, truths = known_posterior(name, folder)
        began = time.process_time()
        results = []
        for seed in seeds(args, 40):
            results.append(estimate(model, **options | {"seed": seed}))
            if args.verbose:
                print(name, seed, *(x for each in results[-1].quantities.values() for x in each.interval), flush=True)
        seconds = (time.process_time() - began) / len(results)
        for quantity, truth in truths.items():
            found = [result.quantities[quantity] for result in results]
            covered = sum(each.interval[0] <= truth <= each.interval[1] for each in found)
            means, half_width = [each.mean for each in found], np.median([np.ptp(each.interval) for each in found]) / 2
            print(
                f"{name}, {quantity}: {covered} of {len(found)} intervals (± {half_width:.2g}) hold {truth:.5g}; "
                f"the means average {np.mean(means):.5g} ± {np.std(means) / len(means) ** 0.5:.1g}; "
                f"{seconds:.1f} s a run",
                flush=True,
            )
            good &= covered >= 0.9 * len(found)
    return good


def trial_of(args, folder, seed):
    """A true field with its own wells, and the run that is given its noisy heads and asked for P(Q > the true Q)."""
    generator = np.random.default_rng([args.heads, seed])
    points = generator.uniform(0.05, 0.95, (args.heads, 2))
    forecasts = [{"kind": "outflow", "side": "east"}, {"kind": "head", "at": [0.4, 0.5]}]
    wells = [{"name": f"well {index}", "kind": "head", "at": at} for index, at in enumerate(points)]
    world = load_case("outflow", SQUARE | {"quantity": forecasts + wells}).model
    level = 4 if args.level is None else args.level
    truth = world.evaluate(level, generator.standard_normal((1, world.dimension(level))))[0][0]
    path = sites.write_heads(folder, points, truth[2:] + args.error * generator.standard_normal(args.heads))
    asked = {
        "quantity": [each | {"above": value} for each, value in zip(forecasts, truth, strict=False)],
        "heads": {"file": path, "error": args.error},
        "estimator": {"rel_eps": 0.1, "probability_eps": 0.08, "std_rel_eps": 0.2, "seed": seed},
        "estimator.finest_level": args.level,
    }
    case = load_case("outflow", SQUARE | asked)
    return estimate(case.model, **case.options)


def calibration(args, folder):
    """The truth lies in the 90% range if the probability of exceeding it is from 5% to 95%."""
    began, results = time.process_time(), []
    for seed in seeds(args, 100):
        results.append(trial_of(args, folder, seed))
        if args.verbose:
            last = results[-1]
            chances = [round(each.above[0].value, 4) for each in last.quantities.values()]
            print(seed, *chances, last.status, [level.samples for level in last.levels], *last.warnings, flush=True)
    chances = np.array([[each.above[0].value for each in result.quantities.values()] for result in results])
    firsts = [next(level for level in result.levels if not level.skipped) for result in results]
    for name, column in zip(results[0].quantities, chances.T, strict=True):
        held = [np.count_nonzero(abs(column - 0.5) <= share / 2) for share in (0.9, 0.5)]
        print(f"{name}: the 90% range held the truth in {held[0]} of {len(column)} trials, the 50% range in {held[1]}")
    print(
        f"{np.median([level.effective_samples / level.samples for level in firsts]):.0%} of the samples were "
        f"effective, {sum(result.status == 'converged' for result in results)} runs converged and "
        f"{sum(bool(result.warnings) for result in results)} warned; "
        f"{(time.process_time() - began) / len(results):.1f} s a run"
    )
    return all(0.82 <= share <= 0.97 for share in (abs(chances - 0.5) <= 0.45).mean(axis=0))


def smoothed(posterior, seed, assimilations):
    """The forecasts of an ES-MDA ensemble, whose members are the normals of our fast stand-in for MODFLOW."""
    from iterative_ensemble_smoother import ESMDA

    model, traits = posterior.model, posterior.traits()
    level, generator = traits.first_level, np.random.default_rng(seed)
    columns = [model.quantities.index(head.quantity) for head in traits.heads]
    values, errors = np.array([(head.value, head.error) for head in traits.heads]).T
    smoother = ESMDA(errors**2, values, alpha=assimilations, seed=generator)
    members = generator.standard_normal((model.dimension(level), MEMBERS))
    for _ in range(assimilations):
        smoother.prepare_assimilation(Y=model.evaluate(level, members.T.copy())[0][:, columns].T.copy())
        members = smoother.assimilate_batch(X=members)
    return model.evaluate(level, members.T.copy())[0][:, 0]


def smoother(args, folder):
    case = sites.freyberg(folder, Path(os.environ["MLQMC_PUBLIC_DATA"]), eps=0.02)

    def ours(seed):
        result = estimate(case.model, **case.options | {"seed": seed})
        found = result.quantities["head"]
        print(f"ours, seed {seed}: {found.mean:.3f} ± {found.rmse:.3f} after {result.seconds:.0f} s", file=sys.stderr)
        return found.mean, found.std

    def theirs(assimilations):
        return lambda seed: ((forecasts := smoothed(case.model, seed, assimilations)).mean(), forecasts.std(ddof=1))

    theirs(1)(0)  # the kernels load, and the set-up is done, outside the timings
    truth = np.array([sites.FREYBERG_MEANS["head"], sites.FREYBERG_HEAD_STD])
    print("| method | seconds | error of the mean | error of the std | mean | std |\n" + "|---" * 6 + "|")
    for name, method in {"ES-MDA, 4 steps": theirs(4), "ES-MDA, 16 steps": theirs(16), "ours": ours}.items():
        began = time.perf_counter()
        found = np.array([method(seed) for seed in seeds(args, 10)[:: 4 if method is ours else 1]])
        errors = np.sqrt(((found - truth) ** 2).mean(axis=0))
        seconds, averages = (time.perf_counter() - began) / len(found), found.mean(axis=0)
        print(f"| {name} | {seconds:.2g} |", *(f"{x:.3f} |" for x in (*errors, *averages)), flush=True)
    return True


def main():
    parts = {part.__name__: part for part in (coverage, calibration, smoother)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("problems", nargs="*", help="for coverage")
    parser.add_argument("--trials", type=int, help="seeds or trials (40 for coverage, 100 for calibration, else 10)")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--heads", type=int, default=5, help="for calibration")
    parser.add_argument("--error", type=float, default=1.0, help="of those heads, under a drop of 100")
    parser.add_argument("--level", type=int, help="make the truth on this level and stop there; else it is 128²")
    parser.add_argument("--verbose", action="store_true")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        return 0 if parts[args.part](args, Path(folder)) else 1


if __name__ == "__main__":
    sys.exit(main())
