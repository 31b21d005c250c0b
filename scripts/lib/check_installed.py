"""Judge what scripts/check-package has installed and run, and try its extras. Arguments: the way, the checkout."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import rasterio

import mlqmc_hpc

OUTFLOW = 143.661  # the built-in case's limit, from an independent code
LAYERS = """
field = { variance = 0, map = { file = "k.tif" } }
boundary = { west = { pressure = 100 }, east = { pressure = 0 } }
quantity = [{ kind = "outflow", side = "east" }]
"""


def files(package: Path) -> set[str]:
    found = (path.relative_to(package) for path in package.rglob("*") if path.is_file())
    return {str(path) for path in found if "__pycache__" not in path.parts and not path.name.startswith(".")}


def mlqmc(*arguments: str) -> dict:
    done = subprocess.run([sys.executable, "-m", "mlqmc_hpc", *arguments, "--json"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def check_geotiff() -> None:
    """Two layers in series conduct their harmonic mean."""
    place = {"height": 4, "width": 4, "transform": rasterio.Affine(10, 0, 500, 0, -10, 900)}
    with rasterio.open("k.tif", "w", driver="GTiff", count=1, dtype="float64", **place) as file:
        file.write(np.tile([1.0, 1.0, 3.0, 3.0], (1, 4, 1)))
    Path("layers.toml").write_text(LAYERS)
    assert abs(mlqmc("solve", "layers.toml")["quantities"]["outflow"] - 150) < 1e-6
    mlqmc("export", "outflow.h5", "-o", "maps.tif")
    with rasterio.open("maps.tif") as file:
        assert tuple(file.bounds) == (0, 0, 1, 1) and abs(file.read(1).mean() - 50) < 2


def check_modflow(root: Path) -> str:
    if not shutil.which("mf6"):
        return "MODFLOW is not tried, as there is no mf6"
    mlqmc("init", "valley", "--modflow", str(root / "examples/modflow/valley"))
    result = mlqmc("run", "valley.toml", "--set", "estimator.probability_eps=0.1", "-o", "valley.h5")
    assert result["status"] == "converged" and "MODFLOW" in result["engine"], result
    return f"a model runs in {result['engine']}"


def main(way: str, root: Path) -> None:
    installed = Path(mlqmc_hpc.__file__).parent
    assert installed.is_relative_to(sys.prefix), f"the package was imported from {installed}"
    missing = ({"py.typed"} if way == "git" else files(root / "mlqmc_hpc")) - files(installed)
    assert not missing, f"not shipped: {sorted(missing)}"

    result = mlqmc("show", "outflow.h5")
    outflow = result["quantities"]["outflow"]
    assert result["status"] == "converged", result
    assert abs(outflow["mean"] - OUTFLOW) < 5 * outflow["rmse"], outflow
    assert "data:image/" in Path("outflow.html").read_text(), "the report has no plot"
    check_geotiff()
    print(f"{way}: outflow {outflow['mean']:.2f} ± {outflow['rmse']:.2f}; a GeoTIFF is read; {check_modflow(root)}")


main(sys.argv[1], Path(sys.argv[2]))
