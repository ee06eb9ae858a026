"""One log: a logger's files in a row, or flight recordings in a row, read for the sensors of one configuration."""

import argparse
import heapq
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from itertools import chain, islice, pairwise
from operator import itemgetter
from pathlib import Path
from statistics import median

from gateway.config import Config
from gateway.durations import format_duration
from gateway.engine.readings import Readings
from gateway.errors import InputError
from hil.logs.dates import settle_date_order
from hil.logs.layout import columns_wanted
from hil.logs.notes import Notes
from hil.logs.options import LogOptions
from hil.logs.progress import progress_bar
from hil.logs.recordings import Frame, Recording, frames, is_recording, is_stub
from hil.logs.series import series_rows
from hil.logs.shape import NoRowsError
from hil.logs.stamps import utc_from
from hil.logs.table import Row, Table
from hil.logs.text import TextFile
from hil.logs.ticks import to_ticks
from hil.logs.timeline import Timeline, coarseness, count_periods, space_out, unwrap

FIRST_ROWS = 600  # Enough to see how the rows are spaced.


class Log:
    """Can be read any number of times. Opening and reading raise InputError, and warnings go to stderr.

    `start` is the UTC time of the first row, or None if the log has no dates.
    """

    def __init__(self, paths: Sequence[Path], config: Config, options: LogOptions | None = None) -> None:
        self.paths, self.config, self.notes = tuple(map(Path, paths)), config, Notes()
        self.start: datetime | None = None
        self._options = options = options or LogOptions()
        self._files = [TextFile(path, self.notes, options.encoding) for path in self.paths]
        self._recordings = [Recording(file, config, self.notes) for file in self._files if is_recording(file)]
        if self._recordings:
            self._open_recordings()
        else:
            self._open_tables()
        self.notes.forget_counts()

    @property
    def is_recording(self) -> bool:
        return bool(self._recordings)

    def rows(self) -> Iterator[tuple[float, list[float]]]:
        """(seconds since the first row, each sensor's unscaled value or NaN), in order of time."""
        if self._recordings:
            yield from ((frame.time_s, frame.readings.values.tolist()) for frame in self.frames())
            return
        first_s: float | None = None
        silent = list(range(len(self.config.sensors)))
        with self._reading():
            for time_s, values, _, _ in self._in_order():
                if first_s is None:
                    first_s = time_s
                if silent:
                    silent = [index for index in silent if math.isnan(values[index])]
                yield round(time_s - first_s, 6), values
        if silent:
            names = ", ".join(f'"{self.config.names[index]}"' for index in silent)
            text = f'{self._files[0].name}: no readings at all for {names}; check each sensor\'s "column"'
            if len(silent) == len(self.config.sensors):
                raise InputError(text)
            self.notes.warn(text)

    def ticks(self) -> Iterator[tuple[float, Readings]]:
        """(seconds since the first row, what the engine is given), for each tick."""
        if self._recordings:
            return ((frame.time_s, frame.readings) for frame in self.frames())
        return to_ticks(self.rows(), self.config)

    def frames(self) -> Iterator[Frame]:
        """A recording's ticks, with the engine's state and the operators' commands."""
        with self._reading():
            yield from frames(self._recordings, self.config.tick_s, self.notes)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with progress_bar(self._files):
                yield
        finally:
            self.notes.sum_up()

    def _open_recordings(self) -> None:
        recorded = [recording.file for recording in self._recordings]
        if others := [file for file in self._files if file not in recorded and not is_stub(file)]:
            raise InputError(f"{others[0].name}: is not a flight recording, as {recorded[0].name} is; read them apart")
        first = next(frames(self._recordings, self.config.tick_s, self.notes), None)
        if first is None:
            raise InputError(f"{recorded[0].name}: the recording has no whole tick in it")
        self.start = first.utc

    def _open_tables(self) -> None:
        self._tables: list[Table] = []
        for file in self._files:
            try:
                self._tables.append(Table(file, self.config, self._options, self.notes))
            except NoRowsError as error:  # A logger that has just begun a new file.
                if file is self._files[-1] and not self._tables:
                    raise
                self.notes.warn(str(error))
        first, clock = self._tables[0], self._tables[0].layout.clock
        for table in self._tables:
            if clock and table.layout.clock and table.layout.clock.dated != clock.dated:
                raise InputError(
                    f"{table.file.name}: only one of this file and {first.file.name} has dates; "
                    "read them apart, or give the time between rows with --period"
                )
        stamps = chain.from_iterable(table.doubtful_stamps() for table in self._tables)
        self._date_order = self._options.date_order or settle_date_order(
            stamps, clock.name if clock else "", self.notes
        )
        self._coarse = None
        if clock and not first.layout.series:
            times_s = [row[0] for row in islice(first.rows(self._date_order), FIRST_ROWS)]
            self._coarse = coarseness(times_s, self.config.tick_s)
        times_s = [row[0] for row in islice(self._in_order(), 20)]
        if not times_s:
            self.notes.sum_up()
            raise InputError(
                f"{first.file.name}: no row could be read; see --time-column, --time-format and --time-unit"
            )
        if clock and clock.dated:
            self.start = utc_from(times_s[0])
        self._warn_of_spacing(times_s)

    def _warn_of_spacing(self, times_s: Sequence[float]) -> None:
        name, config = self._tables[0].file.name, self.config
        if self._coarse:
            self.notes.warn(
                f"{name}: about {self._coarse[1]} rows share each stamp, so they are spread evenly over its "
                f"{format_duration(self._coarse[0])}; --period gives their spacing exactly"
            )
        step_s = median([b - a for a, b in pairwise(times_s)] or [0])
        if len(times_s) > 2 and step_s > max(map(config.stale_after_s, config.sensors)):
            self.notes.warn(
                f"{name}: rows are {format_duration(step_s)} apart, so sensors go stale between them; "
                "set tick to match, or a longer stale_after"
            )

    def _in_order(self) -> Iterator[Row]:
        tables, order = self._tables, self._date_order
        if not any(table.layout.series for table in tables):
            return self._timed(chain.from_iterable(table.rows(order) for table in tables))
        names = list(map(str, columns_wanted(self.config)))
        each = [self._timed(series_rows(tables, names, index, order)) for index in range(len(names))]
        return heapq.merge(*each, key=itemgetter(0))

    def _timed(self, rows: Iterator[Row]) -> Iterator[Row]:
        if self._options.period_s:
            return count_periods(rows, self._options.period_s)
        if self._coarse:
            rows = space_out(rows, *self._coarse)
        if (clock := self._tables[0].layout.clock) and clock.wraps_s:
            rows = unwrap(rows, clock.wraps_s)
        return Timeline(self._options.backwards, self.config.tick_s, self.notes).in_order(rows)


def open_log(args: argparse.Namespace, config: Config) -> Log:
    """The log that `add_log_arguments` asked for."""
    return Log(args.logs, config, LogOptions.from_arguments(args))
