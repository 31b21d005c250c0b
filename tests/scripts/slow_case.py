"""A case that runs for as long as a test wants, and what an unstopped run of it gives."""

import functools
import json
import tempfile
import time
from pathlib import Path

from tests.launch import mlqmc

ROOT = Path(__file__).resolve().parents[2]
CASE = ROOT / "scripts/lib/slow.toml"


def bits(result):
    return result["quantities"], [(level["samples"], level["mean"], level["variance"]) for level in result["levels"]]


def stored(path):
    return json.loads(mlqmc("show", path, "--json").stdout)


@functools.cache
def unstopped():
    with tempfile.TemporaryDirectory() as folder:
        return json.loads(mlqmc("run", CASE, "--json", cwd=folder).stdout)


def lasting(seconds):
    """Variables with which the case takes this long on one rank."""
    work = sum(level["samples"] * 2 ** level["level"] for level in unstopped()["levels"])
    return {"SLOW_MODEL_SECONDS_PER_COST": str(seconds / work)}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
