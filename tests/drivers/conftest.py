"""A driver running in a thread with a sink that remembers, and a decoder fed without any port."""

import contextlib
import importlib
import threading
from collections import defaultdict

import pytest

from drivers.decoders import FORMATS
from drivers.decoders.outcome import UnreadableError
from drivers.registry import check_input, open_input
from drivers.settings import Channel, SerialInput
from hil.rig.waiting import PATIENCE_S, wait_until


class RunningInput:
    def __init__(self, settings, channels, *, tick_s=0.05, broker=None, client_id="test"):
        assert [finding for finding in check_input("it", settings, channels, tick_s) if not finding.warning] == []
        self.values, self.faults = defaultdict(list), defaultdict(list)
        self.power_ups, self.problems = [], []
        self.driver = open_input("it", settings, channels, self, tick_s=tick_s, broker=broker, client_id=client_id)
        self.counters = self.driver.counters
        self.start()

    def start(self):
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self.driver.run, args=(self._stop,), daemon=True)
        self._thread.start()

    def close(self):
        alive = self._thread.is_alive() or self._stop.is_set()
        self._stop.set()
        self._thread.join(PATIENCE_S)
        assert alive, "the driver died"
        assert not self._thread.is_alive(), "the driver did not stop"

    def reading(self, sensor, value):
        self.values[sensor].append(value)

    def fault(self, sensor, reason):
        self.faults[sensor].append(reason)

    def powered_up(self, sensor):
        self.power_ups.append(sensor)

    def problem(self, input_name, reason):
        self.problems.append(reason)

    def expect(self, sensor, value, send=lambda: None):
        """Wait for this reading, calling `send` over and over."""
        wait_until(lambda: value in self.values[sensor] or (send() and False), f"{sensor} to read {value}")

    def expect_fault(self, sensor, words):
        wait_until(lambda: any(words in reason for reason in self.faults[sensor]), f"a fault with {words!r}")

    def expect_problem(self, words, send=lambda: None):
        def reported():
            send()
            return any(words in (reason or "") for reason in self.problems)

        wait_until(reported, f"a problem with {words!r}")

    def expect_open(self, times=1):
        """Wait until a serial port's backlog has been dropped."""
        wait_until(lambda: self.power_ups and self.power_ups.count(self.power_ups[0]) >= times, "the port to open")


@pytest.fixture
def start_input():
    with contextlib.ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(contextlib.closing(RunningInput(*args, **options)))


@pytest.fixture(scope="session")
def decode():
    """`decode(chunks, channels, **settings)`: every outcome, from a new decoder. A channel may be just its field."""

    def run(chunks, channels, **settings):
        settings = SerialInput(port="/unused", **settings)
        channels = [each if isinstance(each, Channel) else Channel(name=f"s{each}", field=each) for each in channels]
        assert check_input("it", settings, channels, 1.0) == []
        decoder = importlib.import_module(f"drivers.decoders.{FORMATS[settings.format]}").decoder(settings, channels)
        outcomes = []
        for chunk in [chunks] if isinstance(chunks, bytes) else chunks:
            for message in decoder.split(chunk):
                with contextlib.suppress(UnreadableError):
                    outcomes += decoder.decode(message)
        return outcomes

    return run
