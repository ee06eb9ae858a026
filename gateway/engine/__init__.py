"""The detector, with no I/O, clock, thread or logger. Time and readings go in, and immutable events come out.

sensing.py    health → baseline → evidence
posterior.py  evidence → P(leak)
source.py     evidence → which sensor first, and when
decision.py   P(leak) → the alarm, with the operator's state machine in alarm.py
core.py       `Engine`, which joins them, takes commands and saves their state
"""

from gateway.engine.core import Engine
from gateway.engine.events import Alarm, Source, Status
from gateway.engine.footprint import memory_bytes as memory_bytes
from gateway.engine.readings import Readings
from gateway.engine.state import StateError

__all__ = ["Alarm", "Engine", "Readings", "Source", "StateError", "Status"]
