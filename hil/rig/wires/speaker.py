"""What an instrument on a serial port does, and the two simple ways of doing it."""

from collections.abc import Callable, Mapping
from typing import Protocol

Values = Mapping[str, float]  # Unscaled, by sensor.
Encode = Callable[[Values], bytes]


class Speaker(Protocol):
    def say(self, values: Values) -> bytes:
        """Take these as the present values, and give what the instrument sends unasked."""

    def answer(self, chunk: bytes) -> bytes:
        """The replies to the requests that this chunk completes."""


class Unprompted:
    def __init__(self, encode: Encode) -> None:
        self._encode = encode

    def say(self, values: Values) -> bytes:
        return self._encode(values)

    def answer(self, chunk: bytes) -> bytes:
        return b""


class Polled:
    """Answers each `request` with the present values, and ignores everything else."""

    def __init__(self, encode: Encode, request: bytes) -> None:
        self._encode, self._request = encode, request
        self._reply = self._pending = b""

    def say(self, values: Values) -> bytes:
        self._reply = self._encode(values)
        return b""

    def answer(self, chunk: bytes) -> bytes:
        *before_each, rest = (self._pending + chunk).split(self._request)
        self._pending = rest[-len(self._request) :]
        return self._reply * len(before_each)
