"""MQTT payloads: one for each topic, a bare number or JSON with all the sensors that share it."""

import math
from collections.abc import Sequence
from datetime import datetime

from drivers.settings import Channel
from hil.rig.wires.documents import as_json, as_text, cells_of
from hil.rig.wires.speaker import Values


def topic_of(channel: Channel) -> str:
    """A wildcard cannot be published to, so it becomes the level "bench"."""
    return (channel.topic or "").replace("+", "bench").replace("#", "bench")


def payloads(channels: Sequence[Channel], values: Values, now: datetime) -> dict[str, bytes]:
    """By topic."""
    by_topic: dict[str, list[Channel]] = {}
    for channel in channels:
        if not math.isnan(values[channel.name]):
            by_topic.setdefault(topic_of(channel), []).append(channel)
    return {topic: _payload(members, values, now).encode() for topic, members in by_topic.items()}


def _payload(members: Sequence[Channel], values: Values, now: datetime) -> str:
    readings = [(channel, channel.field, values[channel.name]) for channel in members if channel.field is not None]
    return as_json(cells_of(readings, now)) if readings else as_text(values[members[0].name])
