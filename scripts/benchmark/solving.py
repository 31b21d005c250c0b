"""What the solver benchmarks share."""

import json
import math
import os
import resource
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from mlqmc_hpc import load_case
from mlqmc_hpc.darcy import petsc_version
from mlqmc_hpc.points import make_points

PAPER_FIELDS = {1: (0.5, 0.5), 2: (0.5, 1.0), 3: (1.0, 0.5), 4: (1.0, 1.0)}
CENTRES = {"solver.coupling": "centres"}  # the paper's discretisation, which plain PCMG is given too
ENGINES = ("petsc", "native") if petsc_version() else ("native",)


def outflow_model(field=1, **solver):
    nu, length = PAPER_FIELDS[field]
    keys = {"field.nu": nu, "field.length": length} | {f"solver.{key}": value for key, value in solver.items()}
    return load_case("outflow", CENTRES | keys).model


def normals(model, level, rows):
    return make_points("sobol", 0).normals(level, 0, range(1), range(rows), model.dimension(level))


class Drawn:
    """A field whose samples are drawn already, so that the solve can be timed alone."""

    def __init__(self, fine, coarse):
        self.arrays = (fine, coarse)

    def sample(self, level, normals):
        return tuple(None if log_k is None else log_k.copy() for log_k in self.arrays)


def best_seconds(sides, repeats, in_a_row=1):
    """The least processor time of each named call. They take turns, after one turn each to set up."""
    best = dict.fromkeys(sides, math.inf)
    for repeat in range(repeats + 1):
        for name, call in sides.items():
            for _ in range(in_a_row):
                start = time.process_time()
                call()
                if repeat:
                    best[name] = min(best[name], time.process_time() - start)
    return best


def peak_megabytes():
    """Of this program. `ru_maxrss` would include the peak of the one that started it."""
    if not os.path.exists("/proc/self/status"):
        return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
    with open("/proc/self/status") as status:
        return next(round(int(line.split()[1]) * 1024 / 1e6) for line in status if line.startswith("VmHWM"))


def print_rows(rows):
    for row in rows:
        print(json.dumps(row, ensure_ascii=False), flush=True)
