"""What can be asked of a flood. A kind of quantity is one module, and one line in `KINDS`."""

from mlqmc_hpc.physics.quantities import KINDS as STEADY_KINDS
from mlqmc_hpc.physics.two_phase.quantities import breakthrough_time, recovery, saturation, water_cut
from mlqmc_hpc.physics.two_phase.quantities.quantity import FloodQuantity, observe
from mlqmc_hpc.physics.two_phase.quantities.single_phase import at_a_time

# A particle's path needs a flow that does not change.
NEED_STEADY_FLOW = ("travel_time", "capture")

KINDS: dict[str, type[FloodQuantity]] = {
    "recovery": recovery.Recovery,
    "water_cut": water_cut.WaterCut,
    "breakthrough_time": breakthrough_time.BreakthroughTime,
    "saturation": saturation.Saturation,
    **{kind: at_a_time(steady) for kind, steady in STEADY_KINDS.items() if kind not in NEED_STEADY_FLOW},
}

__all__ = ["KINDS", "NEED_STEADY_FLOW", "FloodQuantity", "observe"]
