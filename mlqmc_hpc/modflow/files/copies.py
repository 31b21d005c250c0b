"""Changes to the copy of a simulation that leave its answers as they are."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from mlqmc_hpc.modflow.files.blocks import Block, InputFile, Row, joined
from mlqmc_hpc.modflow.files.simulation import GRIDS, NAME_FILE, Package, Simulation
from mlqmc_hpc.modflow.files.timing import Steps

HEADS, BUDGET = "mlqmc_heads.bin", "mlqmc_budget.bin"

_PRINTING = ("print_input", "print_flows", "print_stage", "print_head", "print_option", "memory_print_option")
_SAVING = ("save_flows", "save_specific_discharge", "save_saturation", "export_array_ascii")
# The closure that each COMPLEXITY of IMS implies: of the outer iteration, and of the inner one's heads.
_CLOSURES = {"simple": (1e-3, 1e-3), "moderate": (1e-2, 1e-2), "complex": (1e-1, 1e-2)}
# What is tried, in this order, on a sample that does not converge. The closure stays the model's.
_REMEDIES = (
    ("under_relaxation dbd", "under_relaxation_theta 0.7", "under_relaxation_kappa 0.1"),
    (
        "under_relaxation dbd",
        "under_relaxation_theta 0.9",
        "under_relaxation_kappa 0.0001",
        "backtracking_number 20",
        "backtracking_tolerance 1.05",
        "backtracking_reduction_factor 0.2",
        "backtracking_residual_limit 0.002",
    ),
    ("under_relaxation simple", "under_relaxation_gamma 0.2"),
)


@dataclass(frozen=True)
class Observed:
    """An observation that the simulation defines. `package` is None for one of a model itself, such as a head."""

    name: str
    kind: str
    where: tuple[str, ...]
    model: str
    package: Package | None
    file: str


@dataclass(frozen=True)
class Wanted:
    """What a run must save: the heads at `steps`, and there the flows of the packages with these names."""

    steps: frozenset[int] = frozenset()
    flows: frozenset[str] = frozenset()
    observations: frozenset[Observed] = frozenset()
    stages: frozenset[str] = frozenset()

    def __or__(self, other: "Wanted") -> "Wanted":
        return Wanted(*(own | vars(other)[name] for name, own in vars(self).items()))


def observations(simulation: Simulation) -> Iterator[Observed]:
    """Those of the chosen flow model first."""
    for model in sorted(simulation.models(), key=lambda name: name != simulation.model):
        for package in replace(simulation, model=model).packages():
            listed = simulation.files[package.file].setting("obs6")
            if package.kind != "obs" and not listed:
                continue
            file, owner = (listed[1], package) if listed else (package.file, None)
            for row in simulation.files[file].rows("continuous"):
                yield Observed(row[0].lower(), row[1].lower(), tuple(map(str.lower, row[2:])), model, owner, file)


def observation_file(observed: Observed) -> str:
    return f"mlqmc_{observed.file}.csv"


def stage_file(package: Package) -> str:
    return f"mlqmc_{package.file}.stage"


def saving(simulation: Simulation, steps: Steps, wanted: Wanted) -> Simulation:
    """The simulation with no output but what is wanted. Output takes much of the time of a small model."""
    simulation = _without_transport(simulation, {observed.model for observed in wanted.observations})
    # Other models may need the flows that a package is told to save.
    silenced = _PRINTING + _SAVING * (len(simulation.models()) == 1)
    files = {name: _silent(file, silenced) for name, file in simulation.files.items()}
    files[NAME_FILE] = files[NAME_FILE].without("continue")
    for model in simulation.models():
        files |= {each.file: InputFile((Block("options"),)) for each in replace(simulation, model=model).packages("oc")}
    for file in {observed.file for observed in observations(simulation)}:
        files[file] = _observing(files[file], [each for each in wanted.observations if each.file == file])
    for package in simulation.packages():
        if package.name in wanted.flows:
            files[package.file] = files[package.file].without("save_flows").with_option("SAVE_FLOWS")
        if package.name in wanted.stages:
            keyword = "HEAD" if package.kind == "maw" else "STAGE"
            files[package.file] = files[package.file].with_option(keyword, "FILEOUT", stage_file(package))
        if package.kind in GRIDS and len(simulation.models()) == 1:
            files[package.file] = files[package.file].without("nogrb").with_option("NOGRB")
    name_file = simulation.models()[simulation.model].file
    files[name_file] = files[name_file].without("save_flows").changed("packages", _with_own_control)
    files["mlqmc_output.oc"] = _output_control(steps, wanted)
    return replace(simulation, files=files)


def _silent(file: InputFile, silenced: Collection[str]) -> InputFile:
    return file.filtered("options", lambda row: row[0].lower() not in silenced and "fileout" not in map(str.lower, row))


def _with_own_control(block: Block) -> Block:
    return block.with_rows([*(row for row in block.rows() if row[0].lower() != "oc6"), ["OC6", "mlqmc_output.oc"]])


def _observing(file: InputFile, kept: list[Observed]) -> InputFile:
    if not kept:
        return InputFile((Block("options"),))
    rows = {row[0].lower(): row for row in reversed(file.rows("continuous"))}
    body = joined(rows[name] for name in sorted(each.name for each in kept))
    return InputFile((Block("options"), Block("continuous", f"FILEOUT {observation_file(kept[0])}", body)))


def _output_control(steps: Steps, wanted: Wanted) -> InputFile:
    saved = ["HEAD", "BUDGET"] if wanted.flows else ["HEAD"]
    names = [["HEAD", "FILEOUT", HEADS], ["BUDGET", "FILEOUT", BUDGET]][: len(saved)]
    rows: dict[int, list[Row]] = {period: [] for period in range(steps.periods[-1] + 1)}
    for period, step in map(steps.moment, sorted(wanted.steps)):
        rows[period] += [["SAVE", what, *(["LAST"] if steps.adaptive else ["STEPS", str(step + 1)])] for what in saved]
    blocks = [Block("period", str(period + 1), joined(lines)) for period, lines in rows.items()]
    return InputFile((Block("options", "", joined(names)), *blocks))


def _without_transport(simulation: Simulation, observed: set[str]) -> Simulation:
    """Solute, heat and particles do not act on the flow, unless through its density or viscosity."""
    models = simulation.models()
    flowing = [replace(simulation, model=name) for name, model in models.items() if model.kind == "gwf"]
    idle = {name for name, model in models.items() if model.kind in ("gwt", "gwe", "prt")}
    if not idle or idle & observed or any(each.packages("buy", "vsc") for each in flowing):
        return simulation
    file = simulation.files[NAME_FILE]
    for block in ("models", "exchanges", "solutiongroup"):
        file = file.filtered(block, lambda row: not idle & set(map(str.lower, row[2:])))
    file = InputFile(
        tuple(block for block in file.blocks if block.name != "solutiongroup" or len(block.body.split()) > 2)
    )
    return simulation.with_files({NAME_FILE: file})


def complexity(solution: InputFile) -> str:
    return (solution.setting("complexity") or ["simple"])[0].lower()


def closure(solution: InputFile) -> float:
    """The change of head at which MODFLOW ends its outer iteration."""
    return solution.number("outer_dvclose", "nonlinear", _CLOSURES[complexity(solution)][0])


def remedies(simulation: Simulation) -> Iterator[dict[str, InputFile]]:
    """Other ways to iterate on the same equations, as the files that each one changes."""
    changed = {}
    if "under_relaxation" in map(str.lower, simulation.name_file.setting("newton") or ()):
        # This keeps heads above the base of the model, so it never reaches a solution that has one below.
        name = simulation.models()[simulation.model].file
        changed[name] = simulation.name_file.without("newton").with_option("NEWTON")
        yield changed
    # Without Newton, a cell on the verge of falling dry can creep for thousands of iterations.
    least = 500 if simulation.name_file.has("newton") else 5000
    for solution in _sturdier(simulation.files[simulation.solution], least):
        yield changed | {simulation.solution: solution}


def _sturdier(solution: InputFile, least: int) -> Iterator[InputFile]:
    """The IMS file with more iterations and more damping."""
    outer, inner = _CLOSURES[complexity(solution)]
    most = max(least, 2 * int(solution.number("outer_maximum", "nonlinear", 0)))
    residual = solution.setting("inner_rclose", "linear") or ["0.1"]
    linear = [
        f"inner_maximum {max(300, int(solution.number('inner_maximum', 'linear', 0)))}",
        f"inner_dvclose {solution.number('inner_dvclose', 'linear', inner)!r}",
        f"inner_rclose {residual[0]}",
        "linear_acceleration bicgstab",
        "preconditioner_levels 5",
        "preconditioner_drop_tolerance 0.0001",
    ]
    for remedy in _REMEDIES:
        # Damped steps are shorter, so a tighter closure is needed for the same accuracy.
        nonlinear = [f"outer_dvclose {solution.number('outer_dvclose', 'nonlinear', outer) / 2!r}"]
        nonlinear += [f"outer_maximum {most}", *remedy]
        blocks = Block("nonlinear", "", "\n".join([*nonlinear, ""])), Block("linear", "", "\n".join([*linear, ""]))
        yield InputFile((*solution.without("complexity").named("options"), *blocks))
