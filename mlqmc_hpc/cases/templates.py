"""The built-in cases, and the case file that `mlqmc init` writes."""

from importlib import resources

BUILT_IN = ("centre-pressure", "outflow")


def template(name: str) -> str:
    """A commented case file that runs as it is: the built-in case of that name, or else one that shows every key."""
    stem = name if name in BUILT_IN else "template"
    return (resources.files("mlqmc_hpc.cases") / "builtin" / f"{stem}.toml").read_text(encoding="utf-8")
