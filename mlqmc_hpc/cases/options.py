"""The keyword arguments for `estimate` that a case sets."""

from typing import Any

from mlqmc_hpc.cases.document import Document
from mlqmc_hpc.cases.schema import CaseFile
from mlqmc_hpc.constants import DEFAULT_REL_EPS
from mlqmc_hpc.readers.lattice import read_vector


def estimator_options(spec: CaseFile, document: Document, notes: list[str]) -> dict[str, Any]:
    estimator = spec.estimator
    options = estimator.model_dump() | {"checkpoint_seconds": spec.output.checkpoint_seconds}
    if estimator.eps and estimator.rel_eps:
        raise document.error("estimator.rel_eps", "contradicts estimator.eps; keep one of them.")
    if not estimator.eps and not estimator.rel_eps:
        options["rel_eps"] = DEFAULT_REL_EPS
    if estimator.finest_level is not None and estimator.finest_level > estimator.max_level:
        if estimator.given("max_level"):
            problem = f"is above max_level = {estimator.max_level}; lower it, or remove max_level."
            raise document.error("estimator.finest_level", problem)
        options["max_level"] = estimator.finest_level
    if estimator.algorithm == "paper":
        if estimator.given("tilt") and estimator.tilt:
            raise document.error("estimator.tilt", 'contradicts algorithm = "paper", which has no tilt; remove one.')
        options["tilt"] = False
    if estimator.lattice_vector:
        options["lattice_vector"] = read_vector(document.file("estimator.lattice_vector", estimator.lattice_vector))
        if estimator.points != "lattice":
            notes.append('estimator.lattice_vector is used only with points = "lattice".')
    return options | _by_quantity(spec)


def _by_quantity(spec: CaseFile) -> dict[str, Any]:
    if spec.model:
        tolerances, above, quantiles = spec.model.eps, spec.model.above, spec.model.quantiles
    else:
        tolerances = {quantity.label: quantity.eps for quantity in spec.quantity if quantity.eps}
        above = {quantity.label: quantity.above for quantity in spec.quantity}
        quantiles = {quantity.label: quantity.quantiles for quantity in spec.quantity}
    return {
        "tolerances": dict(tolerances),
        "above": {name: tuple(values) for name, values in above.items() if values},
        "quantiles": {name: tuple(shares) for name, shares in quantiles.items() if shares},
    }
