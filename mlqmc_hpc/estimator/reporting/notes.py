"""What the estimator decided for the user."""

from mlqmc_hpc.estimator.statistics.analysis import Analysis
from mlqmc_hpc.estimator.statistics.errors import least_sizes


def notes_for(analysis: Analysis) -> list[str]:
    goal, first = analysis.goal, analysis.hierarchy.used[0].number
    share, least = f"{100 * goal.relative_tolerance:g}%", least_sizes(analysis.hierarchy)
    notes, from_datum = [], []
    for name, output in goal.reported.items():
        if goal.absolute_tolerance(name) or goal.settings.fixed_points:
            continue
        if least[output] > goal.size(output, analysis.estimates[output]):
            notes.append(
                f"{name}: {share} of its mean would be next to zero, so the tolerance is {share} of "
                f"{least[output]:.2g}, a part of its standard deviation. Set eps to choose another."
            )
        elif goal.outputs[output].datum is not None and goal.settings.rel_eps is None and goal.current:
            from_datum.append(name)
    if from_datum:
        names = ", ".join(from_datum[:3]) + ", …" * (len(from_datum) > 3)
        notes.append(
            f"{names}: the zero of a head is arbitrary, so the tolerance is {share} of the mean's distance from the "
            "lowest fixed head. Set eps to choose another."
        )
    if first > goal.traits.first_level:
        skipped = "Level 0 was" if first == 1 else f"Levels 0 to {first - 1} were"
        notes.append(f"{skipped} skipped: the run does better to start on level {first}.")
    return notes
