"""The medium of a case around the wells near which it reads a head, and when such a head is in doubt."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from mlqmc_hpc.darcy.rings import Rings
from mlqmc_hpc.fields.field import Field
from mlqmc_hpc.physics.gauges import level_apart
from mlqmc_hpc.volumes import Media, Problem
from mlqmc_hpc.volumes.near_wells import outer_ring
from mlqmc_hpc.volumes.wells import follows_wells

if TYPE_CHECKING:
    from mlqmc_hpc.cases.box import Box

# The variance of log k that may go unseen around a well. It changes 1 / k there by about half of itself.
_UNSEEN = 0.1
_LEAST_CONTRAST = 0.5  # of a map's least k to its largest within the well's cell
_TYPICAL_LEVEL = 3  # at which a run may end
_DEAR_LEVEL = 6


def media_near_wells(box: "Box", problem: Problem, steady: bool) -> tuple[Field | Media, list[str]]:
    """The case's media, and warnings. Only face averages have rings, and only `steady` flow of one fluid uses them."""
    site, quantities = box.site, box.quantities.instances()
    for quantity in quantities:
        quantity.check(problem)
    points = [at for quantity in quantities for at in quantity.head_points(problem)]
    if not points or not problem.wells:
        return box.media(problem), []
    if not follows_wells(problem.wells):
        return box.media(problem), list(_doubts_without_radius(box, problem))
    is_whole = site.energy == 1 or site.table.method not in ("auto", "kl")
    rings = Rings(problem, points, site.table.covariance_on(site.grid.ndim), is_whole, box.ground)
    if site.coupling != "faces" or not steady:
        return box.media(problem), list(_doubts_without_rings(box, problem, rings, steady))
    media = box.media(problem, rings.clouds)
    assert isinstance(media, Media)
    return rings.media(media), list(_doubts_with_rings(problem, rings))


def _doubts_without_radius(box: "Box", problem: Problem) -> Iterator[str]:
    """A run goes on to the level that resolves the point, so this is for levels that are fixed, or too dear."""
    finest = box.reading.tables.estimator.finest_level
    reached = _TYPICAL_LEVEL if box.reading.for_solve else _DEAR_LEVEL if finest is None else finest
    for quantity in box.quantities.instances():
        for at in quantity.head_points(problem) if quantity.resolving_level(problem) > reached else ():
            level, well = level_apart(problem, at, at)
            if well and not problem.is_singular_at(at):
                yield (
                    f"Quantity {quantity.name!r} lies so near {well.label} that grids below level {level} miss much "
                    "of the well's effect on it. Give the well a radius: every grid then allows for that."
                )
                return


def _doubts_without_rings(box: "Box", problem: Problem, rings: Rings, steady: bool) -> Iterator[str]:
    finest = box.reading.tables.estimator.finest_level
    level = _TYPICAL_LEVEL if finest is None else finest
    remedy = 'Set solver.coupling = "faces", which follows k on rings down to the radius.'
    remedy = remedy if steady else "More domain.cells make that error smaller."
    for well in (problem.wells[number] for number in rings.wells_on(level)):
        unseen = rings.variogram(well, outer_ring(problem, problem.grid.refined(level), bool(well.screen)))
        is_rough = unseen > _UNSEEN and not box.reading.for_solve
        if is_rough or rings.map_contrast(well, level) < _LEAST_CONTRAST:
            yield (
                f"The head near {well.label} takes k to be uniform within a cell, but the "
                f"{'random field' if is_rough else 'map'} varies much there, even on level {level}. {remedy}"
            )
            return


def _doubts_with_rings(problem: Problem, rings: Rings) -> Iterator[str]:
    for number in rings.wells_read_inside():
        well = problem.wells[number]
        # All of a sphere's drawdown arises within a few radii, but only about a sixth of a cylinder's.
        is_sphere = len(well.at) == 3 and not well.screen
        if rings.variogram(well, well.radius or 0.0) > _UNSEEN * (1 if is_sphere else 6):
            advice = "Give the well a screen, or check" if is_sphere else "Check"
            yield (
                f"log k varies much within the radius of {well.label}, so the head in it may be off by a few percent "
                f"of the drawdown, which the interval does not show. {advice} the radius against field.length."
            )
            break
    for number in rings.wells_at_edges(rings.last_cheap_level)[:1]:
        yield (
            f"The map's k changes sharply very near {problem.wells[number].label}, so the head there may be off by a "
            "few percent of the drawdown, which the interval may not show. Check the well's place on the map."
        )
