"""Where an input's outcomes go: readings and faults to the sink, and everything to the counters and the tap."""

from collections.abc import Callable, Iterable, Sequence

from drivers.decoders.outcome import Fault, Miss, Outcome, Reading
from drivers.sink import Sink

Tap = Callable[[bytes, Sequence[Outcome]], None]  # Sees each raw message beside what was made of it.

COUNTERS = (
    "connects",
    "messages",  # Lines, frames, replies and payloads that were decoded,
    "unused",  # and those of them that gave no sensor a reading or a fault.
    "readings",
    "unreadable",
    "unanswered",
    "rate_limited",
)


class Outlet:
    """`counters` never gains a key, so any thread may read it."""

    def __init__(self, input_name: str, sink: Sink, tap: Tap | None = None) -> None:
        self.counters = dict.fromkeys(COUNTERS, 0)
        self._input_name = input_name
        self._sink = sink
        self._tap = tap
        self._problem: str | None = None

    def deliver(self, raw: bytes, outcomes: Sequence[Outcome]) -> None:
        """One decoded message."""
        self.counters["messages"] += 1
        self.counters["unused"] += all(isinstance(outcome, Miss) for outcome in outcomes)
        self.report(raw, outcomes)

    def report(self, raw: bytes, outcomes: Sequence[Outcome]) -> None:
        for outcome in outcomes:
            if isinstance(outcome, Reading):
                self.counters["readings"] += 1
                self._sink.reading(outcome.sensor, outcome.value)
            elif isinstance(outcome, Fault):
                self._sink.fault(outcome.sensor, outcome.reason)
        if self._tap:
            self._tap(raw, outcomes)

    def explain(self, raw: bytes, sensors: Iterable[str], reason: str) -> None:
        """Tell the tap why these bytes gave these sensors nothing."""
        if self._tap:
            self._tap(raw, [Miss(sensor, reason) for sensor in sensors])

    def powered_up(self, sensors: Iterable[str]) -> None:
        for sensor in sensors:
            self._sink.powered_up(sensor)

    def problem(self, reason: str | None) -> None:
        """The sink hears only of changes."""
        if reason != self._problem:
            self._problem = reason
            self._sink.problem(self._input_name, reason)
