"""The memory estimate against the peak of a program of its own."""

from pathlib import Path

import pytest

from tests.darcy.flows import Given, box, flow
from tests.launch import python

SCRIPT = """
from tests.darcy.flows import *
def peak():
    return next(1024 * int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
field = Given(box({cells}), lambda *at: np.sin(5 * sum(at)))
field.memory = lambda level: 0
flow(field, engine="{engine}").solve_mean({level} - 2)
before, model = peak(), flow(field, engine="{engine}")
for level in range({level} + 1):
    for doublings in range(model.batch(level).bit_length()):
        model.evaluate(level, np.zeros((1 << doublings, 1)))
print(model.memory({level}) / (peak() - before))
"""


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="needs Linux to read the peak")
@pytest.mark.parametrize(("cells", "level"), [((4, 4), 7), ((4, 4, 4), 4)])
def test_the_memory_estimate_covers_the_measured_peak(engine, cells, level):
    flow(Given(box(cells)), engine=engine).solve_mean(level - 2)  # compiling takes memory of its own
    done = python("-c", SCRIPT.format(engine=engine, cells=cells, level=level), cwd=Path(__file__).parents[2])
    assert done.returncode == 0, done.stderr
    assert 1 <= float(done.stdout) < 2.5
