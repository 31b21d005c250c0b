"""`mlqmc fit`."""

import math
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from mlqmc_hpc.cli.arguments import add_case, add_json
from mlqmc_hpc.cli.common import case_from, print_json, say, say_input
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields import Fit, Measurements, fit, variogram
from mlqmc_hpc.report.files import write_file
from mlqmc_hpc.report.variogram import variogram_picture

_PLOT_FORMATS = ("png", "pdf", "svg")
_MAP_IGNORED = "The fit has a constant mean and does not use [field.map]; the spread around the map may be smaller."


def add_arguments(parser: ArgumentParser) -> None:
    add_case(parser)
    add_json(parser)
    parser.add_argument("-o", "--output", metavar="PLOT.png", help="the variogram plot")


def main(args: Namespace, comm: Any) -> int:
    plot = args.output or Path("results", f"{Path(args.case).stem}-variogram.png")
    if (kind := Path(plot).suffix[1:].lower()) not in _PLOT_FORMATS:
        raise InputError(f"{plot}: end the plot's name in .png, .pdf or .svg.")
    case = case_from(args, for_fit=True)
    if case.measurements is None:
        raise InputError(f"{args.case}: there is nothing to fit. Name a file of wells in [field.measurements].")
    say_input(case)
    field = case.data["field"]
    directional = isinstance(field.get("length"), list) and field["length"][0] != field["length"][1]
    wells = _along_axes(case.measurements, field.get("angle", 0.0) if directional else 0.0)
    fitted = fit(wells, field["covariance"], field.get("nu", 1.0), anisotropy="full" if directional else None)
    file = write_file(plot, variogram_picture(variogram(wells, fitted)).render(kind)[0])
    warnings = [*case.warnings, *fitted.warnings, *[_MAP_IGNORED] * ("map" in field)]
    for warning in warnings:
        say(f"warning: {warning}")
    if args.json:
        about = {"noise": fitted.noise, "log_likelihood": fitted.log_likelihood, "wells": fitted.wells}
        print_json(
            _field(fitted) | about | {"file": file, "warnings": warnings, "notes": case.notes, "read": case.read}
        )
    else:
        print(_case_lines(fitted))
        say(f"Wrote {file}")
    return 0


def _along_axes(wells: Measurements, angle: float) -> Measurements:
    """The wells in coordinates whose x runs along the first length, so the fitted lengths suit the case's angle."""
    cosine, sine = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    positions = wells.positions.copy()
    positions[:, :2] = positions[:, :2] @ [[cosine, -sine], [sine, cosine]]
    return replace(wells, positions=positions)


def _field(fitted: Fit) -> dict[str, Any]:
    length = fitted.lengths[0] if len(set(fitted.lengths)) == 1 else list(fitted.lengths)
    shape = {"covariance": fitted.kind} | ({"nu": fitted.nu} if fitted.kind == "matern" else {})
    return shape | {"length": length, "variance": fitted.variance, "mean": fitted.mean}


def _case_lines(fitted: Fit) -> str:
    def toml(value: Any) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(toml, value))}]"
        return f'"{value}"' if isinstance(value, str) else repr(float(f"{value:.4g}"))

    lines = [f"{key} = {toml(value)}" for key, value in _field(fitted).items()]
    about = (
        f"# Maximum likelihood for log k at {fitted.wells} wells; the log-likelihood is {fitted.log_likelihood:.1f}."
    )
    return "\n".join([about, "[field]", *lines, "", "[field.measurements]", f"noise = {toml(fitted.noise)}"])
