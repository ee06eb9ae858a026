import argparse
import csv
import gzip
import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timezone
from pathlib import Path

from gateway.config import Config
from gateway.engine.readings import Readings, Tally
from hil.logs.options import LogOptions


class Log:
    def __init__(self, paths: Sequence[Path], config: Config, options: LogOptions | None = None) -> None:
        self.paths, self.config = tuple(paths), config
        self.start: datetime | None = None
        next(self.rows(), None)

    def rows(self) -> Iterator[tuple[float, list[float]]]:
        first = None
        for path in self.paths:
            with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="latin-1") as file:
                rows = csv.reader(file)
                header = next(rows)
                bare = [re.sub(r"\s*\(.*\)$", "", name) for name in header]
                wanted = [s.column or s.name for s in self.config.sensors]
                places = [c - 1 if isinstance(c, int) else (header if c in header else bare).index(c) for c in wanted]
                for row in rows:
                    try:
                        time_s = float(row[0])
                    except ValueError:
                        when = datetime.fromisoformat(row[0].replace("Z", "+00:00")).astimezone(timezone.utc)
                        self.start, time_s = self.start or when, when.timestamp()
                    first = time_s if first is None else first
                    yield time_s - first, [float(row[p]) if row[p] else math.nan for p in places]

    def ticks(self) -> Iterator[tuple[float, Readings]]:
        tally, tick, tick_s = Tally(self.config.sensors), 0, self.config.tick_s
        for time_s, values in self.rows():
            while tick < int(time_s / tick_s + 0.5):
                yield tick * tick_s, tally.take()
                tick += 1
            for index, value in enumerate(values):
                tally.add(index, value)
        yield tick * tick_s, tally.take()


def open_log(args: argparse.Namespace, config: Config) -> Log:
    return Log(args.logs, config)
