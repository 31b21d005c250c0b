"""Do the error bars hold? Repeat runs over many seeds and compare them with the true answers.

.venv/bin/python scripts/error_bars.py            the table in docs/error-bars.md; exit code 1 if a row fails
.venv/bin/python scripts/error_bars.py --limits   the long runs behind the true answers
"""

import argparse
import itertools
import math
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mlqmc_hpc import estimate, load_case

POINTS = ("mc", "lattice", "sobol")
FIELDS = {1: (0.5, 0.5), 2: (0.5, 1.0), 3: (1.0, 0.5), 4: (1.0, 1.0)}


@dataclass(frozen=True)
class Staircase:
    """Q_l = exp(z₀/2 − 1/8) + Σ_{j ≤ l} (c_j + 2^−j z₁), for corrections c_1, c_2, … that then fall by 4 a level."""

    corrections: tuple[float, ...]
    quantities = ("q",)

    @property
    def limit(self):
        return 1 + sum(self.corrections) + self.corrections[-1] / 3

    def dimension(self, level):
        return 2

    def cost(self, level):
        return 4.0**level

    def evaluate(self, level, normals):
        fine = self._value(level, normals)
        return fine, self._value(level - 1, normals) if level else np.zeros_like(fine)

    def _value(self, level, normals):
        tail = [self.corrections[-1] / 4**j for j in range(1, level + 1)]
        mean = sum([*self.corrections, *tail][:level])
        return np.exp(normals[:, :1] / 2 - 1 / 8) + mean + (1 - 2.0**-level) * normals[:, 1:]


@dataclass(frozen=True)
class Problem:
    name: str
    source: str | Staircase
    truth: float
    tolerances: tuple[float, float]
    overrides: dict = field(default_factory=dict)
    tilt: bool = True

    def model(self, engine):
        if isinstance(self.source, Staircase):
            return self.source
        return load_case(self.source, self.overrides | {"solver.engine": engine}).model


def _field(nu, length, variance=1.0):
    return {"field.nu": nu, "field.length": length, "field.variance": variance}


# The second correction is nearly zero because the sign is about to change; the largest comes fourth.
MISLEADING = Staircase((-0.3, 0.004, 0.1, 0.16, 0.1, 0.04))
OUTFLOWS = {1: 122.405, 2: 136.055, 3: 126.904, 4: 143.661}
MATCHED = {"solver.coupling": "matched"}
PROBLEMS = [
    *(Problem(f"case 1, field {n}", "centre-pressure", 40.0, (0.2, 0.04), _field(*f)) for n, f in FIELDS.items()),
    *(Problem(f"case 2, field {n}", "outflow", OUTFLOWS[n], (1.5, 0.3), _field(*f)) for n, f in FIELDS.items()),
    Problem("case 2, variance 4", "outflow", 430.75, (20.0, 5.0), _field(1.0, 1.0, 4.0)),
    Problem("case 2, ν 1.5, length 0.1", "outflow", 102.887, (1.0, 0.2), _field(1.5, 0.1)),
    Problem("synthetic", MISLEADING, MISLEADING.limit, (0.05, 0.01)),
    Problem("case 2, variance 4, no tilt", "outflow", 430.75, (60.0, 20.0), _field(1.0, 1.0, 4.0), tilt=False),
    *(
        Problem(f"case 2, field {n}, matched", "outflow", OUTFLOWS[n], (1.5, 0.3), _field(*FIELDS[n]) | MATCHED)
        for n in (1, 4)
    ),
]


@dataclass(frozen=True)
class Score:
    """Over the seeds: the true RMSE as a share of eps and its standard error, the coverage, and mean finest level."""

    rmse: float
    noise: float
    coverage: float
    finest: float

    @property
    def holds(self):
        return self.rmse <= 1 + 2 * self.noise and self.coverage >= 0.8


def score(model, truth, eps, seeds, **options):
    results = [estimate(model, eps=eps, seed=seed, max_level=12, **options) for seed in seeds]
    answers = [next(iter(result.quantities.values())) for result in results]
    rmse = math.sqrt(np.mean([(answer.mean - truth) ** 2 for answer in answers])) / eps
    covered = np.mean([answer.interval[0] <= truth <= answer.interval[1] for answer in answers])
    finest = np.mean([len(result.levels) - 1 for result in results])
    return Score(rmse, 1 / math.sqrt(2 * len(results)), float(covered), float(finest))


def _rows(args, problem):
    model, rows = problem.model(args.engine), []
    for number, (eps, points) in enumerate(itertools.product(problem.tolerances, POINTS)):
        first = args.first_seed + (6 * PROBLEMS.index(problem) + number) * args.seeds  # no two rows share a seed
        seeds = range(first, first + args.seeds)
        run = partial(score, model, problem.truth, eps, seeds, points=points, tilt=problem.tilt)
        rows.append((problem.name, eps, points, run(), None if args.ours_only else run(algorithm="paper")))
    return rows


def _cells(found):
    return f"{found.rmse:.2f} | {found.coverage:.0%} | {found.finest:.1f}" if found else "| |"


def table(args, problems):
    print("| problem | ε | points | RMSE / ε | covered | finest level | paper: RMSE / ε | covered | finest level |")
    print("|---|--:|---|--:|--:|--:|--:|--:|--:|")
    scores = {"ours": [], "paper": []}
    with ProcessPoolExecutor(args.jobs) as pool:
        for name, eps, points, ours, paper in itertools.chain.from_iterable(pool.map(partial(_rows, args), problems)):
            print(f"| {name} | {eps:g} | {points} | {_cells(ours)} | {_cells(paper)} |", flush=True)
            scores["ours"].append(ours)
            scores["paper"] += [paper] * bool(paper)
    for label, rows in scores.items():
        if rows:
            print(
                f"\n{label}: {np.mean([row.coverage for row in rows]):.1%} of {len(rows) * args.seeds} runs covered, "
                f"worst row {min(row.coverage for row in rows):.0%}; worst RMSE {max(row.rmse for row in rows):.2f} ε; "
                f"{sum(not row.holds for row in rows)} of {len(rows)} rows fail"
            )
    return all(row.holds for row in scores["ours"]) and np.mean([row.coverage for row in scores["ours"]]) >= 0.93


def limits(args, problems):
    for problem in problems:
        if problem.source == "outflow" and problem.tilt and "solver.coupling" not in problem.overrides:
            result = estimate(problem.model(args.engine), eps=problem.tolerances[1] / 25, points="lattice", seed=10**6)
            found = result.quantities["outflow"]
            print(f"{problem.name}: {found.mean:.4f} ± {found.rmse:.4f} on {len(result.levels)} levels", flush=True)
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--engine", default="native", help="the engines agree to the solver's tolerance")
    parser.add_argument("--only", default="", help="problems whose name holds this text")
    parser.add_argument("--ours-only", action="store_true")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--limits", action="store_true")
    args = parser.parse_args()
    problems = [problem for problem in PROBLEMS if args.only in problem.name]
    return 0 if (limits if args.limits else table)(args, problems) else 1


if __name__ == "__main__":
    raise SystemExit(main())
