"""The rows of one text file, each with the time that it states.

A row that is as expected takes the short way through `read`. Any other is mended, passed over if it is only
decoration, or skipped and counted. No row's fate depends on the row before, so damage never spreads.
"""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from gateway.config import Config
from gateway.errors import InputError
from hil.logs.cells import split_prefix, spread
from hil.logs.headers import Header, names_time
from hil.logs.layout import Layout, columns_wanted, find_layout, take_sample
from hil.logs.named import Named
from hil.logs.notes import Notes, quote
from hil.logs.numbers import AmbiguousNumberError
from hil.logs.options import LogOptions
from hil.logs.shape import Cells, NoRowsError, filled
from hil.logs.stamps import date_in, orders_for
from hil.logs.text import CUT, Line, TextFile

Row = tuple[float, list[float], str, int]  # Seconds, a value per sensor, file, line.

# What is written in place of a reading: ERR, #DIV/0!
_WORD = re.compile(r"[^\W\d][^\d\x00-\x1f]*|#[A-Z/0!?]+|[-*#?.]+")


class _NewHeaderError(Exception):
    """The columns change at the line given."""


class Table:
    def __init__(self, file: TextFile, config: Config, options: LogOptions, notes: Notes) -> None:
        self.file, self._config, self._options, self._notes = file, config, options, notes
        self._names = [column for column in columns_wanted(config) if isinstance(column, str)]
        self.layout = find_layout(file, list(take_sample(file.lines())), config, options, notes)

    def doubtful_stamps(self) -> Iterator[tuple[str, int, str]]:
        """Every (file, line, stamp), if the stamps leave open which number is the day."""
        clock, shape = self.layout.clock, self.layout.shape
        if clock is None or not clock.dated or clock.unit_s or clock.pattern:
            return
        text, last = clock.text_reader(), max(clock.places)
        days = [day for _, cells in spread(shape.rows) if (day := date_in(text(cells)))]
        if sum(bool(orders_for(day)) for day in days) > len(days) / 2:
            for number, line in self.file.lines():
                if number >= shape.first_line and len(cells := shape.splitter.split(line)) > last:
                    yield self.file.name, number, text(cells)

    def rows(self, date_order: str) -> Iterator[Row]:
        """Under --period, a row's time is its distance in periods from the row before."""
        layout, lines = self.layout, self.file.lines()
        sampled: Iterator[Line] = iter(())
        while True:
            try:
                yield from self.read(layout, chain(sampled, lines), date_order)
                return
            except _NewHeaderError as change:
                sample = list(take_sample(chain(change.args, sampled, lines)))
            try:
                layout, sampled = find_layout(self.file, sample, self._config, self._options, self._notes), iter(sample)
            except NoRowsError:
                return

    def read(self, layout: Layout, lines: Iterable[Line], date_order: str) -> Iterator[Row]:
        shape, name, places = layout.shape, self.file.name, layout.places
        split, width, first_line, quick = shape.splitter.split, shape.width, shape.first_line, layout.numbers.quick
        when = layout.clock.reader(self._options, date_order) if layout.clock else None
        periods, before = 1, ""
        for number, line in lines:
            if number < first_line:
                continue
            cells = split(line)
            try:
                if len(cells) != width or line[-1] != "\n":
                    cells = _mend(layout, cells, line, before)
                time_s = when(cells) if when else periods
                try:
                    values = [quick(cells[place]) for place in places]
                except (ValueError, IndexError):
                    values = self._values(layout, cells, number)
            except ValueError:
                periods += self._pass_over(layout, number, line)
                continue
            except AmbiguousNumberError as cell:
                raise InputError(
                    f"{name}: line {number}: the mark in {quote(str(cell))} may begin decimals or group thousands; "
                    "give --decimal point or --decimal comma"
                ) from None
            periods, before = 1, line
            yield time_s, values, name, number

    def _values(self, layout: Layout, cells: Cells, number: int) -> list[float]:
        """A word in place of a reading costs that reading. Anything else that is not a number discredits the row."""
        values, words = [], []
        for place in layout.places:
            cell = cells[place].strip() if place < len(cells) else ""
            try:
                values.append(layout.numbers.read(cell) if cell else math.nan)
            except ValueError:
                if not _WORD.fullmatch(cell):
                    raise
                values.append(math.nan)
                words.append(cell)
        if words and layout.clock is None and not any(map(math.isfinite, values)):
            raise ValueError(words)  # Without a time to go by, this is a heading.
        if layout.clock is None and not filled(cells) and len(cells) == 1:
            raise ValueError(cells)
        for word in words:
            self._notes.count(self.file.name, "took {} cell(s) with text as no reading", number, word)
        return values

    def _pass_over(self, layout: Layout, number: int, line: str) -> bool:
        """Deal with a line that is not a row of readings. True if it once was one."""
        text, shape = line.strip(), layout.shape
        if text in shape.preamble or not split_prefix(line)[1].strip(',;|"[]` \t\n'):
            return False
        cells = shape.splitter.split(line)
        if self._names and not layout.series and not isinstance(shape.splitter, Named) and number > shape.first_line:
            header = Header(cells)
            timed = layout.clock is None or any(map(names_time, header.names))
            if timed and line[-1] == "\n" and all(map(header.places, self._names)):
                if header.names[shape.splitter.prefixed :] == shape.header.names[shape.splitter.prefixed :]:
                    return False
                raise _NewHeaderError((number, line))
        if text.startswith("#"):
            return False
        self._notes.count(self.file.name, "skipped {} damaged row(s)", number, line.rstrip(CUT))
        return not text[0].isalpha() and bool(re.search(r"\d", text))


def _mend(layout: Layout, cells: Cells, line: str, line_before: str) -> Cells:
    """The cells of a row that only lacks, or has extra, empty ones at its end. Raises ValueError for any other."""
    shape = layout.shape
    most = max(*shape.common_widths, filled(shape.header.names))
    if line[-1] == CUT or len(cells) < layout.least_width or filled(cells) > most:
        raise ValueError(line)
    if line[-1] != "\n" and _looks_cut(layout, line, line_before):
        raise ValueError(line)
    return cells + [""] * (shape.width - len(cells))


def _looks_cut(layout: Layout, line: str, line_before: str) -> bool:
    """Whether the last line of a file, which has no line end, stops in the middle of a cell that matters."""
    split = layout.shape.splitter.split
    if isinstance(layout.shape.splitter, Named):
        return not line.rstrip().endswith(("}", "]")) and len(line) < len(line_before) - 1
    cells, cells_before = split(line), split(line_before)
    last = len(cells) - 1
    if last >= len(cells_before) or last not in layout.places + (layout.clock.places if layout.clock else ()):
        return False
    cell, usual = cells[last].strip(), [*layout.shape.column(last)[:-1], cells_before[last].strip()]
    if line.count('"') % 2:
        return True
    if not cell or cell[-1].isalpha():
        return not cell and all(usual)
    decimals = {_decimals(other) for other in usual if other}
    if len(decimals) == 1 and _decimals(cell) < min(decimals):
        return True
    return not _decimals(cell) and len(cell.lstrip("-")) < len(re.split("[.,]", usual[-1].lstrip("-"))[0])


def _decimals(cell: str) -> int:
    return len(match[1]) if (match := re.search(r"[.,](.*)", cell)) else 0
