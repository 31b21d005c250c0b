"""Writes the pins in `files`. Run it with the code of the first release (commit 38a6ff1) on the path, and no other."""

import gzip
import inspect
import json
import sys
import tempfile
from dataclasses import is_dataclass
from pathlib import Path
from typing import get_args

import problems

from mlqmc_hpc import estimate, load_case
from mlqmc_hpc.cases.schema import CaseFile, Table
from mlqmc_hpc.driver import Controls, Observer, launch
from mlqmc_hpc.parallel.signals import Stop


class StopEarly(Observer):
    """Stops a task after the first estimate, so that the file holds both sums and an open block."""

    tasks = None

    def progress(self, look):
        result = look().result
        if self.tasks is None and result.levels and result.load.tasks >= 7:
            self.tasks = result.load.tasks
        if self.tasks is not None and result.load.tasks > self.tasks:
            raise Stop("SIGTERM")


def signatures():
    """The parameters of each public function, class and method. Anything else has None."""
    found = {}
    for path in problems.public_names():
        thing = problems.look_up(path)
        is_class = inspect.isclass(thing) and not get_args(thing)
        made = is_class and not issubclass(thing, Exception) and not getattr(thing, "_is_protocol", False)
        found[path] = problems.parameters(thing) if made or inspect.isfunction(thing) else None
        for name, member in vars(thing).items() if is_class else ():
            is_field = is_dataclass(thing) and name in thing.__dataclass_fields__
            if not name.startswith("_") and not is_field:
                found[f"{path}.{name}"] = problems.parameters(member) if inspect.isfunction(member) else None
    return found


def keys(annotation=CaseFile, path=""):
    if inspect.isclass(annotation) and not get_args(annotation) and issubclass(annotation, Table):
        for key, field in annotation.model_fields.items():
            yield path + key
            yield from keys(field.annotation, f"{path}{key}.")
    for argument in get_args(annotation):
        yield from keys(argument, path)


def unfinished(name, make, about):
    """Save a run that is stopped early, and return the result of the same run when it is finished."""
    model, options = make()
    options = {key: value for key, value in options.items() if key not in ("checkpoint_seconds", "memory_limit")}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.h5")
        stopped = launch(model, options, Controls(path, observer=StopEarly(), case=about), None)
        assert stopped.status == "interrupted"
        (problems.FILES / f"{name}.h5.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        finished = estimate(make()[0], output=path, **options)
    answers = {quantity: [each.mean, each.rmse] for quantity, each in finished.quantities.items()}
    return {"samples": [level.samples for level in stopped.levels], "answers": answers}


def main():
    runs = {}
    for name, (source, overrides) in problems.RUNS.items():
        case = load_case(source, overrides)
        about = {
            "name": name,
            "source": Path(source).name,
            "text": case.text,
            "data": case.data,
            "overrides": overrides,
        }
        runs[name] = unfinished(name, lambda case=case: (case.model, case.options), about)
    for name, make in problems.MODELS.items():
        runs[name] = unfinished(name, make, {})
    flows = {name: load_case(*case) for name, case in problems.IDENTIFIED.items() if name != "option"}
    pins = {
        "python": sys.version_info[:2],
        "signatures": signatures(),
        "flags": problems.flags(),
        "keys": list(keys()),
        "solved": {name: case.model.solve_mean(1) for name, case in flows.items()},
        "identities": {name: case.model.identity() for name, case in flows.items()},
        "samples": {name: problems.samples(name) for name in problems.SAMPLED},
        "runs": runs,
    }
    lines = [f"{json.dumps(part)}: {json.dumps(pinned)}" for part, pinned in pins.items()]
    (problems.FILES / "pins.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
