"""Winsen's nine-byte frames. A reply holds a whole number, and an upload as many of three decimals as fit."""

import math
import struct

from hil.rig.wires.speaker import Values

LARGEST = 60000  # Also given as the full range.
_CARBON_MONOXIDE, _PPM = 0x04, 0x03


def reply(sensor: str, values: Values) -> bytes:
    value = values[sensor]
    return b"" if math.isnan(value) else _framed(struct.pack(">BH4x", 0x86, _word(value)))


def upload(sensor: str, values: Values) -> bytes:
    if math.isnan(value := values[sensor]):
        return b""
    decimals = next((count for count in (3, 2, 1) if value * 10**count <= LARGEST), 0)
    return _framed(struct.pack(">BBBHH", _CARBON_MONOXIDE, _PPM, decimals, _word(value * 10**decimals), LARGEST))


def _word(value: float) -> int:
    return round(min(max(value, 0), LARGEST))


def _framed(body: bytes) -> bytes:
    return b"\xff" + body + bytes([-sum(body) & 0xFF])
