"""`format = "csv"`: fields by place, as in `1.5,0.2,3ppm`.

A lost separator or line end would move values to the wrong sensors. So a line is believed only if one of the few
before it had as many fields. With a separator other than the comma, a comma is a decimal mark.
"""

from collections import deque
from collections.abc import Iterable, Sequence

from drivers.decoders.lines import LineDecoder, NotThisFormatError, line_mistakes
from drivers.decoders.outcome import Decoder, Mistakes
from drivers.settings import Channel, SerialInput

REMEMBERED_LINES = 8


class Cells:
    def __init__(self, cells: list[str]) -> None:
        self._cells = cells

    def get(self, field: int | str | None) -> str | None:
        if not isinstance(field, int) or field > len(self._cells):
            return None
        return self._cells[field - 1].strip(' \t"').replace(",", ".")

    def names(self) -> Iterable[str]:
        return [f"fields 1 to {len(self._cells)}" if len(self._cells) > 1 else "one field"]


def decoder(settings: SerialInput, channels: Sequence[Channel]) -> Decoder:
    separator = None if settings.separator == " " else settings.separator
    # Where each sensor has its own line, each may have its own length, and that comes round once in so many lines.
    lengths: deque[int] = deque(maxlen=REMEMBERED_LINES * len({channel.id for channel in channels}))

    def parse(line: str) -> Cells:
        cells = line.split(separator)
        usual = not lengths or len(cells) in lengths
        lengths.append(len(cells))
        if not usual:
            raise NotThisFormatError(f"a line has {len(cells)} fields, unlike those before it")
        return Cells(cells)

    return LineDecoder(settings, channels, parse)


def mistakes(settings: SerialInput, channels: Sequence[Channel]) -> Mistakes:
    yield from line_mistakes(settings, channels)
    if settings.separator.isalnum() or settings.separator in ".+-\r\n":
        yield None, f"separator {settings.separator!r} would cut numbers or lines apart"
    if isinstance(settings.id_field, str):
        yield None, "in a csv line, id_field is a place, counted from 1"
    for channel in channels:
        if not isinstance(channel.field, int):
            yield channel, 'needs a "field": its place in the csv line, counted from 1'
        if isinstance(channel.valid_field, str):
            yield channel, "in a csv line, valid_field is a place, counted from 1"
