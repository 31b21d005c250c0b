"""What several test modules share."""

from hypothesis import HealthCheck, settings

SEEDED = settings(
    max_examples=100, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
LINE_ENDS = ["\n", "\r\n", "\r"]

FLOW = """
[boundary]
west = { pressure = 100 }
east = { pressure = 0 }

[[quantity]]
name = "outflow"
kind = "outflow"
side = "east"
"""

WELLS_CASE = f"""
[field]
length = 0.5
variance = 1.0
mean = 0.0

[field.measurements]
file = "wells.csv"
value = "K"
{FLOW}"""


def spe10(folder):
    """Overrides that turn the built-in outflow case into SPE10's model 1."""
    file = {"file": str(folder / "PERM_SPE10MODEL1.INC"), "name": "PERMX", "cells": [100, 20]}
    return {"domain.size": [2500, 50], "domain.cells": [100, 20], "field.map": file, "field.variance": 0}
