"""Winsen's nine-byte frames: `format = "winsen"` asks for each, and `"winsen-unprompted"` only listens.

    byte    0    1    2     3         4     5     6, 7        8
    reply   FF   86   high  low       .     .     .           checksum    MH-Z19; ZE03, which also sends it unasked
    upload  FF   gas  unit  decimals  high  low   full range  checksum    ZE07-CO, ZE08, ZE15

The only command ever sent is 0x86, read; its neighbour 0x87 re-zeroes the sensor. One module's two layouts can differ
in unit, so an input that asks takes only replies. After noise, the stream is found again by header and checksum.
"""

import re
from collections.abc import Sequence

from drivers.decoders.outcome import Decoder, Fault, Miss, Mistakes, Outcome, Reading, UnreadableError
from drivers.settings import Channel, SerialInput

FRAME_BYTES = 9
READ = 0x86
READ_REQUEST = bytes.fromhex("FF 01 86 00 00 00 00 00 79")
FAILED = 0x8000  # The ZE15 sets this bit of an upload's value when its cell has failed.

# An upload has a gas code, a small unit code and at most three decimals, which an echoed request does not.
_HEADER = re.compile(rb"\xff(?:\x86|[\x01-\x77][\x01-\x1f][\x00-\x03])")


class FrameDecoder:
    def __init__(self, sensor: str, *, polled: bool) -> None:
        self.request = READ_REQUEST if polled else None
        self._sensor = sensor
        self._pending = b""

    def split(self, chunk: bytes) -> list[bytes]:
        data, parts, done = self._pending + chunk, [], 0
        for header in _HEADER.finditer(data):
            start = header.start()
            if start >= done and _is_frame(frame := data[start : start + FRAME_BYTES]):
                parts += [data[done:start], frame]
                done = start + FRAME_BYTES
        undecided = max(done, len(data) - (FRAME_BYTES - 1))
        parts.append(data[done:undecided])
        self._pending = data[undecided:]
        return [part for part in parts if part]

    def decode(self, message: bytes) -> list[Outcome]:
        if not _is_frame(message):
            raise UnreadableError("bytes arrive but are not Winsen frames: likely a wrong baud rate or format")
        if message[1] == READ:
            return [Reading(self._sensor, float(int.from_bytes(message[2:4], "big")))]
        if self.request:
            return [Miss(self._sensor, 'the sensor sends without being asked; set format = "winsen-unprompted"')]
        value, full_range = int.from_bytes(message[4:6], "big"), int.from_bytes(message[6:8], "big")
        if value >= FAILED > full_range:
            return [Fault(self._sensor, "reports that its cell has failed")]
        return [Reading(self._sensor, value / 10 ** message[3])]


def decoder(settings: SerialInput, channels: Sequence[Channel]) -> Decoder:
    return FrameDecoder(channels[0].name, polled=settings.format == "winsen")


def mistakes(settings: SerialInput, channels: Sequence[Channel]) -> Mistakes:
    if len(channels) > 1:
        yield None, f"a Winsen port carries one sensor, but {len(channels)} name it; give each its own input"
    for key in ("poll", "id_field"):
        if getattr(settings, key) is not None:
            yield None, f'"{key}" is for lines of text; remove it'
    if settings.poll_every_s is not None and settings.format != "winsen":
        yield None, 'an unprompted sensor is never asked; remove poll_every, or set format = "winsen"'
    for channel in channels:
        if channel.field not in (None, 1) or channel.valid_field is not None or channel.id is not None:
            yield channel, "a Winsen frame holds one value; remove field, valid_field and id"


def _is_frame(data: bytes) -> bool:
    """A frame cut short by the next passes the checksum one time in 256, but shows a second header."""
    return (
        len(data) == FRAME_BYTES
        and _HEADER.match(data) is not None
        and sum(data[1:]) & 0xFF == 0
        and data[: 2 if data[1] == READ else 3] not in data[1:]
    )
