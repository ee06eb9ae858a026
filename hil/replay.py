"""A log through the daemon's own engine, on the log's clock."""

from collections.abc import Iterator, Sequence

from gateway.engine import Engine
from gateway.engine.events import Event
from hil.logs import Log


class Replay:
    """Iterates over (seconds since the first row, that tick's events). `engine` is as it stands after the tick."""

    def __init__(self, log: Log) -> None:
        self.log = log
        self.engine = Engine(log.config)

    def __iter__(self) -> Iterator[tuple[float, Sequence[Event]]]:
        for time_s, readings in self.log.ticks():
            yield time_s, self.engine.step(time_s, readings)
