"""What can be asked of steady flow. A kind of quantity is one module, and one line in `KINDS`.

The fields of its class, after `name`, are its keys in the case file.
"""

from mlqmc_hpc.physics.quantities import (
    capture,
    drawdown,
    head,
    mean_head,
    mean_pressure,
    outflow,
    pressure,
    travel_time,
)
from mlqmc_hpc.physics.quantities.quantity import Quantity, Reader

KINDS: dict[str, type[Quantity]] = {
    "outflow": outflow.Outflow,
    "pressure": pressure.Pressure,
    "mean_pressure": mean_pressure.MeanPressure,
    "travel_time": travel_time.TravelTime,
    "head": head.Head,
    "mean_head": mean_head.MeanHead,
    "drawdown": drawdown.Drawdown,
    "capture": capture.Capture,
}

__all__ = ["KINDS", "Quantity", "Reader"]
