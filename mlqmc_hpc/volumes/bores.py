"""From the head in a well's cells to the head in the well."""

from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.volumes.layering import Column, Layering, Profile, column_at, layering_to
from mlqmc_hpc.volumes.medium import Medium
from mlqmc_hpc.volumes.near_wells import Resistances, own_resistances
from mlqmc_hpc.volumes.scheme import Scheme

_GRID_RESISTANCE = 0.2  # about that of the cells around an inlet, for a k and a length of 1


@dataclass(frozen=True, eq=False)
class SharedBore:
    """What all samples on a level share of a well with a radius. Only a screen has a `column` and a `layering`."""

    resistances: Resistances
    conductivity: Array
    column: Column | None = None
    layering: Layering | None = None


_SHARED: WeakKeyDictionary[Scheme, dict[int, SharedBore]] = WeakKeyDictionary()


def shared_bore(scheme: Scheme, well: int) -> SharedBore:
    known = _SHARED.setdefault(scheme, {})
    if well not in known:
        resistances, conductivity, rates = own_resistances(scheme, well)
        known[well] = SharedBore(resistances, conductivity)
        if scheme.problem.wells[well].screen:
            layering = layering_to(scheme, well, scheme.inlets.take(resistances.inlets), conductivity, rates)
            known[well] = SharedBore(resistances, conductivity, column_at(scheme, well), layering)
    return known[well]


@dataclass(frozen=True, eq=False)
class Bore:
    """One well in a batch of samples.

    `resistances` [sample, inlet, inlet] lead from the cells of its `inlets` to its wall, and `ease` [inlet, sample] is
    roughly each inlet's rate for a head of 1.
    """

    inlets: Indices
    resistances: Array
    ease: Array

    def rise(self, rates: Array) -> Array:
        """How much higher the head is on the wall than on the grid, for the rates [inlet, 1 or sample] of all wells."""
        return (self.resistances * rates[self.inlets].T[:, None]).sum(axis=2).T

    def mean(self, heads: Array) -> Array:
        """The head in the well at which inlets with these heads would exchange no water in all."""
        return (self.ease * heads).sum(axis=0) / self.ease.sum(axis=0)


@dataclass(frozen=True, eq=False)
class Bores:
    """The wells in a batch of samples. Each is worked out when it is first asked for."""

    scheme: Scheme
    medium: Medium
    _bores: dict[int, Bore] = field(default_factory=dict)
    _profiles: dict[int, list[Profile]] = field(default_factory=dict)

    def of(self, well: int) -> Bore:
        if well not in self._bores:
            shared = shared_bore(self.scheme, well)
            inlets, k = shared.resistances.inlets, shared.resistances.k(self.medium)
            own = shared.resistances(self.medium, k)
            resistances = own.T[..., None] * np.eye(len(inlets))
            if shared.layering:
                resistances += shared.layering(self.profiles(well))
            lengths = self.scheme.inlets.lengths[inlets, None]
            of_grid = _GRID_RESISTANCE / (k * np.where(lengths > 0, lengths, 1.0))
            self._bores[well] = Bore(inlets, resistances, 1 / (np.maximum(own, 0) + of_grid))
        return self._bores[well]

    def profiles(self, well: int) -> list[Profile]:
        """Of a well with a screen."""
        if well not in self._profiles:
            column = shared_bore(self.scheme, well).column
            assert column is not None
            self._profiles[well] = column.profiles(self.medium)
        return self._profiles[well]
