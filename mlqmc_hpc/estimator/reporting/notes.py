"""What the estimator decided for the user."""

from mlqmc_hpc.estimator.statistics.analysis import Analysis
from mlqmc_hpc.estimator.statistics.errors import least_sizes


def notes_for(analysis: Analysis) -> list[str]:
    goal, first = analysis.goal, analysis.hierarchy.used[0].number
    least = least_sizes(analysis.hierarchy)
    notes: list[str] = []
    from_datum: dict[str, list[str]] = {}  # the names, by their tolerance
    for name, output in goal.reported.items():
        if goal.absolute_tolerance(name) or goal.settings.fixed_points:
            continue
        share = f"{100 * goal.relative_tolerance(output):g}%"
        if least[output] > goal.size(output, analysis.estimates[output]):
            notes.append(
                f"{name}: {share} of its mean would be next to zero, so the tolerance is {share} of "
                f"{least[output]:.2g}, a part of its standard deviation. Set eps to choose another."
            )
        elif goal.outputs[output].datum is not None and goal.settings.rel_eps is None and goal.current:
            from_datum.setdefault(share, []).append(name)
    for share, heads in from_datum.items():
        names = ", ".join(heads[:3]) + ", …" * (len(heads) > 3)
        notes.append(
            f"{names}: the zero of a head is arbitrary, so the tolerance is {share} of the mean's distance from the "
            "lowest fixed head. Set eps to choose another."
        )
    if goal.settings.log_likelihood:
        notes.append("A narrow mode of the likelihood, far from the others, could escape the search and the samples.")
    if first > goal.traits.first_level:
        skipped = "Level 0 was" if first == 1 else f"Levels 0 to {first - 1} were"
        notes.append(f"{skipped} skipped: the run does better to start on level {first}.")
    return notes
