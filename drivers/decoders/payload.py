"""The payloads of one MQTT topic: a bare number, or JSON.

A sensor's `time_field` tells a new reading from a cached or repeated one. A stamp counts if it is later than the one
before it, which needs no clock of ours: a wrong clock must not blind the gateway. When the sender's clock steps back,
that costs one reading. Only `max_age` compares the two clocks.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime

from drivers.decoders.fields import Fields, pick, validity_mistakes
from drivers.decoders.json_text import Document
from drivers.decoders.lines import NotThisFormatError
from drivers.decoders.outcome import Fault, Miss, Mistakes, Outcome, Reading, UnreadableError, quote
from drivers.settings import Channel

MAX_PAYLOAD_BYTES = 16384

_EPOCH = re.compile(r"[0-9]{1,19}(?:\.[0-9]{1,9})?")
_ISO = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(\.\d{1,9})?(?:(Z)|([+-]\d\d):?(\d\d)?)?", re.ASCII)


class Bare:
    """A payload that is nothing but its value."""

    def __init__(self, text: str) -> None:
        self._text = text.strip('"')

    def get(self, field: int | str | None) -> str | None:
        return self._text if field is None else None

    def names(self) -> Iterable[str]:
        return ["a bare value"]


class PayloadDecoder:
    def __init__(self, channels: Sequence[Channel]) -> None:
        self._channels = channels
        self._last_stamp_s: dict[str, float] = {}

    def decode(self, payload: bytes, *, retained: bool, utc_s: float) -> list[Outcome]:
        """`utc_s` is the present time. Raises UnreadableError."""
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise UnreadableError(f"a payload is larger than {MAX_PAYLOAD_BYTES} bytes")
        try:
            text = payload.rstrip(b"\0").decode("utf-8").removeprefix("\ufeff").strip()
            fields: Fields = Document(text) if text.startswith(("{", "[")) else Bare(text)
        except (UnicodeDecodeError, NotThisFormatError):
            raise UnreadableError("a payload is neither a number nor valid JSON") from None
        # A retained stamp is remembered too, so that the same reading is not fresh when it is sent again.
        outcomes = [self._outcome(channel, fields, utc_s) for channel in self._channels]
        if retained:
            return [Miss(channel.name, "only a retained message, which is never fresh") for channel in self._channels]
        return outcomes

    def _outcome(self, channel: Channel, fields: Fields, utc_s: float) -> Outcome:
        outcome = pick(channel, channel.field, fields)
        if channel.time_field is None or not isinstance(outcome, Reading):
            return outcome
        stamp_s = parse_stamp(fields.get(channel.time_field) or "")
        if stamp_s is None:
            return Fault(channel.name, f"no time in field {quote(channel.time_field)}")
        last_s, self._last_stamp_s[channel.name] = self._last_stamp_s.get(channel.name), stamp_s
        if channel.max_age_s is not None and utc_s - stamp_s > channel.max_age_s:
            return Fault(channel.name, "its readings are older than max_age; check its clock and the gateway's")
        if last_s is not None and stamp_s <= last_s:
            return Miss(channel.name, "its time has not advanced, so the reading is a repeat")
        return outcome


def parse_stamp(text: str) -> float | None:
    """Seconds since 1970, from ISO 8601 (local time if it has no zone) or a count of s, ms, µs or ns."""
    if _EPOCH.fullmatch(text):
        seconds = float(text)
        while seconds > 1e11:  # In seconds that is the year 5138.
            seconds /= 1000
        return seconds
    if not (match := _ISO.fullmatch(text)):
        return None
    date, time, fraction, utc, hours, minutes = match.groups()
    zone = "+00:00" if utc else f"{hours}:{minutes or '00'}" if hours else ""
    try:
        return datetime.fromisoformat(f"{date}T{time}{zone}").timestamp() + float(fraction or 0)
    except (ValueError, OverflowError, OSError):
        return None


def mistakes(channels: Sequence[Channel]) -> Mistakes:
    yield from validity_mistakes(channels)
    sources = Counter((channel.topic, channel.field) for channel in channels)
    for channel in channels:
        if channel.topic is None:
            yield channel, 'needs a "topic"'
        elif not _is_topic(channel.topic):
            yield channel, f"{channel.topic!r} is not a topic; + stands for one whole level, and # for the last ones"
        elif sources[channel.topic, channel.field] > 1:
            yield channel, "another sensor reads the same field of the same topic; give each its own"
        if channel.max_age_s is not None and channel.time_field is None:
            yield channel, 'max_age needs a "time_field"'
        if channel.field is None and (channel.time_field or channel.valid_field):
            yield channel, 'needs a "field": a bare number has no time_field or valid_field'


def _is_topic(topic: str) -> bool:
    levels = topic.removesuffix("/#").split("/")
    plain = all(level == "+" or not set(level) & set("+#") for level in levels)
    return plain and topic.isprintable() and len(topic.encode()) <= 0xFFFF
