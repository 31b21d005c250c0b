"""Judge what scripts/check-package has just installed and run. Arguments: the way of installing, the source package."""

import json
import subprocess
import sys
from pathlib import Path

import mlqmc_hpc

OUTFLOW = 143.661  # the built-in case's limit, from an independent code


def files(package: Path) -> set[str]:
    found = (path.relative_to(package) for path in package.rglob("*") if path.is_file())
    return {str(path) for path in found if "__pycache__" not in path.parts and not path.name.startswith(".")}


def main(way: str, source: str) -> None:
    installed = Path(mlqmc_hpc.__file__).parent
    assert installed.is_relative_to(sys.prefix), f"the package was imported from {installed}"
    missing = ({"py.typed"} if way == "git" else files(Path(source))) - files(installed)
    assert not missing, f"not shipped: {sorted(missing)}"

    result = json.loads(subprocess.check_output([sys.executable, "-m", "mlqmc_hpc", "show", f"{way}.h5", "--json"]))
    outflow = result["quantities"]["outflow"]
    assert result["status"] == "converged", result
    assert abs(outflow["mean"] - OUTFLOW) < 5 * outflow["rmse"], outflow
    page = Path(f"{way}.html").read_text()
    assert "<svg" in page or "data:image/" in page, "the report has no plot"
    print(f"{way}: outflow {outflow['mean']:.3f} ± {outflow['rmse']:.3f} with the {result['engine']} engine")


main(*sys.argv[1:])
