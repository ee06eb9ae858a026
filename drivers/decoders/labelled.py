"""`format = "keyvalue"`: fields by label, as in `s1=0.4 s2=0.7` or `CO2: 402ppm, TVOC: 0ppb`.

A label is the word before `=` or `:`, in any case, and a unit in brackets after it does not count. A label that comes
twice in a line names no field: two lines have run together, or the label is ambiguous.
"""

import re
from collections.abc import Iterable, Sequence

from drivers.decoders.lines import LineDecoder, line_mistakes
from drivers.decoders.outcome import Decoder, Mistakes
from drivers.settings import Channel, SerialInput

_LABEL = r"[\w.-]{1,64}"
_MARK = r"(?:\ ?[(\[][^()\[\]]{0,16}[)\]])?\ {0,8}[=:]"
_PAIR = re.compile(
    rf"""(?<![\w.-])({_LABEL}){_MARK}\ {{0,16}}
         (?!{_LABEL}{_MARK}(?![0-9]{{2}}:))              # An empty value does not take the next label; a time is none.
         ([^\s,;|&]*(?:,[0-9]+(?![\w.-]*\ *[=:]))?)      # A decimal comma belongs to the value.""",
    re.VERBOSE,
)


class Pairs:
    def __init__(self, line: str) -> None:
        self._pairs: list[tuple[str, str]] = _PAIR.findall(line.replace("\t", " "))
        self._values: dict[str, str | None] = {}
        for label, value in self._pairs:
            self._values[label.casefold()] = None if label.casefold() in self._values else value

    def get(self, field: int | str | None) -> str | None:
        if isinstance(field, int):
            value = self._pairs[field - 1][1] if field <= len(self._pairs) else None
        else:
            value = self._values.get(str(field).casefold())
        return value and value.strip('"').replace(",", ".")

    def names(self) -> Iterable[str]:
        return (label + " (repeated)" * (self._values[label.casefold()] is None) for label, _ in self._pairs)


def decoder(settings: SerialInput, channels: Sequence[Channel]) -> Decoder:
    return LineDecoder(settings, channels, Pairs)


def mistakes(settings: SerialInput, channels: Sequence[Channel]) -> Mistakes:
    yield from line_mistakes(settings, channels)
    for channel in channels:
        label = channel.field or channel.name
        if isinstance(label, str) and not re.fullmatch(_LABEL, label):
            yield channel, f'{label!r} cannot be a label; set "field" to the one word before the "=" or ":"'
