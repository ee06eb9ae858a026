"""Every transmitter of a Modbus RTU bus at once.

Functions 3 and 4 are served. Registers that no sensor uses, and status registers, read 0. A value is rounded and
clipped to its data type. A request that touches a sensor without a value gets no answer, as from a dead transmitter.
"""

import math
import struct
from collections.abc import Sequence

from drivers.settings import Channel, ModbusInput
from hil.rig.wires.speaker import Values

REQUEST_BYTES = 8
MAX_REGISTERS = 125
_FUNCTIONS = {"holding": 3, "input": 4}
_ILLEGAL_FUNCTION, _ILLEGAL_VALUE = 1, 3
_TYPES = {
    "uint16": (">H", 0, 2**16 - 1),
    "int16": (">h", -(2**15), 2**15 - 1),
    "uint32": (">I", 0, 2**32 - 1),
    "int32": (">i", -(2**31), 2**31 - 1),
    "float32": (">f", -3.4e38, 3.4e38),
}


class ModbusBus:
    """A `Speaker`."""

    def __init__(self, settings: ModbusInput, channels: Sequence[Channel]) -> None:
        self._echo, self._channels = settings.echo, channels
        self._addresses = {channel.address for channel in channels}
        self._words: dict[tuple[int | None, int, int], int | None] = {}  # By address, function and register.
        self._pending = b""
        self.say({channel.name: math.nan for channel in channels})

    def say(self, values: Values) -> bytes:
        self._words = {
            (channel.address, _FUNCTIONS[channel.register_type], register): word
            for channel in self._channels
            for register, word in enumerate(_words(channel, values[channel.name]), channel.register or 0)
        }
        return b""

    def answer(self, chunk: bytes) -> bytes:
        """A pseudo-terminal keeps no silences between frames, so a request is known by its checksum."""
        data, sent = self._pending + chunk, chunk if self._echo else b""
        while len(data) >= REQUEST_BYTES:
            if with_crc(data[: REQUEST_BYTES - 2]) == data[:REQUEST_BYTES]:
                sent += self._reply(*struct.unpack_from(">BBHH", data))
                data = data[REQUEST_BYTES:]
            else:
                data = data[1:]
        self._pending = data
        return sent

    def _reply(self, address: int, function: int, first: int, count: int) -> bytes:
        if address not in self._addresses:
            return b""
        if function not in _FUNCTIONS.values():
            return with_crc(bytes([address, function | 0x80, _ILLEGAL_FUNCTION]))
        if not 1 <= count <= MAX_REGISTERS:
            return with_crc(bytes([address, function | 0x80, _ILLEGAL_VALUE]))
        present = self._words  # Taken once, since `say` comes from another thread.
        words = [present.get((address, function, register), 0) for register in range(first, first + count)]
        return b"" if None in words else with_crc(struct.pack(f">BBB{count}H", address, function, 2 * count, *words))


def with_crc(frame: bytes) -> bytes:
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return frame + crc.to_bytes(2, "little")


def _words(channel: Channel, value: float) -> Sequence[int | None]:
    layout, lowest, highest = _TYPES[channel.data_type]
    count = struct.calcsize(layout) // 2
    if math.isnan(value):
        return [None] * count
    value = min(max(value, lowest), highest)
    words = struct.unpack(f">{count}H", struct.pack(layout, value if layout == ">f" else round(value)))
    return words[::-1] if channel.word_order == "low-first" else words
