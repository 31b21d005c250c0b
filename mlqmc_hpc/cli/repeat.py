"""`mlqmc repeat`."""

import time
from argparse import ArgumentParser, Namespace
from typing import Any

from mlqmc_hpc._support.jsonable import plain
from mlqmc_hpc.cli.arguments import add_case, add_json, add_sampling
from mlqmc_hpc.cli.common import case_from, print_json, reserved_stdout, say
from mlqmc_hpc.driver.repeat import repeater
from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.parallel.samples import Samples
from mlqmc_hpc.parallel.world import is_master, together
from mlqmc_hpc.text.numbers import printable

MOST_NORMALS_SHOWN = 8


def add_arguments(parser: ArgumentParser) -> None:
    add_case(parser)
    add_json(parser)
    add_sampling(parser)
    parser.add_argument("--sample", required=True, metavar="L:R:N", help="level, randomization and sample, as 2:0:17")
    parser.add_argument("--run", metavar="RUN.h5", help="the run file, for its defaults and importance sampling")


def main(args: Namespace, comm: Any) -> int:
    """There is no retry and no time limit, so that a debugger can follow the model."""
    samples, rows = Samples.at(args.sample), []
    with reserved_stdout() as stdout:
        case = case_from(args, comm)
        repeat = together(comm, lambda: repeater(case.model, case.options, samples, args.run, comm))
        for sample in map(samples.row, range(len(samples))):
            normals, began = repeat.normals(sample), time.perf_counter()
            if is_master(comm):
                shown = " ".join(f"{z:.6g}" for z in normals[:MOST_NORMALS_SHOWN])
                say(f"{sample}, with the normals {shown}{' …' * (len(normals) > MOST_NORMALS_SHOWN)}")
            found = repeat.evaluate(sample)
            if found.cause:
                raise SampleError(f"{sample} failed: {found.cause}")
            fine, coarse = (dict(zip(repeat.quantities, side, strict=True)) for side in found.values[..., 0].tolist())
            seconds = time.perf_counter() - began
            rows.append({"sample": sample.address, "fine": fine, "coarse": coarse, "seconds": seconds})
            for name in fine if is_master(comm) and not args.json else ():
                below = f" (coarse {coarse[name]:.10g})" if sample.level else ""
                print(f"{printable(name)} = {fine[name]:.10g}{below}", file=stdout, flush=True)
        if args.json and is_master(comm):
            print_json({"samples": plain(rows)}, stdout)
    return 0
