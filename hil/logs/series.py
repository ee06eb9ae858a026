"""Logs of one value a row, as Home Assistant and InfluxDB export them: other cells say whose value it is.

Such a log is often sorted by sensor, so each sensor's rows are read in a pass of their own.
"""

import math
from collections.abc import Iterator, Sequence

from gateway.errors import InputError
from hil.logs.headers import fold, list_names
from hil.logs.notes import quote
from hil.logs.table import Row, Table
from hil.logs.text import Line

MAX_SERIES_LISTED = 1000


def series_rows(tables: Sequence[Table], names: Sequence[str], index: int, date_order: str) -> Iterator[Row]:
    """The rows of the sensor at `index` of `names`, with NaN for the others."""
    found = False
    for table in tables:
        if not table.layout.series:
            raise InputError(f"{table.file.name}: has a column for each sensor, unlike the other files; read it apart")
        for time_s, (value,), file, line in table.read(table.layout, _lines_of(table, names[index]), date_order):
            values = [math.nan] * len(names)
            values[index], found = value, True
            yield time_s, values, file, line
    if not found:
        table, keys = tables[0], dict[str, None]()
        for number, text in table.file.lines():
            if number >= table.layout.shape.first_line and len(keys) < MAX_SERIES_LISTED:
                keys[" ".join(_key(table, text))] = None
        raise InputError(
            f"{table.file.name}: no column or series {quote(names[index])}; the columns are "
            f"{table.layout.shape.header.listing()}, and the series are {list_names(list(keys))}"
        )


def _lines_of(table: Table, name: str) -> Iterator[Line]:
    """A name fits a series if it is one of its cells, or several of them with spaces between."""
    wanted = fold(name)
    words = wanted.split() or [wanted]
    known: list[str] = []
    for number, line in table.file.lines():
        if words[0] in line.casefold() and (wanted in (key := _key(table, line)) or set(words) <= set(key)):
            if key != (known := known or key):
                raise InputError(
                    f"{table.file.name}: line {number}: {quote(name)} fits both {quote(' '.join(known))} and "
                    f'{quote(" ".join(key))}; set the sensor\'s "column" to the one meant'
                )
            yield number, line


def _key(table: Table, line: str) -> list[str]:
    cells = table.layout.shape.splitter.split(line)
    return [fold(cells[place]) for place in table.layout.series] if len(cells) > max(table.layout.series) else []
