"""From an input's settings to its driver."""

from collections.abc import Sequence

from drivers.settings import Channel, InputSettings
from drivers.table import Finding


def check_input(name: str, settings: InputSettings, channels: Sequence[Channel], tick_s: float) -> list[Finding]:
    """What is wrong with this input and the sensors on it, without opening anything."""
    if settings.type != "mqtt":
        return []
    return [Finding(f'sensor "{channel.name}"', 'needs a "topic"') for channel in channels if channel.topic is None]
