"""Arguments that several commands take."""

from argparse import ArgumentParser

from mlqmc_hpc.constants import POINT_SETS


def add_case(parser: ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a TOML file, or a built-in case: outflow, centre-pressure")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="such as field.nu=0.5")


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object, and nothing else, on standard output"
    )


def add_time_limit(parser: ArgumentParser) -> None:
    parser.add_argument("--time-limit", metavar="TIME", help="save and stop after this long: 90s, 10m or 1:30:00")


def add_sampling(parser: ArgumentParser) -> None:
    parser.add_argument("--points", choices=POINT_SETS, help="the point set")
    parser.add_argument("--seed", type=int)
