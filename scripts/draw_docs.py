"""Draw the pictures in docs/images from the results of the commands that the docs give.

From the checkout's root, after the tutorial and the studies:  .venv/bin/python scripts/draw_docs.py [results]
"""

import io
import sys
from functools import partial
from pathlib import Path

from PIL import Image

from mlqmc_hpc.report import forecast_plots
from mlqmc_hpc.report.map_plots import draw_map
from mlqmc_hpc.report.pictures import Picture
from mlqmc_hpc.store import read_run

IMAGES = Path(__file__).parent.parent / "docs" / "images"
COPIED = {
    "variogram": "variogram.png",
    "paper-points": "paper/outflow-points-sobol.png",
    "paper-cost": "paper/outflow-cost.png",
    "coupling": "coupling/coupling.png",
}


def save(name: str, png: bytes) -> None:
    """With a palette, which makes the file a third of the size."""
    image = Image.open(io.BytesIO(png)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)
    image.save(IMAGES / f"{name}.png", optimize=True)


def overview(file: Path) -> Picture:
    record = read_run(file)
    result, name = record.result, next(iter(record.result.quantities))
    draw = partial(draw_map, pressure_word="head")
    panels = [
        partial(draw, record.example, "log_k", (0, 1)),
        partial(draw, result.maps, "pressure_mean", (0, 1)),
        partial(draw, result.maps, "log_k_std", (0, 1)),
        partial(forecast_plots.distribution, result, name),
    ]
    return Picture("", panels, height=3.3)


def main() -> None:
    results = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
    IMAGES.mkdir(exist_ok=True)
    save("overview", *overview(results / "site.h5").render("png"))
    for name, source in COPIED.items():
        if (results / source).exists():
            save(name, (results / source).read_bytes())


if __name__ == "__main__":
    main()
