"""Where the inputs' threads leave readings for the next tick."""

import threading
from collections.abc import Callable

from gateway.config import Config
from gateway.engine.readings import Readings, Tally


class Inbox:
    """The drivers' `Sink`. Its lock is held for one addition, so no input can hold up the tick or another input."""

    def __init__(self, config: Config, on_problem: Callable[[str, str | None], None]) -> None:
        self._on_problem = on_problem
        self._lock = threading.Lock()
        self._sensors: object = None
        self.configure(config)

    def configure(self, config: Config) -> None:
        if config.sensors != self._sensors:
            with self._lock:
                self._sensors, self._tally = config.sensors, Tally(config.sensors)
                self._places = {name: place for place, name in enumerate(config.names)}

    def take(self) -> Readings:
        with self._lock:
            return self._tally.take()

    # A driver that a reload has retired may deliver for a moment more, so a name may be unknown.

    def reading(self, sensor: str, value: float) -> None:
        with self._lock:
            if sensor in self._places:
                self._tally.add(self._places[sensor], value)

    def fault(self, sensor: str, reason: str) -> None:
        with self._lock:
            if sensor in self._places:
                self._tally.fault(self._places[sensor], reason)

    def powered_up(self, sensor: str) -> None:
        with self._lock:
            if sensor in self._places:
                self._tally.power_up(self._places[sensor])

    def problem(self, input_name: str, reason: str | None) -> None:
        self._on_problem(input_name, reason)
