"""Numbers and names as people read them."""

import math


def printable(text: str) -> str:
    """Control characters in users' names are spelled out, so that they cannot drive the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def percent(share: float) -> str:
    """Two digits of the share, or of what it lacks to 1."""
    if math.isnan(share):
        return "unknown"
    if min(share, 1 - share) < 1e-4:
        return "about 0%" if share < 0.5 else "about 100%"
    return f"{rounded(100 * share, 100 * min(share, 1 - share))}%"


def rounded(value: float, error: float) -> str:
    """The value down to the error's second digit."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else f"{value}"
    if not 0 < error < math.inf or value == 0:
        return f"{value:.6g}"
    last, first = math.floor(math.log10(error)) - 1, math.floor(math.log10(abs(value)))
    last = max(last, first - 11)
    if -5 < max(first, last + 1) < 9:
        return f"{value:.{max(-last, 0)}f}"
    return f"{value:.{max(first - last, 1)}e}"


def half_width(interval: tuple[float, float]) -> float:
    return (interval[1] - interval[0]) / 2


def brief(value: float, digits: int = 2) -> str:
    if not math.isfinite(value):
        return "unknown"
    short = float(f"{value:.{digits}g}")
    return f"{short:.0f}" if 10 ** (digits - 1) <= abs(short) < 1e6 else f"{value:.{digits}g}"


def duration(seconds: float) -> str:
    for unit, length, most in (("s", 1, 100), ("min", 60, 100), ("h", 3600, 48)):
        if seconds < most * length:
            return f"{brief(seconds / length)} {unit}"
    return f"{brief(seconds / 86400)} days"
