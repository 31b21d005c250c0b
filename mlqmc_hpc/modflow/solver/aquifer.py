"""A flow model in the form that our solver takes: unknown heads, and the connections between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices, Mask
from mlqmc_hpc.modflow.cells import Cells
from mlqmc_hpc.modflow.files import copies
from mlqmc_hpc.modflow.files.blocks import InputFile, value
from mlqmc_hpc.modflow.files.lists import ADVANCED, LISTED
from mlqmc_hpc.modflow.files.outputs import NO_VALUE
from mlqmc_hpc.modflow.files.simulation import Simulation
from mlqmc_hpc.modflow.files.timing import Steps
from mlqmc_hpc.modflow.finest import Scratch
from mlqmc_hpc.modflow.solver.stand_ins import Bodies, read_stand_ins
from mlqmc_hpc.modflow.solver.streams import Streams, read_streams
from mlqmc_hpc.modflow.solver.stresses import Rows, Stress, carried_forward

HORIZONTAL, VERTICAL, TO_BODY = range(3)
# The columns of `Graph.properties`. FLOW_TOP differs from TOP under THICKSTRT. FLOORED marks the cells at the base
# of the model that no well can draw below their bottom.
BOTTOM, TOP, FLOW_TOP, CONVERTIBLE, START, GUESS, ELASTIC, DRAINABLE, STORAGE_CONVERTS, WETTING, FLOORED = range(11)

_IGNORED_OPTIONS = ("xt3d", "tvk6", "tvs6", "alternative_cell_averaging", "highest_cell_saturation")
_IGNORED_PACKAGES = ("gnc", "mvr", "csub", "buy", "vsc", "api")


@dataclass(frozen=True, eq=False)
class Graph:
    """The unknowns are the cells, and then any lakes and multi-aquifer wells.

    A connection conducts 1 / (r₁ / m₁ + r₂ / m₂) when it is saturated, where r are its two `resistances` and m the
    multipliers of K at its ends. Of a vertical connection, the first end is the upper one.
    """

    first: Any
    second: Any
    kinds: Any
    resistances: Array
    properties: Array
    below: Any

    def __len__(self) -> int:
        return len(self.properties)


@dataclass(frozen=True)
class Formulation:
    """The options of NPF, STO and IMS that our solver follows."""

    newton: bool
    variable_cv: bool
    dewatered: bool
    perched: bool
    confined_storage_only: bool
    rewetting: tuple[float, int, int] | None  # WETFCT, IWETIT and IHDWET
    damping: tuple[float, float, float]  # the first weight of a change of head, its factor on a turn, its growth
    closure: float


@dataclass(frozen=True, eq=False)
class Aquifer:
    """`approximations` names what our solver does not do as MODFLOW does."""

    cells: Cells
    steps: Steps
    graph: Graph
    formulation: Formulation
    stresses: list[Stress]
    barriers: Stress | None
    streams: list[Streams]
    bodies: list[Bodies]
    storage: str | None
    approximations: tuple[str, ...]

    @property
    def dries(self) -> bool:
        """Without Newton a dry cell leaves the model, so the answer can depend on the course of the iteration."""
        return not self.formulation.newton and bool(self.graph.properties[:, CONVERTIBLE].any())


def read_aquifer(
    simulation: Simulation,
    cells: Cells,
    arrays: dict[str, Array],
    convertible: Mask,
    stresses: list[Stress],
    scratch: Scratch,
) -> Aquifer:
    """`scratch` holds MODFLOW's run of the model as it is."""
    npf, storage = simulation.files[simulation.required("npf").file], simulation.file_of("sto") or InputFile(())
    steps, on_cells = (
        scratch.steps,
        {name: array[cells.nodes] for name, array in arrays.items() if len(array) == len(cells.of_node)},
    )
    streams = [read_streams(simulation, package, cells, steps) for package in simulation.packages("sfr")]
    known = {stress.package for stress in stresses} | {each.stress.package for each in streams}
    missing = [package for package in simulation.packages(*LISTED, *ADVANCED) if package.name not in known]
    stand_ins = read_stand_ins(missing, cells, scratch, (on_cells["k"], _component("k33", on_cells, npf)))
    properties = _properties(cells, on_cells, convertible, npf, storage)
    pumped = [rows.cells for stress in stresses if stress.kind == "wel" for rows in stress.by_period]
    pumped += [each.link_cells for each in stand_ins.bodies]
    has_well = np.isin(cells.places, cells.places[np.concatenate([np.zeros(0, np.int64), *pumped])])
    properties[:, FLOORED] = (cells.below() < 0) & ~has_well
    _, first_state = next(scratch.states(cells))
    properties[:, GUESS] = np.where(np.abs(first_state.all_heads) < NO_VALUE, first_state.all_heads, cells.bottom)
    graph = _graph(cells, _resistances(cells, on_cells, npf, properties), properties, stand_ins.bodies)
    approximations = [package.kind for package in (*missing, *simulation.packages(*_IGNORED_PACKAGES))]
    approximations += [
        option.removesuffix("6") for option in _IGNORED_OPTIONS if npf.has(option) or storage.has(option)
    ]
    approximations += ["sfr" for each in streams if not each.is_exact]
    approximations += ["drain depths" for stress in stresses if "depth" in stress.options]
    approximations += ["adaptive time steps"] * steps.adaptive + ["staggered cells"] * bool(
        cells.connections.staggered.any()
    )
    approximations += ["dipping axes of K"] * any(
        name in arrays and arrays[name].any() for name in ("angle2", "angle3")
    )
    return Aquifer(
        cells,
        steps,
        graph,
        _formulation(simulation, npf, storage),
        stresses + stand_ins.stresses,
        _barriers(simulation, cells, steps),
        streams,
        stand_ins.bodies,
        next((package.name for package in simulation.packages("sto")), None),
        tuple(dict.fromkeys(approximations)),
    )


def _properties(cells: Cells, arrays: dict[str, Array], convertible: Mask, npf: InputFile, storage: InputFile) -> Array:
    table, thickness = np.zeros((len(cells), FLOORED + 1)), cells.top - cells.bottom
    table[:, BOTTOM], table[:, TOP], table[:, CONVERTIBLE] = cells.bottom, cells.top, convertible
    table[:, START] = arrays["strt"]
    from_start = npf.has("thickstrt") & (arrays.get("icelltype", 0) < np.zeros(len(cells)))
    table[:, FLOW_TOP] = np.where(from_start, np.minimum(arrays["strt"], cells.top), cells.top)
    table[:, ELASTIC] = arrays.get("ss", 0) * cells.area * (1 if storage.has("storagecoefficient") else thickness)
    table[:, STORAGE_CONVERTS] = arrays.get("iconvert", 0) != 0
    table[:, DRAINABLE] = arrays.get("sy", 0) * cells.area * thickness * table[:, STORAGE_CONVERTS]
    table[:, WETTING] = arrays.get("wetdry", 0)
    return table


def _component(name: str, arrays: dict[str, Array], npf: InputFile) -> Array:
    """K22 or K33, which the model may give as a ratio to K, or leave out."""
    if name not in arrays:
        return arrays["k"]
    return arrays[name] * arrays["k"] if npf.has(f"{name}overk") else arrays[name]


def _resistances(cells: Cells, arrays: dict[str, Array], npf: InputFile, properties: Array) -> Array:
    links, k = cells.connections, arrays["k"]
    k22, k33 = _component("k22", arrays, npf), _component("k33", arrays, npf)
    ends = np.column_stack([links.first, links.second])
    turn = links.angles[:, None] - np.radians(arrays.get("angle1", np.zeros(len(k))))[ends]
    resistivity = np.cos(turn) ** 2 / k[ends] + np.sin(turn) ** 2 / k22[ends]
    tops, bottoms = properties[ends, FLOW_TOP], cells.bottom[ends]
    overlap = np.maximum(tops.min(axis=1) - bottoms.max(axis=1), 0)[:, None]
    thickness = np.maximum(np.where(links.staggered[:, None], overlap, tops - bottoms), 1e-30)
    per_width = np.where(links.vertical[:, None], thickness / 2 / k33[ends], links.distances * resistivity / thickness)
    return np.maximum(per_width / links.widths[:, None], 1e-30)


def _graph(cells: Cells, resistances: Array, properties: Array, bodies: list[Bodies]) -> Graph:
    links = cells.connections
    parts = [(links.first, links.second, links.vertical * VERTICAL, resistances, properties)]
    for each in bodies:
        own = np.zeros((len(each.stages), properties.shape[1]))
        own[:, START], own[:, GUESS], own[:, ELASTIC], own[:, [TOP, FLOW_TOP]] = each.stages, each.stages, each.areas, 1
        kinds = np.full(len(each.link_cells), TO_BODY)
        parts.append((each.link_cells, each.offset + each.link_bodies, kinds, each.resistances, own))
    first, second, kinds, resistances, properties = (np.concatenate(column) for column in zip(*parts, strict=True))
    below = np.append(cells.below(), np.full(len(properties) - len(cells), -1))
    first, second, kinds, below = (each.astype(np.int32) for each in (first, second, kinds, below))
    return Graph(first, second, kinds, resistances, properties, below)


def _formulation(simulation: Simulation, npf: InputFile, storage: InputFile) -> Formulation:
    solution = simulation.files[simulation.solution]
    rewetting = None
    if (words := npf.setting("rewet")) is not None:
        given = {key.lower(): value(word) for key, word in zip(words[:6:2], words[1:6:2], strict=True)}
        rewetting = given["wetfct"], max(int(given["iwetit"]), 1), int(given["ihdwet"])
    return Formulation(
        newton=simulation.name_file.has("newton"),
        variable_cv=npf.has("variablecv"),
        dewatered="dewatered" in map(str.lower, npf.setting("variablecv") or ()),
        perched=npf.has("perched"),
        confined_storage_only=storage.has("ss_confined_only"),
        rewetting=rewetting,
        damping=_damping(solution),
        closure=copies.closure(solution),
    )


def _damping(solution: InputFile) -> tuple[float, float, float]:
    theta = {"simple": None, "moderate": 0.9, "complex": 0.8}[copies.complexity(solution)]
    method = (solution.setting("under_relaxation", "nonlinear") or ["dbd" if theta else "none"])[0].lower()
    if method == "simple":
        return solution.number("under_relaxation_gamma", "nonlinear", 1), 1, 0
    if method == "dbd":
        growth = solution.number("under_relaxation_kappa", "nonlinear", 1e-4 if theta else 0)
        return 1, solution.number("under_relaxation_theta", "nonlinear", theta or 1), growth
    return (1, 0.7, 0.1) if method == "cooley" else (1, 1, 0)


def _barriers(simulation: Simulation, cells: Cells, steps: Steps) -> Stress | None:
    """The rows' `cells` are connections, and their numbers the hydraulic characteristic and the face's width."""
    if not (packages := simulation.packages("hfb")):
        return None
    links, width, found = cells.connections, len(cells.shape), {}
    keys = links.first * len(cells) + links.second
    for period, block in simulation.files[packages[0].file].periods().items():
        rows = block.rows()
        one, other = (cells.listed([row[start : start + width] for row in rows]) for start in (0, width))
        faces: Indices = np.searchsorted(keys, np.minimum(one, other) * len(cells) + np.maximum(one, other))
        entries = np.flatnonzero((one >= 0) & (other >= 0))
        values = np.column_stack([[value(rows[entry][2 * width]) for entry in entries], links.widths[faces[entries]]])
        found[period] = Rows(faces[entries], entries, values)
    return Stress("hfb", packages[0].name, carried_forward(found, steps, 2))
