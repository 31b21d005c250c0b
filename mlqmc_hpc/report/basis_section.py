"""The second part of a run's page: what the forecast rests on, in words, from the case that the run file holds."""

import math
from collections.abc import Iterator
from typing import Any

from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.inputs import PARAMETERS
from mlqmc_hpc.store import Record
from mlqmc_hpc.text.markup import Html, table, tag
from mlqmc_hpc.text.numbers import brief, printable

Case = dict[str, Any]
_MOST_WELLS = 30
_HEAD_KINDS = {"head", "mean_head", "drawdown", "capture", "travel_time"}
_NINETY_PERCENT = 1.645  # standard deviations either way


def pressure_word(case: Case) -> str:
    """What the case's author calls the unknown."""
    kinds = {str(quantity.get("kind")).lower() for quantity in case.get("quantity", ())}
    speaks_of_heads = "modflow" in case or "heads" in case or (kinds & _HEAD_KINDS and "two_phase" not in case)
    return "head" if speaks_of_heads else "pressure"


def basis_section(record: Record) -> Iterator[Html]:
    case: Case = record.case.get("data") or {}
    yield tag("h2", "What it rests on")
    blocks = {
        "The site": list(_site(case)),
        "The data": record.case.get("read") or _files(case),
        "The assumptions": list(_assumptions(case)),
        "What the range does not cover": list(_left_out(case)),
        "Notes on this run": record.result.notes,
    }
    lists = [
        tag("div", tag("h3", heading), tag("ul", (tag("li", printable(line)) for line in lines)))
        for heading, lines in blocks.items()
        if lines
    ]
    yield tag("div", lists, class_="basis")
    if 0 < len(wells := _wells(case)) <= _MOST_WELLS:
        rows = [
            [
                printable(well.get("name", f"{number}")),
                *(_value(well.get(key, "–")) for key in ("at", "rate", "radius")),
            ]
            for number, well in enumerate(wells, 1)
        ]
        yield table([["well", "at", "rate (negative pumps)", "radius"], *rows])


def _is_box(case: Case) -> bool:
    return "domain" in case and "modflow" not in case


def _wells(case: Case) -> list[Case]:
    return case.get("source", {}).get("wells", []) if _is_box(case) else []


def _site(case: Case) -> Iterator[str]:
    if "modflow" in case:
        yield f"The MODFLOW 6 model in {case['modflow']['simulation']}, as it is, on its own grid."
    elif "model" in case:
        yield f"The simulator {case['model'].get('python') or case['model'].get('url')}."
    elif not _is_box(case):
        yield "A model that was given in Python."
    else:
        domain = case["domain"]
        yield f"A box of {' × '.join(map(_value, domain['size']))}, from the corner {_value(domain['origin'])}."
        given = {side: condition for side, condition in case.get("boundary", {}).items() if condition}
        for side, condition in given.items():
            for kind, value in condition.items():
                yield f"{side.capitalize()} side: {kind.replace('pressure', pressure_word(case))} {_value(value)}."
        if closed := [side for side in SIDES[: 2 * len(domain["size"])] if side not in given]:
            yield f"No flow through these sides: {', '.join(closed)}."
        if rate := case.get("source", {}).get("rate"):
            yield f"Recharge: {_value(rate)}."
        if len(wells := _wells(case)) > _MOST_WELLS:
            yield f"{len(wells):,} wells."


def _files(case: Case) -> list[str]:
    """For a run file that does not hold what was read."""
    field = case.get("field", {})
    tables = {
        "Measured k": field.get("measurements"),
        "A map of k": field.get("map"),
        "Measured heads": case.get("heads"),
    }
    return [f"{what}: {own['file']}." for what, own in tables.items() if own]


def _assumptions(case: Case) -> Iterator[str]:
    if not (field := case.get("field")):
        return
    kind = f"Matérn (ν = {_value(field['nu'])})" if field["covariance"] == "matern" else field["covariance"]
    turned = f", turned by {_value(field['angle'])}°" if field.get("angle") else ""
    centre = "the model's own K" if "modflow" in case else "the map" if "map" in field else ""
    if not centre and not isinstance(mean := field["mean"], dict):
        centre = f"a median of {brief(math.exp(mean), 3)}"
    if field["variance"] == 0:
        yield f"k is known: it is {centre or 'the same everywhere'}."
    else:
        about = f" about {centre}" if centre else ""
        yield f"k is lognormal{about}, and ln k has the variance {_value(field['variance'])}."
        yield f"The covariance is {kind}, with the correlation length {_value(field['length'])}{turned}."
    if not isinstance(field["variance"], dict) and field["variance"] > 0:
        factor = brief(math.exp(_NINETY_PERCENT * math.sqrt(field["variance"])))
        yield f"So away from any measurement, k is within a factor of {factor} of that in nine places out of ten."
    if "measurements" in field:
        noise = field["measurements"].get("noise")
        yield (
            f"Measured values of ln k have errors of the variance {_value(noise)}." if noise else "Measured k is exact."
        )
    if "heads" in case:
        error = case["heads"].get("error")
        size = f"in the column {error}" if isinstance(error, str) else _value(error)
        yield f"Measured heads have independent normal errors, with the standard deviation {size}."
    if flood := case.get("two_phase"):
        certain = {key: value for key, value in flood.items() if key != "order" and not _is_distribution(value)}
        values = "; ".join(f"{key.replace('_', ' ')} {_value(value)}" for key, value in certain.items())
        yield f"Water displaces oil, both incompressible, with Corey curves (water first): {values}."
    elif _is_box(case):
        yield "The flow is steady and saturated."
    for key, value in _uncertain(case):
        yield f"Uncertain input {key}: {_value(value)}."


def _left_out(case: Case) -> Iterator[str]:
    if not (field := case.get("field")):
        yield "Anything that the model holds fixed, and any error in the model itself."
        return
    fixed = [name for name in ("mean", "variance") if not isinstance(field.get(name), dict)]
    yield f"Errors in the field's {', '.join([*fixed, 'correlation length'])} and kind of covariance."
    if "modflow" in case:
        yield "Errors in the model's grid, layers, boundaries, stresses and storage, unless listed as uncertain."
    else:
        yield "Errors in the boundaries, rates and porosity, unless listed as uncertain."
    yield "Features that neither the field nor the data hold, such as an unmapped fault or channel."
    if "two_phase" in case:
        yield "Gravity, capillarity and compressibility."
    if any(quantity.get("kind") in ("travel_time", "capture") for quantity in case.get("quantity", ())):
        yield "Dispersion, sorption and decay: particles move with the water."


def _uncertain(value: Any, key: str = "") -> Iterator[tuple[str, Case]]:
    if _is_distribution(value):
        yield key, value
    elif isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _uncertain(item, f"{key}.{name}" if key else str(name))


def _is_distribution(value: Any) -> bool:
    return isinstance(value, dict) and len(value) == 1 and next(iter(value)) in PARAMETERS


def _value(value: Any) -> str:
    if _is_distribution(value):
        ((kind, numbers),) = value.items()
        named = zip(PARAMETERS[kind], numbers, strict=True)
        return f"{kind} ({', '.join(f'{name} {_value(number)}' for name, number in named)})"
    if isinstance(value, list):
        return f"({', '.join(map(_value, value))})"
    return f"{value:.10g}" if isinstance(value, float) else printable(str(value))
