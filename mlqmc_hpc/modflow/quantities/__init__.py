"""The kinds of quantity. The fields are the keys of a [[quantity]] table, and `output` finds them in a model."""

from mlqmc_hpc.modflow.quantities.flows import Flow
from mlqmc_hpc.modflow.quantities.heads import Drawdown, Head
from mlqmc_hpc.modflow.quantities.observations import Observation
from mlqmc_hpc.modflow.quantities.particles import Capture, TravelTime

KINDS: dict[str, type] = {
    "head": Head,
    "drawdown": Drawdown,
    "flow": Flow,
    "observation": Observation,
    "travel_time": TravelTime,
    "capture": Capture,
}
