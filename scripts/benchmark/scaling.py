"""Many ranks: two real ones, 32 real ones that sleep, thousands simulated, and what a checkpoint costs."""

import json
import resource
import sys
import tempfile
import time
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from mlqmc_hpc import estimate, load_case
from mlqmc_hpc.estimator.sums import Sums
from mlqmc_hpc.parallel.link import MpiLink, Reply
from mlqmc_hpc.parallel.world import world
from mlqmc_hpc.store import RunFile, read_run
from scripts.benchmark.simulation import efficiency, simulate
from scripts.benchmark.sleeping import Hierarchy
from tests.launch import finish, python_command, start

# Case 2 on field 1, continued at the rates α = 2 and β = 4.
MEANS = (120.07, -0.078, 0.868, 0.726, 0.517, 0.217, *(0.06 / 4**j for j in range(9)))
VARIANCES = (7000, 243, 29, 2.7, 0.18, *(0.03 / 16**j for j in range(10)))
FIELD_1 = {"field.nu": 0.5, "field.length": 0.5}


def _start(folder, name, *arguments, ranks=None):
    return start(
        python_command("-m", "mlqmc_hpc", "run", *arguments, "--json", "-o", f"{name}.h5", ranks=ranks), folder
    )


def _result(process, folder, name):
    done = finish(process, timeout=900)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return read_run(Path(folder, f"{name}.h5")).result


def _row(what, ranks, kind, seconds, share, note=""):
    return {
        "run": what,
        "ranks": ranks,
        "kind": kind,
        "seconds": round(seconds, 1),
        "efficiency": f"{share:.1%}",
        "note": note,
    }


def two_ranks(folder, quick):
    """Whole commands, start-up included. Both sides keep both cores busy."""
    case = ("outflow", "--points", "mc", "--set", "estimator.tilt=false", "--eps", 0.2 if quick else 0.025)
    began = time.monotonic()
    pair = _result(_start(folder, "pair", *case, ranks=2), folder, "pair")
    middle = time.monotonic()
    for name, process in [(name, _start(folder, name, *case)) for name in "ab"]:
        _result(process, folder, name)
    together, apart = middle - began, time.monotonic() - middle
    record = read_run(Path(folder, "pair.h5"))
    with RunFile(Path(folder, "copy.h5")) as file:
        began = time.monotonic()
        file.save(record)
        saving = time.monotonic() - began
    note = f"a checkpoint takes {1e3 * saving:.0f} ms, {saving / 60:.2%} of its minute"
    return _row("outflow, against two lone runs", pair.ranks, "real", together, apart / 2 / together, note)


def _sleeping(folder, name, model, ranks, options):
    tables = {"model": {"python": f"{Path(__file__).with_name('sleeping.py')}:Hierarchy"}, "estimator": options}
    tables["model.options"] = {key: value for key, value in asdict(model).items() if value is not None}
    lines = (
        f"[{table}]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in keys.items()) for table, keys in tables.items()
    )
    Path(folder, f"{name}.toml").write_text("".join(lines))
    return _result(_start(folder, name, f"{name}.toml", "--set", "estimator.tilt=false", ranks=ranks), folder, name)


def _stretched(model, work, **options):
    """The model with all its times scaled, so that the run's samples take `work` seconds in all."""
    tiny = replace(model, seconds=tuple(1e-9 * seconds for seconds in model.seconds))
    factor = 1e-9 * work / simulate(tiny, 17, 0, **options).load.work
    return replace(model, seconds=tuple(factor * seconds for seconds in model.seconds)), factor


def _children_cpu():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _exchange():
    """On two ranks: the seconds that MPI takes the master for each message, pickling included."""
    comm, count = world(), 2000
    link, message = MpiLink(comm), Reply(1, Sums(np.zeros((5, 1, 4, 1)), 0.0))
    began = time.perf_counter()
    for _ in range(count):
        link.send(1 - comm.rank, message)
        while link.receive() is None:
            pass
    if comm.rank == 0:
        print((time.perf_counter() - began) / count / 2)


def sleeping_ranks(folder, quick, message):
    options = {"eps": 0.25, "points": "mc", "finest_level": 4, "skip_levels": False}
    model = Hierarchy(tuple(4.0**level for level in range(5)), MEANS[:5], VARIANCES[:5])
    model, _ = _stretched(model, 32 * (5 if quick else 40), **options)
    began = time.monotonic()
    real = _sleeping(folder, "even", model, 32, options)
    whole = time.monotonic() - began
    twin = simulate(model, 32, message, **options)
    slow = _sleeping(folder, "slow", replace(model, slow_rank=7), 32, options)
    start_up = f"starting and ending take {whole - real.load.seconds:.1f} s"
    return [
        _row("sleeping model", 32, "real", real.load.seconds, efficiency(real)),
        _row("the same, the whole command", 32, "real", whole, real.load.work / (32 * whole), start_up),
        _row(
            "the same", 32, "simulated", twin.load.seconds, efficiency(twin), f"{1e6 * message:.0f} µs of MPI a message"
        ),
        _row("one rank 10× slower", 32, "real", slow.load.seconds, efficiency(slow)),
    ]


def waiting_ranks(folder):
    """Two runs of two samples on 8 ranks, which differ only in how long the other ranks wait."""
    used = []
    for seconds in (0.1, 10.1):
        before, options = _children_cpu(), {"eps": 1, "finest_level": 0, "randomizations": 2, "algorithm": "paper"}
        result = _sleeping(folder, f"wait{seconds}", Hierarchy((seconds / 4,), (0,), (0,), (4,)), 8, options)
        used.append((_children_cpu() - before, result.load.seconds))
    (cpu, wall), (more_cpu, more_wall) = used
    note = f"a waiting rank uses {max(more_cpu - cpu, 0) / (more_wall - wall) / 8:.1%} of a core"
    return _row("fewer tasks than ranks", 8, "real", more_wall, efficiency(result), note)


def thousands(folder, quick, message):
    model = load_case("outflow", FIELD_1).model
    estimate(model, fixed_points=[1] * 6)  # sets the levels up
    measured = estimate(model, fixed_points=[4096, 1024, 256, 64, 16, 4]).levels
    seconds = [level.seconds / level.samples for level in measured]
    seconds += [seconds[-1] * 4.0**j for j in range(1, len(MEANS) - 5)]
    batches = tuple(model.batch(min(level, 9)) for level in range(len(MEANS)))
    for ranks, points, eps in ((1024, "mc", 3e-4), (4096, "mc", 1.5e-4), (1024, "sobol", 2e-5), (4096, "sobol", 1e-5)):
        options = {"eps": eps, "points": points, "finest_level": 9, "skip_levels": False}
        hierarchy = Hierarchy(tuple(seconds), MEANS, VARIANCES, batches, 1.0 if points == "mc" else 1.3)
        hierarchy, factor = _stretched(hierarchy, ranks * (60 if quick else 570), **options)
        with RunFile(Path(folder, f"{points}{ranks}.h5")) as file:
            result = simulate(hierarchy, ranks, message, jitter=0.02, file=file, **options)
        note = f"master {result.load.master / result.load.seconds:.0%} busy; measured sample times × {factor:.2g}"
        yield _row(f"field 1, {points}", ranks, "simulated", result.load.seconds, efficiency(result), note)


def run(quick):
    with tempfile.TemporaryDirectory() as folder:
        message = float(finish(start(python_command(__file__, ranks=2))).stdout)
        sleeping = sleeping_ranks(folder, quick, message)
        return [two_ranks(folder, quick), waiting_ranks(folder), *sleeping, *thousands(folder, quick, message)]


if __name__ == "__main__":
    _exchange()
