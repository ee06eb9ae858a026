"""Lines of text: csv, keyvalue, json and regex, with one line for each id if the input has an `id_field`.

A pattern cannot be run backwards, so a regex input needs a sample line with `{group}` where each value goes.
"""

import math
import string
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from drivers.decoders import pattern
from drivers.decoders.lines import field_of
from drivers.decoders.outcome import Miss, Reading, UnreadableError
from drivers.settings import Channel, SerialInput
from gateway.config import Config
from gateway.config.convert import suggestion
from hil.rig.wires.documents import Cells, as_json, as_text, cells_of
from hil.rig.wires.speaker import Encode, Values


def line_encoder(settings: SerialInput, channels: Sequence[Channel], template: str = "") -> Encode:
    layouts: dict[str, Callable[[Cells], str]] = {
        "csv": partial(_delimited, settings.separator),
        "keyvalue": _labelled,
        "json": as_json,
        "regex": partial(_filled_in, template),
    }
    layout = layouts[settings.format]
    by_id: dict[int | str | None, list[Channel]] = {}
    for channel in channels:
        by_id.setdefault(channel.id, []).append(channel)

    def encode(values: Values) -> bytes:
        lines = []
        for line_id, members in by_id.items():
            if not all(math.isnan(values[channel.name]) for channel in members):
                cells: Cells = {} if settings.id_field is None else {settings.id_field: line_id}
                cells |= cells_of((channel, field_of(channel), values[channel.name]) for channel in members)
                lines.append(f"{layout(cells)}\r\n")
        return "".join(lines).encode()

    return encode


def regex_inputs(config: Config) -> dict[str, SerialInput]:
    return {
        name: settings
        for name, settings in config.inputs.items()
        if isinstance(settings, SerialInput) and settings.format == "regex" and config.sensors_on(name)
    }


def line_mistakes(config: Config, templates: Mapping[str, str]) -> Iterator[str]:
    """What is wrong with the sample lines, by input. Each is tried on the real decoder."""
    needing = regex_inputs(config)
    yield from (f'no regex input "{name}"{suggestion(name, needing)}' for name in templates if name not in needing)
    for name, settings in needing.items():
        channels = config.sensors_on(name)
        if name not in templates:
            slot = f"{{{field_of(channels[0])}}}"
            yield f'input "{name}" is read by a pattern, so it needs a sample line, with {slot} where that value goes'
        elif why := _misread(settings, channels, templates[name]):
            yield f'the line for input "{name}" {why}'


def _misread(settings: SerialInput, channels: Sequence[Channel], template: str) -> str | None:
    values = {channel.name: 1.0 + place for place, channel in enumerate(channels)}
    try:
        sent = line_encoder(settings, channels, template)(values)
        decoder = pattern.decoder(settings, channels)
        outcomes = [outcome for line in decoder.split(b"\n" + sent) for outcome in decoder.decode(line)]
    except (ValueError, UnreadableError) as error:
        return f"cannot be used: {error}"
    if {outcome.sensor: outcome.value for outcome in outcomes if isinstance(outcome, Reading)} == values:
        return None
    reason = next((outcome.reason for outcome in outcomes if isinstance(outcome, Miss)), "other values are read")
    return f"comes out as {sent.decode().splitlines()[0]!r}, and {reason}"


def _places(cells: Cells) -> range:
    return range(1, 1 + max((field for field in cells if isinstance(field, int)), default=0))


def _delimited(separator: str, cells: Cells) -> str:
    nothing = "-" if separator == " " else ""  # Spaces run together, so an empty cell would move those after it.
    return separator.join(as_text(cells.get(place, 0)) or nothing for place in _places(cells))


def _labelled(cells: Cells) -> str:
    placed = [f"field{place}={as_text(cells.get(place, 0))}" for place in _places(cells)]
    named = [f"{label}={as_text(cell)}" for label, cell in cells.items() if isinstance(label, str) and cell is not None]
    return " ".join(placed + named)


def _filled_in(template: str, cells: Cells) -> str:
    """As `str.format`, with groups for names, so `{co:.1f}` gives one decimal. Raises ValueError."""
    by_name, line = {str(field): cell for field, cell in cells.items()}, ""
    for literal, name, spec, _ in string.Formatter().parse(template):
        if name is not None and name not in by_name:
            raise ValueError(f"no sensor reads {{{name}}}{suggestion(name, by_name)}")
        cell = None if name is None else by_name[name]
        line += literal + (format(cell, spec) if spec and cell is not None else as_text(cell))
    return line
