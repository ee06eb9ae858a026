"""Everything that is decided about a table before its rows are read, from a sample of its first lines."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from drivers.printable import printable
from gateway.config import Config
from gateway.config.convert import suggestion
from gateway.errors import InputError
from hil.logs.cells import choose_splitter, kind, spread
from hil.logs.clock import Clock, find_clock
from hil.logs.headers import bare, fold, names_time
from hil.logs.named import Named
from hil.logs.notes import Notes, quote
from hil.logs.numbers import Numbers, marks_shown, reads_either_way
from hil.logs.options import DECIMAL_MARKS, LogOptions
from hil.logs.shape import NoRowsError, Shape, filled, find_shape
from hil.logs.text import Line, TextFile

SAMPLE_LINES = 1000
SAMPLE_CHARS = 1 << 20
FEW_STRAYS = 3  # A heading may have as many lines of bare numbers.

_VALUE_NAMES = ("value", "_value", "state", "reading", "val")
_SERIES_NAMES = re.compile(
    r"entity_id|_field|_measurement|(?:sensor|device|node|channel)(?:[ _]?(?:id|name))?"
    r"|id|name|tag|topic|variable|parameter|metric|series|location"
)


@dataclass(frozen=True)
class Layout:
    """`places` are the sensors' columns.

    In a log of one value a row, `places` is that value's column, and `series` the columns that say whose it is.
    """

    shape: Shape
    places: tuple[int, ...]
    series: tuple[int, ...]
    clock: Clock | None
    numbers: Numbers
    least_width: int


def columns_wanted(config: Config) -> list[int | str]:
    return [sensor.name if sensor.column is None else sensor.column for sensor in config.sensors]


def take_sample(lines: Iterable[Line]) -> Iterator[Line]:
    chars = 0
    for line in islice(lines, SAMPLE_LINES):
        yield line
        if (chars := chars + len(line[1])) > SAMPLE_CHARS:
            return


def find_layout(file: TextFile, sample: Sequence[Line], config: Config, options: LogOptions, notes: Notes) -> Layout:
    wanted = columns_wanted(config)
    names = [column for column in wanted if isinstance(column, str)]
    sample = [line for line in sample if line[1].strip()]
    if not sample:
        raise NoRowsError(f"{file.name}: is empty")
    splitter = choose_splitter([line for _, line in sample], options.separator, names)
    if not isinstance(splitter, Named) and re.match(r'[\s\[]*\{\s*"', "".join(line for _, line in sample[:3])):
        raise InputError(f"{file.name}: is JSON, but not one object to a line; `jq -c '.[]'` turns a list into that")
    shape = find_shape(file.name, sample, splitter, names)
    if len(strays := shape.stray_lines) > FEW_STRAYS:
        notes.warn(f"{file.name}: lines {strays[0]} to {strays[-1]} are left out, for they come before the header")
    series = _series_columns(shape)
    if series and names == wanted and not any(map(shape.header.places, names)):
        places: tuple[int, ...] = (_value_column(shape, series)[0],)
    else:
        _warn_of_mixing(file.name, shape, series, notes)
        series = ()
        if isinstance(splitter, Named) and not all(map(shape.header.places, names)):
            splitter.learn_names(line for _, line in file.lines())  # A sensor may first speak late.
            shape = find_shape(file.name, sample, splitter, names)
        places = tuple(_place(file.name, shape, *pair) for pair in zip(config.names, wanted, strict=True))
        if names:
            _check_alignment(file.name, shape, notes)
        _check_content(file.name, shape, places, config.names)
    clock = None if options.period_s else find_clock(file.name, shape, places + series, options, config.tick_s)
    if clock and clock.doubt:
        notes.warn(clock.doubt)
    used = max(places + series + (clock.places if clock else ())) + 1
    depths = sorted(filled(cells) for _, cells in spread(shape.rows))
    least_width = max(depths[len(depths) // 10], min(used, *shape.common_widths))
    return Layout(shape, places, series, clock, _numbers(file.name, shape, places, options, notes), least_width)


def _place(file: str, shape: Shape, sensor: str, column: int | str) -> int:
    where, header = f'{file}: line {shape.header_line}: sensor "{sensor}"', shape.header
    if isinstance(column, int):
        if column > (width := max(*shape.common_widths, filled(header.names))):
            found = f": {header.listing()}" if header.listing() else ""
            raise InputError(f"{where}: no column {column}; the rows have {width}{found}")
        return column - 1
    places = header.places(column)
    if len(places) > 1:
        found = " and ".join(f"{place + 1} ({quote(header.name(place))})" for place in places[:4])
        raise InputError(f'{where}: {quote(column)} fits columns {found}; set its "column" to the one meant')
    if places:
        return places[0]
    if not header.listing():
        raise InputError(
            f"{where}: no column {quote(column)}, for there is no header; "
            f'set each sensor\'s "column" to its place, from 1 to {shape.width}'
        )
    close = printable(suggestion(column, map(str.strip, header.names)))
    advice = close if close.endswith("?") else '; set its "column" to one of them'
    if not column.isascii() and not "".join(header.names).isascii():
        advice += " (if they look garbled, give --encoding)"
    raise InputError(f"{where}: no column {quote(column)}; the columns are {header.listing()}{advice}")


def _check_alignment(file: str, shape: Shape, notes: Notes) -> None:
    """A name finds its column only if the header and the rows line up."""
    named, spaced = len(shape.header.names), shape.splitter.separator == " "
    line, cells = max(spread(shape.rows, 5), key=lambda row: filled(row[1]))
    used = sorted(filled(cells) for _, cells in spread(shape.rows))[-1 if spaced else len(spread(shape.rows)) // 2]
    if used <= named and not (spaced and used < named):
        return
    found = f"{file}: line {line} has {used} cells, but the header on line {shape.header_line} has {named}"
    if spaced or shape.kinds[0] == "number" or "." not in cells[1]:  # The extra cell may be anywhere.
        raise InputError(
            f'{found}; set each sensor\'s "column" to its place from 1, or give --separator '
            "(decimal commas between commas need quotes)"
        )
    notes.warn(f"{found}; the names are matched from the left")


def _check_content(file: str, shape: Shape, places: Sequence[int], sensors: Sequence[str]) -> None:
    for place, sensor in zip(places, sensors, strict=True):
        cells = [(line, cells[place]) for line, cells in spread(shape.rows) if place < len(cells)]
        odd = [(line, cell) for line, cell in cells if re.search(r"\d", cell) and not _is_reading(cell)]
        if len(odd) > max(1, len(cells) / 4):
            raise InputError(
                f'{file}: line {odd[0][0]}: sensor "{sensor}": column {place + 1} holds {quote(odd[0][1])}, which is '
                'not a plain number; check its "column", give --separator, or save the numbers unformatted'
            )


def _is_reading(cell: str) -> bool:
    return kind(cell) == "number" or cell.strip().isdigit()


def _series_columns(shape: Shape) -> tuple[int, ...]:
    names = shape.header.names[: shape.width]
    series = tuple(place for place, name in enumerate(names) if _SERIES_NAMES.fullmatch(fold(name)))
    series = tuple(place for place in series if _recurs(shape.column(place)))
    return series if len(_value_column(shape, series)) == 1 else ()


def _warn_of_mixing(file: str, shape: Shape, series: Sequence[int], notes: Notes) -> None:
    for place in series:
        if len(found := list(dict.fromkeys(shape.column(place)))) > 1:
            notes.warn(
                f"{file}: the rows of {quote(found[0])} and {quote(found[1])} are read as one sensor's; "
                'to keep them apart, make those names the sensors\' "column"'
            )


def _recurs(cells: Sequence[str]) -> bool:
    """Whether these can be the names of sensors, rather than the numbers of rows."""
    return len(set(cells)) < len(cells) or kind(cells[0]) == "text"


def _value_column(shape: Shape, series: Sequence[int]) -> list[int]:
    places = [place for place in range(shape.width) if place not in series]
    named = [place for place in places if bare(shape.header.name(place)) in _VALUE_NAMES]
    return named[:1] or [p for p in places if shape.kinds[p] == "number" and not names_time(shape.header.name(p))]


def _numbers(file: str, shape: Shape, places: Sequence[int], options: LogOptions, notes: Notes) -> Numbers:
    """Decide what a lone mark before three digits is, as far as the sample tells."""
    if options.decimal:
        return Numbers({mark: mark == DECIMAL_MARKS[options.decimal] for mark in ".,"})
    rows, separator = [cells for _, cells in spread(shape.rows)], shape.splitter.separator
    columns = [[cells[place] for cells in rows if place < len(cells)] for place in places]
    readings = [cell for column in columns for cell in column]
    own = marks_shown(readings)
    if (own or marks_shown(cell for cells in rows for cell in cells)) == {","}:
        grouped = any(re.search(r"\d\.\d{3},", cell) for cell in readings)
        return Numbers({",": True, ".": False} if grouped else {",": True})
    if own == {"."}:
        return Numbers({".": True, ",": False})
    doubtful = [cell for cell in readings if reads_either_way(cell, ",")]
    if not doubtful:
        is_unsure = separator != "," and any(_crosses_a_thousand(column, ".") for column in columns)
        return Numbers({} if is_unsure else {".": True})
    if separator == "," or any(_crosses_a_thousand(column, ",") for column in columns):
        return Numbers({".": True})
    if separator != ";":
        notes.warn(f"{file}: the comma in {quote(doubtful[0])} is taken as the decimal mark; else give --decimal point")
    return Numbers({",": True})


def _crosses_a_thousand(column: Sequence[str], mark: str) -> bool:
    """As 987 beside 1,012 suggests."""
    has_hundreds = any(re.fullmatch(r"\d{3}", cell.strip()) for cell in column)
    return has_hundreds and any(reads_either_way(cell, mark) for cell in column)
