"""Time and peak memory to load a case, for a map of 10^7 cells with 5,000 wells and for a tenth of each.

Loading covers reading both files, checking the wells, and upscaling the map to level 0. Each load has a process of
its own, and follows a tiny one that brings in the libraries.
"""

import argparse
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

CASE = """
[domain]
size = [{side}, {side}]
[field]
covariance = "exponential"
length = {length}
variance = 1.0
map = {{ file = "{file}" }}
measurements = {{ file = "wells.csv", value = "k", noise = 0.5 }}
[boundary]
west = {{ pressure = 1 }}
east = {{ pressure = 0 }}
[[quantity]]
kind = "outflow"
side = "east"
"""
FORMATS = ("asc", "grdecl", "xyz", "tif")


def write_map(path: Path, side: int) -> None:
    """The rows repeat with a shift, which is quick to write and no easier to read."""
    row = np.random.default_rng(0).lognormal(size=side).round(4) + 1e-4
    words = [f"{value:.4f}" for value in row]
    rows = (words[shift:] + words[:shift] for shift in range(side))
    if path.suffix == ".tif":
        import rasterio

        transform = rasterio.Affine(1, 0, 0, 0, -1, side)
        with rasterio.open(path, "w", "GTiff", side, side, 1, dtype="float32", transform=transform) as out:
            out.write(np.array([np.roll(row, -shift) for shift in range(side)], dtype="float32"), 1)
        return
    with path.open("w") as out:
        if path.suffix == ".xyz":
            for y, own in enumerate(rows):
                out.writelines(f"{x}.5 {y}.5 {word}\n" for x, word in enumerate(own))
            return
        esri = f"ncols {side}\nnrows {side}\nxllcorner 0\nyllcorner 0\ncellsize 1\n"
        out.write(esri if path.suffix == ".asc" else f"DIMENS\n{side} {side} 1 /\nPERMX\n")
        out.writelines(" ".join(own) + "\n" for own in rows)
        out.write("/\n" * (path.suffix == ".grdecl"))


def write_case(folder: Path, kind: str, cells: int) -> Path:
    side, rng = math.isqrt(cells), np.random.default_rng(1)
    write_map(folder / f"k.{kind}", side)
    count = max(cells // 2000, 2)
    wells = np.column_stack([side * rng.random((count, 2)), rng.lognormal(size=count)])
    np.savetxt(folder / "wells.csv", wells, delimiter=",", header="x,y,k", comments="")
    (folder / "case.toml").write_text(CASE.format(side=side, length=side / 5, file=f"k.{kind}"))
    return folder / "case.toml"


def megabytes(name: str) -> float:
    """Linux's count for this process: VmRSS now, or VmHWM at its peak."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(name)) / 1e3


def load(tiny: Path, case: Path) -> None:
    from mlqmc_hpc import load_case

    load_case(tiny).model.field.media.typical(0)
    seconds, held = time.process_time(), megabytes("VmRSS")
    load_case(case).model.field.media.typical(0)
    print(time.process_time() - seconds, megabytes("VmHWM") - held)


def measure(kind: str, cells: int) -> list[float]:
    """CPU seconds and peak MB."""
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        cases = write_case(Path(first), kind, 10_000), write_case(Path(second), kind, cells)
        done = subprocess.run([sys.executable, __file__, "--load", *cases], check=True, capture_output=True, text=True)
    return [float(word) for word in done.stdout.split()]


def compare_upscaling(layer: Path) -> None:
    """The outflow through a layer of SPE10's model 2 on coarse grids, as a share of that on twice its own cells."""
    from mlqmc_hpc import load_case

    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "k.npy"), np.loadtxt(layer, delimiter=",")[:, 0].reshape(220, 60).T)
        keys = {"field.variance": 0, "field.map": {"file": str(file)}, "domain.size": [1200, 2200]}

        def outflow(cells: list[int], coupling: str) -> float:
            case = load_case("outflow", keys | {"domain.cells": cells, "solver.coupling": coupling})
            return next(iter(case.model.solve_mean(0).values()))

        finest = outflow([120, 440], "faces")
        print("cells      local flow problems  geometric means")
        for cells in ([3, 6], [8, 14], [15, 55], [60, 220]):
            shares = (outflow(cells, coupling) / finest for coupling in ("faces", "centres"))
            print(str(cells).ljust(10), *(f"{share:17.3f}" for share in shares))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=FORMATS)
    parser.add_argument("--cells", type=int, default=10**7)
    parser.add_argument("--spe10", type=Path, help="compare upscalings instead, on this CSV file of kx, ky, kz")
    parser.add_argument("--load", type=Path, nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.load:
        return load(*args.load)
    if args.spe10:
        return compare_upscaling(args.spe10)
    print("format  seconds at a tenth, in full, ratio  MB at a tenth, in full, ratio")
    for kind in args.formats:
        pairs = zip(measure(kind, args.cells // 10), measure(kind, args.cells), strict=True)
        print(kind.ljust(7), *(f"{small:8.1f} {large:8.1f} {large / small:5.1f}" for small, large in pairs), flush=True)


if __name__ == "__main__":
    main()
