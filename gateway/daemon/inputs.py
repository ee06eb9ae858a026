"""The inputs, each in a thread of its own, and the tally of what they deliver between two ticks."""

import threading
from collections.abc import Iterator
from typing import NamedTuple

from drivers.registry import open_input
from drivers.settings import Broker, Channel, InputSettings, MqttInput
from drivers.sink import Input
from gateway.config import Config
from gateway.daemon.problems import Problems
from gateway.daemon.uplink import client_id
from gateway.daemon.worker import Worker
from gateway.engine.readings import Readings, Tally


class _Wiring(NamedTuple):
    """All that a driver is told. While this stays the same, a reload leaves its port open."""

    settings: InputSettings
    channels: tuple[Channel, ...]
    tick_s: float
    broker: Broker | None


class _Running(NamedTuple):
    wiring: _Wiring
    driver: Input
    worker: Worker


class Inputs:
    """The drivers' `Sink`. Its lock is held for one addition, so no input can hold up the tick or another input."""

    def __init__(self, config: Config, problems: Problems) -> None:
        self._problems = problems
        self._lock = threading.Lock()
        self._running: dict[str, _Running] = {}
        self._sensors: object = None
        self.configure(config)

    def configure(self, config: Config) -> None:
        if config.sensors != self._sensors:
            with self._lock:
                self._sensors, self._tally = config.sensors, Tally(config.sensors)
                self._places = {name: place for place, name in enumerate(config.names)}
        wanted = dict(_wirings(config))
        changed = [name for name, running in self._running.items() if wanted.get(name) != running.wiring]
        retired = [self._running.pop(name).worker for name in changed]
        for name, worker in zip(changed, retired, strict=True):
            worker.stop()
            self._problems.report(f"input.{name}", None)
        for name, wiring in wanted.items():
            if name not in self._running:
                settings, channels, tick_s, broker = wiring
                driver = open_input(
                    name, settings, channels, self, tick_s=tick_s, broker=broker, client_id=client_id(config)
                )
                worker = Worker(f"input.{name}", driver.run, self._problems, after=retired)
                self._running[name] = _Running(wiring, driver, worker)

    def take(self) -> Readings:
        with self._lock:
            return self._tally.take()

    @property
    def counters(self) -> dict[str, int]:
        return {
            f"input.{name}.{counter}": count
            for name, running in self._running.items()
            for counter, count in dict(running.driver.counters).items()
        }

    def stop(self) -> None:
        for running in self._running.values():
            running.worker.stop()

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
        if not Worker.retired():
            self._problems.report(f"input.{input_name}", reason)


def _wirings(config: Config) -> Iterator[tuple[str, _Wiring]]:
    for name, settings in config.inputs.items():
        channels = tuple(
            Channel(**{key: getattr(sensor, key) for key in Channel.__struct_fields__})
            for sensor in config.sensors_on(name)
        )
        if channels:
            broker = config.broker if isinstance(settings, MqttInput) else None
            yield name, _Wiring(settings, channels, config.tick_s, broker)
