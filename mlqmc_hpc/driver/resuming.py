"""Whether a run may go on from a file."""

from typing import TYPE_CHECKING, Any

from mlqmc_hpc.driver.identity import differences, is_source
from mlqmc_hpc.errors import InputError

if TYPE_CHECKING:
    from mlqmc_hpc.store import Record, RunFile

MOST_DIFFERENCES = 6
_REMEDY = "Choose another output, or start again with --force."


def stored_run(file: "RunFile") -> "Record | None":
    from mlqmc_hpc.store import read_run

    try:
        return read_run(file.name) if file.path.exists() else None
    except InputError as error:
        raise InputError(f"{error} {_REMEDY}") from None


def beginnings(record: "Record") -> dict[str, Any]:
    """What `Extras.resumed` is given."""
    return {key: getattr(record, key) for key in ("identity", "settings", "case", "format")} | {
        "field": record.result.field
    }


def accepted_changes(name: str, stored: dict[str, Any], identity: dict[str, Any], accept: bool) -> list[str]:
    """The changes to the model's source with which the run goes on. Any other difference is refused."""
    found = list(differences(stored, identity))
    others = [difference for difference in found if not is_source(difference)]
    if not found or (accept and not others):
        return [str(difference) for difference in found]
    texts = [str(difference) for difference in (others if accept else found)]
    more = f"; and {len(texts) - MOST_DIFFERENCES} more" if len(texts) > MOST_DIFFERENCES else ""
    advice = ""
    if accept:
        advice = " --accept-changes covers only the source of your own model."
    elif not others:
        advice = " If the edit leaves the samples so far as they were, go on with --accept-changes."
    raise InputError(f"{name} holds another problem: {'; '.join(texts[:MOST_DIFFERENCES])}{more}. {_REMEDY}{advice}")


def check_generator(name: str, stored: Any, chosen: Any) -> None:
    """`method = "auto"` may choose differently in another release, and a cut expansion is another field."""
    if isinstance(stored, dict) and isinstance(chosen, dict) and stored.get("method") != chosen.get("method"):
        raise InputError(
            f"{name} holds samples of a field drawn by {stored.get('method')}, and this run would use "
            f"{chosen.get('method')}. {_REMEDY}"
        )
