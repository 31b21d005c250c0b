"""A quarter five-spot in OPM Flow: the deck, the run and its recovery curve.

The fluids are nearly incompressible and equally dense, and the layer is 1 m thick. Units are metres, days, mD and cP.
"""

import re
import subprocess
from pathlib import Path

import numpy as np

from mlqmc_hpc._support.programs import environment_without_launcher

DECK = """RUNSPEC
DIMENS
 {n} {n} 1 /
OIL
WATER
METRIC
TABDIMS
 1 1 {rows} /
WELLDIMS
 2 1 1 2 /
START
 1 JAN 2000 /
FMTOUT
UNIFOUT
GRID
DX
 {cells}*{width} /
DY
 {cells}*{width} /
DZ
 {cells}*1 /
TOPS
 {cells}*1000 /
PORO
 {cells}*{porosity} /
PERMX
{k} /
COPY
 PERMX PERMY /
 PERMX PERMZ /
/
PROPS
PVTW
 200 1 1e-6 {viscosity[0]} 0 /
PVCDO
 200 1 1e-6 {viscosity[1]} 0 /
ROCK
 200 1e-6 /
DENSITY
 1000 1000 1 /
SWOF
{curves} /
SOLUTION
PRESSURE
 {cells}*200 /
SWAT
 {cells}*{residual[0]} /
SUMMARY
FOPT
SCHEDULE
WELSPECS
 INJ G 1 1 1* WATER /
 PROD G {n} {n} 1* OIL /
/
COMPDAT
 INJ 2* 1 1 OPEN 2* 0.2 /
 PROD 2* 1 1 OPEN 2* 0.2 /
/
WCONINJE
 INJ WATER OPEN RATE {rate} 1* 600 /
/
WCONPROD
 PROD OPEN BHP 5* 195 /
/
TSTEP
 {steps}*{step} /
END
"""


def deck(k, size, rate, two_phase, horizon, steps):
    """For k [x, y] on a square, and `two_phase` as in a case file."""
    s = np.linspace(0, 1, 201)
    (water, oil), residual = two_phase["exponent"], two_phase["residual"]
    curves = np.column_stack([residual[0] + s * (1 - sum(residual)), s**water, (1 - s) ** oil, 0 * s])
    if residual[1]:
        curves = np.vstack([curves, [1, 1, 0, 0]])
    return DECK.format(
        n=len(k),
        cells=k.size,
        width=size / len(k),
        k="\n".join(f" {value:.10g}" for value in k.T.ravel()),
        rows=len(curves),
        curves="\n".join(" ".join(f"{value:.10g}" for value in row) for row in curves),
        rate=rate,
        steps=steps,
        step=horizon / steps,
        **two_phase,
    )


def simulate(text, folder):
    """The times, the oil produced by each, and the seconds that Flow gives for its time steps, without its start-up."""
    path = Path(folder) / "FIVE.DATA"
    path.write_text(text)
    # With the default limit of iterations, the first step is cut many times, and Flow may shut a well.
    command = ["flow", str(path), "--threads-per-process=1", "--newton-max-iterations=60"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, env=environment_without_launcher())
    if done.returncode or "shut" in done.stdout:
        raise RuntimeError(f"flow failed:\n{done.stdout[-2000:]}{done.stderr}")
    seconds = float(re.search(r"Total time \(seconds\):\s*(\S+)", done.stdout)[1])
    names = [name.strip() for name in re.findall(r"'(.{8})'", _records(path.with_suffix(".FSMSPEC"), "KEYWORDS")[0])]
    rows = np.array([record.split() for record in _records(path.with_suffix(".FUNSMRY"), "PARAMS")], dtype=float)
    return rows[:, names.index("TIME")], rows[:, names.index("FOPT")], seconds


def _records(path, keyword):
    """The bodies of all records with a keyword in one of Eclipse's formatted files."""
    parts = re.split(r"'(.{8})'\s+\d+\s+'[A-Z]{4}'\n", path.read_text())
    return [body for name, body in zip(parts[1::2], parts[2::2], strict=True) if name.strip() == keyword]
