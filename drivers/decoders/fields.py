"""From the fields of a line or payload to one sensor's outcome. Every text format shares these rules.

A number may carry a unit. Any unit may be stuck to it, but only a common one may stand apart, or a banner such as
"5 sensors" would be a reading. Digits after the unit, as in "12x4", mean damage.
"""

import math
import re
from collections.abc import Iterable
from typing import Protocol

from drivers.decoders.outcome import Fault, Miss, Mistakes, Outcome, Reading, quote
from drivers.settings import Channel

_NUMBER = re.compile(
    r"""([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?)
        (?: [a-z%°µΩ][a-z%°µΩ/²³]*(?:(?<=m)3)?
          | \ +(?:%\ ?[a-z/]*|pp[mbt]v?|[mµu]g/m[3³]|vol%|lel|m?v|ma|[km]?(?:ohms?|Ω)) )?""",
    re.VERBOSE | re.IGNORECASE,
)
_NOT_MEASURING = {"nan", "inf", "infinity", "ovf", "none", "null", "unknown", "unavailable", "err", "error", "fault"}


class Fields(Protocol):
    """A line or payload, taken apart."""

    def get(self, field: int | str | None) -> str | None:
        """The text of a field, or None if there is no such field."""

    def names(self) -> Iterable[str]:
        """The fields that there are, to tell a user who asked for another."""


def canonical(word: object) -> str:
    """The form in which ids and states are compared: case and leading zeros do not count."""
    text = str(word).strip().casefold()
    return text.lstrip("0") or "0" if text.isdigit() else text


def pick(channel: Channel, field: int | str | None, fields: Fields) -> Outcome:
    """The channel's reading, unless its validity field or the value itself says that there is none."""
    state = None if channel.valid_field is None else fields.get(channel.valid_field)
    if state is not None and canonical(state) not in map(canonical, channel.valid_values):
        return Fault(channel.name, f"{channel.valid_field} is {quote(state)}")
    text = fields.get(field)
    if text is None:
        return Miss(channel.name, lacking(field, fields))
    outcome = _read_number(channel.name, text.strip())
    if isinstance(outcome, Reading) and channel.valid_field is not None and state is None:
        return Fault(channel.name, f"no field {quote(channel.valid_field)} to say that the value is valid")
    return outcome


def lacking(field: int | str | None, fields: Fields) -> str:
    """Says that `field` is not among `fields`."""
    found = [quote(name, 48)[1:-1] for name, _ in zip(fields.names(), range(9), strict=False)]
    if len(found) == 9:
        found[-1] = "..."
    what = 'not a bare number, so set "field"' if field is None else f"no field {quote(field, 48)}"
    return f"{what}; found {', '.join(found) or 'no fields'}"


def validity_mistakes(channels: Iterable[Channel]) -> Mistakes:
    for channel in channels:
        if (channel.valid_field is None) != (not channel.valid_values):
            yield channel, 'valid_field and valid_values go together: valid_field = "state", valid_values = ["work"]'


def _read_number(sensor: str, text: str) -> Outcome:
    if match := _NUMBER.fullmatch(text):
        value = float(match[1])
        return Reading(sensor, value) if math.isfinite(value) else Fault(sensor, "reports inf")
    if (word := text.lower().lstrip("+-")) in _NOT_MEASURING:
        return Fault(sensor, f"reports {word}")
    return Miss(sensor, f"{quote(text)} is not a number" if text else "the field is empty")
