"""The variogram of the measurements, with the fitted model's."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from mlqmc_hpc.report.pictures import BLUE, RED, Picture, panels

if TYPE_CHECKING:
    from mlqmc_hpc.fields import Variogram


def variogram_picture(variogram: "Variogram") -> Picture:
    return Picture("The variogram of log k.", panels([_draw], variogram), columns=1, height=3.8, width=6.4)


def _draw(variogram: "Variogram", axes: Axes) -> None:
    areas = 10 + 70 * variogram.pairs / variogram.pairs.max(initial=1)
    axes.scatter(variogram.distances, variogram.semivariances, areas, BLUE, label="measured (larger for more pairs)")
    axes.plot(variogram.curve_distances, variogram.curve, color=RED, label="fitted by maximum likelihood")
    axes.set(title="Variogram of log k", xlabel=variogram.label, ylabel="half the mean squared difference")
    axes.set(xlim=(0, None), ylim=(0, None))
    axes.legend(loc="lower right")
