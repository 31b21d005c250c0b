"""The case file that `mlqmc init --modflow` writes."""

import json
import os
from pathlib import Path

import numpy as np

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.modflow.files.copies import observations
from mlqmc_hpc.modflow.files.program import find_program
from mlqmc_hpc.modflow.files.simulation import Simulation, read_simulation
from mlqmc_hpc.modflow.survey import Survey, survey_of

# A flow is worth asking for where it follows the heads. The first of these that the model has is taken.
_FLOWS = ("riv", "sfr", "drn", "ghb", "lak", "evt")
_OMITTING = [
    "# Where K is low, a well here may take more than can reach it, and then no solution exists. The result is",
    "# for the other samples, and gives the share of these. AUTO_FLOW_REDUCE in WEL would cut such a well back.",
    "[estimator]",
    'on_failure = "omit"',
    "",
]


def modflow_template(path: Path, case_file: Path) -> str:
    """It runs as it is, and asks for the head in a wet cell in the middle of the model."""
    simulation = read_simulation(path, first_of_several=True)
    program = find_program()
    try:
        survey = survey_of(simulation, program)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    low, high = survey.cells.plan.extent()
    flow_models = sum(each.kind == "gwf" for each in simulation.models().values())
    place = os.path.relpath(path.resolve(), case_file.resolve().parent) if not path.is_absolute() else str(path)
    lines = [
        "[modflow]",
        _line(f"simulation = {_quoted(place)}", "the folder of mfsim.nam; it is never written to"),
        _line(f"{'# ' * (flow_models == 1)}model = {_quoted(simulation.model)}", "the flow model whose K is random"),
        _line('# executable = "mf6"', ""),
        _line("# layer_correlation = 0", "of log K between neighbouring layers; 1 gives all layers one field"),
        "",
        _line("# [modflow.factors]", 'multiply a package\'s rates or conductances, or "ss", "sy", "k33"'),
        "# k33 = { lognormal = [1.0, 0.5] }",
        "",
        _line("[field]", "K is multiplied by exp(field). These values are guesses: give your site's"),
        'covariance = "exponential"',
        _line(f"length = {float(f'{np.max(high - low) / 10:.1g}')!r}", "the correlation length, in the model's units"),
        _line("variance = 0.25", "of the natural logarithm of K"),
        "",
        *_quantities(simulation, survey),
        *_OMITTING * survey.may_overpump,
        "# [output]",
        _line("# maps = true", "of the mean and the standard deviation of the head"),
    ]
    return "\n".join(lines) + "\n"


def _quantities(simulation: Simulation, survey: Survey) -> list[str]:
    end = f"{survey.steps.ends[-1]:.10g}"
    lines = [
        "[[quantity]]",
        'name = "head"',
        _line('kind = "head"', 'or "drawdown", from the end of the first period'),
        _line(f"cell = {survey.cells.label(_central_cell(survey))}", "as MODFLOW counts; or at = [x, y] and layer = 1"),
        _line(f"# time = {end}", "the end of a time step, or a list of them"),
        "# quantiles = [0.05, 0.5, 0.95]",
        "",
    ]
    if kind := next((kind for kind in _FLOWS if simulation.packages(kind)), None):
        lines += [
            "# [[quantity]]",
            f'# name = "{kind}"',
            _line('# kind = "flow"', "net, and positive into the aquifer"),
        ]
        lines += [_line(f'# package = "{kind}"', "a type or a package's name; optionally a boundname"), ""]
    if observed := next(observations(simulation), None):
        lines += ["# [[quantity]]", '# kind = "observation"', f"# observation = {_quoted(observed.name)}", ""]
    return lines


def _central_cell(survey: Survey) -> int:
    """Well wet, as high up as can be, and with no fixed head."""
    cells = survey.cells
    suits = ~survey.convertible | (survey.stays_wet & (survey.heads > 0.8 * cells.bottom + 0.2 * cells.top))
    suits &= survey.heads != survey.starts
    for stress in survey.aquifer.stresses if survey.aquifer else ():
        if stress.kind in ("chd", "riv", "ghb", "drn", "wel"):
            suits[stress.by_period[-1].cells] = False
    centres = cells.plan.centres[cells.places]
    distances = np.hypot(*(centres - np.average(centres, axis=0, weights=cells.area)).T)
    return int(np.lexsort((cells.layers, distances, ~suits))[0])


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _line(text: str, comment: str) -> str:
    return f"{text:<30} # {comment}" if comment else text
