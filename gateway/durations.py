"""Durations as people write them: "500ms", "90s", "3m", "1h30m", "7d"."""

import re

_UNIT_S = {"d": 86400.0, "h": 3600.0, "m": 60.0, "s": 1.0, "ms": 0.001}
_PART = r"\s*([0-9]{1,12}(?:\.[0-9]{1,12})?)\s*(ms|[dhms])"


def parse_duration(text: object) -> float:
    """Seconds. Raises ValueError, with a hint, for anything else."""
    if not isinstance(text, str) or not re.fullmatch(rf"(?:{_PART})+\s*", text):
        raise ValueError(f'{text!r} is not a duration; write a number with its unit, such as "90s", "3m" or "1h"')
    return sum(float(number) * _UNIT_S[unit] for number, unit in re.findall(_PART, text))


def format_duration(seconds: float) -> str:
    """To three digits, in the largest unit that reads well."""
    for unit, size in _UNIT_S.items():
        if seconds >= 2 * size or seconds == size or (unit == "s" and (seconds >= 1 or seconds == 0)):
            count = seconds / size
            return f"{count:.0f}{unit}" if count >= 100 else f"{count:.3g}{unit}"
    return f"{seconds * 1000:.3g}ms"
