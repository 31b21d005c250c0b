"""Every benchmark in one run, as Markdown tables. Run nothing else meanwhile; it takes about half an hour."""

import argparse
import itertools
import os
from importlib import import_module

PARTS = (
    "first_release",
    "rivals",
    "techniques",
    "hard",
    "large",
    "solver",
    "algebraic",
    "scaling",
    "guards",
    "modflow",
    "waterflood",
)


def _cell(value):
    if isinstance(value, float):
        return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"
    return str(value)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--quick", action="store_true", help="only to see that they work")
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for part in arguments.parts:
        print(f"\n## {part}", flush=True)
        for names, rows in itertools.groupby(import_module(part).run(arguments.quick), key=tuple):
            print(f"\n| {' | '.join(names)} |\n|{'---|' * len(names)}")
            for row in rows:
                print(f"| {' | '.join(map(_cell, row.values()))} |", flush=True)


if __name__ == "__main__":
    main()
