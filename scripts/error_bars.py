"""Do the error bars hold? Repeat runs over many seeds and compare them with the true answers.

python -m scripts.error_bars                      every problem; exit code 1 if a row fails
python -m scripts.error_bars --only well layers   the problems with these names; `*` matches any text
python -m scripts.error_bars --write              also put the rows into docs/error-bars.csv
python -m scripts.error_bars --summary            only summarise that file
"""

import argparse
import csv
import fnmatch
import itertools
import math
import os
import sys
import time
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
sys.path.append(str(ROOT))  # so that it also runs as a plain file

from mlqmc_hpc import estimate  # noqa: E402
from scripts.flood_answers import FLOODS  # noqa: E402
from scripts.known_answers import PAPER, POINTS, PROBLEMS  # noqa: E402

TABLE = ROOT / "docs" / "error-bars.csv"
LEAST_COVERAGE, LEAST_OVERALL = 0.8, 0.93


@dataclass(frozen=True)
class Score:
    """One number over the seeds. `rmse` is a share of the tolerance, and is known for means only."""

    coverage: float
    rmse: float
    half_width: float
    seeds: int

    @property
    def holds(self):
        """An RMSE from n runs has a relative standard error of 1 / √(2n)."""
        return self.coverage >= LEAST_COVERAGE and not self.rmse > 1 + 2 / math.sqrt(2 * self.seeds)


def number_in(result, label):
    """The value, the interval and the tolerance of the number with this label."""
    name, kind, *at = label.split()
    found = result.quantities[name]
    if kind == "mean":
        return found.mean, found.interval, found.tolerance if result.status == "converged" else math.nan
    if kind == "std":
        return found.std, found.std_interval, math.nan
    points = {"quantile": found.quantiles, "above": found.above, "below": found.below}[kind]
    (point,) = [point for point in points if point.at == float(at[0])]
    return point.value, point.interval, math.nan


def score(results, label, truth):
    values, intervals, tolerances = (
        np.array(part) for part in zip(*(number_in(r, label) for r in results), strict=True)
    )
    covered = (intervals[:, 0] <= truth) & (truth <= intervals[:, 1])
    rmse = math.sqrt(np.mean(((values - truth) / tolerances) ** 2))
    return Score(float(covered.mean()), rmse, float(np.median(np.diff(intervals)) / 2), len(results))


def score_of_mean(model, truth, seeds, **options):
    """For the model's first quantity."""
    results = [estimate(model, seed=seed, **{"max_level": 12} | options) for seed in seeds]
    return score(results, f"{model.quantities[0]} mean", truth)


def runs_with(problem, points):
    return [run for run in problem.runs if run.get("points", "sobol") == points]


def rows_of(args, problem, points):
    model, options = problem.load(args.engine)
    rows, seeds = [], args.seeds if problem.random else 1
    for run in runs_with(problem, points):
        first = args.first_seed + zlib.crc32(f"{problem.name} {run}".encode())  # so that rows do not share their luck
        given = options | run | {"algorithm": args.algorithm}
        began = time.process_time()
        results = [estimate(model, **given | {"seed": seed}) for seed in range(first, first + seeds)]
        about = {
            "finest_level": f"{np.mean([len(result.levels) - 1 for result in results]):.1f}",
            "converged": f"{np.mean([result.status == 'converged' for result in results]):.3f}",
            "warned": f"{np.mean([bool(result.warnings) for result in results]):.3f}",
            "cpu_seconds": f"{(time.process_time() - began) / seeds:.2g}",
        }
        for label, truth in problem.truths.items():
            found = score(results, label, truth)
            row = {"problem": problem.name, "algorithm": args.algorithm, "eps": run.get("eps", "default")}
            row |= {"points": results[0].points, "number": label, "truth": f"{truth:.7g}", "source": problem.source}
            row |= {"seeds": seeds, "covered": f"{found.coverage:.3f}", "half_width": f"{found.half_width:.2g}"}
            rows.append(row | {"rmse_over_eps": "" if math.isnan(found.rmse) else f"{found.rmse:.2f}"} | about)
        if args.verbose:
            print(results[0], *{text for result in results for text in result.warnings[:1]}, sep="\n", flush=True)
    return rows


def holds(row):
    return Score(float(row["covered"]), float(row["rmse_over_eps"] or "nan"), 0, int(row["seeds"])).holds


def summarise(rows):
    """Print a line for each algorithm, and return whether ours holds."""
    good = True
    for algorithm, group in itertools.groupby(sorted(rows, key=lambda row: row["algorithm"]), lambda r: r["algorithm"]):
        own = list(group)
        covered, failed = [float(row["covered"]) for row in own], sum(not holds(row) for row in own)
        worst = max((float(row["rmse_over_eps"]) for row in own if row["rmse_over_eps"]), default=math.nan)
        print(
            f"{algorithm}: {np.mean(covered):.1%} of {sum(int(row['seeds']) for row in own)} intervals covered, "
            f"worst row {min(covered):.0%}; worst RMSE {worst:.2f} ε; {failed} of {len(own)} rows fail"
        )
        good &= algorithm == "paper" or (not failed and np.mean(covered) >= LEAST_OVERALL)
    return good


def stored_rows():
    if not TABLE.exists():
        return []
    with TABLE.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write(rows):
    """These rows take the place of those of the same algorithm, problem and points."""
    order = [problem.name for problem in PROBLEMS + FLOODS]

    def place(row):
        return row["algorithm"], order.index(row["problem"]), row["points"]

    fresh = set(map(place, rows))
    kept = [row for row in stored_rows() if row["problem"] in order and place(row) not in fresh]
    with TABLE.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(sorted(kept + rows, key=place))


def measure(args):
    problems = PAPER if args.algorithm == "paper" else PROBLEMS + FLOODS
    problems = [problem for problem in problems if any(fnmatch.fnmatch(problem.name, name) for name in args.only)]
    done = {(row["algorithm"], row["problem"], row["points"]) for row in stored_rows()} if args.resume else set()
    jobs = [
        (problem, points)
        for problem, points in itertools.product(problems, args.points)
        if runs_with(problem, points) and (args.algorithm, problem.name, points) not in done
    ]
    shown = ("problem", "eps", "points", "number", "covered", "rmse_over_eps", "half_width", "finest_level")
    shown += ("converged", "warned", "cpu_seconds")
    print(*shown, sep=" | ")
    with ProcessPoolExecutor(args.jobs) as pool:
        for rows in (pool.map if args.jobs > 1 else map)(
            partial(rows_of, args), [job[0] for job in jobs], [job[1] for job in jobs]
        ):
            for row in rows:
                print(*(row[column] for column in shown), *["FAILS"] * (not holds(row)), sep=" | ", flush=True)
            if args.write:
                write(rows)
            yield from rows


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", default=["*"], metavar="NAME")
    parser.add_argument("--points", nargs="+", choices=POINTS, default=POINTS)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--algorithm", choices=("adaptive", "paper"), default="adaptive")
    parser.add_argument("--engine", default="native", help="the engines agree to the solver's tolerance")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--verbose", action="store_true", help="show each row's first result, and the warnings")
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--resume", action="store_true", help="leave out the rows that the file has")
    parser.add_argument("--summary", action="store_true")
    args = parser.parse_args()
    return 0 if summarise(stored_rows() if args.summary else list(measure(args))) else 1


if __name__ == "__main__":
    raise SystemExit(main())
