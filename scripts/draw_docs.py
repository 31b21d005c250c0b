"""Draw the pictures in docs/images from the results of the commands that the docs give.

From the checkout's root, after the tutorial and `mlqmc study paper`:  .venv/bin/python scripts/draw_docs.py [results]
"""

import io
import sys
from functools import partial
from pathlib import Path

from PIL import Image

from mlqmc_hpc.report import run_plots
from mlqmc_hpc.report.map_plots import draw_map, map_picture
from mlqmc_hpc.report.pictures import Picture
from mlqmc_hpc.store import read_run

IMAGES = Path(__file__).parent.parent / "docs" / "images"
COPIED = {
    "variogram": "variogram.png",
    "paper-points": "paper/outflow-points-sobol.png",
    "paper-cost": "paper/outflow-cost.png",
    "paper-harvest": "paper/outflow-harvest.png",
}


def save(name: str, png: bytes) -> None:
    """With a palette, which makes the file a third of the size."""
    image = Image.open(io.BytesIO(png)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)
    image.save(IMAGES / f"{name}.png", optimize=True)


def site_pictures(file: Path) -> dict[str, Picture]:
    record = read_run(file)
    result, name = record.result, next(iter(record.result.quantities))
    overview = [
        partial(draw_map, record.example, "log_k", (0, 1)),
        partial(draw_map, result.maps, "pressure_mean", (0, 1)),
        partial(draw_map, result.maps, "log_k_std", (0, 1)),
        partial(run_plots.distribution, result, name),
    ]
    return {
        "overview": Picture("", overview, height=3.4),
        "site-distribution": run_plots.distribution_picture(result, name),
        "site-error": run_plots.error_picture(result, record.history, name),
        "site-maps": map_picture(result.maps, ""),
    }


def main() -> None:
    results = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
    IMAGES.mkdir(exist_ok=True)
    for name, picture in site_pictures(results / "site.h5").items():
        save(name, *picture.render("png"))
    for name, source in COPIED.items():
        save(name, (results / source).read_bytes())


if __name__ == "__main__":
    main()
