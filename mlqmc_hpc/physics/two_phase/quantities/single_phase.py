"""The quantities of steady flow, read from the pressure and the fluxes of a flood at one time."""

from dataclasses import dataclass, field

from mlqmc_hpc.physics.quantities import Quantity
from mlqmc_hpc.physics.two_phase.quantities.quantity import FloodQuantity, FloodReader
from mlqmc_hpc.volumes import Scheme


def at_a_time(kind: type[Quantity]) -> type[FloodQuantity]:
    """The kind with the further key `time`. A flow is that of water and oil together."""

    @dataclass(frozen=True)
    class AtATime(FloodQuantity, kind):  # type: ignore[valid-type, misc]
        time: float = field(kw_only=True)

        @property
        def span(self) -> tuple[float, float]:
            return self.time, self.time

        def reader(self, scheme: Scheme) -> FloodReader:
            read = kind.reader(self, scheme)
            return lambda state: read(state.flow)

        def energy_reader(self, scheme: Scheme) -> None:
            return None

    AtATime.__name__ = AtATime.__qualname__ = kind.__name__
    return AtATime
